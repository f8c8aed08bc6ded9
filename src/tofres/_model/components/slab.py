"""A plain layer."""

from tofres._base.errors import InputError
from tofres._model.chemistry import define_material, diluted
from tofres._model.components.rows import Builder, Row, Surroundings
from tofres._model.parameter import Parameter
from tofres._model.quantities import Definitions, computed
from tofres._model.tables import Layer

_SIGMAS_IN_THICKNESS = 3  # then 0.1 % of the area would be thinner than nothing, and is left bare
_ZERO = Parameter(value=0.0)


class Slab(Builder):
    def __init__(self, table: Layer, own: Definitions) -> None:
        self._table = table
        self.own, self.material = own, define_material(own, table, str(table.name))
        self._thickness = own.given("thickness", table.thickness or 0.0)
        self._roughness = own.given("roughness", table.roughness or 0.0)
        self._solvent = own.given("solvent_fraction", table.solvent_fraction or 0.0)
        self._spread = own.given("thickness_spread", table.thickness_spread or 0.0)

    def rows(self, around: Surroundings) -> list[Row]:
        fill, quantities = self.material, around.scope.found
        inner = around.above and around.below
        if inner and self._table.thickness is None:
            raise InputError(f"The layer '{self._table.name}' has no thickness. Add one.")
        if quantities[self._solvent].definition != _ZERO:
            fill = diluted(quantities, fill, self._solvent, around.materials[around.solvent])
        row = Row(self._thickness, fill, self._roughness)
        if quantities[self._spread].definition == _ZERO or not inner:
            return [row]
        room = computed(lambda d, s: d - _SIGMAS_IN_THICKNESS * s, self._thickness, self._spread)
        around.scope.require(
            f"{self._thickness} − {_SIGMAS_IN_THICKNESS} × {self._spread}",
            room,
            "For a layer that is missing in places, use [[patch]] tables.",
        )
        return [row._replace(spread=self._spread)]
