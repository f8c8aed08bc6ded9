"""The keys that say what something is made of."""

from collections.abc import Sequence
from typing import Self

from pydantic import Field, model_validator

from tofres._base.schema import Schema
from tofres._model.parameter import Name, Parameter, Value
from tofres._sample.sample import WHOLE_WITHIN

_WAYS = "sld", "formula", "scattering_length", "d2o_fraction", "parts"


class Compound(Schema):
    """One substance: an `sld`, a `formula`, a `scattering_length` or a `d2o_fraction`.

    A key that was left out is None.

    Attributes:
        name: The first part of its parameters' names.
        sld: In 1e-6/Å².
        isld: The imaginary SLD, in 1e-6/Å².
        formula: A chemical formula.
        density: Of that compound, in g/cm³.
        volume: Of one molecule or formula unit, in Å³.
        scattering_length: Of the same, in fm.
        d2o_fraction: It is water, with this share of D2O by volume.
        exchangeable: How many of its hydrogens become deuterium in D2O.
        exchanged: The share of those that the solvent reaches.
        magnetic_sld: In 1e-6/Å².
        magnetic_moment: In place of that, in Bohr magnetons for each formula unit.
    """

    name: Name | None = None
    sld: Value | None = None
    isld: Value | None = None
    formula: str | None = None
    density: Value | None = None
    volume: Value | None = None
    scattering_length: Value | None = None
    d2o_fraction: Value | None = None
    exchangeable: Value | None = None
    exchanged: Value | None = None
    magnetic_sld: Value | None = None
    magnetic_moment: Value | None = None


class Part(Compound):
    """One substance of a mixture: the fields of `Compound`, and this.

    Attributes:
        fraction: Its share of the volume; None for the part that takes the rest.
    """

    fraction: Value | None = None

    @model_validator(mode="after")
    def _is_one_substance(self) -> Self:
        if self.name is None:
            raise ValueError("a part needs a name. Add one.")
        check_material(self)
        return self


class Material(Compound):
    """A `Compound`, or a mixture.

    Attributes:
        parts: The substances of a mixture by volume.
        magnetic_angle_deg: Of the moment from the guide field, in the sample's plane.
    """

    parts: tuple[Part, ...] | None = Field(None, alias="part", min_length=2, max_length=50)
    magnetic_angle_deg: Value | None = None


def material_keys(table: Compound) -> list[str]:
    """Those that are given, of the substance itself."""
    keys = (key for key in Material.model_fields if key not in ("name", "magnetic_angle_deg"))
    return [key for key in keys if getattr(table, key, None) is not None]


def has_moment(table: Compound) -> bool:
    parts = getattr(table, "parts", None) or ()
    return bool(table.magnetic_sld or table.magnetic_moment) or any(map(has_moment, parts))


def check_moment(table: Compound) -> None:
    if table.magnetic_sld and table.magnetic_moment:
        raise ValueError("give magnetic_sld or magnetic_moment, as each follows from the other.")
    if table.magnetic_moment and not (table.formula or table.volume):
        raise ValueError(
            "magnetic_moment is for each formula unit, and so needs a formula or a volume. Add "
            "one, or give magnetic_sld."
        )
    if getattr(table, "magnetic_angle_deg", None) and not has_moment(table):
        raise ValueError("magnetic_angle_deg needs a magnetic_sld or magnetic_moment. Add one.")


def check_material(table: Compound) -> None:
    check_moment(table)
    given = material_keys(table)
    if sum(way in given for way in _WAYS) != 1:
        raise ValueError(
            "give either sld, or formula and density, or another one of: formula and volume, "
            "scattering_length and volume, d2o_fraction, or the [[layer.part]] tables of a mixture."
        )
    if isinstance(table, Material) and table.parts:
        if len(given) > 1:
            raise ValueError(f"a mixture takes no {given[0]}. Give it to one of the parts.")
        if len({part.name for part in table.parts}) < len(table.parts):
            raise ValueError("two parts have one name. Give each its own.")
        check_shares([part.fraction for part in table.parts], "fraction", "part")
    elif table.d2o_fraction and len(given) > 1:
        other = next(key for key in given if key != "d2o_fraction")
        raise ValueError(f"d2o_fraction says all about water. Remove {other}.")
    elif table.density and not table.formula:
        raise ValueError("a density needs a formula. Add one, or remove the density.")
    elif table.density and table.volume:
        raise ValueError("give density or volume, as each follows from the other.")
    elif not (table.formula or table.volume) and (table.scattering_length or table.exchangeable):
        needs = "a scattering_length" if table.scattering_length else "exchangeable"
        raise ValueError(f"{needs} needs the molecule's volume, in Å³. Add it.")


def check_shares(shares: Sequence[Parameter | None], key: str, owner: str) -> None:
    """Shares of a whole: one is left out and takes the rest, or all are numbers that add up."""
    given = [share for share in shares if share is not None]
    if len(given) == len(shares) - 1:
        return
    fixed = [one.start for one in given if not one.free and one.expression is None]
    if len(fixed) < len(shares) or abs(sum(fixed) - 1) > WHOLE_WITHIN:
        raise ValueError(
            f"the {key}s must add up to 1. Give a {key} to every {owner} but one, which takes "
            "the rest."
        )
