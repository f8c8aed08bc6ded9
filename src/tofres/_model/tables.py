"""The tables of a model file."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_serializer, model_validator

from tofres._base import limits
from tofres._base.schema import Number, Positive, Schema

LAYER_KEYS = ("sld", "isld", "density", "thickness", "roughness", "solvent_fraction")
MEASUREMENT_DEFAULTS = {
    "scale": 1.0,
    "background": 0.0,
    "angle_offset_deg": 0.0,
    "waviness_sigma_deg": 0.0,
}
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
        if isinstance(value, Mapping) and value and set(value) <= set(LAYER_KEYS):
            flat |= {f"{name}.{key}": inner for key, inner in value.items()}
        else:
            flat[name] = value
    return flat


Value = Annotated[Parameter, BeforeValidator(_as_table)]
Name = Annotated[str, Field(min_length=1, max_length=200)]


class Layer(Schema):
    """One slab, or a block of layers that repeats. A key that was left out is None.

    Attributes:
        name: The first part of its parameters' names.
        sld: In 1e-6/Å².
        isld: The imaginary SLD, in 1e-6/Å².
        formula: A chemical formula, in place of the SLD.
        density: Of that compound, in g/cm³.
        thickness: In Å.
        roughness: A sigma in Å, against the layer above.
        solvent_fraction: The solvent's share of the volume.
        repeat: How many times a block occurs.
        layers: A block's own layers.
    """

    name: Name | None = None
    sld: Value | None = None
    isld: Value | None = None
    formula: str | None = None
    density: Value | None = None
    thickness: Value | None = None
    roughness: Value | None = None
    solvent_fraction: Value | None = None
    repeat: Annotated[int, Field(strict=True, ge=1, le=limits.LAYERS)] | None = None
    layers: tuple["Layer", ...] | None = Field(None, alias="layer", min_length=1)

    @model_validator(mode="after")
    def _slab_or_block(self) -> Self:
        if self.layers is not None:
            if any(getattr(self, key) is not None for key in (*LAYER_KEYS, "formula")):
                raise ValueError(
                    "a block takes only name, repeat and its own [[layer.layer]] tables."
                )
        elif self.repeat is not None:
            raise ValueError(
                "repeat needs the layers to repeat, as [[layer.layer]] tables under it."
            )
        elif (self.sld is None) == (self.formula is None):
            raise ValueError("give either sld, or formula and density.")
        elif self.density is not None and self.formula is None:
            raise ValueError("a density needs a formula. Add one, or remove the density.")
        return self

    @property
    def count(self) -> int:
        """The slabs that this stands for."""
        return (self.repeat or 1) * sum(layer.count for layer in self.layers) if self.layers else 1


class Conditions(Schema):
    """How a sample was measured. A key that was left out is None.

    Attributes:
        scale: Multiplies the reflectivity.
        background: A constant reflectivity that is added after that.
        angle_offset_deg: Adds to the grazing angle.
        waviness_sigma_deg: Adds in quadrature to the instrument's own waviness.
        probe: The radiation, for the SLDs of formulas.
        wavelength_angstrom: Of X-rays.
    """

    scale: Value | None = None
    background: Value | None = None
    angle_offset_deg: Value | None = None
    waviness_sigma_deg: Value | None = None
    probe: Literal["neutron", "x-ray"] | None = None
    wavelength_angstrom: Positive | None = None  # of X-rays


class Dataset(Conditions):
    """What one of several data sets has for itself: the fields of `Conditions`, and these.

    Attributes:
        name: The first part of its parameters' names.
        solvent_sld: In 1e-6/Å².
        set: Any other parameters that differ, by name.
    """

    name: Name | None = None
    solvent_sld: Value | None = None
    set: Annotated[dict[str, Value], BeforeValidator(_flattened)] | None = None
