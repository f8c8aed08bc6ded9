"""A lipid leaflet or bilayer.

With an area A for each molecule and a coverage c, a group of volume V in a layer of thickness d
fills the fraction c V / (A d) of it. Heads and tails share A, so there are as many of each.
"""

from typing import Literal

from tofres._base.errors import InputError, suggest
from tofres._model.chemistry import Fill, define_material, diluted
from tofres._model.component_tables import Lipid
from tofres._model.components.rows import Builder, Row, Surroundings
from tofres._model.material_tables import Compound
from tofres._model.parameter import Parameter
from tofres._model.quantities import Definitions, computed
from tofres._sample.lipids import lipid_named

Group = Literal["head", "tail"]
_WATER_VOLUME = 30.0  # Å³, of one molecule at 25 °C


class Leaflets(Builder):
    def __init__(self, table: Lipid, own: Definitions) -> None:
        self.own, self._table = own, table
        self._area = area = own.given("area_per_molecule", table.area_per_molecule)
        self._coverage = own.given("coverage", table.coverage or 1.0)
        self._roughness = own.given("roughness", table.roughness or 0.0)
        same = computed(lambda sigma: sigma, self._roughness)
        self._inner = own.given("inner_roughness", table.inner_roughness or same)
        if table.inner_roughness is None:
            own.found[self._inner] = own.found[self._inner]._replace(role="hidden")
        self._heads, self._tails = self._material("head"), self._material("tail")
        self._head_thickness = own.given("head_thickness", table.head_thickness)
        if table.tail_thickness:
            self._tail_thickness = own.given("tail_thickness", table.tail_thickness)
        else:
            filling = computed(lambda volume, a: volume / a, own.prefix + "tail_volume", area)
            self._tail_thickness = own.derived("tail_thickness", filling)
        self._head_gaps, self._tail_gaps = self._gaps("head"), self._gaps("tail")

        leaflets = 2 if table.component == "bilayer" else 1
        both = self._head_thickness, self._tail_thickness
        own.derived("thickness", computed(lambda head, tail: leaflets * (head + tail), *both))
        room = area, self._head_thickness, own.prefix + "head_volume"
        own.derived("waters_per_head", computed(lambda a, d, v: (a * d - v) / _WATER_VOLUME, *room))
        self._tails_of_row = own.hidden(
            "thickness of all tails", computed(lambda d: leaflets * d, self._tail_thickness)
        )

    def _material(self, group: Group) -> Fill:
        keys = "formula", "scattering_length", "volume", "exchangeable"
        given = {key: getattr(self._table, f"{group}_{key}", None) for key in keys}
        if self._table.lipid:
            molecule = lipid_named(self._table.lipid)
            known = molecule.head if group == "head" else molecule.tails
            given["volume"] = given["volume"] or Parameter(value=known.volume)
            if not (given["formula"] or given["scattering_length"]):
                given["formula"] = known.formula
                if known.exchangeable and not given["exchangeable"]:
                    given["exchangeable"] = Parameter(value=known.exchangeable)
        own = self.own.within(f"{group}_")
        fill = define_material(own, Compound(**given), f"{self._table.name} {group}s")
        for key in ("density", "isld"):  # which no key of a lipid sets
            if named := own.found.get(own.prefix + key):
                own.found[named.name] = named._replace(role="hidden")
        return fill

    def _gaps(self, group: Group) -> str:
        """The name of the share of a group's layer that is not lipid."""
        own = self.own.within(f"{group}_")
        if group == "tail" and self._table.tail_thickness is None:
            return own.hidden("gaps", computed(lambda coverage: 1 - coverage, self._coverage))
        packing = own.derived(
            "fraction",
            computed(
                lambda volume, area, thickness: volume / (area * thickness),
                *(own.prefix + "volume", self._area, own.prefix + "thickness"),
            ),
            f"The {group}s do not fit into their layer. Raise {group}_thickness or "
            "area_per_molecule.",
        )
        return own.hidden("gaps", computed(lambda c, f: 1 - c * f, self._coverage, packing))

    def rows(self, around: Surroundings) -> list[Row]:
        table, solvent = self._table, around.materials[around.solvent]
        heads_first = table.heads == "first" if table.heads else around.solvent_is_above
        heads = diluted(around.scope.found, self._heads, self._head_gaps, solvent)
        among_tails = self._tail_solvent(around, heads_first)
        tails = diluted(around.scope.found, self._tails, self._tail_gaps, among_tails)
        around.notes.extend(self._notes(heads_first))
        head = Row(self._head_thickness, heads, self._inner)
        if table.component == "bilayer":
            order = [head, Row(self._tails_of_row, tails, self._inner), head]
        else:
            order = [head, Row(self._tail_thickness, tails, self._inner)][
                :: 1 if heads_first else -1
            ]
        return [order[0]._replace(roughness=self._roughness), *order[1:]]

    def _tail_solvent(self, around: Surroundings, heads_first: bool) -> Fill:
        """The solvent, unless the tails of a leaflet stand in the other outer medium."""
        table = self._table
        if named := table.tail_solvent:
            if named not in around.materials:
                raise InputError(
                    f"{table.name}.tail_solvent = '{named}' is no plain layer. "
                    + suggest(named, around.materials)
                )
            return around.materials[named]
        faced = around.below if heads_first else around.above
        if table.component == "bilayer" or faced not in around.outer_media:
            return around.materials[around.solvent]
        if table.tail_thickness or table.coverage:
            around.notes.append(
                f"The gaps among the tails of {table.name} hold {faced}, which the tails face. "
                "Name another layer with tail_solvent."
            )
        return around.materials[faced]

    def _notes(self, heads_first: bool) -> list[str]:
        table, notes = self._table, []
        if table.component == "leaflet" and not table.heads:
            side = "first" if heads_first else "last"
            notes.append(f"The heads of {table.name} face the solvent, so they come {side}.")
        if table.lipid:
            head, tails, state = lipid_named(table.lipid)
            taken = [f"{head.volume:g} Å³ for a head"] * (table.head_volume is None)
            taken += [f"{tails.volume:g} Å³ for its tails ({state})"] * (table.tail_volume is None)
            if taken:
                notes.append(f"For {table.name}, {table.lipid} has {' and '.join(taken)}.")
        return notes
