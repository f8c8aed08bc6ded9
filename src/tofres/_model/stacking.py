"""From the table of quantities to one patch's slabs, with profiles and spreads cut up."""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import hermite_e

from tofres._base.errors import InputError
from tofres._base.types import Floats, Ints
from tofres._model.chemistry import Fill, volume_fractions
from tofres._model.component_tables import MOST_SLICES
from tofres._model.components.rows import Graded, Row
from tofres._model.components.shapes import steps_needed
from tofres._model.parameter import Parameter
from tofres._model.protocol import Detail
from tofres._model.scopes import View
from tofres._model.slots import Slots
from tofres._sample.parratt import ISLD, ROUGHNESS, SLD, THICKNESS
from tofres._sample.spinor import ANGLE, MAGNETIC, MAGNETIC_COLUMNS, PLAIN_COLUMNS

_ROOM_TO_SPARE = 1.5  # on the lengths near which a fit starts or ends
_MOST_FOR_BOUNDS = 200  # slices; wider bounds are served once a fit gets there
_REFRACTION = 0.025  # 1/Å: the most by which q in a slab exceeds that outside, in quadrature
_SPREAD_REACH = 4.6  # sigmas. A Gaussian's tails, and its transform's, are 2e-5 from here on.
_HERMITE_UP_TO = 11  # nodes; beyond, even ones serve the same fringes with fewer
_MOST_PATCHES = 2000


class Cuts(NamedTuple):
    """By the name of a thickness: the steps in each stretch, and the nodes of its spread."""

    steps: Mapping[str, int]
    nodes: Mapping[str, int]


class _Profile(NamedTuple):
    name: str
    graded: Graded
    inputs: Ints
    medium: Ints  # as a row of the outline


class _Spread(NamedTuple):
    sigma: int
    rows: Ints


def _names(row: Row, fill: Fill) -> tuple[str | None, ...]:
    """Of the columns. Where only one end of a profile has a moment, its angle holds throughout."""
    angle = fill.angle or row.fill.angle or (row.graded.medium.angle if row.graded else None)
    return row.thickness, fill.sld, fill.isld, row.roughness, fill.magnetic, angle


def has_moment(view: View) -> bool:
    return any(row.fill.magnetic for row in view.rows[1:])


class Stacking:
    """`outline` has the slots of each row, with a continuous profile as one."""

    def __init__(self, view: View, slots: Slots, *, magnetic: bool) -> None:
        self.view, self.rows, scope = view, view.rows, view.scope
        zero, outline = slots.constant(0.0), []
        columns = MAGNETIC_COLUMNS if magnetic else PLAIN_COLUMNS

        def slots_of(names: Sequence[str | None], idle: Collection[int]) -> Ints:
            wanted = (None if c in idle else names[c] for c in range(columns))
            return np.array([slots.of(scope, name) if name else zero for name in wanted])

        for n, row in enumerate(self.rows):
            outline.append(slots_of(_names(row, row.fill), self._idle_columns(n)))
        self.outline = np.array(outline, dtype=np.int64).reshape(-1, columns)
        self._profiles: dict[int, _Profile] = {}
        self._spreads: dict[str, _Spread] = {}
        for n, row in enumerate(self.rows):
            if graded := row.graded:
                inputs = np.array([slots.of(scope, name) for name in graded.inputs])
                medium = slots_of(_names(row, graded.medium), (THICKNESS, ROUGHNESS))
                self._profiles[n] = _Profile(row.thickness, graded, inputs, medium)
            elif row.spread and row.thickness not in self._spreads:
                same = np.flatnonzero([other.thickness == row.thickness for other in self.rows])
                self._spreads[row.thickness] = _Spread(slots.of(scope, row.spread), same)
        self.plain = not (self._profiles or self._spreads)

    def _idle_columns(self, n: int) -> set[int]:
        row, above = self.rows[n], self.rows[n - 1]
        idle = {THICKNESS} if n in (0, len(self.rows) - 1) else set()
        if n == 0:
            idle |= {ROUGHNESS, ISLD, MAGNETIC, ANGLE}
        for column in idle:
            if (name := _names(row, row.fill)[column]) is None:
                continue
            named = self.view.scope.quantities[name]
            own = named.definition if named.origin[:1] == ("layer",) else None
            if isinstance(own, Parameter) and own.free:
                raise InputError(f"{name} has no effect in an outer medium. Remove it.")
        if (row.graded and row.graded.smooth_top) or (above.graded and above.graded.smooth_bottom):
            idle.add(ROUGHNESS)
        return idle

    def cuts(self, near: Floats, bounds: Floats, detail: Detail) -> Cuts:
        """Enough for one table with room to spare, and for rows of tables across the bounds."""
        q = math.hypot(detail.highest_q, _REFRACTION)
        room = _ROOM_TO_SPARE if detail.within_bounds else 1.0
        steps, nodes = {}, {}
        for row, profile in self._profiles.items():
            shape, given = profile.graded.shape, profile.graded.slices
            own, widest = (
                steps_needed(q, factor * _longest(self._stretch(table, row)))
                for factor, table in ((room, near), (1.0, bounds))
            )
            count = detail.fineness * max(own, min(widest, _MOST_FOR_BOUNDS // shape.stretches))
            if given:
                own_choice = math.ceil((given - 1) / shape.stretches)
                count = max(count, own_choice) if detail.overrule else own_choice
            steps[profile.name] = min(count, 2 * MOST_SLICES // shape.stretches)
        for name, spread in self._spreads.items():
            sigma = max(room * _longest(near[spread.sigma]), _longest(bounds[:, spread.sigma]))
            nodes[name] = _nodes_needed(detail.fineness * q * sigma * len(spread.rows))
        return Cuts(steps, nodes)

    def _stretch(self, table: Floats, row: int) -> Any:
        profile = self._profiles[row]
        share = profile.graded.shape.longest_stretch(table[..., profile.inputs])
        return share * table[..., self.outline[row, THICKNESS]]

    def slabs(self, table: np.ndarray, cuts: Cuts) -> tuple[np.ndarray, Floats]:
        """[…, node of the spreads, row, column], and the nodes' weights."""
        slabs, weights = table[..., self.outline[None]], np.ones(1)
        for name, (sigma, rows) in self._spreads.items():
            deviates, own = _normal_rule(cuts.nodes.get(name, 1))
            if len(weights) * len(own) > _MOST_PATCHES:
                raise InputError(
                    f"The spreads of thickness take over {_MOST_PATCHES} stacks. Narrow their "
                    "bounds, or give a spread to fewer layers."
                )
            added = table[..., sigma, None] * np.tile(deviates, len(weights))
            slabs, weights = np.repeat(slabs, len(own), axis=-3), np.outer(weights, own).ravel()
            thickness = slabs[..., rows, THICKNESS] + added[..., None]
            slabs[..., rows, THICKNESS] = np.where(thickness.real > 0, thickness, 0)
        if not self._profiles:
            return slabs, weights
        parts, done = list[np.ndarray](), 0
        for row in self._profiles:
            own, _ = self._slices(table, row, cuts)
            for_each_node = np.repeat(own[..., None, :, :], len(weights), axis=-3)
            parts, done = [*parts, slabs[..., done:row, :], for_each_node], row + 1
        return np.concatenate([*parts, slabs[..., done:, :]], axis=-2), weights

    def _slices(self, table: np.ndarray, row: int, cuts: Cuts) -> tuple[np.ndarray, np.ndarray]:
        """A profile's slabs, and its shape in each."""
        name, graded, inputs, medium = self._profiles[row]
        start, places, heights = graded.shape.steps(table[..., inputs], cuts.steps[name])
        values = np.cumsum(np.concatenate([start[..., None], heights], axis=-1), axis=-1)
        shares = np.diff(places, prepend=0, append=1)
        if graded.upwards:
            values, shares = values[..., ::-1], shares[..., ::-1]
        own, other = table[..., self.outline[row], None], table[..., medium, None]
        slabs = np.zeros((*values.shape, self.outline.shape[1]), dtype=table.dtype)
        slabs[..., THICKNESS] = graded.shape.extent * own[..., THICKNESS, :] * shares
        for column in (SLD, ISLD, *range(PLAIN_COLUMNS, self.outline.shape[1])):
            slabs[..., column] = other[..., column, :] + values * (
                own[..., column, :] - other[..., column, :]
            )
        slabs[..., ISLD] *= slabs[..., ISLD].real >= 0  # rounding, where a profile ends at zero
        slabs[..., 0, ROUGHNESS] = own[..., ROUGHNESS, 0]
        return slabs, values

    def fractions(self, table: Floats, cuts: Cuts) -> dict[str, Floats]:
        """Each species' share of the volume of each slab."""
        slots = self.view.scope.slots

        def value_of(name: str) -> float:
            return float(table[slots[name]])

        blocks: list[tuple[int, list[tuple[Any, dict[str, float]]]]] = []
        for n, row in enumerate(self.rows):
            own = volume_fractions(row.fill, value_of)
            if row.graded:
                shape, other = self._slices(table, n, cuts)[1], row.graded.medium
                blocks.append(
                    (len(shape), [(shape, own), (1 - shape, volume_fractions(other, value_of))])
                )
            else:
                blocks.append((1, [(1.0, own)]))
        found: dict[str, Floats] = {}
        total, first = sum(size for size, _ in blocks), 0
        for size, terms in blocks:
            for share, fractions in terms:
                for species, fraction in fractions.items():
                    found.setdefault(species, np.zeros(total))[first : first + size] += (
                        share * fraction
                    )
            first += size
        return found

    def for_drawing(self, slices: int) -> Cuts:
        """About so many slices in each profile, and no spreads."""
        each = self._profiles.values()
        return Cuts({one.name: math.ceil(slices / one.graded.shape.stretches) for one in each}, {})


def _longest(lengths: Any) -> float:
    return float(np.max(np.where(np.isfinite(lengths), lengths, 0), initial=0))


def most_cuts(each: Sequence[Cuts]) -> Cuts:
    """Data sets and patches are cut alike, so that a search can change them alike."""

    def most(counts: list[Mapping[str, int]]) -> dict[str, int]:
        return {name: max(one.get(name, 0) for one in counts) for own in counts for name in own}

    return Cuts(most([one.steps for one in each]), most([one.nodes for one in each]))


def _nodes_needed(omega: float) -> int:
    """To average exp(iωt) over a unit normal t, within about 2e-5."""
    for count in range(3, _HERMITE_UP_TO + 1):
        if omega ** (2 * count) * math.factorial(count) / math.factorial(2 * count) < 2e-5:
            return count
    # Even nodes a step h apart take the frequency 2π/h for zero.
    return max(math.ceil(_SPREAD_REACH * (omega + _SPREAD_REACH) / math.pi), _HERMITE_UP_TO + 1)


@cache
def _normal_rule(count: int) -> tuple[Floats, Floats]:
    if count <= _HERMITE_UP_TO:
        nodes, weights = hermite_e.hermegauss(count)
    else:
        nodes = _SPREAD_REACH * (2 * np.arange(count) + 1 - count) / count
        weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()
