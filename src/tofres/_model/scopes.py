"""What each name means in each data set and patch, and the rows of their stacks."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tofres._base.errors import InputError, suggest
from tofres._model.chemistry import DEUTERATION, Fill, define_water, deuteration_from_sld
from tofres._model.component_tables import Brush, Lipid
from tofres._model.components.graded import Knots, Polymer
from tofres._model.components.lipid import Leaflets
from tofres._model.components.rows import Builder, Row, Surroundings
from tofres._model.components.slab import Slab
from tofres._model.description import Description
from tofres._model.expression import margins, parse
from tofres._model.parameter import Parameter
from tofres._model.protocol import REFERENCE_FWHM
from tofres._model.quantities import (
    NOT_NEGATIVE,
    Definitions,
    Named,
    computed,
    limits_of,
    the_rest,
)
from tofres._model.slots import Scope
from tofres._model.tables import Conditions, Dataset, Element, Layer, Patch, each_once, written_out
from tofres._sample.materials import Radiation
from tofres._sample.spin_states import EFFICIENCY_KEYS

# In the order of a `Stack`'s fields. The width follows from either of two keys.
CONDITIONS = {
    "scale": 1.0,
    "background": 0.0,
    "angle_offset_deg": 0.0,
    "waviness_sigma_deg": 0.0,
    "q_offset": 0.0,
    "width_scale": 1.0,
}
_MOMENT_FIRST = "The layer itself must have a magnetic_sld or magnetic_moment, which may be 0."


def _builder(table: Element, radiation: Radiation) -> Builder:
    own = Definitions(f"{table.name}.", radiation)
    if isinstance(table, Layer):
        return Slab(table, own)
    if isinstance(table, Lipid):
        return Leaflets(table, own)
    return Polymer(table, own) if isinstance(table, Brush) else Knots(table, own)


class View(NamedTuple):
    """One patch in one data set."""

    scope: Scope
    patch: str | None
    rows: list[Row]


class Common:
    """What all data sets with one radiation share."""

    def __init__(self, model: Description, radiation: Radiation) -> None:
        self._model, self._radiation = model, radiation
        self._order = [str(layer.name) for layer in written_out(model.layers)]
        self._builders = {str(t.name): _builder(t, radiation) for t in each_once(model.layers)}
        self._materials = {n: b.material for n, b in self._builders.items() if isinstance(b, Slab)}
        self.solvent = model.solvent or "".join(self._order[-1:])
        if model.layers and self.solvent not in self._materials:
            raise InputError(
                f"solvent = '{self.solvent}' is no layer. {suggest(self.solvent, self._materials)}"
            )
        self.notes: list[str] = []
        self._found = {
            name: Named(name, one, origin=("parameters", name))
            for name, one in (model.parameters or {}).items()
        }
        for builder in self._builders.values():
            self._found |= builder.own.found
        self._found |= {named.name: named for named in _weights(model.patches or ())}

    def views(self, dataset: Dataset) -> Iterator[View]:
        for patch in self._model.patches or (None,):
            name = ".".join(str(one.name) for one in (dataset, patch) if one)
            definitions = Definitions("", self._radiation, dict(self._found))
            _define_conditions(definitions, self._model.measurement or Conditions(), dataset)
            self._apply_changes(definitions.found, dataset, patch)
            self._define_solvent(definitions, dataset)
            order = [one for one in self._order if one not in ((patch and patch.without) or ())]
            rows = self._rows(order, definitions) if order else []
            for present in dict.fromkeys(order):
                definitions.checked += self._builders[present].own.checked
            _define_extras(definitions, self._model)
            scope = Scope(name.removeprefix("measurement."), definitions)
            yield View(scope, patch.name if patch else None, rows)

    def _apply_changes(
        self, found: dict[str, Named], dataset: Dataset, patch: Patch | None
    ) -> None:
        keys = [key for key, named in self._found.items() if named.origin]
        for kind, owner in (("data set", dataset), ("patch", patch)):
            for key, definition in (owner.set or {}).items() if owner else ():
                name = owner and owner.name
                if key not in keys or (owner is patch and self._found[key].origin[0] == "patch"):
                    advice = _MOMENT_FIRST if ".magnetic_" in key else suggest(key, keys)
                    raise InputError(f"The {kind} '{name}' sets the unknown name '{key}'. {advice}")
                if owner is patch and key in (dataset.set or ()):
                    raise InputError(
                        f"Both the data set '{dataset.name}' and the patch '{name}' set '{key}'. "
                        "Tie it to entries of [parameters], and set one of those in each."
                    )
                limits, origin = self._found[key].limits, ("set", str(name), key)
                found[key] = Named(f"{name}.{key}", definition, limits, origin=origin)

    def _define_solvent(self, scope: Definitions, dataset: Dataset) -> None:
        """Its SLD in this data set, and how much of its hydrogen is deuterium."""
        found, name = scope.found, str(dataset.name)
        sld, isld, share = (f"{self.solvent}.{key}" for key in ("sld", "isld", "d2o_fraction"))
        if not self._model.layers:
            return
        if dataset.d2o_fraction:
            origin = "dataset", name, "d2o_fraction"
            found[share] = Named(
                f"{name}.d2o_fraction", dataset.d2o_fraction, limits_of(share), origin=origin
            )
            define_water(scope.within(prefix := f"{name}.solvent_"), share)
            found[sld] = found.pop(prefix + "sld")._replace(origin=())
            found[isld] = found.pop(prefix + "isld")._replace(origin=(), role="hidden")
        elif dataset.solvent_sld:
            origin = "dataset", name, "solvent_sld"
            found[sld] = Named(
                f"{name}.solvent_sld", dataset.solvent_sld, limits_of(sld), origin=origin
            )
        if share in found and found[sld].formula:
            scope.hidden(DEUTERATION, computed(lambda same: same, share))
        else:
            found[DEUTERATION] = deuteration_from_sld(sld)

    def _rows(self, order: list[str], scope: Definitions) -> list[Row]:
        solvent_place = self._order.index(self.solvent)
        places = {name: n for n, name in reversed(list(enumerate(self._order)))}

        def around(n: int) -> Surroundings:
            return Surroundings(
                scope,
                self._materials,
                self.solvent,
                solvent_is_above=solvent_place < places[order[n]],
                above=order[n - 1] if n else None,
                below=order[n + 1] if n + 1 < len(order) else None,
                outer_media=(order[0], order[-1]),
                face_above=lambda: face(n - 1, top=False),
                face_below=lambda: face(n + 1, top=True),
                notes=self.notes,
            )

        def face(n: int, *, top: bool) -> Fill:
            return self._builders[order[n]].face(around(n), top=top)

        made: dict[tuple[str, ...], list[Row]] = {}  # for a repeat, between the same neighbours
        rows = []
        for n, name in enumerate(order):
            if (key := (name, *order[max(n - 1, 0) : n + 2])) not in made:
                made[key] = self._builders[name].rows(around(n))
            rows += made[key]
        return rows


def _weights(patches: Sequence[Patch]) -> Iterator[Named]:
    given = [f"{patch.name}.weight" for patch in patches if patch.weight]
    for patch in patches:
        name = f"{patch.name}.weight"
        if patch.weight:
            yield Named(name, patch.weight, limits_of(name), origin=("patch", name))
        else:
            advice = "The other patches' weights add up to more than 1."
            yield Named(name, the_rest(given), limits_of(name), advice=advice)


def has_relative_width(common: Conditions, dataset: Dataset) -> bool:
    return bool(dataset.relative_fwhm or (common.relative_fwhm and not dataset.width_scale))


def _define_conditions(scope: Definitions, common: Conditions, dataset: Dataset) -> None:
    name = str(dataset.name)
    relative = has_relative_width(common, dataset)
    defaults = CONDITIONS | ({"relative_fwhm": 0.0} if relative else {})
    defaults |= {
        key: 1.0 for key in EFFICIENCY_KEYS if getattr(dataset, key) or getattr(common, key)
    }
    for key, default in defaults.items():
        definition = getattr(dataset, key) or getattr(common, key) or Parameter(value=default)
        origin = ("dataset", name, key) if getattr(dataset, key) else ("measurement", key)
        scope.found[f"measurement.{key}"] = Named(
            f"{name}.{key}", definition, limits_of(key), origin=origin
        )
    if relative:
        width = computed(lambda fwhm: fwhm / REFERENCE_FWHM, "measurement.relative_fwhm")
        scope.found["measurement.width_scale"] = Named("the width", width, role="hidden")


def _define_extras(scope: Definitions, model: Description) -> None:
    """The user's derived quantities and constraints."""
    for name, text in (model.derived or {}).items():
        scope.found[name] = Named(name, parse(text, name), role="derived")
        scope.checked.append(name)
    for text in model.constraints or ():
        for n, margin in enumerate(margins(text)):
            name = f"The constraint '{text}'" + " " * n  # a name of its own for each sign
            scope.found[name] = Named(name, margin, NOT_NEGATIVE, "hidden", ("constraint", text))
            scope.checked.append(name)
