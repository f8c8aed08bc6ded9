"""TOML files checked against a schema, with errors in the user's terms."""

import tomllib
from collections.abc import Mapping
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from tofres._base import limits
from tofres._base.errors import InputError, suggest
from tofres._base.files import PathLike, read_text

Number = Annotated[float, Field(strict=True, ge=-1e100, le=1e100)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
FORMAT_VERSION = 1


class Schema(BaseModel):
    """One table of a file. Keys take any letter case, and an unknown one is an error."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        populate_by_name=True,
        defer_build=True,
        ser_json_inf_nan="constants",
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        table: dict[str, Any] = {}
        for written, value in data.items():
            key = str(written).lower()
            if key in cls.model_fields:
                key = cls.model_fields[key].alias or key
            if key not in keys:
                raise ValueError(f"unknown key '{written}'. {suggest(key, keys)}")
            if key in table:
                raise ValueError(f"'{key}' is given twice. Remove one.")
            table[key] = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        return table

    def to_dict(self) -> dict[str, Any]:
        """Return the keys and tables that its file would hold."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some fields changed.

        Args:
            **changes: New values by field name. A dict may stand for a table.

        Returns:
            The copy.
        """
        aliases = {field.alias: name for name, field in type(self).model_fields.items()}
        changes = {aliases.get(key, key): value for key, value in changes.items()}
        return checked(type(self), dict(self) | changes, type(self).__name__.lower())


S = TypeVar("S", bound=BaseModel)


def checked(schema: type[S], table: Any, source: str) -> S:
    """Build `schema` from a table, or say where in `source` it is wrong."""
    try:
        return schema.model_validate(table)
    except ValidationError as error:
        faults = [_describe(fault) for fault in error.errors()[:3]]
        raise InputError("\n".join(f"{source}: {fault}" for fault in faults)) from None


def _describe(fault: Mapping[str, Any]) -> str:
    place = ""
    for step in fault["loc"]:
        place += f" {step + 1}" if isinstance(step, int) else f", {step}"
    message = str(fault["msg"]).removeprefix("Value error, ")
    if fault["type"] == "missing":
        message = "missing. Add it."
    elif fault["type"] == "tuple_type":
        message = "should be a list: write [...] for values, or [[double brackets]] for tables."
    elif fault["type"] == "model_type":
        message = "should be one table of keys, under a name in [single brackets]."
    elif fault["type"] != "value_error":
        message = message.replace("Input should", "should").replace("Tuple should", "should")
        message = message.replace(" after validation", "")
        if isinstance(fault["input"], str | int | float):
            message += f", not {str(fault['input'])[:40]!r}"
        message += "."
    return f"{place[2:]}: {message}" if place else message


def read_toml(path: PathLike) -> dict[str, Any]:
    """The tables of a TOML file, whose optional `format_version` this release must know."""
    text = read_text(path, limits.TOML_BYTES)
    if text.count("[[") > limits.LAYERS:
        raise InputError(f"{path} has over {limits.LAYERS} layers or other tables, the limit.")
    try:
        table = _parse(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs quotes, and numbers a decimal point."
        ) from None
    version = table.pop("format_version", FORMAT_VERSION)
    if str(version) != str(FORMAT_VERSION):
        raise InputError(
            f"{path} has format_version {version!r}, and this tofres reads {FORMAT_VERSION}. "
            "Upgrade tofres."
        )
    return table


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:  # word processors put in their own quotes and minus
        return tomllib.loads(text.translate(str.maketrans("“”‘’−", "\"\"''-")))


def toml_text(table: Mapping[str, Any]) -> str:
    import tomli_w

    return tomli_w.dumps({"format_version": FORMAT_VERSION, **table})
