"""The tables of a model file, and the parameters that they hold."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple, Self, get_type_hints

from pydantic import BeforeValidator, Field, model_validator

from tofres._base import limits
from tofres._base.errors import suggest
from tofres._base.schema import Positive, Schema
from tofres._model.component_tables import COMPONENTS, Brush, Component, Lipid, Spline, Values
from tofres._model.material_tables import Material, check_material
from tofres._model.parameter import ByName, Name, Parameter, Value


def _of_its_kind(given: Any) -> Any:
    """So that a fault is described for the kind of table that was meant, and no other."""
    if isinstance(given, Layer | Component):
        return given
    keys = given.items() if isinstance(given, Mapping) else ()
    kind = next((value for key, value in keys if str(key).lower() == "component"), None)
    if kind is None:
        return Layer.model_validate(given)
    if not isinstance(kind, str) or kind not in COMPONENTS:
        raise ValueError(f"unknown component '{kind}'. {suggest(str(kind), COMPONENTS)}")
    return COMPONENTS[kind].model_validate(given)


class Layer(Material):
    """One slab, with the fields of `Material` and these, or a block of layers that repeats.

    Attributes:
        thickness: In Å.
        thickness_spread: A sigma in Å, over distances so large that reflectivities add.
        roughness: A sigma in Å, against the layer above.
        solvent_fraction: The solvent's share of the volume.
        repeat: How many times a block occurs.
        layers: A block's own layers and components.
    """

    thickness: Value | None = None
    thickness_spread: Value | None = None
    roughness: Value | None = None
    solvent_fraction: Value | None = None
    repeat: Annotated[int, Field(strict=True, ge=1, le=limits.LAYERS)] | None = None
    layers: "tuple[AnyLayer, ...] | None" = Field(None, alias="layer", min_length=1)

    @model_validator(mode="after")
    def _slab_or_block(self) -> Self:
        if self.layers is not None:
            if {key for key, value in self if value is not None} - {"name", "repeat", "layers"}:
                raise ValueError(
                    "a block takes only name, repeat and its own [[layer.layer]] tables."
                )
        elif self.repeat is not None:
            raise ValueError(
                "repeat needs the layers to repeat, as [[layer.layer]] tables under it."
            )
        else:
            check_material(self)
        return self

    @property
    def count(self) -> int:
        """The layers and components that this stands for."""
        return (self.repeat or 1) * written_out_count(self.layers) if self.layers else 1


Element = Layer | Lipid | Brush | Spline
AnyLayer = Annotated[Element, BeforeValidator(_of_its_kind)]


def written_out_count(layers: Sequence[Element]) -> int:
    return sum(layer.count if isinstance(layer, Layer) else 1 for layer in layers)


def written_out(layers: Sequence[Element]) -> Iterator[Element]:
    """The layers and components, with their repeats."""
    for layer in layers:
        if isinstance(layer, Layer) and layer.layers:
            yield from list(written_out(layer.layers)) * (layer.repeat or 1)
        else:
            yield layer


def each_once(layers: Sequence[Element]) -> Iterator[Element]:
    """The layers and components, without their repeats."""
    for layer in layers:
        yield from each_once(layer.layers) if isinstance(layer, Layer) and layer.layers else [layer]


class Patch(Schema):
    """A part of the surface whose reflectivity adds to the others'. A key left out is None.

    Attributes:
        name: The first part of its parameters' names.
        weight: Its share of the area; None for the patch that takes the rest.
        without: The names of the layers that it lacks.
        set: The parameters that differ in it, by name.
    """

    name: Name
    weight: Value | None = None
    without: tuple[Name, ...] | None = None
    set: ByName | None = None


class Conditions(Schema):
    """How a sample was measured. A key that was left out is None.

    Attributes:
        scale: Multiplies the reflectivity.
        background: A constant reflectivity that is added after that.
        angle_offset_deg: Adds to the grazing angle.
        waviness_sigma_deg: Adds in quadrature to the instrument's own waviness.
        q_offset: Adds to q, in 1/Å, for a curve that has only widths.
        width_scale: Multiplies such a curve's widths.
        relative_fwhm: Replaces them by Gaussians with this FWHM over q.
        polariser: The polarisation that it gives, in place of the measurement's own.
        analyser: The same for the analyser.
        polariser_flipper: The share of the spins that it turns, likewise.
        analyser_flipper: The same for the flipper after the sample.
        polariser_share: Its share of the leakage of both. Their product of polarisations stays.
        leakage_scale: Multiplies the leakage of both, as the power of their polarisations.
        probe: The radiation, for the SLDs of formulas.
        wavelength_angstrom: Of X-rays, or of neutrons where the data do not give it.
    """

    scale: Value | None = None
    background: Value | None = None
    angle_offset_deg: Value | None = None
    waviness_sigma_deg: Value | None = None
    q_offset: Value | None = None
    width_scale: Value | None = None
    relative_fwhm: Value | None = None
    polariser: Value | None = None
    analyser: Value | None = None
    polariser_flipper: Value | None = None
    analyser_flipper: Value | None = None
    polariser_share: Value | None = None
    leakage_scale: Value | None = None
    probe: Literal["neutron", "x-ray"] | None = None
    wavelength_angstrom: Positive | None = None

    @model_validator(mode="after")
    def _one_width(self) -> Self:
        if self.width_scale and self.relative_fwhm:
            raise ValueError("give width_scale or relative_fwhm, as each sets the widths.")
        return self


class Dataset(Conditions):
    """What one of several data sets has for itself: the fields of `Conditions`, and these.

    Attributes:
        name: The first part of its parameters' names.
        solvent_sld: In 1e-6/Å².
        d2o_fraction: In place of that, the solvent is water with this share of D2O by volume.
        set: Any other parameters that differ, by name.
    """

    name: Name | None = None
    solvent_sld: Value | None = None
    d2o_fraction: Value | None = None
    set: ByName | None = None

    @model_validator(mode="after")
    def _one_solvent(self) -> Self:
        if self.solvent_sld and self.d2o_fraction:
            raise ValueError("give solvent_sld or d2o_fraction, as each follows from the other.")
        return self


class Place(NamedTuple):
    """A parameter that a table has or could have."""

    key: str  # its name after the table's own: "thickness", "ratio_2" or "water.fraction"
    path: tuple[str | int, ...]  # to it, within the table as a file holds it
    given: Parameter | None


@cache
def _keys_of(kind: type[Schema], wanted: Any) -> list[str]:
    """The fields of this type, required or optional."""
    hints = get_type_hints(kind, include_extras=True)
    return [key for key in kind.model_fields if hints[key] in (wanted, wanted | None)]


def places(table: Schema) -> Iterator[Place]:
    for key in _keys_of(type(table), Value):
        yield Place(key, (key,), getattr(table, key))
    for key in _keys_of(type(table), Values):
        for n, given in enumerate(getattr(table, key) or ()):
            yield Place(listed_key(key, n), (key, n), given)
    for n, part in enumerate(getattr(table, "parts", None) or ()):
        for key, path, given in places(part):
            yield Place(f"{part.name}.{key}", ("part", n, *path), given)


def listed_key(key: str, index: int) -> str:
    """The first of `ratios` is ratio_1."""
    return f"{key.removesuffix('s')}_{index + 1}"
