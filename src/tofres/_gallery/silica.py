"""The paper's experiment, simulated: silica at 1°, counted for equal times and fitted."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tofres._base.display import literal, new_figure
from tofres._base.options import checked_seed
from tofres._model.model import Model
from tofres._resolution.instrument import Instrument
from tofres._results.fit import fit
from tofres._results.result import FitResult, solution_of
from tofres._sample.sample import Sample
from tofres._simulation.simulate import simulate
from tofres.paper import critical_q, sld_from_critical_q

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CRITICAL_Q = 0.013  # 1/Å, as the paper found
ROUGHNESS = 5.0  # Å, assumed
DIRECT_COUNTS = 1e8  # in the first instrument
METHODS = ("exact", "gaussian", "central-limit")
_PHASES = (36.0, 312.5)  # channels 26 to 221 of the presets
_MODEL = {
    "layer": [
        {"name": "air", "sld": 0.0},
        {
            "name": "silica",
            "sld": {"value": 3.3, "min": 2.5, "max": 4.5},
            "roughness": {"value": 4.0, "min": 0.0, "max": 30.0},
        },
    ],
    "measurement": {"scale": {"value": 1.0, "min": 0.5, "max": 2.0}},
}


class Outcome(NamedTuple):
    instrument: Instrument
    fits: dict[str, FitResult]

    def edge(self, method: str) -> tuple[float, float]:
        """The fitted q_c and its error."""
        sld, error = self.fits[method].values["silica.sld"], self.fits[method].errors["silica.sld"]
        return critical_q(sld), critical_q(sld) * error / (2 * sld)


def experiment(
    instruments: Sequence[Instrument], angle_deg: float = 1.0, seed: int = 0
) -> list[Outcome]:
    silica = Sample.from_slabs([[0.0] * 4, [0, sld_from_critical_q(CRITICAL_Q), 0, ROUGHNESS]])
    model, outcomes = Model.from_dict(_MODEL), []
    for n, instrument in enumerate(instruments):
        counts = simulate(
            instrument,
            silica,
            angle_deg,
            direct_counts=DIRECT_COUNTS,
            reference=instruments[0],
            seed=(3 * checked_seed(seed) + n) % 2**32,
        )
        whole = counts.reduce()
        phase = instrument.channel_edges_deg[whole.resolution.channels] % 360
        measurement = whole[(phase > _PHASES[0]) & (phase < _PHASES[1] - 1)]
        outcomes.append(
            Outcome(instrument, {m: fit(measurement, model, m, search=False) for m in METHODS})
        )
    return outcomes


def figure(outcomes: Sequence[Outcome]) -> "Figure":
    drawing = new_figure(0.8 + 3.7 * max(len(outcomes), 1.5), 7.0)
    grid = drawing.subplots(
        3, len(outcomes), sharex=True, sharey="row", squeeze=False, height_ratios=[3, 3, 2.4]
    )
    for (plain, scaled, rest), (instrument, fits) in zip(grid.T, outcomes, strict=True):
        data = fits["exact"].measurements[0]
        q, fine = data.q, np.geomspace(data.q[0], data.q[-1], 1500)
        for axes, power in ((plain, 0), (scaled, 4)):
            axes.plot(1 / q, data.reflectivity * q**power, "k.", ms=3, label="simulated data")
            axes.plot(
                1 / fine,
                solution_of(fits["exact"]).unsmeared(0, fine) * fine**power,
                color="0.6",
                lw=0.8,
                label="unsmeared model",
            )
        for method, colour in (("gaussian", "C1"), ("exact", "C0")):
            result = fits[method]
            plain.plot(
                1 / q,
                result.curves[0],
                colour,
                lw=1,
                label=f"{method}: χ²/N = {result.chi2_per_point:.3g}",
            )
            scaled.plot(1 / q, result.curves[0] * q**4, colour, lw=1)
            rest.plot(1 / q, result.residuals[0], colour, lw=0.9)
        plain.set(yscale="log", title=literal(instrument.name))
        plain.legend(fontsize="small", loc="lower right")
        rest.set_xlabel("1/q (Å)")
    for axes, label in zip(
        grid[:, 0], ("reflectivity", "R·q⁴ (1/Å⁴)", "residual (σ)"), strict=True
    ):
        axes.set_ylabel(label)
    drawing.suptitle("Simulated silica, equal counting times")
    return drawing
