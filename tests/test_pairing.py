"""Windows, pairs, spin states, scan points and idle options, on simulated raw files."""

import numpy as np
import pytest
from helpers import hermes
from nexus_files import (
    CENTRE,
    DISTANCE_MM,
    REFLECTIVITY,
    SAMPLE_MM,
    P,
    pixel_at,
    platypus,
    spatz,
    write,
)

import tofres
from tofres._resolution.resolution import kernel_set
from tofres._runs.readers import read_run

SB = {"mode": "SB", "tilt": 1.1}
DB = {"mode": "DB", "tilt": 4.8}
BOTH = pytest.mark.parametrize("point", [platypus, spatz])


@pytest.fixture
def reduce(tmp_path):
    """Reduce a scan point, or a list of them, over another."""

    def reduced(run, direct, **options):
        files = [
            write(tmp_path / f"{name}.nx.hdf", *(points if isinstance(points, list) else [points]))
            for name, points in (("run", run), ("direct", direct))
        ]
        return tofres.reduce(*files, **options)

    return reduced


def angle_of(measurement):
    return measurement.provenance["runs"][0]["angle_deg"]


def level_of(measurement):
    return np.median(measurement.reflectivity)


def warns(match):
    return pytest.warns(tofres.TofresWarning, match=match)


def refused(match):
    return pytest.raises(tofres.InputError, match=match)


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


@BOTH
@pytest.mark.parametrize("option", ["pixels", "direct_pixels"])
def test_a_window_off_the_beams_centre_moves_nothing(reduce, point, option):
    usual, found = (reduce(point(0.8), point(), **o) for o in ({}, {option: (54, 75)}))
    assert angle_of(found) == angle_of(usual)
    assert found.reflectivity == pytest.approx(usual.reflectivity, rel=0.02)


@pytest.mark.parametrize("option", ["pixels", "direct_pixels"])
def test_a_window_that_cuts_the_beam_warns_and_keeps_the_background_off_it(reduce, option):
    with warns(r"pixels 53 to 60 cut off 3\d% of the beam"):
        found = reduce(spatz(0.8), spatz(), **{option: (53, 60)})
    assert angle_of(found) == pytest.approx(0.8, abs=1e-3)
    assert found.counts.background.sum() < 0.002 * found.counts.reflected.sum()


def test_a_window_that_adds_a_stray_beam_warns(reduce):
    with warns("add (49|50|51)% to the beam"):
        reduce(spatz(0.8, strays=[(80, 0.05)]), spatz(), pixels=(50, 90))


@pytest.mark.parametrize("angle", [None, 0.8])
@pytest.mark.parametrize("option", ["pixels", "direct_pixels"])
@pytest.mark.parametrize(("strays", "holds"), [([], "no beam"), ([(85, 0.002)], "only a stray")])
def test_a_window_without_the_beam_is_refused(reduce, option, angle, strays, holds):
    run, direct = platypus(0.8, strays=strays), platypus(strays=strays)
    with refused(f"pixels 80 to 90 hold {holds}.* at pixel (59|60)"):
        reduce(run, direct, angle_deg=angle, **{option: (80, 90)})


def test_a_stronger_stray_beam_is_caught_by_the_motors_and_a_window_avoids_it(reduce):
    run = platypus(0.8, strays=[(90, 0.5)])
    with warns(r"angle of 1\.21\d°, which is used, but the motors say 0\.800°"):
        reduce(run, platypus())
    found = reduce(run, platypus(), pixels=(52, 72))
    assert angle_of(found) == pytest.approx(0.8, abs=0.005)
    assert level_of(found) == pytest.approx(REFLECTIVITY, rel=0.03)


@pytest.mark.parametrize("strays", [[], [(15, 1e-3)]])
def test_a_faint_beam_reduces_with_its_window_and_angle(reduce, strays):
    run = spatz(2.0, share=2e-6, strays=strays)
    found = reduce(run, spatz(), pixels=(55, 65), angle_deg=2.0)
    assert angle_of(found) == 2.0
    assert any("too faint to confirm" in note for note in found.notes)
    with refused("angle cannot be measured"):
        reduce(run, spatz(), pixels=(55, 65))
    with refused("would miss them"):
        reduce(run, spatz(), pixels=(95, 105), angle_deg=2.0)
    with warns("the motors say 2.000°"):
        reduce(run, spatz(), pixels=(35, 45), angle_deg=2.27)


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
        ({"mode": "POLANAL", "flippers": (0, 1)}, {"mode": "POLANAL"}),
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


@BOTH
def test_scan_points_are_added_with_a_note_for_each_beam(reduce, point):
    found = reduce([point(0.8)] * 2, [point()] * 3)
    assert level_of(found) == pytest.approx(REFLECTIVITY, rel=0.03)
    assert "run.nx.hdf: 2 scan points added up" in found.notes
    assert "run.nx.hdf: direct beam direct.nx.hdf: 3 scan points added up" in found.notes


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"sample/sth": 0.9}, "the sample's angle"),
        ({"instrument/polarizer_flipper/flip_current": 5.0}, "mm against pm"),
        ({"instrument/analyzer_flipper/flip_current": 5.0}, "mm against mp"),
        ({P + "mode": b"POL"}, "mode POLANAL against POL"),
        ({"instrument/detector/longitudinal_translation": 2510.0}, "2500 mm from the sample"),
        ({"instrument/detector/vertical_translation": 90.0}, "the detector moved"),
    ],
)
def test_scan_points_that_differ_are_refused_and_can_be_picked(reduce, change, cause):
    run, direct = platypus(0.8, mode="POLANAL"), platypus(mode="POLANAL")
    with refused(f"run.nx.hdf holds .*{cause}.* --scan"):
        reduce([run, run | change], direct)
    with refused(f"direct.nx.hdf holds .*{cause}.* --direct-scan"):
        reduce(run, [direct, direct | change])
    found = reduce([run | change, run], [direct | change, direct], scan=1, direct_scan=1)
    assert (found.polarisation, angle_of(found)) == ("mm", pytest.approx(0.8, abs=0.005))


def test_a_rocking_scan_of_spatz_is_refused(reduce):
    with refused(r"the sample's angle 0\.800° against 0\.820°"):
        reduce([spatz(0.8), spatz(0.8) | {"sample/som": 0.82}], spatz())


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (platypus(0.8) | {"sample/translate_x": 5.0}, "sideways position 0 against 5 mm"),
        (platypus(0.8, share=0.05), "counts for equal exposure"),
    ],
)
def test_scan_points_that_may_differ_warn(reduce, second, cause):
    with warns(cause):
        reduce([platypus(0.8), second], platypus())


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


def test_a_calibration_reports_a_reflected_run_and_its_idle_background(tmp_path):
    run = tofres.simulate(hermes("mr"), np.ones_like, 1.0, background_counts=5)
    run.save(tmp_path / "r.txt", tmp_path / "d.txt")
    with warns("gives it an angle of 1°"), warns("background column of r.txt was not used"):
        tofres.calibrate.spectrum(tmp_path / "r.txt", "hermes-mr")


def test_a_calibration_reports_settings_that_a_file_records_itself(tmp_path):
    files = [write(tmp_path / "d.nx.hdf", spatz())] * 3
    with warns("records its chopper at 24 Hz"), refused("same chopper speed"):
        tofres.calibrate.trigger(files, frequencies_hz=[30])
    with warns("the shift of 0.5° is added"), refused("same phase setting"):
        tofres.calibrate.delta(files, shifts_deg=[0.5])
