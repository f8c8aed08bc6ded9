"""Brushes, splines and gradients."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from tofres._base.errors import InputError
from tofres._model.chemistry import Fill, define_material, diluted, with_moment
from tofres._model.component_tables import Brush, Spline
from tofres._model.components import shapes
from tofres._model.components.rows import Builder, Graded, Row, Surroundings
from tofres._model.expression import Expression
from tofres._model.parameter import Parameter
from tofres._model.quantities import Definitions, computed
from tofres._model.tables import listed_key

_MG_PER_M2 = 0.1  # of 1 Å at 1 g/cm³
_LEAST_GAP = 1e-3  # between knots, as a share of the thickness


def _listed(own: Definitions, key: str, values: Sequence[Parameter] | None) -> list[str]:
    return [own.given(listed_key(key, n), value) for n, value in enumerate(values or ())]


def _amount(shape: shapes.Shape, thickness: str, inputs: Sequence[str]) -> Expression:
    def integral(length: Any, *values: Any) -> Any:
        return length * shape.mean(np.stack(np.broadcast_arrays(*values), axis=-1))

    return computed(integral, thickness, *inputs)


def _define_mass(own: Definitions, amount: str) -> None:
    if (density := own.prefix + "density") in own.found:
        mass = computed(lambda dry, value: _MG_PER_M2 * dry * value, amount, density)
        own.derived("adsorbed_mg_per_m2", mass)


def _in_solvent(
    own: Definitions, around: Surroundings, material: Fill, fraction: str, face: str
) -> Fill:
    """What is at a face of a profile, where it has this fraction of its material."""
    scope = around.scope.within(own.prefix)
    rest = scope.hidden(f"solvent at the {face}", computed(lambda share: 1 - share, fraction))
    medium = around.materials[around.solvent]
    return diluted(around.scope.found, material, rest, medium, f" at the {face}")


class Polymer(Builder):
    """A brush. Its wall is on the side away from the solvent."""

    def __init__(self, table: Brush, own: Definitions) -> None:
        self.own, self._table = own, table
        self._material = define_material(own, table, str(table.name))
        self._thickness = own.given("thickness", table.thickness)
        self._roughness = own.given("roughness", table.roughness or 0.0)
        self._shape, others = _brush_shape(table, own)
        if table.adsorbed_amount:
            amount = own.given("adsorbed_amount", table.adsorbed_amount)
            if_full = _amount(self._shape, self._thickness, [own.hidden("full", 1.0), *others])
            self._fraction = own.derived(
                "fraction",
                computed(np.divide, amount, own.hidden("amount if full", if_full)),
                "So much polymer does not fit. Raise the thickness, or lower adsorbed_amount.",
            )
        else:
            self._fraction = own.given("fraction", table.fraction or 0.0)
            integral = _amount(self._shape, self._thickness, [self._fraction, *others])
            amount = own.derived("adsorbed_amount", integral)
        self._inputs = self._fraction, *others
        _define_mass(own, amount)

    def rows(self, around: Surroundings) -> list[Row]:
        upwards = around.solvent_is_above
        ends_in_solvent = (around.above if upwards else around.below) == around.solvent
        graded = Graded(
            around.materials[around.solvent],
            self._shape,
            self._inputs,
            self._table.slices,
            upwards,
            smooth_top=ends_in_solvent and upwards,
            smooth_bottom=ends_in_solvent and not upwards,
        )
        return [Row(self._thickness, self._material, self._roughness, graded=graded)]

    def face(self, around: Surroundings, *, top: bool) -> Fill:
        if top == around.solvent_is_above:
            return around.materials[around.solvent]
        return _in_solvent(self.own, around, self._material, self._fraction, "wall")


def _brush_shape(table: Brush, own: Definitions) -> tuple[shapes.Shape, list[str]]:
    """With the names of its inputs after the first, which is the fraction at the wall."""
    if table.ratios:
        return shapes.Decay(len(table.ratios)), _listed(own, "ratios", table.ratios)
    if table.exponent:
        return shapes.PowerOfParabola(), [own.given("exponent", table.exponent)]
    return shapes.Exponential() if table.shape == "exponential" else shapes.Parabola(), []


class Knots(Builder):
    """A spline or a gradient."""

    def __init__(self, table: Spline, own: Definitions) -> None:
        self.own, self._table, name = own, table, str(table.name)
        self._thickness = own.given("thickness", table.thickness)
        self._roughness = own.given("roughness", table.roughness or 0.0)
        self._values = _listed(own, "slds", table.slds) + _listed(own, "fractions", table.fractions)
        is_spline = table.component == "spline"
        self._joins = bool(table.slds) if is_spline else not self._values  # its neighbours
        knots = len(self._values) + 2 * self._joins
        self._shape = shapes.Cubics(knots) if is_spline else shapes.Line()
        self._ends = own.hidden("zero", 0.0), own.hidden("one", 1.0)
        self._places = self._inner_places(knots - 2)
        if table.fractions:
            self._material = define_material(own, table, name)
            integral = _amount(self._shape, self._thickness, [*self._values, *self._places])
            _define_mass(own, own.derived("adsorbed_amount", integral))
        else:  # the shape is the SLD itself, as a mixture of SLDs 1 and 0
            plain = Fill(self._ends[1], own.given("isld", table.isld or 0.0), name)
            self._material = with_moment(own, table, plain)

    def _inner_places(self, count: int) -> list[str]:
        own = self.own
        if not self._table.positions:
            return [own.hidden(f"place {n}", (n + 1) / (count + 1)) for n in range(count)]
        places = _listed(own, "positions", self._table.positions)
        labels = pairwise(["0", *places, "1"])
        for pair, (first, second) in zip(
            pairwise([self._ends[0], *places, self._ends[1]]), labels, strict=True
        ):
            gap = computed(lambda low, high: high - low - _LEAST_GAP, *pair)
            own.require(f"{second} − {first} − {_LEAST_GAP:g}", gap, "The positions must rise.")
        return places

    def rows(self, around: Surroundings) -> list[Row]:
        fill, values = self._material, self._values
        medium = fill._replace(sld=self._ends[0])
        if self._table.fractions:
            medium = around.materials[around.solvent]
        elif self._joins:
            above, below = around.face_above(), around.face_below()
            if values:
                values = [above.sld, *values, below.sld]
            else:
                medium, fill, values = above, below, list(self._ends)
        inputs = *values, *self._places
        smooth = {"smooth_top": self._joins, "smooth_bottom": self._joins}
        graded = Graded(medium, self._shape, inputs, self._table.slices, **smooth)
        return [Row(self._thickness, fill, self._roughness, graded=graded)]

    def face(self, around: Surroundings, *, top: bool) -> Fill:
        if self._joins:
            raise InputError(
                f"{self._table.name} and its neighbour each take their ends from the other. Put a "
                "layer between them; its thickness may be 0."
            )
        value = self._values[0 if top else -1]
        if self._table.fractions:
            return _in_solvent(self.own, around, self._material, value, "top" if top else "bottom")
        return self._material._replace(sld=value)
