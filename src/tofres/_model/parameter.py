"""One number of a model: fixed, free or tied."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_serializer, model_validator

from tofres._base.schema import Number, Positive, Schema

Bound = Annotated[float, Field(strict=True, allow_inf_nan=True)]


class Prior(Schema):
    """A Gaussian prior, on top of the bounds.

    Attributes:
        mean: In the parameter's unit.
        sigma: The standard deviation, in that unit.
    """

    mean: Number
    sigma: Positive


class Parameter(Schema):
    """Fixed, tied by an expression, or free where it has a bound or a prior.

    Attributes:
        value: The fixed value, or a fit's start.
        min: The lower bound.
        max: The upper bound.
        prior: What is known beforehand.
        expression: What it is tied to, in place of all those.
    """

    value: Number | None = None
    min: Bound | None = None
    max: Bound | None = None
    prior: Prior | None = None
    expression: str | None = None

    @property
    def bounds(self) -> tuple[float, float]:
        return (
            -math.inf if self.min is None else self.min,
            math.inf if self.max is None else self.max,
        )

    @property
    def free(self) -> bool:
        return (self.min, self.max, self.prior) != (None, None, None) and self.bounds[
            0
        ] < self.bounds[1]

    @property
    def start(self) -> float:
        if self.value is not None:
            return self.value
        return self.prior.mean if self.prior else sum(self.bounds) / 2

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        low, high = self.bounds
        if self.expression is not None:
            if self.value is not None or self.free:
                raise ValueError("an expression takes no value, bounds or prior. Remove them.")
        elif not low <= high:
            raise ValueError(f"min = {low:g} must lie below max = {high:g}. Swap them.")
        elif not math.isfinite(self.start):
            raise ValueError("it has no value. Add one.")
        elif not low <= self.start <= high:
            raise ValueError(
                f"the start value {self.start:g} is outside its bounds, {low:g} to {high:g}. "
                "Move the value or widen the bounds."
            )
        return self

    @model_serializer(mode="wrap")
    def _as_written(self, handler: Any) -> Any:
        if self.expression is not None:
            return self.expression
        return handler(self) if self.free else self.start


def _as_table(given: Any) -> Any:
    if isinstance(given, Mapping | Parameter):
        return given
    if isinstance(given, list):
        raise ValueError(
            "give a number, an expression in quotes, or { value = …, min = …, max = … }."
        )
    return {"expression" if isinstance(given, str) else "value": given}


def _flattened(given: Any) -> Any:
    """TOML reads an unquoted oxide.thickness as a table within a table."""
    if not isinstance(given, Mapping):
        return given
    flat: dict[str, Any] = {}
    for name, value in given.items():
        keys = {str(key).lower() for key in value} if isinstance(value, Mapping) else set()
        if keys and keys.isdisjoint(Parameter.model_fields):
            flat |= {f"{name}.{key}": inner for key, inner in _flattened(value).items()}
        else:
            flat[name] = value
    return flat


Value = Annotated[Parameter, BeforeValidator(_as_table)]
ByName = Annotated[dict[str, Value], BeforeValidator(_flattened)]
Name = Annotated[str, Field(min_length=1, max_length=200)]
