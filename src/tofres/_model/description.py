"""The tables of a whole model file, checked, and the evaluator that they describe."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import count
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from tofres._base import limits
from tofres._base.schema import Schema
from tofres._model.evaluator import Evaluator
from tofres._model.tables import Conditions, Dataset, Layer, Name, Value


class Description(Schema):
    """The keys of `tofres.Model`, without its methods."""

    name: str | None = None
    solvent: Name | None = None
    parameters: dict[Name, Value] | None = None
    layers: tuple[Layer, ...] = Field(alias="layer", min_length=2, max_length=limits.LAYERS)
    measurement: Conditions | None = None
    datasets: tuple[Dataset, ...] | None = Field(
        None, alias="dataset", min_length=1, max_length=200
    )

    @field_validator("layers")
    @classmethod
    def _named(cls, layers: tuple[Layer, ...]) -> tuple[Layer, ...]:
        numbers = count(1)

        def named(layer: Layer) -> Layer:
            if layer.layers:
                return layer.model_copy(update={"layers": tuple(map(named, layer.layers))})
            default = f"layer{next(numbers)}"
            return layer if layer.name else layer.model_copy(update={"name": default})

        return tuple(map(named, layers))

    @model_validator(mode="after")
    def _can_be_evaluated(self) -> Self:
        if (slabs := sum(layer.count for layer in self.layers)) > limits.LAYERS:
            raise ValueError(
                f"with its repeats it has {slabs} layers, over the limit of {limits.LAYERS}."
            )
        if self.layers[0].layers or self.layers[-1].layers:
            raise ValueError(
                "the first and last [[layer]] are the outer media, and cannot be blocks."
            )
        seen = {"measurement"}
        for name in [t["name"] for t in slab_tables(self.to_dict())] + [
            d.name for d in self.datasets or ()
        ]:
            if name is not None and name in seen:
                raise ValueError(
                    f"the name '{name}' is taken. Give each layer and data set its own."
                )
            seen.add(name)
        for name in self.parameters or ():
            if "." in name or name == "pi":
                raise ValueError(
                    f"'{name}' cannot name an entry of [parameters]. Use one plain word."
                )
        evaluator(self)
        return self


def evaluator(description: Description) -> Evaluator:
    return _evaluator(_ByContent(description))


class _ByContent:
    """A cache key, as a model's tables cannot be hashed."""

    def __init__(self, model: Description) -> None:
        self.model, self._text = model, model.model_dump_json()

    def __hash__(self) -> int:
        return hash(self._text)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByContent) and self._text == other._text


@lru_cache(maxsize=8)
def _evaluator(key: _ByContent) -> Evaluator:
    model = key.model
    datasets = [
        dataset if dataset.name else dataset.model_copy(update={"name": f"measurement{n}"})
        for n, dataset in enumerate(model.datasets or (Dataset(name="measurement"),), 1)
    ]
    conditions = model.measurement or Conditions()
    return Evaluator(model.layers, model.parameters or {}, conditions, datasets, model.solvent)


def slab_tables(table: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for layer in table["layer"]:
        yield from slab_tables(layer) if "layer" in layer else [layer]
