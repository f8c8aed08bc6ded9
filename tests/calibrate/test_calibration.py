"""Calibration on simulated runs, with δ = 1°, η = −3.5° and a trigger phase of 0.7° put in."""

import json

import numpy as np
import pytest
from calibration_runs import (
    SHIFTS,
    SPEEDS,
    TRUTH,
    crystal_runs,
    direct_beams,
    knowing,
    saved,
    shifted_runs,
)
from helpers import cli, hermes

import tofres
from tofres import calibrate
from tofres.calibrate._runs import phases_of, with_phases

PRESETS = ("hr", "mr", "lr")
WITHIN = {"delta_deg": 0.02, "eta_deg": 0.3, "trigger_deg": 0.05}


@pytest.fixture(scope="module")
def runs():
    return {
        "crystal": crystal_runs(),
        "shifted": shifted_runs(),
        "plain": direct_beams(map(hermes, PRESETS)),
    }


def test_all_three_phases_are_recovered_from_nothing(runs, tmp_path):
    crystal, shifted, plain = (saved(runs[kind], tmp_path, stem=kind) for kind in runs)
    found = {}
    for _ in range(2):  # δ and the trigger each depend a little on the other
        found |= calibrate.delta(
            shifted, with_phases(hermes("hr"), **found), shifts_deg=SHIFTS
        ).values
        trigger = calibrate.trigger(
            crystal, with_phases(hermes("mr"), **found), frequencies_hz=SPEEDS
        )
        found["trigger_deg"] = trigger.values["trigger_deg"]
    last = calibrate.eta(plain, [with_phases(hermes(p), **found) for p in PRESETS])
    for name, value in phases_of(last.instrument).items():
        assert value == pytest.approx(TRUTH[name], abs=WITHIN[name])
    assert trigger.values["dip_angstrom"] == pytest.approx(6.7, abs=0.02)
    assert trigger.instrument.frequency_hz == 30


@pytest.mark.parametrize(
    ("kind", "name", "method"),
    [
        (
            "crystal",
            "trigger_deg",
            lambda f: calibrate.trigger(f, knowing("mr", "delta_deg"), frequencies_hz=SPEEDS),
        ),
        (
            "shifted",
            "delta_deg",
            lambda f: calibrate.delta(f, knowing("hr", "trigger_deg"), shifts_deg=SHIFTS),
        ),
        (
            "plain",
            "eta_deg",
            lambda f: calibrate.eta(f[1], knowing("mr", "trigger_deg", "delta_deg")),
        ),
    ],
)
def test_error_bars_cover_the_truth(runs, tmp_path, kind, name, method):
    results = [method(saved(runs[kind], tmp_path, seed)) for seed in range(1, 13)]
    pulls = np.array([(r.values[name] - TRUTH[name]) / r.errors[name] for r in results])
    assert 0.3 < np.sqrt(np.mean(pulls**2)) < 1.5
    assert abs(pulls).max() < 3.5


def test_one_fit_of_whole_beams_finds_delta_and_eta(runs, here):
    files, options = saved(runs["plain"], here), []
    for preset in PRESETS:
        knowing(preset, "trigger_deg").save(f"{preset}.toml")
        options += ["--instrument", f"{preset}.toml"]
    found = json.loads(
        cli(
            "calibrate", "phases", *files, *options, "-o", "new.toml", "--plot", "p.png", "--json"
        ).stdout
    )
    for name, entry in found["parameters"].items():
        assert abs(entry["value"] - TRUTH[name]) < min(WITHIN[name], 4 * entry["error"])
    assert phases_of(tofres.Instrument.load("new.toml")) == pytest.approx(TRUTH, abs=0.1)


def test_the_whole_fit_says_what_it_cannot_determine(runs, tmp_path):
    result = calibrate.phases(saved(runs["plain"], tmp_path)[2], knowing("lr", "trigger_deg"))
    assert list(result.values) == ["eta_deg"]
    assert "cannot determine δ" in result.notes[0]
    assert abs(result.values["eta_deg"] + 3.5) < 2.5 * result.errors["eta_deg"]


def test_too_few_runs_or_one_setting_give_no_number(runs, tmp_path):
    files = saved(runs["shifted"], tmp_path)
    for method, same in (
        (calibrate.delta, "same phase setting"),
        (calibrate.trigger, "same chopper speed"),
    ):
        with pytest.raises(tofres.InputError, match="at least 3 runs"):
            method(files[:2], "hermes-hr")
        with pytest.raises(tofres.InputError, match=same):
            method(files, "hermes-hr")


def test_no_dip_or_cutoff_gives_no_number(tmp_path):
    bare = saved(direct_beams([hermes("mr", frequency_hz=f) for f in SPEEDS[:3]]), tmp_path)
    with pytest.raises(tofres.InputError, match="no attenuation dip"):
        calibrate.trigger(bare, "hermes-mr", frequencies_hz=SPEEDS[:3])
    early = [hermes("lr", disks=[{}, {"windows_deg": [[s, 165]]}]) for s in (-3, -2, -1)]
    with pytest.raises(tofres.InputError, match="no short-wavelength cut-off"):
        calibrate.delta(saved(direct_beams(early), tmp_path), early)
    short = hermes("mr", spectrum={"maxwellian_angstrom": 5, "range_angstrom": [1, 18]})
    with pytest.raises(tofres.InputError, match="no long-wavelength cut-off"):
        calibrate.eta(saved(direct_beams([short]), tmp_path), short)


@pytest.mark.parametrize("single_disk", [False, True])
def test_the_spectrum_comes_back_as_a_table(tmp_path, single_disk):
    truth = hermes(
        "lr",
        spectrum={"maxwellian_angstrom": 5, "efficiency_angstrom": 2, "range_angstrom": [1, 28]},
    )
    if single_disk:
        truth = truth.replace(disks=[truth.disks[1].replace(windows_deg=[[0, 2]])])
    (file,) = saved(direct_beams([truth], 1e8, {}), tmp_path)
    table = calibrate.spectrum(file, truth.replace(spectrum=None))
    wavelength = np.linspace(2.5, 17, 40)  # the sharp end at 28 Å rings further up
    ratio = table.instrument.spectrum(wavelength) / truth.spectrum(wavelength)
    assert ratio == pytest.approx(np.median(ratio), rel=0.015)
    assert table.plot().get_yscale() == "log"


def test_the_spectrum_comes_back_as_a_function(tmp_path):
    function = calibrate.spectrum(
        saved(direct_beams([hermes()], 1e8, {}), tmp_path)[0], "hermes-lr", form="maxwellian"
    )
    assert function.values == pytest.approx(
        {"maxwellian_angstrom": 5, "efficiency_angstrom": 2}, rel=0.02
    )


def test_a_dip_that_is_one_channel_wide_at_a_low_speed_is_found(tmp_path):
    hermes, x, speeds = tofres.Instrument.load("hermes-mr"), np.linspace(1, 20, 800), [15, 25, 35]
    passed = hermes.spectrum(x) * (1 - 0.6 * np.exp(-0.5 * ((x - 6.7) / 0.13) ** 2))
    true = hermes.replace(
        spectrum={"wavelength_angstrom": x, "intensity": passed},
        disks=[disk.replace(phase_offset_deg=2.0) for disk in hermes.disks],
    )
    files = [tmp_path / f"{speed}.txt" for speed in speeds]
    for file, speed in zip(files, speeds, strict=True):
        run = tofres.simulate(true.replace(frequency_hz=speed), np.ones_like, 1.0)
        run.save(tmp_path / "unused.txt", file)
    found = calibrate.trigger(files, hermes, frequencies_hz=speeds)
    assert found.values["trigger_deg"] == pytest.approx(2.0, abs=3 * found.errors["trigger_deg"])
    assert found.errors["trigger_deg"] < 0.1
