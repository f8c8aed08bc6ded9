"""What a calibration says about the runs that it is given."""

import numpy as np
from helpers import hermes, refused, warns
from nexus_files import spatz, write

import tofres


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
