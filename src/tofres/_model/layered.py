"""A model file's layers behind the protocol, and the one place that knows the kinds of model."""

import os
from collections.abc import Sequence

import numpy as np

from tofres._base.errors import InputError
from tofres._base.files import PathLike
from tofres._base.schema import toml_text
from tofres._base.types import Bools, Floats
from tofres._model import checks
from tofres._model.description import evaluator
from tofres._model.model import Model, header_remarks, quietly_replaced, quietly_updated
from tofres._model.probes import adapted, shared_between_probes
from tofres._model.protocol import Derived, FreeParameters, Prior, SampleModel, Stack
from tofres._sample.materials import Radiation


class LayerModel(SampleModel):
    """`given` is the model before the data's radiation went into it, and `overruled` says how."""

    def __init__(
        self, model: Model, given: Model | None = None, overruled: Sequence[str] = ()
    ) -> None:
        self._model, self._given, self._overruled = model, given or model, overruled
        self._evaluator = found = evaluator(model)
        self.dataset_names = found.dataset_names
        self.constant_derivatives = found.linear
        priors = (one.prior for one in found.parameters)
        self.parameters = FreeParameters(
            tuple(found.names),
            found.start,
            found.lower,
            found.upper,
            np.array([np.isfinite(one.bounds).all() for one in found.parameters], dtype=bool),
            tuple(Prior(p.mean, p.sigma) if p else None for p in priors),
            tuple(
                name
                for name, one in zip(found.names, found.parameters, strict=True)
                if one.value is None and one.prior is None
            ),
        )

    def __reduce__(self) -> tuple[object, ...]:
        return LayerModel, (self._model, self._given, self._overruled)  # ties cannot be pickled

    def _stacks_in(self, table: Floats) -> list[Stack]:
        slots = zip(self._evaluator.slab_slots, self._evaluator.condition_slots, strict=True)
        return [Stack(table[..., slabs], *table[..., conditions].T) for slabs, conditions in slots]

    def stacks(self, x: Floats) -> list[Stack] | None:
        table = self._evaluator.table(x)
        possible = self._evaluator.linear or self._evaluator.possible(table)
        return self._stacks_in(table) if possible else None

    def derivatives(self, x: Floats) -> list[Stack]:
        return self._stacks_in(self._evaluator.slopes(x))

    def stacks_of_batch(self, batch: Floats) -> tuple[Bools, list[Stack]]:
        table = self._evaluator.table(batch)
        possible = self._evaluator.possible(table)
        return possible, self._stacks_in(table[possible])

    def for_data(self, radiations: Sequence[Radiation]) -> "LayerModel":
        given, count = self._given, len(radiations)
        if given.datasets and len(given.datasets) != count:
            raise InputError(
                f"The model has {len(given.datasets)} [[dataset]] tables, but {count} "
                "measurements were given. Give one for each table, in the same order."
            )
        if count > 1 and not given.datasets:
            given = quietly_replaced(given, datasets=[{}] * count)
        model, overruled = adapted(given, radiations)
        return LayerModel(model, given, overruled)

    def derived(self, x: Floats) -> dict[str, Derived]:
        """The tied parameters."""
        if not self._evaluator.tied:
            return {}
        table, slopes = self._evaluator.table(x), self._evaluator.slopes(x)
        return {
            name: Derived(float(table[slot]), slopes[:, slot])
            for name, slot in self._evaluator.tied.items()
        }

    def warnings(self, x: Floats) -> list[str]:
        return [
            *header_remarks(self._model),
            *checks.unused_keys(self._given, self._evaluator.radiations),
            *self._overruled,
            *checks.material_warnings(self._evaluator),
            *shared_between_probes(self._evaluator),
            *checks.rough_layers(self._evaluator, x),
        ]

    def started_at(self, x: Floats) -> Model:
        free = zip(self.parameters.names, self._evaluator.parameters, x.tolist(), strict=True)
        return quietly_updated(self._model, {n: one.replace(value=value) for n, one, value in free})

    def text(self) -> str:
        return toml_text(self._model.to_dict())

    def first_release_signature(self) -> list[object]:
        return self._evaluator.signature()


def as_sample_model(model: Model | SampleModel | PathLike) -> SampleModel:
    if isinstance(model, SampleModel):
        return model
    if not isinstance(model, Model | str | os.PathLike):
        raise InputError("Give a Model (see Model.from_dict) or the name of a model file.")
    return LayerModel(model if isinstance(model, Model) else Model.load(model))
