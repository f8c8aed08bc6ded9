"""The tables of a whole model file, checked against each other."""

from itertools import count
from typing import NamedTuple, Self, TypeVar

from pydantic import Field, PrivateAttr, field_validator, model_validator

from tofres._base import limits
from tofres._base.errors import suggest
from tofres._base.schema import Schema
from tofres._model.material_tables import check_shares
from tofres._model.parameter import Name, Value
from tofres._model.tables import (
    AnyLayer,
    Conditions,
    Dataset,
    Element,
    Layer,
    Patch,
    each_once,
    written_out_count,
)
from tofres._model.user_code import UserFunction


class Attachments(NamedTuple):
    """What a model has beside its tables."""

    remarks: tuple[str, ...] = ()  # on the ORSO header that it was read from
    function: UserFunction | None = None  # in place of layers


class Description(Schema):
    """The keys of `tofres.Model`, without its methods."""

    name: str | None = None
    solvent: Name | None = None
    constraints: tuple[str, ...] | None = Field(None, max_length=200)
    parameters: dict[Name, Value] | None = None
    derived: dict[Name, str] | None = None
    layers: tuple[AnyLayer, ...] = Field(alias="layer", min_length=2, max_length=limits.LAYERS)
    patches: tuple[Patch, ...] | None = Field(None, alias="patch", min_length=2, max_length=50)
    measurement: Conditions | None = None
    datasets: tuple[Dataset, ...] | None = Field(
        None, alias="dataset", min_length=1, max_length=200
    )

    _attachments: Attachments = PrivateAttr(Attachments())

    @field_validator("layers")
    @classmethod
    def _named(cls, layers: tuple[Element, ...]) -> tuple[Element, ...]:
        numbers = count(1)

        def named(layer: Element) -> Element:
            if isinstance(layer, Layer) and layer.layers:
                return layer.model_copy(update={"layers": tuple(map(named, layer.layers))})
            default = f"layer{next(numbers)}"
            return layer if layer.name else layer.model_copy(update={"name": default})

        return tuple(map(named, layers))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (slabs := written_out_count(self.layers)) > limits.LAYERS:
            raise ValueError(
                f"with its repeats it has {slabs} layers, over the limit of {limits.LAYERS}."
            )
        outer = self.layers[:1] + self.layers[-1:]
        if any(not isinstance(layer, Layer) or layer.layers for layer in outer):
            raise ValueError(
                "the first and last [[layer]] are the outer media, and cannot be blocks or "
                "components."
            )
        if not self.layers and (self.patches or self.solvent):
            raise ValueError("a function makes its own patches and solvent. Remove these keys.")
        _check_names(self)
        if self.patches:
            _check_patches(self.patches, self.layers)
        return self


AnyModel = TypeVar("AnyModel", bound=Description)


def attachments(model: Description) -> Attachments:
    return model._attachments  # noqa: SLF001 - the one way in for the rest of tofres


def with_attachments(model: AnyModel, new: Attachments) -> AnyModel:
    model._attachments = new  # noqa: SLF001 - only a new model gets here
    return model


def _check_names(model: Description) -> None:
    seen: set[str | None] = {"measurement"}
    for table in (*each_once(model.layers), *(model.patches or ()), *(model.datasets or ())):
        if table.name is not None and table.name in seen:
            raise ValueError(
                f"the name '{table.name}' is taken. Give each layer, patch and data set its own."
            )
        seen.add(table.name)
    for table_name, entries in (("parameters", model.parameters), ("derived", model.derived)):
        for name in entries or ():
            # Without layers, a dot can be mistaken only after the name of a data set.
            dotted = "." in name and (model.layers or name.partition(".")[0] in seen)
            if dotted or name == "pi":
                raise ValueError(
                    f"'{name}' cannot name an entry of [{table_name}]. Use one plain word."
                )
    for name in (model.derived or {}).keys() & (model.parameters or {}).keys():
        raise ValueError(f"'{name}' is in both [parameters] and [derived]. Rename one.")


def _check_patches(patches: tuple[Patch, ...], layers: tuple[Element, ...]) -> None:
    check_shares([patch.weight for patch in patches], "weight", "[[patch]]")
    inner = [str(layer.name) for layer in each_once(layers[1:-1])]
    for patch in patches:
        for name in patch.without or ():
            if name not in inner:
                raise ValueError(
                    f"the patch '{patch.name}' is without '{name}', which is no layer between the "
                    f"outer media. {suggest(name, inner)}"
                )


def datasets_of(model: Description) -> list[Dataset]:
    """With their names filled in. A model without any has one."""
    return [
        dataset if dataset.name else dataset.model_copy(update={"name": f"measurement{n}"})
        for n, dataset in enumerate(model.datasets or (Dataset(name="measurement"),), 1)
    ]
