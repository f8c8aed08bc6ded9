"""Comparing candidate instruments in equal counting time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from tofres._base.display import Summary, literal, new_figure, progress_bar
from tofres._base.errors import InputError, suggest, warn
from tofres._base.files import PathLike
from tofres._base.options import checked_seed, takes
from tofres._base.several import listed
from tofres._base.signals import sigterm_as_ctrl_c
from tofres._base.spelling import printable
from tofres._base.unused import not_used, used
from tofres._design.forecast import Candidate, Plan, derived_quantities
from tofres._design.options import DesignOptions
from tofres._design.search import Search
from tofres._fitting.warm_up import warm_up
from tofres._model.model import Model, as_sample_model
from tofres._model.protocol import SampleModel
from tofres._resolution.cells import checked_summing
from tofres._resolution.instrument import Instrument, as_instrument
from tofres._sample.spin_states import CROSS_SECTIONS, UNPOLARISED, checked_state
from tofres._workers.pool import pool

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Design:
    """What `design` returns.

    Attributes:
        candidates: A forecast for each instrument at each angle, in the order given.
        best: The forecast for the best setting, if one was searched for.

    Example:
        >>> plan = tofres.design("examples/film.toml", "hermes-mr", [1.0, 2.0], progress=False)
        >>> [round(one.footprint_mm) for one in plan.candidates]
        [67, 33]
        >>> figure = plan.plot()
    """

    candidates: tuple[Candidate, ...]
    best: Candidate | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the forecasts as plain data for JSON."""
        best = self.best and self.best.to_dict() | {"settings": _settings(self.best)}
        return {"candidates": [one.to_dict() for one in self.candidates], "best": best}

    def plot(self) -> "Figure":
        """Draw each parameter's error against the first candidate's, and the central-limit bias.

        Returns:
            A new figure.
        """
        every, names = _every(self), list(self.candidates[0].errors)
        figure = new_figure(10, 2.2 + 0.28 * len(names) * max(len(every), 2))
        left, right = figure.subplots(1, 2, sharey=True)
        first = np.array([every[0].errors[name] for name in names])
        for n, (one, label) in enumerate(zip(every, _labels(self), strict=True)):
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
        return f"<Design: {'; '.join(_labels(self))}>"

    def _repr_html_(self) -> str:
        return design_summary(self).html()


def _every(found: Design) -> list[Candidate]:
    return [*found.candidates, *([found.best] if found.best else [])]


def _labels(found: Design) -> list[str]:
    return [f"{one.instrument.name} at {one.angle_deg:.3g}°" for one in _every(found)]


def design_summary(found: Design) -> Summary:
    title = "forecast for equal counting times"
    return Summary(title, list(_rows(_every(found))), ("", *_labels(found)))


def _rows(every: list[Candidate]) -> Iterator[tuple[str, ...]]:
    """A row for each figure, a column for each candidate."""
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


def _settings(candidate: Candidate) -> dict[str, float]:
    disks, (first, second) = candidate.instrument.disks[:2], candidate.instrument.slits
    separation = disks[-1].position_mm - disks[0].position_mm
    return {
        "separation_mm": separation,
        "gap1_mm": first.gap_mm,
        "gap2_mm": second.gap_mm,
        "angle_deg": candidate.angle_deg,
    }


def _check(model: SampleModel, settings: int, options: DesignOptions) -> None:
    if not settings or not 0 < options["direct_counts"] < 1e18:
        raise InputError("Give at least one instrument and angle, and a positive number of counts.")
    longest = options["max_footprint_mm"]
    if longest is not None and not (options["search"] and longest > 0):
        raise InputError("A footprint limit must be positive, and needs bounds to search within.")
    names = [*model.parameters.names, *derived_quantities(model, model.parameters.start)]
    for name, wanted in (options["precision"] or {}).items():
        if name not in names or not wanted > 0:
            raise InputError(
                "A precision needs a free parameter or derived quantity, and a positive error."
                f" {suggest(name, names)}"
            )
    checked_seed(options["seed"])
    used("direct_counts", "precision", "wavelength_range", "max_footprint_mm", "summing")
    if checked_summing(options["summing"]) == "q" and any(s.waviness_deg for s in model.at_start()):
        warn(
            "The model's waviness only blurs the sums in q. For the pixels to resolve it, give it "
            "as waviness_sigma_deg under the instrument's [sample] instead."
        )
    if options["search"]:
        used("seed")
    not_used("seed", because="only a search draws random numbers")


def _states(model: SampleModel, given: Sequence[str] | None) -> tuple[str, ...]:
    used("polarisations")
    if not given:
        return CROSS_SECTIONS if model.magnetic else (UNPOLARISED,)
    if len(set(states := tuple(map(checked_state, listed(given))))) < len(states) or (
        UNPOLARISED in states and states[1:]
    ):
        raise InputError("Give each spin state once, or unpolarized alone.")
    return states


@takes(DesignOptions)
def design(
    model: Model | SampleModel | PathLike,
    instruments: Instrument | PathLike | Sequence[Instrument | PathLike],
    angle_deg: float | Sequence[float],
    **options: Unpack[DesignOptions],
) -> Design:
    """Forecast the errors of a model's free parameters, for each instrument at each angle.

    Args:
        model: A `Model` or its file. Its start values are taken as the truth. If it has several
            data sets, each is counted for the whole time.
        instruments: The candidates: instruments, their files or presets.
        angle_deg: One grazing angle or several, in degrees.
        {options}

    Returns:
        The forecasts, for equal counting times.

    Example:
        >>> presets = ["hermes-hr", "hermes-mr"]
        >>> plan = tofres.design("examples/film.toml", presets, 1.0, progress=False)
        >>> fine, coarse = plan.candidates
        >>> round(fine.errors["film.thickness"] / coarse.errors["film.thickness"], 1)
        2.6
    """
    truth = as_sample_model(model)
    settings = [
        (as_instrument(i), float(a)) for i in listed(instruments) for a in listed(angle_deg)
    ]
    _check(truth, len(settings), options)
    first, angle = settings[0]
    whole_beam = first.replace(sample=first.sample.replace(length_mm=None)).resolution(angle)
    exposure = options["direct_counts"] / whole_beam.flux.sum()
    plan = Plan(
        truth,
        exposure,
        dict(options["precision"] or {}),
        options["wavelength_range"],
        options["summing"],
        _states(truth, options["polarisations"]),
    )
    search = None
    if bounds := options["search"]:
        search = Search(plan, first, angle, dict(bounds), options["max_footprint_mm"])
    work = len(settings) + (search.evaluations if search else 0)
    with (
        sigterm_as_ctrl_c(),
        pool(work, options, warm_up) as cores,
        progress_bar("forecasting", None if search else work, options["progress"]) as advance,
    ):
        found = {}
        for n, candidate in cores.run(plan.forecast, settings):
            found[n] = candidate
            advance()
        best = plan.forecast(search.best(cores, int(options["seed"]), advance)) if search else None
    return Design(tuple(found[n] for n in range(len(settings))), best)
