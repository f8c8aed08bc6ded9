"""What the reader of PLATYPUS and SPATZ takes from simulated files, sound and damaged."""

from datetime import datetime

import numpy as np
import pytest
from helpers import angle_of, level_of, refused, warns
from nexus_files import (
    BOTH,
    CENTRE,
    CHANNELS,
    DB,
    DISTANCE_MM,
    MIRRORS_MM,
    PITCH_MM,
    PIXELS,
    PLATYPUS_DISKS,
    REFLECTIVITY,
    SAMPLE_MM,
    SB,
    SLIT_MM,
    SPATZ_DISKS,
    SPATZ_LAST_DISK,
    P,
    damage,
    platypus,
    spatz,
    write,
)

import tofres
from tofres._resolution.resolution import kernel_set
from tofres._runs.readers import read_run

DETECTOR = "instrument/detector/"
SLIT_HEIGHT = "instrument/slits/third/vertical/st3vt"


@pytest.fixture
def read(tmp_path):
    return lambda point: read_run(write(tmp_path / "run.nx.hdf", point))


@pytest.mark.parametrize(
    ("point", "pair", "roles"),
    [
        (platypus, (1, 2), (None, None)),
        (platypus, (1, 3), (0, 0)),
        (platypus, (1, 4), (4, 1)),
        (platypus, (2, 4), (2, 4)),
        (spatz, ("c01", "c02"), (None, None)),
        (spatz, ("c01", "c2b"), (None, None)),
        (spatz, ("c02", "c2b"), (None, None)),
    ],
)
def test_whichever_disks_spin_the_second_opens_as_the_first_closes(read, point, pair, roles):
    named = {P + "master": roles[0], P + "slave": roles[1]}
    disks = read(point(pair=pair, offset=1.4) | named).instrument.disks
    truth = [(PLATYPUS_DISKS | SPATZ_DISKS)[name] for name in pair]
    assert [(d.position_mm, round(np.ptp(d.windows_deg), 6)) for d in disks] == truth
    closes = (truth[0].aperture_deg + 1.4) / 2
    assert (disks[0].windows_deg[0][1], disks[1].windows_deg[0][0]) == pytest.approx([closes] * 2)


@pytest.mark.parametrize("optics", [{"mode": "FOC"}, SB, DB])
def test_the_mode_says_which_mirrors_are_in_the_beam(read, optics):
    mirrors = read(platypus(**optics)).instrument.mirrors or ()
    assert [mirror.position_mm for mirror in mirrors] == MIRRORS_MM.get(optics["mode"], [])


@pytest.mark.parametrize("missing", [[], [SLIT_HEIGHT], [SLIT_HEIGHT, "sample/sth"]])
def test_a_mirrors_tilt_comes_from_the_slits_height_or_else_the_setpoint(read, missing):
    motors = read(platypus(1.1, **SB) | dict.fromkeys(missing)).motors
    assert motors == pytest.approx((1.1, 2.2, 1.1))


@pytest.mark.parametrize(
    ("point", "optics", "missing"),
    [
        (platypus, {}, ["sample/sth", P + "omega"]),
        (platypus, SB, [SLIT_HEIGHT, P + "omega"]),
        (spatz, {}, ["sample/som"]),
    ],
)
def test_without_the_samples_angle_the_detector_tells_the_runs_apart(
    reduce, point, optics, missing
):
    run, direct, shifted = (
        point(angle, pixel=pixel, **optics) | dict.fromkeys(missing)
        for angle, pixel in ((1.1, CENTRE), (0.0, CENTRE), (0.0, CENTRE + 1))
    )
    assert angle_of(reduce(run, direct)) == pytest.approx(1.1, abs=0.002)
    with refused("the detector had moved for the second and not for the first"):
        reduce(direct, run)
    with refused("lies where the direct beam .* does, so nothing was reflected"):
        reduce(shifted, direct)


@pytest.mark.parametrize(
    ("point", "layout"),
    [
        (platypus, {"instrument/slits/ss3y": SLIT_MM, P + "slit3_distance": SLIT_MM - 400}),
        (
            spatz,
            {
                DETECTOR + "longitudinal_translation": None,
                DETECTOR + "detector_distance/pos": SAMPLE_MM + DISTANCE_MM,
            },
        ),
    ],
)
def test_another_layout_of_the_file_gives_the_same_instrument(read, point, layout):
    usual, other = read(point()), read(point() | layout)
    assert (other.instrument, other.camera) == (usual.instrument, usual.camera)
    assert other.instrument.slits[1].position_mm == SLIT_MM
    assert other.instrument.detector.position_mm == SAMPLE_MM + DISTANCE_MM


@pytest.mark.parametrize(
    ("point", "entry", "sign", "old_mm"),
    [(platypus, "y_pixels_per_mm", 1, 1.177), (spatz, "qz_pixel_size", -1, 0.326)],
)
def test_a_file_without_a_pixel_size_has_the_first_detectors(read, point, entry, sign, old_mm):
    assert read(point()).camera.pitch_mm == sign * PITCH_MM
    assert read(point() | {P + entry: None}).camera.pitch_mm == sign * old_mm


@pytest.mark.parametrize(
    ("written", "started"),
    [(b"2019-03-04 05:06:07", datetime(2019, 3, 4, 5, 6, 7)), (b"05:06:07", None)],
)
def test_the_title_and_a_full_date_are_kept(read, written, started):
    run = read(platypus() | {"start_time": written, "sample/name": " Žluť ".encode()})
    assert (run.title, run.started, run.facility) == ("Žluť", started, "ANSTO")


@BOTH
def test_pixels_along_the_slits_are_added_up(reduce, point):
    run = point(0.8)
    columns = np.concatenate([run["data/hmm"] / 3] * 3, axis=2 if point is platypus else 1)
    found = reduce(run | {"data/hmm": columns}, point())
    assert level_of(found) == pytest.approx(REFLECTIVITY, rel=0.01)


def test_time_serves_where_there_is_no_monitor(reduce):
    run = platypus(0.8) | {"monitor/bm1_counts": 0, DETECTOR + "time": 400.0}
    found = reduce(run, platypus())
    assert any("normalised by time" in note for note in found.notes)
    assert level_of(found) == pytest.approx(REFLECTIVITY / 4, rel=0.01)


def behind_disk_3(angle, phase_deg):
    return spatz(angle, last_disk_deg=phase_deg, curve=lambda q: np.full_like(q, REFLECTIVITY))


def disks_of(measurement):
    return kernel_set(measurement.resolution).sources[0].instrument.disks


def test_spatzs_third_disk_ends_the_kernels_where_it_ends_the_beam(reduce):
    direct = behind_disk_3(0.0, 5.0)
    found = reduce(behind_disk_3(0.8, 5.0), direct, wavelength_range=(2, 30), bin_width=0)
    third = disks_of(found)[2]
    assert (third.position_mm, np.ptp(third.windows_deg)) == SPATZ_LAST_DISK
    beam = direct["data/hmm"].sum(axis=(1, 2)) - direct["data/hmm"][-1].sum()
    last = np.flatnonzero(beam > 1)[-1]
    assert last < 0.9 * CHANNELS
    assert found.resolution.channels.max() == pytest.approx(last, abs=1)
    assert level_of(found) == pytest.approx(REFLECTIVITY, rel=0.01)


def test_spatzs_third_disk_is_left_out_if_the_beam_contradicts_its_phase(reduce):
    wrong = {"instrument/chopper/c03/spha": 330.0}  # would stop all beyond 7 Å
    with warns("disk 3's recorded phase contradicts the direct beam"):
        found = reduce(*(spatz(angle, last_disk_deg=60.0) | wrong for angle in (0.8, 0.0)))
    assert len(disks_of(found)) == 2
    assert found.q == pytest.approx(reduce(spatz(0.8), spatz()).q, rel=1e-3)


def image(value, channels=CHANNELS):
    return np.full((1, channels, PIXELS, 1), value)


def declared(*shape):
    return {"shape": shape, "dtype": "i4", "chunks": True}


@pytest.mark.parametrize(
    ("point", "changes", "message"),
    [
        (platypus, {"data/hmm": declared(1, 1000, 10**5, 10**4)}, "over the limit"),
        (platypus, {"data/hmm": declared(10**6, CHANNELS, PIXELS, 1)}, "over the limit"),
        (platypus, {"data/time_of_flight": declared(10**10)}, "over the limit"),
        (platypus, {"data/hmm": np.zeros((3, 3))}, "shape"),
        (platypus, {"data/hmm": image(1, channels=0)}, "shape"),
        (platypus, {"data/hmm": image(1)}, "no beam stands out"),
        (platypus, {"data/hmm": image(1, channels=10)}, "does not match its time edges"),
        *(
            (platypus, {"data/hmm": image(count)}, "negative, infinite or missing")
            for count in (-1, np.inf, np.nan)
        ),
        (platypus, {P + "sample_distance": None}, f"lacks entry1/{P}sample_distance"),
        (platypus, {P + "sample_distance": [np.nan]}, "is nan"),
        (platypus, {P + "y_pixels_per_mm": [0]}, "pixel size or distance is impossible"),
        (platypus, {DETECTOR + "longitudinal_translation": [0]}, "or distance is impossible"),
        (platypus, {"instrument/disk_chopper/ch1speed": [0]}, "no pair of disks"),
        (platypus, {"instrument/disk_chopper/ch3speed": [0]}, "no pair of disks"),
        (platypus, {"instrument/slits/third/vertical/gap": [0]}, "slit is closed"),
        (platypus, {"instrument/disk_chopper": None}, "not a raw file of PLATYPUS or SPATZ"),
        (spatz, {"instrument/chopper/c02/spee": [0]}, "no pair of disks"),
        (spatz, {"instrument/slits/second/horizontal/gap": [-0.1]}, "second slit is closed"),
        (spatz, {"data/hmm": None}, "not a raw file of PLATYPUS or SPATZ"),
    ],
)
def test_a_damaged_file_is_named_with_its_fault(tmp_path, point, changes, message):
    damaged = damage(write(tmp_path / "damaged.nx.hdf", point(0.8)), changes)
    with refused(message) as caught:
        tofres.reduce(damaged, write(tmp_path / "direct.nx.hdf", point()))
    assert "damaged.nx.hdf" in str(caught.value)


@pytest.mark.parametrize(("kept", "fault"), [(50_000, "is truncated"), (4, "is not an HDF5 file")])
def test_a_truncated_file_is_named(tmp_path, kept, fault):
    file = write(tmp_path / "cut.nx.hdf", platypus(0.8))
    file.write_bytes(file.read_bytes()[:kept])
    with refused(rf"cut\.nx\.hdf {fault}"):
        tofres.reduce(file, write(tmp_path / "direct.nx.hdf", platypus()))


def test_a_given_instrument_must_have_the_files_channels(reduce):
    with refused(f"has {CHANNELS} channels, unlike"):
        reduce(platypus(0.8), platypus(), instrument="hermes-mr")
