"""δ and η from one fit of the whole forward model to direct beams."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from tofres._base.display import literal
from tofres._base.errors import InputError
from tofres._instrument.channels import frame
from tofres.calibrate._cutoffs import first_light
from tofres.calibrate._forward import Forward
from tofres.calibrate._result import Calibration
from tofres.calibrate._runs import (
    Files,
    Instruments,
    at_settings,
    exposures,
    label,
    phases_of,
    with_phases,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PIECES = (22, 31)  # of the spectrum's spline; a phase must not depend on which
_WORST_ERROR = {"delta_deg": 0.1, "eta_deg": 1.5}
_CLEAR = 25.0
_ASSUMED_DELTA_ERROR = 1.0
_MEND = {
    "delta_deg": "δ: add a run with disk 2 opening later, or with another disk separation",
    "eta_deg": "η: disk 3 cuts off too little of the counted beam",
}


def phases(
    runs: Files, instrument: Instruments = None, *, shifts_deg: Sequence[float] | None = None
) -> Calibration:
    """δ and η, with one smooth, free spectrum for all runs and no threshold to pick.

    Args:
        runs: The direct beams' files.
        instrument: One for all runs or one for each, unless the files describe their own.
        shifts_deg: For each run, how much later than in the instrument disk 2 was set.

    Returns:
        A result with the values "delta_deg" and "eta_deg". One that the data cannot determine is
        left out, and named in the notes.

    Example:
        A simulated beam, with disk 2 one degree late:

        >>> hermes = tofres.Instrument.load("hermes-hr")
        >>> one, two, three = hermes.disks
        >>> true = hermes.replace(disks=[one, two.replace(phase_offset_deg=1.0), three])
        >>> tofres.simulate(true, np.ones_like, 1.0).save("unused.txt", "beam.txt")
        >>> round(tofres.calibrate.phases("beam.txt", hermes).values["delta_deg"], 2)
        1.0
    """
    taken = at_settings(exposures(runs, instrument, disks=2), shifts_deg)
    nominal = phases_of(taken[0].instrument)
    names = [
        name for name in _WORST_ERROR if all(name in phases_of(run.instrument) for run in taken)
    ]
    lights = [first_light(run) for run in taken]
    span = (
        0.6 * max(min(light for light, _ in lights), 0.5),
        1.2 * max(frame(run.instrument, 1) for run in taken),
    )
    channels = [np.arange(len(run.counts)) for run in taken]
    coarse, fine = (Forward(taken, channels, names, span, pieces) for pieces in _PIECES)
    latest = min(guess for _, guess in lights)  # δ cannot be larger, or that light would not pass
    start = [latest - 0.02, nominal.get("eta_deg", 0.0)][: len(names)]
    for axis, steps in enumerate(([0.0, -0.1, -0.3, -1.0], [-10.0, -5.0, 0.0, 5.0])[: len(names)]):
        tries = [[x + step * (n == axis) for n, x in enumerate(start)] for step in steps]
        start = min(tries, key=lambda tried: coarse.fit(tried, hold=True).deviance)
    first = coarse.fit(start)
    found = fine.fit(first.phases.tolist())
    spread = np.maximum(found.errors, abs(found.phases - first.phases))
    values, errors, notes = {}, {}, []
    for n, name in enumerate(names):
        away = found.phases + np.eye(len(names))[n] * (-5 if n == 0 else 5) * _WORST_ERROR[name]
        clear = fine.fit(away.tolist(), hold=True).deviance - found.deviance > _CLEAR * max(
            found.chi2_per_point, 1
        )
        if clear and spread[n] < _WORST_ERROR[name]:
            values[name], errors[name] = float(found.phases[n]), float(spread[n])
        else:
            notes.append(f"These data cannot determine {_MEND[name]}.")
    if "eta_deg" in values and "delta_deg" not in values:
        held = min(nominal["delta_deg"], latest - 0.5)
        values["eta_deg"], errors["eta_deg"] = _eta_alone(fine, values["eta_deg"], held)
        notes.append(
            f"η's error allows for a δ of {held:.2g}° ± {_ASSUMED_DELTA_ERROR:g}°, which is"
            " assumed."
        )
    if not values:
        raise InputError(" ".join(notes))
    if found.chi2_per_point > 2:
        notes.append(
            "A smooth spectrum fits poorly, so the errors are raised"
            f" {found.chi2_per_point**0.5:.2g}-fold."
        )

    def draw(axes: "Axes") -> None:
        for n, (run, expected) in enumerate(zip(taken, found.expected, strict=True)):
            axes.plot(
                run.phases,
                run.counts,
                f"C{n}.",
                ms=3,
                label=f"{literal(run.name)} ({label([run])})",
            )
            axes.plot(run.phases, expected, "k-", lw=0.6, label=None if n else "fit")
        axes.set(yscale="log", ylim=(0.5, None), xlabel="phase of the channel (°)", ylabel="counts")

    updated = with_phases(
        taken[0].as_given, **{name: round(value, 5) for name, value in values.items()}
    )
    return Calibration(values, errors, updated, found.chi2_per_point, tuple(notes), draw)


def _eta_alone(both: Forward, start: float, delta_deg: float) -> tuple[float, float]:
    """η and its error with δ held, since a free δ would settle on some accident of the noise."""
    found = []
    for held in (delta_deg, delta_deg - _ASSUMED_DELTA_ERROR):
        runs = [
            replace(run, instrument=with_phases(run.instrument, delta_deg=held))
            for run in both.runs
        ]
        found.append(Forward(runs, both.channels, ["eta_deg"], both.span, _PIECES[1]).fit([start]))
    return float(found[0].phases[0]), float(
        np.hypot(found[0].errors[0], found[1].phases[0] - found[0].phases[0])
    )
