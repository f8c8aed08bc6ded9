"""A problem at its minimum. `FitResult` is its face."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from tofres._base.display import Summary, with_error
from tofres._base.errors import warn
from tofres._base.options import checked_seed
from tofres._base.types import Floats
from tofres._base.unused import not_used, used
from tofres._fitting import diagnosis, verdict
from tofres._fitting.likelihood import Poisson
from tofres._fitting.minimise import SearchRecord, checked_effort, look_around, minimise
from tofres._fitting.options import FitOptions
from tofres._fitting.polish import Minimum
from tofres._fitting.problem import Problem
from tofres._fitting.rivals import Minima
from tofres._fitting.slicing import finely_enough, slicing_warnings
from tofres._fitting.spin_checks import spin_notes, spin_warnings
from tofres._fitting.walls import wall_warnings
from tofres._fitting.waviness import waviness_warnings
from tofres._measurement.points import origin
from tofres._measurement.states import described
from tofres._model.protocol import Derived, Stack
from tofres._model.spectral import reflectivity_at
from tofres._resolution.resolution import Resolution, with_shifts
from tofres._sample.materials import NEUTRON_WAVELENGTH
from tofres._sample.sample import Sample
from tofres._sample.spin_states import mixed

_NOT_CONVERGED = "The fit has not converged. Start nearer, narrow the bounds or free less."


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Problem
    minimum: Minimum
    options: dict[str, Any]  # all that the report needs to repeat the fit
    found: Minima | None  # None where nobody has looked for others yet
    search: SearchRecord | None

    @property
    def x(self) -> Floats:
        return self.minimum.x

    @property
    def interrupted(self) -> bool:
        return bool(self.search and self.search.interrupted)

    @cached_property
    def curves(self) -> list[Floats]:
        return self.problem.curves(self.x, quiet=False)

    @cached_property
    def covariance(self) -> Floats:
        covariance = diagnosis.covariance(self.problem.whitened(self.x))
        from_scatter = self.problem.errors_assumed and self.problem.freedom > 0
        return covariance * (self.problem.error_scale(self.minimum.misfit) if from_scatter else 1)

    @cached_property
    def _minima(self) -> Minima:
        """A good start is fitted without a search. Its rivals are looked for once they matter."""
        seed, effort = self.options["seed"], self.options["effort"]
        return self.found or look_around(self.problem, self.minimum, seed, effort)

    @cached_property
    def rivals(self) -> list["Solution"]:
        """The other minima that the data do not rule out, the best first."""
        every = self._minima.distinct
        others = (one for one in every if one is not self.minimum)
        return [replace(self, minimum=one, found=Minima(every, [])) for one in others]

    def rise_to(self, other: "Solution") -> float:
        """The other's χ², or −2 log likelihood with the priors, less this one's."""
        scale = self.problem.error_scale(self.minimum.misfit) if self.problem.errors_assumed else 1
        return (other.minimum.misfit - self.minimum.misfit) / scale

    def without_rivals(self) -> "Solution":
        """With only those that a search has found already, and no look for others."""
        return self if self.found else replace(self, found=Minima([self.minimum], []))

    @cached_property
    def warnings(self) -> list[str]:
        problem, names, x = self.problem, self.problem.parameters.names, self.x
        errors = np.sqrt(np.diag(self.covariance))
        return [
            *([] if self.minimum.converged else [_NOT_CONVERGED]),
            *problem.notes,
            *verdict.twice_warnings(problem),
            *problem.model.warnings(x),
            *spin_warnings(problem, x),
            *waviness_warnings(problem, x),
            *slicing_warnings(problem, x),
            *wall_warnings(problem, x, self.covariance),
            *diagnosis.parameter_warnings(problem.parameters, x, self.covariance),
            *verdict.misfit_warnings(problem, self.minimum.misfit, self.search),
            *verdict.rival_warnings([self.rise_to(rival) for rival in self.rivals]),
            *verdict.relabelling_warnings(names, x, errors, self._minima.relabellings),
        ]

    @cached_property
    def notes(self) -> list[str]:
        """What was chosen in the model, and by how much joined angles were scaled anew."""
        problem, notes = self.problem, list(self.problem.model.notes())
        if any(problem.stitches):
            each = zip(
                problem.measurements, problem.stitches, problem.unstitched(self.x), strict=True
            )
            notes += [
                f"{data.name}: the scales that join its angles were fitted too, and the errors "
                f"include theirs; the model is "
                f"{', '.join(f'{s:.4f}' for s in np.exp(own.logarithms(curve)))} times as high in "
                f"the scaled parts"
                for data, own, curve in each
                if own
            ]
        return [*notes, *spin_notes(problem, self.x)]

    @cached_property
    def estimates(self) -> dict[str, tuple[float, float]]:
        """The value and error of each free parameter, and then of each derived quantity."""
        errors = np.sqrt(np.diag(self.covariance)).tolist()
        free = zip(self.problem.parameters.names, self.x.tolist(), errors, strict=True)
        return {name: (value, error) for name, value, error in free} | {
            name: (value, diagnosis.propagated(gradient, self.covariance))
            for name, (value, gradient, _) in self._derived.items()
        }

    @cached_property
    def _derived(self) -> dict[str, Derived]:
        return self.problem.model.derived(self.x)

    def _kind(self, name: str) -> str:
        if name not in self._derived:
            return ""
        return " (tied)" if self._derived[name].tied else " (derived)"

    @cached_property
    def stacks(self) -> list[Stack]:
        return self.problem.model.possible_stacks(self.x)

    @cached_property
    def residuals(self) -> list[Floats]:
        pairs = zip(self.problem.measurements, self.curves, strict=True)
        return [(data.reflectivity - curve) / data.sigma_reflectivity for data, curve in pairs]

    @property
    def chi2_per_point(self) -> float:
        return float(np.mean(np.concatenate(self.residuals) ** 2))

    @property
    def method(self) -> str:
        return "+".join(dict.fromkeys(one.method for one in self.problem.resolutions))

    @property
    def likelihood(self) -> str:
        kinds = ("poisson" if isinstance(k, Poisson) else "chi2" for k in self.problem.likelihoods)
        return "+".join(dict.fromkeys(kinds))

    @property
    def input_files(self) -> list[Path]:
        return [file for data in self.problem.measurements for file in origin(data).files]

    @property
    def labels(self) -> list[str]:
        """What to call each data set in a plot."""
        names = [described(data) for data in self.problem.measurements]
        return names if len(set(names)) == len(names) else list(self.problem.model.dataset_names)

    def sample(self, dataset: int) -> Sample:
        return self.problem.uncut.sample(self.x, dataset)

    @cached_property
    def resolutions(self) -> list[Resolution]:
        """With any fitted q offset and width."""
        each = zip(self.problem.resolutions, self.stacks, strict=True)
        return [with_shifts(own, stack.q_offset, stack.width) for own, stack in each]

    def unsmeared(self, dataset: int, q: Floats) -> Floats:
        """An absorber's, and any leakage, is for the wavelength of the points beside each q."""
        problem, stack = self.problem, self.stacks[dataset]
        nodes, chosen, of_points, *_ = problem.wavelengths
        moved = q + stack.q_offset
        if nodes and chosen[dataset]:
            known = np.nan_to_num(of_points[dataset], nan=NEUTRON_WAVELENGTH)
            wavelength = np.interp(q, problem.measurements[dataset].q, known)
            terms = problem.spectral.possible_stacks(self.x)[dataset]
            bare = reflectivity_at(terms, moved, nodes.place(wavelength), len(nodes.wavelengths))
        else:
            bare = reflectivity_at(stack, moved, np.zeros(len(q)), 1)
        if (mixing := problem.mixings[dataset]).matters:
            keys = problem.model.efficiencies(self.x)[dataset]
            shares = mixing.shares_at(keys, q, problem.measurements[dataset].q)
            bare = mixed(bare, shares, magnetic=problem.model.magnetic)
        return np.asarray(stack.scale * bare + stack.background)

    def depends_on_angle(self) -> bool:
        """Whether the model has an angle offset or a waviness, fixed or free, or an absorber."""
        fixed = any(stack.offset_deg or stack.waviness_deg for stack in self.stacks)
        return fixed or self.problem.has_free_angle or self.problem.wavelengths.nodes is not None

    def datasets(self) -> list[dict[str, Any]]:
        """Which measurement each data set's name stands for, and how well it is fitted."""
        each = zip(
            self.problem.model.dataset_names, self.problem.measurements, self.residuals, strict=True
        )
        return [
            {
                "name": name,
                "measurement": data.name,
                "polarisation": data.polarisation,
                "probe": data.probe,
                "points": len(data),
                "chi2_per_point": float(np.mean(residuals**2)),
            }
            for name, data, residuals in each
        ]

    def summary(self) -> Summary:
        title = (
            f"χ²/N = {self.chi2_per_point:.4g} over {self.problem.points} points "
            f"({self.method} resolution, {self.likelihood} likelihood)"
        )
        rows = [
            (name, with_error(*estimate) + self._kind(name))
            for name, estimate in self.estimates.items()
        ]
        if len(self.curves) > 1:
            rows += [
                (f"data set {one['name']}", f"{described(data)}, χ²/N {one['chi2_per_point']:.3g}")
                for one, data in zip(self.datasets(), self.problem.measurements, strict=True)
            ]
        return Summary(title, rows, ("parameter", "value ± error"))

    def rivals_summary(self) -> Summary | None:
        """A column for this minimum, and one for each rival."""
        if not self.rivals:
            return None
        every = [self, *self.rivals]
        rows = [
            ("Δχ²", *(f"{self.rise_to(one):z.1f}" for one in every)),
            *(
                (name, *(with_error(*one.estimates[name]) for one in every))
                for name in self.estimates
                if all(name in one.estimates for one in every)
            ),
        ]
        header = "", "this fit", *(f"rival {n}" for n in range(1, len(every)))
        return Summary("Rival minima", rows, header)


def solve(problem: Problem, options: FitOptions) -> Solution:
    search, seed = options["search"], checked_seed(options["seed"])
    effort = checked_effort(options["effort"])
    if search is False:
        not_used("seed", "effort", because="it is for the global search, which was forbidden")
    else:
        used("seed", "effort")
    best, found, record = minimise(problem, search, seed, effort, options["progress"])
    problem, best, found = finely_enough(problem, best, found)
    to_repeat = {
        "search": search,
        "searched": record is not None,
        "seed": seed,
        "effort": effort,
        "tolerance": problem.tolerance,
    }
    solution = Solution(problem, best, to_repeat, found, record)
    for doubt in problem.wavelengths.unknown:
        warn(doubt)
    if not best.converged:
        warn(_NOT_CONVERGED)
    if record and record.interrupted:
        warn(verdict.INTERRUPTED)
    return solution.without_rivals() if search is False else solution
