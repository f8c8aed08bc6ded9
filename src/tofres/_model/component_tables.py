"""The [[layer]] tables that have a `component` key, and stand for several slabs."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tofres._base.schema import Schema
from tofres._model.material_tables import Material, check_material, check_moment, material_keys
from tofres._model.parameter import Name, Value
from tofres._sample.lipids import lipid_named

MOST_SLICES = 2000
_UNIFORM = "isld", "magnetic_sld"  # throughout a profile that is given by its SLDs
Slices = Annotated[int, Field(strict=True, ge=2, le=MOST_SLICES)]
Values = Annotated[tuple[Value, ...], Field(min_length=1, max_length=100)]


class Lipid(Schema):
    """A leaflet, or a bilayer of two like ones. A key that was left out is None.

    Attributes:
        name: The first part of its parameters' names.
        component: "leaflet" or "bilayer".
        lipid: A name from the table of lipids, for the formulas and volumes that are not given.
        area_per_molecule: In Å².
        head_thickness: In Å.
        tail_thickness: Of one leaflet, in Å. By default the tails just fill their layer.
        coverage: The share of the surface that has lipid. By default 1.
        roughness: A sigma in Å, against the layer above.
        inner_roughness: Between heads and tails. By default the same.
        heads: Whether a leaflet's come "first" or "last". By default they face the solvent.
        tail_solvent: The name of the layer whose material fills the gaps among the tails.
        head_formula: A chemical formula.
        head_scattering_length: In fm, in place of that.
        head_volume: In Å³.
        head_exchangeable: How many of a head's hydrogens become deuterium in D2O.
        tail_formula: Of all the tails of one molecule.
        tail_scattering_length: In fm, in place of that.
        tail_volume: In Å³.
    """

    name: Name | None = None
    component: Literal["leaflet", "bilayer"]
    lipid: str | None = None
    area_per_molecule: Value
    head_thickness: Value
    tail_thickness: Value | None = None
    coverage: Value | None = None
    roughness: Value | None = None
    inner_roughness: Value | None = None
    heads: Literal["first", "last"] | None = None
    tail_solvent: Name | None = None
    head_formula: str | None = None
    head_scattering_length: Value | None = None
    head_volume: Value | None = None
    head_exchangeable: Value | None = None
    tail_formula: str | None = None
    tail_scattering_length: Value | None = None
    tail_volume: Value | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.lipid is not None:
            lipid_named(self.lipid)
        if self.heads and self.component == "bilayer":
            raise ValueError("a bilayer has heads on both sides. Remove `heads`.")
        for group in ("head", "tail"):
            formula, length, volume = (
                getattr(self, f"{group}_{key}")
                for key in ("formula", "scattering_length", "volume")
            )
            if formula and length:
                raise ValueError(f"give {group}_formula or {group}_scattering_length, not both.")
            if self.lipid is None and not (volume and (formula or length)):
                raise ValueError(
                    f'name a lipid, as in lipid = "DMPC", or give {group}_volume with '
                    f"{group}_formula or {group}_scattering_length."
                )
        return self


class Brush(Material):
    """A polymer that thins out into the solvent: the fields of `Material`, and these.

    Attributes:
        component: "brush".
        shape: "parabolic" (the default), "exponential" or "free".
        thickness: The height in Å; of an exponential, the decay length.
        fraction: The polymer's share of the volume at the wall.
        adsorbed_amount: In place of that, its thickness when dry, in Å.
        exponent: The power of a parabola. By default 1.
        ratios: Of a free shape, the fraction at each of its even knots over that at the last.
        roughness: A sigma in Å, against the layer above.
        slices: The number of slabs. By default as many as the tolerance needs.
    """

    component: Literal["brush"]
    shape: Literal["parabolic", "exponential", "free"] | None = None
    thickness: Value
    fraction: Value | None = None
    adsorbed_amount: Value | None = None
    exponent: Value | None = None
    ratios: Values | None = None
    roughness: Value | None = None
    slices: Slices | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        check_material(self)
        if (self.fraction is None) == (self.adsorbed_amount is None):
            raise ValueError("give fraction or adsorbed_amount, as each follows from the other.")
        if self.exponent and self.shape not in (None, "parabolic"):
            raise ValueError("only a parabolic shape has an exponent. Remove it.")
        if (self.shape == "free") != (self.ratios is not None):
            raise ValueError('shape = "free" and ratios go together. Give both or neither.')
        return self


class Spline(Material):
    """A spline or a linear gradient: in `slds`, or in `fractions` of a `Material` in the solvent.

    A gradient with neither runs from the layer above to the one below.

    Attributes:
        component: "spline" or "gradient".
        thickness: In Å.
        slds: In 1e-6/Å². A spline's are its inner knots, as its ends join its neighbours. A
            gradient's are its top and bottom.
        fractions: The material's shares of the volume, from the top to the bottom.
        positions: Of a spline's inner knots, as shares of the thickness. By default even.
        roughness: A sigma in Å, against the layer above.
        slices: The number of slabs. By default as many as the tolerance needs.
    """

    component: Literal["spline", "gradient"]
    thickness: Value
    slds: Values | None = None
    fractions: Values | None = None
    positions: Values | None = None
    roughness: Value | None = None
    slices: Slices | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        check_moment(self)
        knots = self.slds or self.fractions or ()
        if (self.slds and self.fractions) or (self.component == "spline" and not knots):
            raise ValueError("give either slds, or fractions and a material.")
        if self.fractions:
            check_material(self)
        elif idle := [key for key in material_keys(self) if not (key in _UNIFORM and self.slds)]:
            raise ValueError(
                f"{idle[0]} is for a material with fractions. Add those, or remove it."
            )
        if self.component == "gradient" and (len(knots) not in (0, 2) or self.positions):
            raise ValueError("a gradient has two values, at its top and bottom, and no positions.")
        if self.fractions and len(knots) < 2:
            raise ValueError("give two or more fractions, from the top to the bottom.")
        inner = len(knots) - 2 * bool(self.fractions)
        if self.positions and len(self.positions) != inner:
            raise ValueError(f"give {inner} positions, one for each knot between the two ends.")
        return self


Component = Lipid | Brush | Spline
COMPONENTS: dict[str, type[Component]] = {
    "leaflet": Lipid,
    "bilayer": Lipid,
    "brush": Brush,
    "spline": Spline,
    "gradient": Spline,
}
