"""D17 and FIGARO: the one real run, and simulated files in every layout."""

import json
import re

import numpy as np
import pytest
from helpers import (
    DATA,
    FILM,
    FILM_TRUTH,
    angle_of,
    cli,
    film_model,
    needs_data,
    pulls_of,
    refused,
    warns,
)
from ill_files import D17, FIGARO, d17, figaro, write

import tofres
from tofres._base.errors import collected

CURVE = tofres.Sample.from_slabs(FILM).reflectivity
NICKEL = DATA / "raw-ill" / "ILLD17-161876-Ni.nxs"
RANGE = {"wavelength_range": (2.5, 20)}
VIRTUAL = "instrument/VirtualChopper/"


@pytest.fixture
def reduce(tmp_path):
    def reduced(run, direct, **options):
        return tofres.reduce(
            write(tmp_path / "run.nxs", run),
            write(tmp_path / "direct.nxs", direct),
            **RANGE,
            **options,
        )

    return reduced


def check(curve, setting, angle):
    assert angle_of(curve) == pytest.approx(angle, rel=1e-3)
    result = tofres.fit(curve, film_model(), search=False)
    assert np.abs(pulls_of(result, FILM_TRUTH)).max() < 3.5
    assert result.chi2_per_point < 1.5
    assert any("normalised by time" in note for note in curve.notes)


def geometry(instrument):
    first, second = (disk.position_mm for disk in instrument.disks)
    sample, slits = instrument.sample.position_mm, instrument.slits
    ways = sample - (first + second) / 2, *(sample - slit.position_mm for slit in slits)
    return (
        second - first,
        *ways,
        *(slit.gap_mm for slit in slits),
        instrument.detector.position_mm - sample,
    )


def expected(s):
    return pytest.approx((s.spacing, s.midway, *s.slits, *s.gaps, s.detector), rel=1e-4)


@pytest.mark.parametrize("year", [2013, 2014, 2017, 2019, 2020, 2021, 2022])
def test_every_layout_of_d17_fits_back_to_its_film(reduce, year, tmp_path):
    curve = reduce(d17(year, 0.9, CURVE), d17(year))
    check(curve, D17, 0.9)
    assert geometry(tofres.Run.load(tmp_path / "run.nxs").instrument) == expected(D17)
    assert any("never seen in a real file" in note for note in curve.notes) == (year != 2014)


@pytest.mark.parametrize(
    ("year", "pair"), [(2017, (1, 2)), (2021, (2, 4)), (2022, (1, 3)), (2023, (3, 4))]
)
@pytest.mark.parametrize("angle", [0.7, -0.7])
def test_every_layout_of_figaro_fits_back_to_its_film(reduce, year, pair, angle, tmp_path):
    curve = reduce(figaro(year, angle, CURVE, pair=pair), figaro(year, wanted=angle, pair=pair))
    check(curve, FIGARO, angle)
    assert geometry(tofres.Run.load(tmp_path / "run.nxs").instrument) == expected(FIGARO)
    assert any("FIGARO was never seen in a real file" in note for note in curve.notes)


def test_a_short_run_has_no_averages_to_trust(tmp_path):
    short = d17(2019, seconds=20.0) | {"instrument/Chopper2/phase": 225.0}
    readings = tofres.Run.load(write(tmp_path / "short.nxs", short)).to_dict()["readings"]
    assert readings["the opening"]["value"] == pytest.approx(0.33)


def test_a_direct_beam_may_keep_the_samples_angle_and_have_another_distance(reduce):
    aside = np.degrees(np.arctan(-72.5 * 1.195 / 3090))
    direct = d17(2019) | {
        "instrument/san/value": 0.9,
        "instrument/det/value": 3090.0,
        "instrument/dan/value": -aside,
    }
    assert angle_of(reduce(d17(2019, 0.9, CURVE), direct)) == pytest.approx(0.9, rel=5e-4)


@pytest.mark.parametrize(
    "file", [d17, lambda year, angle=0.0, curve=None: figaro(year, angle, curve, wanted=0.9)]
)
def test_swapped_runs_are_refused(reduce, file):
    with refused("swapped|is a reflected run"):
        reduce(file(2021), file(2021, 0.9, CURVE))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"instrument/PSD/detsum": 5e6}, "its own sum, instrument/PSD/detsum, says 5000000"),
        ({"instrument/Chopper2/phase": 230.0}, "may have slipped"),
        ({"instrument/Distance/ChopperGap": 81.7}, "taken in mm, although .* should be in m"),
        (
            {"start_time": b"14-Oct-21 09:30:00", "instrument/Distance/ChopperGap": 81.7},
            "window is taken as 45°",
        ),
        ({VIRTUAL + "poff": 341.2}, "already bright|still bright|sets in"),
        ({VIRTUAL + "poff": 101.2}, "sets in at 10"),
    ],
)
def test_a_file_that_contradicts_itself_is_warned_of(reduce, changes, message):
    with collected() as messages:
        reduce(d17(2019, 0.9, CURVE) | changes, d17(2019) | changes)
    assert any(re.search(message, text) for text in messages), messages


def test_a_measured_angle_is_held_against_the_motors(reduce):
    with warns("the motors say 1.100°"):
        reduce(d17(2019, 0.9, CURVE) | {"instrument/san/value": 1.1}, d17(2019))


@pytest.mark.parametrize(
    ("file", "name", "value", "cause"),
    [
        (d17, VIRTUAL + "poff", None, "lacks entry0/instrument/VirtualChopper/poff"),
        (d17, "instrument/det/value", 777.777, 'which means "not set"'),
        (d17, "instrument/det/value", -3.0, "is -3, not from 300 to 20000"),
        (
            d17,
            "instrument/Distance/ChopperGap",
            None,
            "lacks entry0/instrument/Distance/ChopperGap",
        ),
        (d17, "instrument/Distance/ChopperGap", 0.9, "in no unit is a spacing"),
        (d17, "instrument/VirtualSlitAxis/s3w_actual_width", 0.0, "is 0, not from"),
        (d17, "instrument/Distance/S2toSample", np.nan, "is nan"),
        (figaro, "instrument/ChopperSetting/secondChopper", 5, "is 5, not from 1 to 4"),
        (figaro, "instrument/CollAngle/poff", b"n/a", "is nan"),
    ],
)
def test_a_faulty_field_is_named_with_overrides_that_serve(
    reduce, tmp_path, file, name, value, cause
):
    run, direct = (
        (d17(2019, 0.9, CURVE), d17(2019))
        if file is d17
        else (figaro(2023, 0.7, CURVE), figaro(2023, wanted=0.7))
    )
    sound = reduce(run, direct)
    instrument = tofres.Run.load(tmp_path / "run.nxs").instrument
    faulty = [one | {name: value} for one in (run, direct)]
    with refused(f"run.nxs.*{cause}.*--field {name}=.*--instrument"):
        reduce(*faulty)
    for override in ({"fields": {name: run[name]}}, {"instrument": instrument}):
        assert reduce(*faulty, **override).reflectivity == pytest.approx(
            sound.reflectivity, rel=1e-4
        )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"acquisition_mode": 0}, "is a monochromatic run of D17"),
        ({"acquisition_mode": None, "data/PSD_data": np.ones((256, 1, 1), int)}, "monochromatic"),
        ({"data/PSD_data": None}, "lacks its counts"),
        ({"data/PSD_data": np.ones((256, 200))}, r"not \(x, y, time\)"),
        ({"data/PSD_data": -np.ones((256, 1, 200))}, "negative"),
        (
            {"instrument/PSD/time_of_flight": [57, 1000, 23000]},
            r"number \(200\).*--field channel_width_us",
        ),
        ({"instrument/dan/value": None}, "--field instrument/dan/value"),
        ({"instrument/name": b"IN5"}, "not a raw file of .*D17 or FIGARO"),
    ],
)
def test_other_faults_are_named(tmp_path, changes, cause):
    with refused(cause):
        tofres.Run.load(write(tmp_path / "run.nxs", d17(2019) | changes))


def test_a_truncated_file_and_a_field_that_nobody_reads_are_named(tmp_path):
    file = write(tmp_path / "run.nxs", d17(2019))
    with warns("--field pof was not used"):
        tofres.Run.load(file, fields={"pof": 280})
    file.write_bytes(file.read_bytes()[:30_000])
    with refused("run.nxs is truncated"):
        tofres.Run.load(file)


@needs_data
def test_the_real_run_gives_the_known_figures():
    found = json.loads(cli("inspect", NICKEL, "--json").stdout)
    readings = {what: own["value"] for what, own in found["readings"].items()}
    assert (found["counts"], found["channels"], found["notes"].count("never seen")) == (
        2_156_278,
        1000,
        0,
    )
    assert [
        readings[f"the {what}"]
        for what in ("first disk's speed", "first disk's phase", "second disk's phase")
    ] == pytest.approx([999, 179.984, 225.328], abs=5e-4)
    assert (readings["poff"], readings["open_offset"], readings["the opening"]) == (
        281.2,
        -0.33,
        -0.014,
    )
    assert (readings["the first edge after time zero"], readings["the flight from midway"]) == (
        -458.0,
        7.2252,
    )
    edges_us = tofres.Run.load(NICKEL).instrument.channel_edges_deg / 6e-6 / 999
    assert edges_us[:2] == pytest.approx([23000, 23057])
    assert [
        found["angle_deg"],
        *(slit["gap_mm"] for slit in found["instrument"]["slit"]),
    ] == pytest.approx([0.7998, 0.405, 0.393], abs=5e-5)
    assert found["beam"]["pixel"] == pytest.approx(199.4, abs=0.1)


@needs_data
def test_the_real_runs_counts_turn_over_at_nickels_edge():
    curve = tofres.reduce(NICKEL)
    smooth = np.convolve(curve.reflectivity, np.ones(5), "same")
    assert curve.q[smooth.argmax()] == pytest.approx(0.0217, rel=0.03)
