"""The model: its file, its checks, and changes to its parameters."""

import os
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import count
from pathlib import Path
from typing import Any, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from tofres._base import limits
from tofres._base.display import html_table
from tofres._base.errors import InputError, suggest, warn
from tofres._base.files import write_text
from tofres._base.schema import Schema, checked, read_toml, toml_text
from tofres._base.spelling import printable
from tofres._base.types import PathLike
from tofres._base.unused import accounting, not_used, used
from tofres._model import checks
from tofres._model.compiled import Compiled
from tofres._model.tables import (
    LAYER_KEYS,
    MEASUREMENT_DEFAULTS,
    Conditions,
    Dataset,
    Layer,
    Name,
    Value,
)
from tofres._sample.sample import Sample


class Model(Schema):
    """Layers, and which of their numbers a fit may change. Build one with `load` or `from_dict`."""

    name: str | None = None
    solvent: Name | None = None
    parameters: dict[Name, Value] | None = None
    layers: tuple[Layer, ...] = Field(alias="layer", min_length=2, max_length=limits.LAYERS)
    measurement: Conditions | None = None
    datasets: tuple[Dataset, ...] | None = Field(
        None, alias="dataset", min_length=1, max_length=200
    )
    _remarks: tuple[str, ...] = PrivateAttr(())  # on the ORSO header that it was read from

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
    def _compiles(self) -> Self:
        if (slabs := sum(layer.count for layer in self.layers)) > limits.LAYERS:
            raise ValueError(
                f"with its repeats it has {slabs} layers, over the limit of {limits.LAYERS}."
            )
        if self.layers[0].layers or self.layers[-1].layers:
            raise ValueError(
                "the first and last [[layer]] are the outer media, and cannot be blocks."
            )
        seen = {"measurement"}
        for name in [t["name"] for t in _slab_tables(self.to_dict())] + [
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
        self._compiled()
        return self

    @classmethod
    def load(cls, path: PathLike, dataset: int | str | None = None) -> Self:
        """Read a model file, or the sample model in the header of an ORSO file (.ort or .orb).

        dataset: the name or number of the ORSO data set whose model is read; by default the first.
        """
        with accounting(dataset=dataset):
            if Path(path).suffix.lower() in (".ort", ".orb"):
                from tofres._model.orso_model import model_table

                table, remarks = model_table(path, dataset)
                used("dataset")
            else:
                table, remarks = read_toml(path), []
                not_used("dataset", because=f"{path} is a model file, which holds one model")
            model = checked(cls, table, str(path))
        model._remarks = tuple(remarks)
        return model._announced()

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        """Build a model from the keys and tables that its file would hold."""
        return checked(cls, table, "model")._announced()

    def to_dict(self) -> dict[str, Any]:
        """The keys and tables of the model's file."""
        return self._table()

    def save(self, path: PathLike) -> None:
        """Write the model as a TOML file."""
        write_text(path, toml_text(self.to_dict()))

    @property
    def free(self) -> tuple[str, ...]:
        """The names of the parameters that a fit varies."""
        return tuple(self._compiled().names)

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """A copy with parameters, named as in a fit's results, set as a file would set them.

        A number fixes one, a table with bounds frees it, and a string ties it.
        """
        return self._updated(changes)._announced(since=self)

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some fields changed."""
        return self._replaced(**changes)._announced(since=self)

    def _replaced(self, **changes: Any) -> Self:
        copy = super().replace(**changes)
        copy._remarks = self._remarks
        return copy

    def _updated(self, changes: Mapping[str, Any]) -> Self:
        table = self.to_dict()
        places = dict(_places(table))
        for name, change in changes.items():
            if name not in places:
                raise InputError(f"The model has no parameter '{name}'. {suggest(name, places)}")
            holder, key = places[name]
            holder[key] = change
        copy = checked(type(self), {k: value for k, value in table.items() if value != {}}, "model")
        copy._remarks = self._remarks
        return copy

    def _doubts(self) -> list[str]:
        """All that deserves a warning at the start values."""
        compiled = self._compiled()
        return [
            *self._remarks,
            *checks.unused_keys(self),
            *checks.material_doubts(compiled),
            *checks.rough_layers(compiled, compiled.start),
        ]

    def _announced(self, since: "Model | None" = None) -> Self:
        """Warn of each doubt, but not of those of the model that this was copied from."""
        if doubts := self._doubts():
            told = since._doubts() if since else []
            for doubt in doubts:
                if doubt not in told:
                    warn(doubt)
        return self

    def sample(self, dataset: int = 0) -> Sample:
        """The slabs at the parameters' start values."""
        compiled = self._compiled()
        return Sample.from_slabs(compiled.table(compiled.start)[compiled.slab_slots[dataset]])

    def _for(self, datasets: int) -> Self:
        """This model with a [[dataset]] table for each of several measurements."""
        if self.datasets and len(self.datasets) != datasets:
            raise InputError(
                f"The model has {len(self.datasets)} [[dataset]] tables, but {datasets} "
                "measurements were given. Give one for each table, in the same order."
            )
        return self if self.datasets or datasets == 1 else self._replaced(datasets=[{}] * datasets)

    def _compiled(self) -> Compiled:
        return _compile(_ByContent(self))

    def __eq__(self, other: object) -> bool:
        """By their tables, wherever those were read from."""
        return isinstance(other, Model) and dict(self) == dict(other)

    @printable
    def __repr__(self) -> str:
        stack = " | ".join(
            f"{s.repeat or 1} × ({s.name or 'block'})" if s.layers else str(s.name)
            for s in self.layers
        )
        return f"<Model {stack}; free: {', '.join(self.free) or 'nothing'}>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        rows = [
            (name, holder[key]) for name, (holder, key) in _places(self.to_dict()) if key in holder
        ]
        return html_table(self.name or "model", rows, ("parameter", "definition"))


class _ByContent:
    """A cache key, as a model's tables cannot be hashed."""

    def __init__(self, model: Model) -> None:
        self.model, self._text = model, model.model_dump_json()

    def __hash__(self) -> int:
        return hash(self._text)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByContent) and self._text == other._text


@lru_cache(maxsize=8)
def _compile(key: _ByContent) -> Compiled:
    model = key.model
    datasets = [
        dataset if dataset.name else dataset.model_copy(update={"name": f"measurement{n}"})
        for n, dataset in enumerate(model.datasets or (Dataset(name="measurement"),), 1)
    ]
    conditions = model.measurement or Conditions()
    return Compiled(model.layers, model.parameters or {}, conditions, datasets, model.solvent)


def _slab_tables(table: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for layer in table["layer"]:
        yield from _slab_tables(layer) if "layer" in layer else [layer]


def _places(table: dict[str, Any]) -> Iterator[tuple[str, tuple[dict[str, Any], str]]]:
    """Each parameter's name, with the table and key that define it or could."""
    for name in table.get("parameters", ()):
        yield name, (table["parameters"], name)
    for layer in _slab_tables(table):
        for key in LAYER_KEYS:
            yield f"{layer['name']}.{key}", (layer, key)
    for key in MEASUREMENT_DEFAULTS:
        yield f"measurement.{key}", (table.setdefault("measurement", {}), key)
    for n, dataset in enumerate(table.get("dataset", ()), 1):
        name = dataset.get("name", f"measurement{n}")
        for key in (*MEASUREMENT_DEFAULTS, "solvent_sld"):
            yield f"{name}.{key}", (dataset, key)
        for key in dataset.get("set", ()):
            yield f"{name}.{key}", (dataset["set"], key)


def as_model(model: Model | PathLike) -> Model:
    if not isinstance(model, Model | str | os.PathLike):
        raise InputError("Give a Model (see Model.from_dict) or the name of a model file.")
    return model if isinstance(model, Model) else Model.load(model)
