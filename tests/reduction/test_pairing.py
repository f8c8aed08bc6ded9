"""Pairs, spin states and idle options, on simulated raw files."""

import numpy as np
import pytest
from helpers import angle_of, hermes, level_of, refused, warns
from nexus_files import (
    CENTRE,
    DB,
    DISTANCE_MM,
    REFLECTIVITY,
    SAMPLE_MM,
    SB,
    pixel_at,
    platypus,
    spatz,
    write,
)

import tofres
from tofres._resolution.resolution import kernel_set
from tofres._runs.readers import read_run


@pytest.mark.parametrize(
    ("point", "angle", "optics"),
    [
        (platypus, 0.8, {}),
        (platypus, -0.8, {}),
        (platypus, 0.8, {"mode": "MT"}),
        (platypus, 1.1, SB),
        (platypus, 2.0, SB),
        (platypus, 4.8, DB),
        (spatz, 0.8, {}),
        (spatz, -3.0, {}),
    ],
)
def test_a_sound_pair_gives_its_angle_and_reflectivity_in_silence(reduce, point, angle, optics):
    found = reduce(point(angle, **optics), point(**optics))
    assert angle_of(found) == pytest.approx(angle, abs=0.005)
    assert level_of(found) == pytest.approx(REFLECTIVITY, rel=0.03)
    assert found.polarisation == "unpolarized"


@pytest.mark.parametrize(
    ("run", "direct", "cause"),
    [
        (platypus(1.1, **SB), platypus(**DB), "mode SB against DB"),
        (platypus(1.1), platypus(**SB), "mode FOC against SB"),
        (platypus(1.1, **SB), platypus(mode="SB", tilt=0.8), "tilted by 1.100° against 0.800°"),
        (platypus(2.0), platypus(0.5), "direct.nx.hdf is a reflected run"),
        (platypus(0.5), platypus(1.0), "direct.nx.hdf is a reflected run"),
        (platypus(0.5), platypus(-0.5), "direct.nx.hdf is a reflected run"),
        (platypus(2.0, **SB), platypus(1.1, **SB), "direct.nx.hdf is a reflected run"),
        (spatz(4.0), spatz(0.8), "direct.nx.hdf is a reflected run"),
        (spatz(), spatz(0.8), "swapped"),
        (spatz(pixel=70), spatz(), "run.nx.hdf is a direct beam"),
    ],
)
def test_a_wrong_pair_is_refused_with_its_cause(reduce, run, direct, cause):
    with refused(cause):
        reduce(run, direct)


def test_an_angle_does_not_excuse_a_reflected_run_as_the_direct_beam(reduce):
    with refused("is a reflected run"):
        reduce(spatz(2.0), spatz(0.5), angle_deg=2.0)


def test_a_direct_beam_with_the_motors_left_at_an_angle_serves(reduce):
    direct = platypus(0.3) | {"data/hmm": platypus(pixel=pixel_at(-0.3))["data/hmm"]}
    assert angle_of(reduce(platypus(0.8), direct)) == pytest.approx(0.8, abs=0.005)


def test_another_mode_with_a_level_beam_warns(reduce):
    with warns("mode FOC against MT. Other optics pass another spectrum"):
        reduce(platypus(0.8), platypus(mode="MT"))


@pytest.mark.parametrize(
    ("point", "angle", "optics"), [(platypus, 0.8, {}), (platypus, 1.1, SB), (spatz, 0.8, {})]
)
def test_measured_and_given_angles_are_checked_against_the_motors(reduce, point, angle, optics):
    with warns(f"but the motors say {angle:.3f}°"):
        found = reduce(point(angle, pixel=pixel_at(0.15), **optics), point(**optics))
    assert abs(angle_of(found) - angle) == pytest.approx(0.15, abs=0.005)
    with warns(f"given angle of 1.5° is used, but the beams' .* the motors say {angle:.3f}°"):
        assert angle_of(reduce(point(angle, **optics), point(**optics), angle_deg=1.5)) == 1.5


def test_the_setpoint_serves_where_the_motor_is_not_logged(reduce):
    with warns("the motors say 0.800°"):
        reduce(platypus(0.8, pixel=CENTRE + 15) | {"sample/sth": np.nan}, platypus())


def test_an_angle_on_the_wrong_side_warns_where_gravity_acts(reduce):
    with warns("negative for a beam from below"):
        reduce(platypus(-0.8), platypus(), angle_deg=0.8)
    assert angle_of(reduce(spatz(-0.8), spatz(), angle_deg=0.8)) == 0.8


def test_a_given_instrument_hides_no_difference_between_the_files(reduce, tmp_path):
    own = read_run(write(tmp_path / "own.nx.hdf", platypus())).instrument
    with warns("slit gaps .* nothing corrects that"):
        reduce(
            platypus(0.8), platypus() | {"instrument/slits/third/vertical/gap": 2}, instrument=own
        )
    with refused("different instruments"):
        reduce(platypus(0.8), spatz(), instrument=own)


def test_an_exported_instrument_does_not_lengthen_the_flight_twice(reduce):
    exported = kernel_set(reduce(platypus(6.0), platypus()).resolution).sources[0].instrument
    again = (
        kernel_set(reduce(platypus(6.0), platypus(), instrument=exported).resolution)
        .sources[0]
        .instrument
    )
    slant = DISTANCE_MM / np.cos(np.radians(12))
    assert again.detector.position_mm == pytest.approx(SAMPLE_MM + slant, abs=0.1)


@pytest.mark.parametrize(
    ("mode", "flippers", "state"),
    [
        ("POL", (0, 0), "mo"),
        ("POL", (1, 1), "po"),
        ("POLANAL", (0, 0), "mm"),
        ("POLANAL", (1, 0), "pm"),
        ("POLANAL", (0, 1), "mp"),
        ("POLANAL", (1, 1), "pp"),
        ("FOC", (1, 0), "unpolarized"),
    ],
)
def test_the_flippers_give_the_spin_state(reduce, mode, flippers, state):
    optics = {"mode": mode, "flippers": flippers}
    assert reduce(platypus(0.8, **optics), platypus(**optics)).polarisation == state


@pytest.mark.parametrize(
    ("run", "direct"),
    [
        ({"mode": "POL", "flippers": (1, 0)}, {"mode": "POL"}),
        ({"mode": "POLANAL", "flippers": (1, 0)}, {"mode": "POLANAL"}),
        ({"mode": "POL"}, {"mode": "FOC"}),
        ({"mode": "FOC"}, {"mode": "POLANAL"}),
    ],
)
def test_a_direct_beam_of_another_spin_state_is_refused(reduce, run, direct):
    with refused("spin state"):
        reduce(platypus(0.8, **run), platypus(**direct))


def test_spin_states_are_refused_before_they_are_scaled(tmp_path):
    runs, directs = (
        [
            write(tmp_path / f"{angle}-{on}.nx.hdf", platypus(angle, mode="POL", flippers=(on, 0)))
            for on in (0, 1)
        ]
        for angle in (0.8, 0.0)
    )
    with refused(r"spin states .* is mo, .* is po"):
        tofres.reduce(runs, directs[0])
    down, up = map(tofres.reduce, runs, directs)
    up.reflectivity[:] = 0  # scaling this would warn of a weak overlap
    with refused("spin states"):
        tofres.combine([down, up])


def test_a_flipper_that_is_not_logged_warns(reduce):
    run = platypus(0.8, mode="POL") | {"instrument/polarizer_flipper/flip_current": None}
    with warns("taken to be off"):
        assert reduce(run, platypus(mode="POL")).polarisation == "mo"


@pytest.fixture
def text(film_run, tmp_path):
    """Reduce text counts at 1°, with lines put ahead of each file's header."""

    def reduced(run_header="", direct_header="", **options):
        files = tmp_path / "r.txt", tmp_path / "d.txt"
        film_run.save(*files)
        for file, line in zip(files, (run_header, direct_header), strict=True):
            file.write_text(f"# {line}\n{file.read_text()}")
        return tofres.reduce(*files, **{"instrument": "hermes-mr"} | options)

    return reduced


def test_a_given_angle_is_checked_against_the_header(text):
    with warns("given angle of 2° is used, but its header says 1°"):
        assert angle_of(text(angle_deg=2.0)) == 2.0
    assert "the header says 1°" in text(angle_deg=1.01).notes[0]


def test_a_text_direct_beam_with_an_angle_warns(text):
    with warns("d.txt is taken as a direct beam, but the file gives it an angle of 0.5°"):
        text(direct_header="angle_deg = 0.5")


def test_text_counts_may_state_their_spin_state(text):
    with warns("it is assumed that d.txt is pp"):
        assert text("polarisation = pp").polarisation == "pp"
    with refused("spin state pp, .* is mm"):
        text("polarisation = pp", "polarization: mm")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pixels": (3, 9)}, "--pixels was not used: r.txt holds counts without pixels"),
        ({"direct_pixels": (3, 9)}, "--direct-pixels .*was not used"),
        ({"scan": 0}, "--scan was not used: .* no scan points"),
        ({"direct_scan": 0}, "--direct-scan .*was not used"),
        ({"background": False}, "--no-background .*was not used: .* no background column"),
        ({"run_header": "background_scale = 2"}, "background_scale was not used"),
        (
            {"instrument": hermes("mr", sample={"length_mm": 500}), "sample_length_mm": 900},
            "length_mm of 500 .* was not used: --sample-length overrides it",
        ),
    ],
)
def test_what_cannot_act_on_text_counts_is_reported(text, options, message):
    with warns(message):
        found = text(**options)
    assert found.reflectivity == pytest.approx(text().reflectivity)


def test_options_that_act_are_not_reported(reduce, text):
    options = {"bin_width": 0.1, "wavelength_range": (4, 12), "normalise": "time", "scan": 0}
    options |= {"pixels": (50, 70), "direct_pixels": (50, 70), "background": False}
    found = reduce(spatz(0.8), spatz(), angle_deg=0.8, scales=[2], sample_length_mm=900, **options)
    assert level_of(found) == pytest.approx(2 * REFLECTIVITY, rel=0.03)
    assert "as asked" in text(spectrum="instrument").notes[1]
