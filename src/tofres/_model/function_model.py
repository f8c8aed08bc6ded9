"""A user's Python function, behind the protocol.

Derivatives come from differences of its stacks, which cost far less than those of a curve and are
not touched by the smearing's tolerance. The analytic gradient does the rest.
"""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from tofres._base.errors import ImpossibleError, InputError, UserCodeError
from tofres._base.types import Bools, Floats
from tofres._model.description import attachments
from tofres._model.evaluator import Evaluator, other_starts
from tofres._model.protocol import Derived, Detail, Drawn, Stack
from tofres._model.tabled import TabledModel
from tofres._model.user_code import Outcome, UserFunction
from tofres._sample.slabs import as_magnetic, is_magnetic, of_one_length
from tofres._sample.spinor import PLAIN_COLUMNS

_RELATIVE_STEP = 1e-5  # of a central difference, whose own error then equals that of rounding
_LEAST_SCALE = 0.01  # of its range, for a parameter near zero
_JUMP = 100.0  # one side of a difference that is so much steeper than the other has met a jump
_WIDE_STEPS = 1e-3, 1e-2, 0.05, 0.2  # of a range, in turn, to reach across jumps
_STARTS_TRIED = 300
_MOST_DRAWN = 6  # patches; more stand for a distribution, of which the likeliest is drawn


class _Differences(NamedTuple):
    x: bytes
    # For each data set, a row for each parameter of the derivatives of `_flat`
    slopes: list[Floats]
    stuck: list[int]  # the parameters that reach the function, and yet changed nothing


class FunctionModel(TabledModel):
    constant_derivatives = False

    def _use(self, evaluated: Evaluator) -> None:
        super()._use(evaluated)
        function = attachments(self._model).function
        assert function is not None
        self._function: UserFunction = function
        self.resonances = [() for _ in self.dataset_names]
        self._names = list(self._model.parameters or ())
        self._inputs = [
            np.array([own[0].slots[name] for name in self._names], dtype=np.int64)
            for own in evaluated.scopes
        ]
        self._last: list[tuple[bytes, Outcome | None]] = [(b"?", None) for _ in self._inputs]
        self._last_differences = _Differences(b"?", [], [])
        self._settled = False
        self._settle_start()
        self.magnetic = any(is_magnetic(stack.slabs) for stack in self.at_start())
        self._settled, self._last = True, [(b"?", None) for _ in self._inputs]

    def _settle_start(self) -> None:
        table = self._slots.table(self.parameters.start)
        try:
            for n in range(len(self._inputs)):
                self._check_derived(self._call(table, n))
        except ImpossibleError:
            tried = other_starts(self._slots)[:_STARTS_TRIED]
            if (start := next((x for x in tried if self.stacks(x)), None)) is None:
                raise
            self.parameters = self.parameters._replace(start=start)

    def _check_derived(self, outcome: Outcome) -> None:
        for name in outcome.derived.keys() & {*self._names, *self._evaluator.derived}:
            raise InputError(f"'{name}' is both derived by the function and defined. Rename one.")

    def _call(self, table: Floats, dataset: int) -> Outcome:
        values = table[self._inputs[dataset]].tolist()
        outcome = self._function(dict(zip(self._names, values, strict=True)), dataset)
        if is_magnetic(outcome.slabs) and self._evaluator.radiations[dataset].probe != "neutron":
            outcome = outcome._replace(slabs=outcome.slabs[..., :PLAIN_COLUMNS].copy())
        if not self._settled or is_magnetic(outcome.slabs) == self.magnetic:
            return outcome
        if self.magnetic:
            return outcome._replace(slabs=as_magnetic(outcome.slabs))
        raise UserCodeError(
            f"{self._function.name} gave a magnetic sample at {values}, but none at the start. "
            "Always pass `magnetic`; its moments may be zero."
        )

    def _outcome(self, table: Floats, dataset: int) -> Outcome | None:
        try:
            return self._call(table, dataset)
        except ImpossibleError:
            return None

    def _outcomes(self, table: Floats) -> list[Outcome] | None:
        """The last are kept, since derivatives follow a curve and many steps leave a stack be."""
        if not self._slots.possible(table):
            return None
        found = []
        for n, inputs in enumerate(self._inputs):
            key, outcome = self._last[n]
            if key != (wanted := table[inputs].tobytes()):
                self._last[n] = wanted, (outcome := self._outcome(table, n))
            if outcome is None:
                return None
            found.append(outcome)
        return found

    def _stacks_in(self, table: Floats) -> list[Stack] | None:
        if (outcomes := self._outcomes(table)) is None:
            return None
        each = zip(outcomes, self._evaluator.condition_slots, strict=True)
        return [Stack(one.slabs, one.weights, *table[conditions]) for one, conditions in each]

    def stacks(self, x: Floats) -> list[Stack] | None:
        return self._stacks_in(self._slots.table(x))

    def stacks_of_batch(self, batch: Floats) -> tuple[Bools, list[Stack]]:
        found = [self._stacks_in(table) for table in self._slots.table(batch)]
        possible = [stacks for stacks in found if stacks is not None]
        return (
            np.array([stacks is not None for stacks in found], dtype=bool),
            [_batched(stacks) for stacks in zip(*possible, strict=True)],
        )

    def derivatives(self, x: Floats) -> list[Stack]:
        by_x, changes = self._slots.slopes(x), []
        each = self.possible_stacks(x), self._differences(x).slopes, self._evaluator.condition_slots
        for stack, slopes, conditions in zip(*each, strict=True):
            slabs, weights, _ = np.split(
                slopes, np.cumsum([stack.slabs.size, len(stack.weights)]), 1
            )
            slabs = slabs.reshape(len(x), *stack.slabs.shape)
            changes.append(Stack(slabs, weights, *by_x[:, conditions].T))
        return changes

    def _ends(self, x: Floats, steps: Floats) -> tuple[Floats, Floats]:
        """A row for each parameter, with that one moved down, and up, within its bounds."""
        free = self.parameters
        return np.maximum(x - np.diag(steps), free.lower), np.minimum(
            x + np.diag(steps), free.upper
        )

    def _scales(self, x: Floats) -> Floats:
        free = self.parameters
        scale = np.maximum(
            abs(x), np.where(free.bounded, _LEAST_SCALE * (free.upper - free.lower), 0)
        )
        return np.where(scale > 0, scale, 1.0)

    def _differences(self, x: Floats) -> _Differences:
        if self._last_differences.x == x.tobytes():
            return self._last_differences
        table, ends = self._slots.table(x), self._ends(x, _RELATIVE_STEP * self._scales(x))
        tables = [self._slots.table(end) for end in ends]
        usable = [self._slots.possible(own) for own in tables]
        slopes, reaches, moves = [], np.zeros(len(x), dtype=bool), np.zeros(len(x), dtype=bool)
        for dataset, here in enumerate(self._outcomes(table) or ()):
            inputs, flat = self._inputs[dataset], _flat(here)
            changed = [(own[:, inputs] != table[inputs]).any(axis=1) for own in tables]
            slopes.append(rows := np.zeros((len(x), len(flat))))
            for n in np.flatnonzero(changed[0] | changed[1]):
                sides = []
                for side in (0, 1):
                    wanted = changed[side][n] and usable[side][n]
                    there = self._outcome(tables[side][n], dataset) if wanted else None
                    if there is not None and _alike(there, here):
                        sides.append((_flat(there) - flat) / (ends[side][n, n] - x[n]))
                rows[n], reaches[n] = _slope(sides), True
            moves |= rows[:, : len(flat) - len(here.derived)].any(axis=1)
        stuck = np.flatnonzero(reaches & ~moves).tolist()
        self._last_differences = _Differences(x.tobytes(), slopes, stuck)
        return self._last_differences

    def jumps(self, x: Floats) -> dict[int, tuple[Floats, Floats]]:
        if not (stuck := self._differences(x).stuck):
            return {}
        free, here, found = self.parameters, self.possible_stacks(x), {}
        ranges = np.where(free.bounded, free.upper - free.lower, self._scales(x))
        for n in stuck:
            for share in _WIDE_STEPS:
                ends = [end[n] for end in self._ends(x, share * ranges)]
                stacks = [self.stacks(end) for end in ends]
                # An end that is on its bound, or impossible, cannot be waited for.
                moved = [own is not None and not _same(own, here) for own in stacks]
                blocked = [
                    own is None or end[n] in (free.lower[n], free.upper[n])
                    for own, end in zip(stacks, ends, strict=True)
                ]
                if any(moved) and all(np.logical_or(moved, blocked)):
                    low, high = (end if own else x for end, own in zip(ends, stacks, strict=True))
                    found[n] = low, high
                    break
        return found

    def derived(self, x: Floats) -> dict[str, Derived]:
        """One that differs between the data sets is named after each."""
        outcomes = self._outcomes(self._slots.table(x)) or []
        by_name: dict[str, dict[str, Derived]] = {}
        if any(outcome.derived for outcome in outcomes):
            each = zip(self.dataset_names, outcomes, self._differences(x).slopes, strict=True)
            for dataset, outcome, slopes in each:
                first = slopes.shape[1] - len(outcome.derived)
                for column, (name, value) in enumerate(outcome.derived.items(), first):
                    by_name.setdefault(name, {})[dataset] = Derived(value, slopes[:, column])
        found = super().derived(x)
        for name, own in by_name.items():
            if len({(one.value, one.gradient.tobytes()) for one in own.values()}) == 1:
                found[name] = next(iter(own.values()))
            else:
                found |= {f"{dataset}.{name}": one for dataset, one in own.items()}
        return found

    def in_detail(self, detail: Detail) -> Self:
        return self

    def at_wavelength(self, wavelength: float) -> Self:
        return self

    def drawn(self, x: Floats) -> list[list[Drawn]]:
        found = []
        for slabs, weights, *_ in self.possible_stacks(x):
            shown = (
                [*range(len(weights))] if len(weights) <= _MOST_DRAWN else [int(weights.argmax())]
            )
            names = [f"patch {n + 1}" if len(weights) > 1 else None for n in shown]
            each = zip(names, shown, strict=True)
            found.append([Drawn(name, float(weights[n]), slabs[n], {}) for name, n in each])
        return found

    def text(self) -> str:
        """The stacks at the start tell of whatever else the function reads."""
        digest = hashlib.sha256()
        for stack in self.at_start():
            digest.update(np.append(stack.slabs, stack.weights).astype("<f4").tobytes())
        tables = f"# Its tables\n{super().text()}"
        return f"{self._function.source()}\n{tables}# First stacks: {digest.hexdigest()[:16]}\n"


def _flat(outcome: Outcome) -> Floats:
    return np.concatenate([outcome.slabs.ravel(), outcome.weights, list(outcome.derived.values())])


def _alike(one: Outcome, other: Outcome) -> bool:
    return one.slabs.shape == other.slabs.shape and list(one.derived) == list(other.derived)


def _same(one: list[Stack], other: list[Stack]) -> bool:
    return all(
        np.array_equal(a.slabs, b.slabs) and np.array_equal(a.weights, b.weights)
        for a, b in zip(one, other, strict=True)
    )


def _slope(sides: list[Floats]) -> Floats | float:
    """The mean of the differences to either side, as far as those are to be had and believed."""
    if len(sides) < 2:
        return sides[0] if sides else 0.0
    gentle, steep = sorted(sides, key=lambda side: abs(side).max())
    return gentle if abs(steep).max() > _JUMP * abs(gentle).max() else (gentle + steep) / 2


def _batched(stacks: Sequence[Stack]) -> Stack:
    """Those with fewer patches get more, without weight."""
    most = max(len(stack.weights) for stack in stacks)
    filled = []
    for stack, slabs in zip(stacks, of_one_length([one.slabs for one in stacks]), strict=True):
        if more := most - len(slabs):
            slabs = np.concatenate([slabs, np.repeat(slabs[-1:], more, axis=0)])
            stack = stack._replace(weights=np.pad(stack.weights, (0, more)))
        filled.append((slabs, *stack[1:]))
    return Stack(*(np.array(field, dtype=float) for field in zip(*filled, strict=True)))
