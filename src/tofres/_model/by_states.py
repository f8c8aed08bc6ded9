"""A model whose data sets each stand for several measurements: the spin states of one sample."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from tofres._base.types import Bools, Floats
from tofres._model.protocol import Derived, Detail, Drawn, Margins, SampleModel, Stack
from tofres._sample.materials import Radiation

T = TypeVar("T")


class ByStates(SampleModel):
    """`owners` has the number of the model's data set for each measurement."""

    def __init__(self, model: SampleModel, owners: Sequence[int]) -> None:
        self._model, self._owners = model, list(owners)
        self.parameters, self.magnetic = model.parameters, model.magnetic
        self.constant_derivatives = model.constant_derivatives
        self.dataset_names = self._each(model.dataset_names)
        self.relative_widths = self._each(model.relative_widths)
        self.stated_wavelengths = self._each(model.stated_wavelengths)
        self.resonances = self._each(model.resonances)

    def _each(self, items: Sequence[T]) -> list[T]:
        return [items[owner] for owner in self._owners] if items else []

    def _around(self, model: SampleModel) -> "ByStates":
        return self if model is self._model else ByStates(model, self._owners)

    def stacks(self, x: Floats) -> list[Stack] | None:
        return self._each(self._model.stacks(x) or ()) or None

    def derivatives(self, x: Floats) -> list[Stack]:
        return self._each(self._model.derivatives(x))

    def stacks_of_batch(self, batch: Floats) -> tuple[Bools, list[Stack]]:
        possible, stacks = self._model.stacks_of_batch(batch)
        return possible, self._each(stacks)

    def efficiencies(self, x: np.ndarray) -> list[Mapping[str, Any]]:
        return self._each(self._model.efficiencies(x))

    def jumps(self, x: Floats) -> dict[int, tuple[Floats, Floats]]:
        return self._model.jumps(x)

    def shifting(self) -> Bools:
        return self._model.shifting()[self._owners]

    def margins(self, x: Floats) -> Margins:
        return self._model.margins(x)

    def for_data(self, radiations: Sequence[Radiation]) -> "ByStates":
        by_owner = dict(zip(self._owners, radiations, strict=True))
        return self._around(self._model.for_data(list(by_owner.values())))

    def in_detail(self, detail: Detail) -> "ByStates":
        return self._around(self._model.in_detail(detail))

    def at_wavelength(self, wavelength: float) -> "ByStates":
        return self._around(self._model.at_wavelength(wavelength))

    def drawn(self, x: Floats) -> list[list[Drawn]]:
        """Only for the first state of each."""
        every, owners = self._model.drawn(x), self._owners
        return [[] if owner in owners[:n] else every[owner] for n, owner in enumerate(owners)]

    def derived(self, x: Floats) -> dict[str, Derived]:
        return self._model.derived(x)

    def warnings(self, x: Floats) -> list[str]:
        return self._model.warnings(x)

    def notes(self) -> list[str]:
        return self._model.notes()

    def started_at(self, x: Floats) -> Any:
        return self._model.started_at(x)

    def text(self) -> str:
        return self._model.text()

    def first_release_signature(self) -> list[object]:
        return self._model.first_release_signature()
