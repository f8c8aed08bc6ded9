"""What models of layers and models in Python share: their parameters come from tables."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from tofres._base.errors import InputError
from tofres._base.schema import toml_text
from tofres._base.types import Bools, Floats
from tofres._model import changes, checks
from tofres._model.description import Description, attachments
from tofres._model.evaluator import Evaluator, evaluator
from tofres._model.probes import adapted
from tofres._model.protocol import Derived, Margins, SampleModel
from tofres._resolution.shifts import Shifts
from tofres._sample.materials import NEUTRONS, Radiation


class TabledModel(SampleModel):
    """`given` is the model before the data's radiation went into it, and `overruled` says how."""

    def __init__(
        self, model: Description, given: Description | None = None, overruled: Sequence[str] = ()
    ) -> None:
        self._model, self._given, self._overruled = model, given or model, overruled
        self._use(evaluator(model))

    def _use(self, evaluated: Evaluator) -> None:
        self._evaluator, self._slots = evaluated, evaluated.slots
        self.parameters, self.dataset_names = evaluated.slots.free, evaluated.dataset_names
        self.relative_widths = evaluated.relative_widths
        self.stated_wavelengths = [radiation.wavelength for radiation in evaluated.radiations]

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self._model, self._given, self._overruled)  # ties cannot be pickled

    def shifting(self) -> Bools:
        free = self.parameters
        nearby = free.start + 1e-3 * np.minimum(free.upper - free.start, 1)  # off a flat start
        moves = (self._slots.slopes(free.start) != 0) | (self._slots.slopes(nearby) != 0)
        shifts = len(Shifts._fields)
        return np.array([moves[:, own[-shifts:]] for own in self._evaluator.condition_slots])

    def efficiencies(self, x: np.ndarray) -> list[Mapping[str, Any]]:
        stated = self._evaluator.efficiency_slots
        table = self._slots.table(x) if any(stated) else x
        return [{key: table[..., slot] for key, slot in own.items()} for own in stated]

    def margins(self, x: Floats) -> Margins:
        return self._slots.margins(x)

    def for_data(self, radiations: Sequence[Radiation]) -> Self:
        given, count = self._given, len(radiations)
        if (
            given is self._model
            and [*radiations] == self._evaluator.radiations == [NEUTRONS] * count
        ):
            return self
        if given.datasets and len(given.datasets) != count:
            raise InputError(
                f"The model has {len(given.datasets)} [[dataset]] tables, but {count} "
                "measurements were given. Give one for each table, in the same order."
                + " The spin states of one sample count as one."
                * self.magnetic
            )
        if count > 1 and not given.datasets:
            given = changes.replaced(given, datasets=[{}] * count)
        model, overruled = adapted(given, radiations)
        return type(self)(model, given, overruled)

    def derived(self, x: Floats) -> dict[str, Derived]:
        tied, derived = self._slots.tied, self._evaluator.derived
        if not (tied or derived):
            return {}
        table, slopes = self._slots.table(x), self._slots.slopes(x)
        return {
            name: Derived(float(table[slot]), slopes[:, slot], tied=name in tied)
            for name, slot in (tied | derived).items()
        }

    def warnings(self, x: Floats) -> list[str]:
        return [
            *attachments(self._model).remarks,
            *checks.unused_keys(self._given, self._evaluator.radiations),
            *self._overruled,
        ]

    def notes(self) -> list[str]:
        return list(dict.fromkeys(self._evaluator.notes))

    def started_at(self, x: Floats) -> Description:
        free = zip(self.parameters.names, self._slots.parameters, x.tolist(), strict=True)
        return changes.updated(self._model, {n: one.replace(value=value) for n, one, value in free})

    def text(self) -> str:
        return toml_text(self._model.to_dict())

    def first_release_signature(self) -> list[object]:
        return self._evaluator.first_release_signature()
