"""The table that holds every quantity of a model, each in a slot.

Constants fill theirs once, free parameters are copied in, and tied ones are computed in the order
of their dependencies. The table takes a batch of parameter sets, real or complex.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tofres._base.errors import InputError, suggest
from tofres._base.types import Bools, Floats
from tofres._model.expression import Expression, parse
from tofres._model.parameter import Parameter
from tofres._model.protocol import FreeParameters, Margins, Prior
from tofres._model.quantities import HUGE, Definitions, Named

STEP = 1e-30  # imaginary, for derivatives without a difference
_DEEPEST = 100  # ties that depend on ties


@dataclass
class Scope:
    """One data set's view of one patch: what each name in an expression means there."""

    name: str
    definitions: Definitions
    slots: dict[str, int] = field(default_factory=dict)

    @property
    def quantities(self) -> dict[str, Named]:
        return self.definitions.found


class _Tie(NamedTuple):
    slot: int
    expression: Expression
    inputs: dict[str, int]


class _Group(NamedTuple):
    """Ties that can be computed together, since their function and their depth are the same."""

    slots: Any  # one, or an array
    function: Callable[..., Any]
    inputs: list[Any]  # likewise, for each argument


def _grouped(ties: list[_Tie]) -> list[_Group]:
    """Most ties mix a solvent in, and NumPy takes as long for one as for them all."""
    depths: dict[int, int] = {}
    alike: dict[tuple[int, object], list[_Tie]] = {}
    for tie in ties:
        depth = depths[tie.slot] = 1 + max(depths.get(slot, 0) for slot in tie.inputs.values())
        alike.setdefault((depth, tie.expression.function or tie.slot), []).append(tie)
    groups = []
    for _, own in sorted(alike.items(), key=lambda item: item[0][0]):
        rows = [[tie.slot, *(tie.inputs[name] for name in tie.expression.names)] for tie in own]
        slots, *inputs = np.array(rows).T if len(own) > 1 else rows[0]
        groups.append(_Group(slots, _positional(own[0].expression), inputs))
    return groups


def _positional(expression: Expression) -> Callable[..., Any]:
    names, evaluate, function = expression
    return function or (lambda *values: evaluate(dict(zip(names, values, strict=True))))


class Slots:
    """Filled by asking for quantities with `of`, until `finish`."""

    def __init__(self) -> None:
        self.named: list[Named] = []
        self.tied: dict[str, int] = {}  # the keys that vary with the free parameters
        self._constants: list[float] = []
        self._ties: list[_Tie] = []
        self._made: dict[Any, int] = {}
        self._free: dict[str, tuple[int, Parameter]] = {}
        self.varying: set[int] = set()

    def constant(self, value: float) -> int:
        return self._new(Named("a constant", Parameter(value=value), role="hidden"), value)

    def _new(self, named: Named, value: float) -> int:
        self._constants.append(value)
        self.named.append(named)
        return len(self.named) - 1

    def of(self, scope: Scope, key: str, path: tuple[str, ...] = ()) -> int:
        """The slot of a quantity, made after those that it depends on."""
        if key in scope.slots:
            return scope.slots[key]
        if key in path or len(path) > _DEEPEST:
            circle = " → ".join((*path[path.index(key) if key in path else -3 :], key))
            raise InputError(f"The constraints go in a circle: {circle}. Give one of them a value.")
        if key not in scope.quantities:
            known = (name for name, one in scope.quantities.items() if one.role != "hidden")
            raise InputError(f"{path[-1]} uses the unknown name '{key}'. {suggest(key, known)}")
        named = scope.quantities[key]
        definition, inputs = named.definition, {}
        if isinstance(definition, Parameter) and definition.expression is not None:
            definition = parse(definition.expression, named.name)
        if isinstance(definition, Expression):
            inputs = {used: self.of(scope, used, (*path, key)) for used in definition.names}
        if (identity := (named.name, named.radiation, *inputs.values())) not in self._made:
            start = definition.start if isinstance(definition, Parameter) else math.nan
            slot = self._made[identity] = self._new(named, start)
            if isinstance(definition, Expression):
                self._tie(_Tie(slot, definition, inputs), scope)
            elif definition.free:
                self._free[named.name] = slot, definition
                self.varying.add(slot)
        scope.slots[key] = self._made[identity]
        return scope.slots[key]

    def _tie(self, tie: _Tie, scope: Scope) -> None:
        if self.varying.isdisjoint(tie.inputs.values()):
            with np.errstate(all="ignore"):
                known = {used: np.float64(self._constants[s]) for used, s in tie.inputs.items()}
                self._constants[tie.slot] = float(tie.expression.evaluate(known))
            return
        self._ties.append(tie)
        self.varying.add(tie.slot)
        if (named := self.named[tie.slot]).role == "key":
            self.tied[f"{scope.name}.{named.name}" if named.name in self.tied else named.name] = (
                tie.slot
            )

    def finish(self) -> None:
        self.linear, self._groups = not self._ties, _grouped(self._ties)
        self._last: tuple[bytes, Floats] = b"?", np.empty(0)
        self._last_stepped: tuple[bytes, np.ndarray] = self._last
        self.parameters = [parameter for _, parameter in self._free.values()]
        self._free_slots = np.array([slot for slot, _ in self._free.values()], dtype=np.int64)
        self._base = np.array(self._constants)
        self._lowest, self._highest = np.array([one.limits for one in self.named]).T
        bounds = np.array([parameter.bounds for parameter in self.parameters]).reshape(-1, 2)
        self.free = FreeParameters(
            names=tuple(self._free),
            start=self._base[self._free_slots],
            lower=np.maximum(bounds[:, 0], self._lowest[self._free_slots]),
            upper=np.minimum(bounds[:, 1], self._highest[self._free_slots]),
            bounded=np.isfinite(bounds).all(axis=1),
            priors=tuple(
                Prior(p.prior.mean, p.prior.sigma) if p.prior else None for p in self.parameters
            ),
            without_start=tuple(
                name for name, (_, p) in self._free.items() if p.value is None and p.prior is None
            ),
        )
        # A hidden SLD only mixes others, and so cannot leave their limits.
        walls = [
            (tie.slot, limit, sign)
            for tie in self._ties
            for limit, sign in zip(self.named[tie.slot].limits, (1, -1), strict=True)
            if abs(limit) < HUGE and self.named[tie.slot].origin[:1] != ("mixed with",)
        ]
        self._wall_names = tuple(self._wall_name(*wall) for wall in walls)
        self._walls = [np.array(column) for column in zip(*walls, strict=True)]

    def _wall_name(self, slot: int, limit: float, sign: int) -> str:
        named = self.named[slot]
        if named.origin[:1] == ("constraint",):
            return named.origin[1]
        return f"{named.name} {'≥' if sign > 0 else '≤'} {limit:g}"

    def table(self, x: np.ndarray) -> np.ndarray:
        """All quantities, along the last axis, for one row of free parameters or several."""
        table = np.empty((len(self._base), *x.shape[:-1]), dtype=x.dtype)
        table.T[...] = self._base
        table[self._free_slots] = x.T
        if self._groups:
            with np.errstate(all="ignore"):
                for slots, function, inputs in self._groups:
                    table[slots] = function(*[table[source] for source in inputs])
        return table.T

    def at(self, x: Floats) -> Floats:
        """The table for one set of values. The last is kept, so it must not be changed."""
        key, table = self._last
        if key != x.tobytes():
            self._last = x.tobytes(), (table := self.table(x))
        return table

    def stepped(self, x: Floats) -> np.ndarray:
        """A table for each free parameter, with an imaginary step in it. The last is kept."""
        key, tables = self._last_stepped
        if key != x.tobytes():
            tables = self.table(x + 1j * STEP * np.eye(len(x)))
            self._last_stepped = x.tobytes(), tables
        return tables

    def slopes(self, x: Floats) -> Floats:
        """d(table)/dx, a row for each free parameter."""
        return slope_of(self.stepped(x))

    def _allowed(self, table: Floats) -> Bools:
        return np.asarray(np.isfinite(table) & (table >= self._lowest) & (table <= self._highest))

    def possible(self, table: Floats) -> Bools:
        """Whether every quantity is physical, and every constraint holds."""
        return np.asarray(self._allowed(table).all(axis=-1))

    def margins(self, x: Floats) -> Margins:
        if not self._walls:
            return Margins((), np.empty(0), np.empty((0, len(x))))
        slots, limits, signs = self._walls
        values = signs * (self.at(x)[slots] - limits)
        return Margins(self._wall_names, values, (signs * slope_of(self.stepped(x)[:, slots])).T)

    def fault(self, x: Floats) -> str | None:
        """Why these values, as a start, describe no sample."""
        table = self.table(x)
        for slot in np.flatnonzero(~self._allowed(table)):
            name, _, (low, high), _, origin, *_, advice = self.named[slot]
            if origin[:1] == ("constraint",):
                return (
                    f"The constraint '{origin[1]}' does not hold at the start: it misses by "
                    f"{-table[slot]:g}. Move a start value."
                )
            need = f"lie from {low:g} to {high:g}" if high < math.inf else "be a finite number"
            return f"{name} starts at {table[slot]:g}, but must {need}. {advice}".strip()
        return None

    def signature(self, slots: int) -> list[object]:
        """Of the first so many: all that defines them, but not where free parameters start."""
        free = self.free
        fixed = np.delete(self._base[:slots], self._free_slots[self._free_slots < slots])
        probe = self.table(np.clip(np.linspace(0.3, 1.7, len(free.start)), free.lower, free.upper))
        numbers = np.concatenate([fixed, probe[:slots], free.lower, free.upper])
        return [list(free.names), list(free.priors), [f"{x:.8g}" for x in numbers]]


def slope_of(stepped: np.ndarray) -> Floats:
    """The derivative of anything that was computed from `Slots.stepped`."""
    slope = stepped.imag / STEP
    return np.asarray(slope if np.isfinite(slope).all() else np.nan_to_num(slope))
