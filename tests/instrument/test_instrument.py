import pickle

import numpy as np
import pytest
from helpers import hermes

import tofres


def test_a_saved_instrument_loads_equal_with_its_parts_in_order(tmp_path):
    table = hermes().to_dict()
    table["disk"].reverse()
    table["slit"].reverse()
    tofres.Instrument.from_dict(table).save(tmp_path / "i.toml")
    assert tofres.Instrument.load(tmp_path / "i.toml") == hermes()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"frequency": 30}, "unknown key 'frequency'. Did you mean 'frequency_hz'"),
        ({"disks": [{"radius": 3}]}, "disk 1: unknown key 'radius'. Did you mean 'radius_mm'"),
        ({"disks": [{}, {"sweep": "up"}]}, r"disk 2, sweep: should be '\+z'"),
        ({"disks": [{"windows_deg": [[350, 10]]}]}, "must close after it opens"),
        ({"disks": [{"windows_deg": [[0, 100], [400, 420]]}]}, "overlap"),
        ({"disks": [{"position_mm": 5000}]}, "disk at 5000 mm must come before the detector"),
        ({"sample": {"position_mm": 1000}}, "slit at 1950 mm must come before the sample"),
        ({"detector": {"position_mm": 2010}}, "sample at 2050 mm must come before the detector"),
        ({"slit": [{"position_mm": 0, "gap_mm": 1}]}, "exactly two"),
        ({"gaps": (0, 1)}, "slit 1, gap_mm"),
        ({"frequency_hz": float("nan")}, "frequency_hz"),
        ({"frequency_hz": True}, "frequency_hz"),
        ({"channels": {"count": 10**9}}, "100000"),
        ({"channels": {"edges_us": [0, 5, 3]}}, "rising order"),
        ({"spectrum": {"wavelength_angstrom": [1, 2], "intensity": [1]}}, "one intensity for each"),
    ],
)
def test_a_bad_description_names_its_place_and_cause(changes, message):
    with pytest.raises(tofres.InputError, match=message):
        hermes(**changes)


def test_an_unknown_preset_suggests_the_near_one():
    with pytest.raises(tofres.InputError, match="Did you mean 'hermes-lr'"):
        tofres.Instrument.load("hermes_lr")


@pytest.mark.parametrize("method", ["exact", "paper", "gaussian", "central-limit"])
def test_a_chopper_that_never_transmits_is_named(method):
    shut = [{"windows_deg": [[-10, 0]]}, {"windows_deg": [[100, 110]]}]
    with pytest.raises(tofres.InputError, match="never transmits"):
        hermes("hr", disks=shut).resolution(1.0, method)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_toml_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    instrument = hermes(name="HERMÈS")
    instrument.save(file := tmp_path / "i.toml")
    text = (
        file.read_text("utf-8")
        .replace("gap_mm", "Gap_MM")
        .replace("[[disk]]", "[[DISK]]")
        .replace("+z", "+Z")
    )
    file.write_bytes(text.replace("\n", newline).encode(encoding))
    assert tofres.Instrument.load(file) == instrument


def test_a_newer_file_is_refused(tmp_path):
    (tmp_path / "i.toml").write_text("format_version = 2\n")
    with pytest.raises(tofres.InputError, match="Upgrade"):
        tofres.Instrument.load(tmp_path / "i.toml")


def test_a_spectrum_comes_from_a_file_beside_the_instrument(tmp_path):
    (tmp_path / "beam.csv").write_text("Intensity;Wavelength (nm)\n0,5;1,2\n1;0,4\n0;0,1\n")
    hermes().replace(spectrum=None).save(file := tmp_path / "i.toml")
    file.write_text(file.read_text() + '\n[spectrum]\nfile = "beam.csv"\n')
    assert tofres.Instrument.load(file).spectrum([0.5, 4, 8, 13]) == pytest.approx([0, 1, 0.75, 0])


def test_channel_edges_in_time_and_in_phase_agree():
    in_time = hermes(channels={"edges_us": np.linspace(0, 1e6 / 30, 257)}).resolution(1.0)
    assert in_time.mean_q == pytest.approx(hermes().resolution(1.0).mean_q, rel=1e-6)


def test_an_instrument_pickles_and_plots():
    assert pickle.loads(pickle.dumps(hermes())) == hermes()
    assert "low resolution" in hermes().plot().get_title()
