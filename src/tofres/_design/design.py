"""Comparing candidate instruments in equal counting time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tofres._base.display import html_table, literal, new_figure, progress_bar
from tofres._base.errors import InputError, suggest
from tofres._base.signals import sigterm_as_ctrl_c
from tofres._base.spelling import printable
from tofres._base.types import PathLike
from tofres._base.unused import accounting, not_used, used
from tofres._design.forecast import Candidate, Plan
from tofres._design.search import Search
from tofres._model.model import Model, as_model
from tofres._reduction.reduce import listed
from tofres._resolution.instrument import Instrument, as_instrument
from tofres._results.fit import checked_seed
from tofres._workers.pool import pool

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Design:
    """`candidates` in the order given, and the `best` setting if one was searched for."""

    candidates: tuple[Candidate, ...]
    best: Candidate | None = None

    def _all(self) -> list[Candidate]:
        return [*self.candidates, *([self.best] if self.best else [])]

    def _labels(self) -> list[str]:
        return [f"{one.instrument.name} at {one.angle_deg:.3g}°" for one in self._all()]

    def to_dict(self) -> dict[str, Any]:
        best = self.best and self.best.to_dict() | {"settings": _settings(self.best)}
        return {"candidates": [one.to_dict() for one in self.candidates], "best": best}

    def _rows(self) -> Iterator[tuple[str, ...]]:
        """A row for each figure, a column for each candidate."""
        every = self._all()
        yield (
            "separation, gaps (mm)",
            *(", ".join(f"{x:.4g}" for x in list(_settings(c).values())[:-1]) for c in every),
        )
        yield "neutrons on the sample", *(f"{c.flux:.3g}" for c in every)
        yield "footprint (mm)", *(f"{c.footprint_mm:.3g}" for c in every)
        yield (
            "usable q (1/Å)",
            *("{:.3g} to {:.3g}".format(*c.q_range) if c.q_range else "none" for c in every),
        )
        if every[0].time_needed is not None:
            yield "time needed", *(f"{c.time_needed:.3g} ×" for c in every)
        for name in every[0].errors:
            yield f"error of {name}", *(f"{c.errors[name]:.3g}" for c in every)
        for name in every[0].errors:
            biases = [(c.central_limit_bias[name], c.errors[name]) for c in every]
            yield (
                f"central-limit bias of {name}",
                *(f"{b:+.2g} ({b / e:+.1f} σ)" for b, e in biases),
            )

    def plot(self) -> "Figure":
        """Draw each parameter's error against the first candidate's, and the shortcut's bias."""
        every, names = self._all(), list(self.candidates[0].errors)
        figure = new_figure(10, 2.2 + 0.28 * len(names) * max(len(every), 2))
        left, right = figure.subplots(1, 2, sharey=True)
        first = np.array([every[0].errors[name] for name in names])
        for n, (one, label) in enumerate(zip(every, self._labels(), strict=True)):
            errors = np.array([one.errors[name] for name in names])
            place = np.arange(len(names)) + (n - (len(every) - 1) / 2) * 0.8 / len(every)
            known = np.isfinite(errors) & np.isfinite(first)
            left.barh(
                place[known],
                errors[known] / first[known],
                0.75 / len(every),
                color=f"C{n % 10}",
                label=literal(label),
            )
            right.barh(
                place,
                [one.central_limit_bias[name] for name in names] / errors,
                0.75 / len(every),
                color=f"C{n % 10}",
            )
        left.set_yticks(range(len(names)), [literal(name) for name in names])
        left.invert_yaxis()
        left.set_xlabel("forecast error / the first candidate's, in equal time")
        right.set_xlabel("bias of a central-limit analysis (σ)")
        right.axvline(0, color="k", lw=0.6)
        figure.legend(loc="outside upper center", ncols=2, fontsize="small")
        return figure

    @printable
    def __repr__(self) -> str:
        return f"<Design: {'; '.join(self._labels())}>"

    def _repr_html_(self) -> str:
        return html_table("forecast for equal counting times", self._rows(), ("", *self._labels()))


def _settings(candidate: Candidate) -> dict[str, float]:
    disks, (first, second) = candidate.instrument.disks[:2], candidate.instrument.slits
    separation = disks[-1].position_mm - disks[0].position_mm
    return {
        "separation_mm": separation,
        "gap1_mm": first.gap_mm,
        "gap2_mm": second.gap_mm,
        "angle_deg": candidate.angle_deg,
    }


def _check(
    model: Model,
    settings: int,
    direct_counts: float,
    precision: Mapping[str, float],
    searching: bool,
    max_footprint_mm: float | None,
) -> None:
    if not settings or not 0 < direct_counts < 1e18:
        raise InputError("Give at least one instrument and angle, and a positive number of counts.")
    if max_footprint_mm is not None and not (searching and max_footprint_mm > 0):
        raise InputError("A footprint limit must be positive, and needs bounds to search within.")
    for name, wanted in precision.items():
        if name not in model.free or not wanted > 0:
            raise InputError(
                "A precision needs a free parameter and a positive error."
                f" {suggest(name, model.free)}"
            )


def design(
    model: Model | PathLike,
    instruments: Instrument | PathLike | Sequence[Instrument | PathLike],
    angle_deg: float | Sequence[float],
    *,
    direct_counts: float = 1e7,
    precision: Mapping[str, float] | None = None,
    wavelength_range: tuple[float, float] | None = None,
    search: Mapping[str, tuple[float, float]] | None = None,
    max_footprint_mm: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Design:
    """Forecast the errors of a model's free parameters, for each instrument at each angle.

    direct_counts: sets the counting time, as that in which the first instrument counts this many.
    precision: wanted errors by parameter name. They give `time_needed`, and the search's goal.
    search: bounds on any of "separation_mm", "gap1_mm", "gap2_mm" and "angle_deg", which are then
        optimised from the first candidate, keeping the footprint within `max_footprint_mm`.
    workers, scheduler: a number of local processes, or the address of a Dask scheduler.
    """
    model = as_model(model)
    settings = [
        (as_instrument(i), float(a)) for i in listed(instruments) for a in listed(angle_deg)
    ]
    _check(model, len(settings), direct_counts, precision or {}, bool(search), max_footprint_mm)
    with accounting(seed=checked_seed(seed) or None):  # 0 is the default, and asks for nothing
        used("direct_counts", "precision", "wavelength_range", "search", "max_footprint_mm")
        if search:
            used("seed")
        not_used("seed", because="only a search draws random numbers")
    first, angle = settings[0]
    whole_beam = first.replace(sample=first.sample.replace(length_mm=None)).resolution(angle)
    plan = Plan(
        model, direct_counts / whole_beam.flux.sum(), dict(precision or {}), wavelength_range
    )
    seeking = Search(plan, first, angle, dict(search), max_footprint_mm) if search else None
    work = len(settings) + (seeking.evaluations if seeking else 0)
    with (
        sigterm_as_ctrl_c(),
        pool(work, workers, scheduler) as cores,
        progress_bar("forecasting", None if seeking else work, progress) as advance,
    ):
        found = {}
        for n, candidate in cores.run(plan.forecast, settings):
            found[n] = candidate
            advance()
        best = plan.forecast(seeking.best(cores, int(seed), advance)) if seeking else None
    return Design(tuple(found[n] for n in range(len(settings))), best)
