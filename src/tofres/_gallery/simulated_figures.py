"""The paper's figures that show measurements, made here from simulated runs."""

import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tofres import calibrate
from tofres._base.display import new_figure
from tofres._gallery import silica
from tofres._instrument.timing import Timing
from tofres._resolution.instrument import Instrument
from tofres._simulation.simulate import simulate
from tofres.calibrate._runs import shifted, with_phases
from tofres.paper._chopper import epsilon_s, needing, omega

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PUT_IN = {"delta_deg": 1.0, "eta_deg": -3.5}  # what the paper found on HERMES


def _calibrated(
    method: Callable[..., calibrate.Calibration], instruments: Sequence[Instrument], name: str
) -> "Figure":
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"run {n + 1}.txt") for n in range(len(instruments))]
        for seed, (instrument, file) in enumerate(zip(instruments, files, strict=True)):
            truth = with_phases(instrument, **{name: _PUT_IN[name]})
            simulate(truth, np.ones_like, 1.0, seed=seed).save(Path(folder, "unused.txt"), file)
        result = method(files, instruments)
    figure = new_figure()
    axes = result.plot(figure.add_subplot())
    axes.set_title(f"{axes.get_title()} (simulated with {_PUT_IN[name]:g}°)")
    return figure


def delta_calibration(instruments: Sequence[Instrument], angle_deg: float) -> "Figure":
    runs = []
    for instrument in instruments:
        first, second = Timing(needing(instrument, 2)).gates["delay"][:2]
        blind = (
            2 * epsilon_s(with_phases(instrument, delta_deg=0.0)) * omega(instrument)
            + _PUT_IN["delta_deg"]
        )
        runs += [
            shifted(instrument, cutoff * (first - second) - blind) for cutoff in (3.5, 5.0, 7.0)
        ]
    return _calibrated(calibrate.delta, runs, "delta_deg")


def eta_calibration(instruments: Sequence[Instrument], angle_deg: float) -> "Figure":
    return _calibrated(
        calibrate.eta, [needing(instrument, 3) for instrument in instruments], "eta_deg"
    )


def silica_fits(instruments: Sequence[Instrument], angle_deg: float) -> "Figure":
    return silica.figure(silica.experiment(instruments, angle_deg))
