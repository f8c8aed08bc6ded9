"""A model of layers and components, behind the protocol."""

from functools import cached_property
from typing import Self

import numpy as np

from tofres._base.types import Bools, Floats
from tofres._model import checks
from tofres._model.evaluator import Evaluator
from tofres._model.probes import shared_between_probes
from tofres._model.protocol import Detail, Drawn, Stack, draws, ends
from tofres._model.slots import slope_of
from tofres._model.stacking import Cuts, most_cuts
from tofres._model.tabled import TabledModel
from tofres._sample.materials import resonances
from tofres._sample.slabs import of_one_length

_NO_STACKS = b"?", None
_PROBES = 64  # random values, from which the greatest lengths within the bounds are judged
_SLICES_DRAWN = 300  # too many for the eye to see their steps


class LayerModel(TabledModel):
    def _use(self, evaluated: Evaluator) -> None:
        super()._use(evaluated)
        self._stackings, self.magnetic = evaluated.stackings, evaluated.magnetic
        self._last: tuple[bytes, list[Stack] | None] = _NO_STACKS
        self._plain = all(one.plain for own in self._stackings for one in own)
        self.constant_derivatives = self._slots.linear and self._plain
        self.resonances = [
            [
                nucleus
                for formula in (evaluated.formulas(n) if radiation.probe == "neutron" else ())
                for nucleus in resonances(formula)
                if len(nucleus.wavelengths)
            ]
            for n, radiation in enumerate(evaluated.radiations)
        ]

    @cached_property
    def _cuts(self) -> Cuts:
        """The same for any start, so that a chain's mark does not depend on that."""
        return most_cuts([one.for_drawing(8) for own in self._stackings for one in own])

    def _stacks_in(self, table: np.ndarray) -> list[Stack]:
        evaluated, stacks = self._evaluator, []
        each = zip(self._stackings, evaluated.weight_slots, evaluated.condition_slots, strict=True)
        for patches, weight_slots, condition_slots in each:
            conditions, weights = table[..., condition_slots].T, table[..., weight_slots]
            if self._plain and len(patches) == 1:
                slabs = table[..., patches[0].outline[None]]
            else:
                found = [patch.slabs(table, self._cuts) for patch in patches]
                slabs = np.concatenate(of_one_length([own for own, _ in found]), axis=-3)
                shares = [weights[..., n, None] * own for n, (_, own) in enumerate(found)]
                weights = np.concatenate(shares, axis=-1)
            stacks.append(Stack(slabs, weights, *conditions))
        return stacks

    def stacks(self, x: Floats) -> list[Stack] | None:
        """The last are kept, since derivatives follow a curve."""
        key, stacks = self._last
        if key != x.tobytes():
            table = self._slots.at(x)
            possible = self._slots.linear or self._slots.possible(table)
            self._last = x.tobytes(), (stacks := self._stacks_in(table) if possible else None)
        return stacks

    def derivatives(self, x: Floats) -> list[Stack]:
        if self._plain:  # the stacks only pick entries
            return self._stacks_in(self._slots.slopes(x))
        return [Stack(*map(slope_of, one)) for one in self._stacks_in(self._slots.stepped(x))]

    def stacks_of_batch(self, batch: Floats) -> tuple[Bools, list[Stack]]:
        table = self._slots.table(batch)
        possible = self._slots.possible(table)
        return possible, self._stacks_in(table[possible]) if possible.any() or self._plain else []

    def in_detail(self, detail: Detail) -> Self:
        if self._plain:
            return self
        free, probes = self.parameters, np.empty((0, len(detail.near)))
        if detail.within_bounds:
            probes = np.vstack([ends(free), draws(free, _PROBES)])
        near, bounds = self._slots.table(detail.near), self._slots.table(probes)
        detailed = self._copy()
        detailed._cuts = most_cuts(  # noqa: SLF001 - a new one of this class
            [one.cuts(near, bounds, detail) for own in self._stackings for one in own]
        )
        return detailed

    def at_wavelength(self, wavelength: float) -> Self:
        other = self._copy()
        other._use(Evaluator(self._model, wavelength))  # noqa: SLF001 - as above
        return other

    def _copy(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self), _last=_NO_STACKS)
        return other

    def drawn(self, x: Floats) -> list[list[Drawn]]:
        table, found = self._slots.table(x), list[list[Drawn]]()
        for patches, weight_slots in zip(
            self._stackings, self._evaluator.weight_slots, strict=True
        ):
            found.append(own := [])
            for patch, weight in zip(patches, table[weight_slots].tolist(), strict=True):
                cuts = patch.for_drawing(_SLICES_DRAWN)
                slabs, fractions = patch.slabs(table, cuts)[0][0], patch.fractions(table, cuts)
                own.append(Drawn(patch.view.patch, weight, slabs, fractions))
        return found

    def warnings(self, x: Floats) -> list[str]:
        return [
            *super().warnings(x),
            *checks.material_warnings(self._model, self._evaluator),
            *shared_between_probes(self._model, self._evaluator),
            *checks.rough_layers(self._evaluator, x),
        ]
