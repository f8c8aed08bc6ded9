"""Searching the disk separation, the slit gaps and the angle for the smallest error bars."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from tofres._base.errors import InputError, UserCodeError, suggest
from tofres._base.types import Floats
from tofres._design.forecast import Plan, footprint_mm
from tofres._fitting.problem import Problem
from tofres._resolution.instrument import Instrument
from tofres._workers.pool import Pool

SETTINGS = ("separation_mm", "gap1_mm", "gap2_mm", "angle_deg")
_GENERATIONS = 25
_MEMBERS = 6  # for each setting that is searched
_HOPELESS = 1e3


@dataclass(frozen=True)
class Search:
    """The settings are searched as logarithms, since each matters by its ratio."""

    plan: Plan
    instrument: Instrument
    angle_deg: float
    bounds: Mapping[str, tuple[float, float]]
    max_footprint_mm: float | None

    def __post_init__(self) -> None:
        for name, (low, high) in self.bounds.items():
            if name not in SETTINGS:
                raise InputError(f"Cannot search '{name}'. {suggest(name, SETTINGS)}")
            if not 0 < low < high < (85 if name == "angle_deg" else 1e6):
                raise InputError(
                    f"The bounds of {name}, {low:g} and {high:g}, must be positive and rise."
                )
        if "separation_mm" in self.bounds and len(self.instrument.disks) < 2:
            raise InputError("A separation needs two disks.")
        tightest = [
            high if name == "angle_deg" else low for name, (low, high) in self.bounds.items()
        ]
        if (least := self._footprint(np.log(tightest))) > (self.max_footprint_mm or math.inf):
            raise InputError(
                f"No setting within the bounds has a footprint under {self.max_footprint_mm:g} mm; "
                f"the least is {least:.3g} mm. Allow narrower slits or a steeper angle."
            )

    @property
    def evaluations(self) -> int:
        """At most."""
        return _MEMBERS * max(len(self.bounds), 2) * (_GENERATIONS + 1)

    def setting(self, logs: Floats) -> tuple[Instrument, float]:
        chosen = {
            n: float(np.clip(np.exp(x), *self.bounds[n]))
            for n, x in zip(self.bounds, logs, strict=True)
        }
        disks, slits = list(self.instrument.disks), list(self.instrument.slits)
        if "separation_mm" in chosen:
            disks[0] = disks[0].replace(position_mm=disks[1].position_mm - chosen["separation_mm"])
        slits = [
            s.replace(gap_mm=chosen.get(f"gap{n}_mm", s.gap_mm)) for n, s in enumerate(slits, 1)
        ]
        angle = math.copysign(chosen.get("angle_deg", self.angle_deg), self.angle_deg)
        return (
            self.instrument.replace(
                disks=disks, slits=slits, name=f"{self.instrument.name}, optimised"
            ),
            angle,
        )

    def _footprint(self, logs: Floats) -> float:
        return footprint_mm(*self.setting(logs))

    def cost(self, logs: Floats) -> float:
        """The log of the worst wanted error over its goal, or else of the geometric mean."""
        try:
            errors = self.plan.errors(
                Problem(self.plan.expected(*self.setting(logs)), self.plan.model)
            )
        except UserCodeError:
            raise
        except InputError:  # such as a chopper that has gone blind
            return _HOPELESS
        free = [errors[name] for name in self.plan.model.parameters.names]
        ratios = [errors[name] / wanted for name, wanted in self.plan.precision.items()]
        return min(
            float(np.log(max(ratios)) if ratios else np.log(free).mean()),
            _HOPELESS,
        )

    def best(self, pool: Pool, seed: int, advance: Callable[[], None]) -> tuple[Instrument, float]:
        def spread(_: object, members: Iterable[Floats]) -> list[float]:
            costs = pool.map(self.cost, members)
            for _ in costs:
                advance()
            return costs

        limit = self.max_footprint_mm
        found = optimize.differential_evolution(
            self.cost,
            np.log(list(self.bounds.values())),
            maxiter=_GENERATIONS,
            popsize=_MEMBERS * max(len(self.bounds), 2) // len(self.bounds),
            tol=0,
            atol=0.003,
            rng=np.random.default_rng(seed),
            polish=False,
            updating="deferred",
            workers=spread,
            constraints=(
                () if limit is None else optimize.NonlinearConstraint(self._footprint, 0, limit)
            ),
        )
        if not found.fun < _HOPELESS or self._footprint(found.x) > (limit or math.inf):
            raise InputError(
                "No setting found within the bounds determines the parameters. Widen the bounds, or"
                " free less."
            )
        return self.setting(found.x)
