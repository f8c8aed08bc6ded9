"""The model as it is being edited: the plain tables of its file, and their history."""

import copy
import re
import time
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

Table = dict[str, Any]
Place = tuple[str | int, ...]
_MOST_STEPS = 200
_ONE_GESTURE_S = 1.0  # changes of one number that follow closer than this are undone together

TEXT_KEYS = (
    "formula",
    "lipid",
    "heads",
    "tail_solvent",
    "head_formula",
    "tail_formula",
    "shape",
    "probe",
)
PLAIN_KEYS = "repeat", "slices", "wavelength_angstrom"  # numbers that cannot be fitted
_NO_ROW = "name", "component", "layer", "part", "without"
_SUBSTANCES = "sld", "formula", "scattering_length", "d2o_fraction"
# What a new key takes the place of
_REPLACES = {
    "sld": (*_SUBSTANCES, "density", "magnetic_moment"),
    "formula": _SUBSTANCES,
    "d2o_fraction": (*_SUBSTANCES, "density", "isld", "solvent_sld"),
    "solvent_sld": ("d2o_fraction",),
    "magnetic_sld": ("magnetic_moment",),
    "magnetic_moment": ("magnetic_sld",),
    "relative_fwhm": ("width_scale",),
    "width_scale": ("relative_fwhm",),
}
_MATERIAL = {"sld": 2.0, "isld": 0.0, "formula": "Si", "density": 2.33}
_MOMENT = {"magnetic_sld": 1.0, "magnetic_moment": 1.0, "magnetic_angle_deg": 0.0}
_CONDITIONS = {
    "scale": 1.0,
    "background": 1e-6,
    "angle_offset_deg": 0.0,
    "waviness_sigma_deg": 0.01,
    "q_offset": 0.0,
    "width_scale": 1.0,
    "relative_fwhm": 0.05,
    "polariser": 0.95,
    "analyser": 0.95,
    "polariser_share": 0.5,
    "leakage_scale": 1.0,
}
_LIPID = {"lipid": "DMPC", "area_per_molecule": 60.0, "head_thickness": 9.0}
_OF_LIPIDS = _LIPID | {
    "tail_thickness": 14.0,
    "coverage": 1.0,
    "roughness": 3.0,
    "inner_roughness": 3.0,
}
# The keys that each kind of table is offered, with their first values
OFFERED: dict[str, Table] = {
    "layer": _MATERIAL
    | {"d2o_fraction": 1.0, "thickness": 50.0, "roughness": 3.0}
    | {"solvent_fraction": 0.1, "thickness_spread": 2.0}
    | _MOMENT,
    "part": _MATERIAL | {"fraction": 0.5},
    "leaflet": _OF_LIPIDS,
    "bilayer": _OF_LIPIDS,
    "brush": _MATERIAL | {"roughness": 3.0, "exponent": 1.0},
    "spline": {"roughness": 3.0},
    "gradient": {"roughness": 3.0},
    "measurement": _CONDITIONS,
    "dataset": {"d2o_fraction": 1.0, "solvent_sld": 6.36} | _CONDITIONS,
}
_SLAB = {
    "sld": {"value": 3.0, "min": -1.0, "max": 10.0},
    "thickness": {"value": 50.0, "min": 5.0, "max": 500.0},
    "roughness": 3.0,
}
NEW_LAYERS: dict[str, Table] = {
    "layer": _SLAB,
    "repeat": {"repeat": 5},
    "leaflet": {"component": "leaflet", **_LIPID},
    "bilayer": {"component": "bilayer", **_LIPID},
    "brush": {"component": "brush", "sld": 1.0, "thickness": 200.0, "fraction": 0.3},
    "spline": {"component": "spline", "thickness": 100.0, "slds": [2.0, 3.0, 4.0]},
    "gradient": {"component": "gradient", "thickness": 50.0},
}


class Group(NamedTuple):
    """One table of the model, with the place of each entry that gets a row."""

    kind: str
    place: Place
    rows: dict[str, Place]
    depth: int = 0


def groups(table: Table) -> Iterator[Group]:
    yield from _layers(table, ())
    yield Group(
        "measurement", ("measurement",), _rows(table.get("measurement", {}), ("measurement",))
    )
    for kind in ("dataset", "patch"):
        for n, own in enumerate(table.get(kind, ())):
            yield Group(kind, (kind, n), _rows(own, (kind, n)))
    if named := table.get("parameters"):
        yield Group("parameters", ("parameters",), {key: ("parameters", key) for key in named})


def _layers(holder: Table, place: Place) -> Iterator[Group]:
    for key in ("layer", "part"):
        for n, own in enumerate(holder.get(key, ())):
            kind = "repeat" if "layer" in own else own.get("component", key)
            yield Group(kind, (*place, key, n), _rows(own, (*place, key, n)), len(place) // 2)
            yield from _layers(own, (*place, key, n))


def _rows(table: Table, place: Place) -> dict[str, Place]:
    found: dict[str, Place] = {}
    for key, value in table.items():
        if key == "set":
            found |= {name: (*place, key, name) for name in value}
        elif isinstance(value, list) and key not in _NO_ROW:
            found |= {f"{key[:-1]}_{n + 1}": (*place, key, n) for n in range(len(value))}
        elif key not in _NO_ROW:
            found[key] = (*place, key)
    return found


def _referring(entry: Any, old: str, new: str, key: str = "") -> Any:
    """With a table's new name in ties, constraints and the keys of `set`."""
    if isinstance(entry, dict):
        return {_referring(k, old, new): _referring(own, old, new, k) for k, own in entry.items()}
    if isinstance(entry, list):
        return [_referring(own, old, new, key) for own in entry]
    if key == "without":
        return new if entry == old else entry
    if isinstance(entry, str) and key not in (*TEXT_KEYS, "name"):
        return re.sub(rf"(?<![\w.]){re.escape(old)}(?=\.)", lambda _: new, entry)
    return entry


def without_none(entry: Any) -> Any:
    """For TOML, which has no word for it."""
    if isinstance(entry, dict):
        return {key: without_none(own) for key, own in entry.items() if own is not None}
    return list(map(without_none, entry)) if isinstance(entry, list) else entry


class Draft:
    """`revision` counts every change, and `layout` those that change the rows of the page."""

    def __init__(self, table: Table) -> None:
        self.table, self.revision, self.layout = table, 0, 0
        self.past: deque[Table] = deque(maxlen=_MOST_STEPS)
        self.future: list[Table] = []
        self._gesture: tuple[Place, float] = (), 0.0

    def at(self, place: Place) -> Any:
        """None for what is not there."""
        entry: Any = self.table
        for step in place:
            entry = entry.get(step) if isinstance(entry, dict) else entry and entry[step]
        return entry

    def _change(self, gesture: Place = ()) -> None:
        """The tables are copied, so that whoever holds the old ones sees no change."""
        last, when = self._gesture
        if not gesture or gesture != last or time.monotonic() - when > _ONE_GESTURE_S:
            self.past.append(self.table)
        self.table, self.future = copy.deepcopy(self.table), []
        self._gesture = gesture, time.monotonic()
        self.revision, self.layout = self.revision + 1, self.layout + (not gesture)

    def _holder(self, place: Place) -> Any:
        holder: Any = self.table
        for step in place[:-1]:
            holder = holder.setdefault(step, {}) if isinstance(step, str) else holder[step]
        return holder

    def put(self, place: Place, value: Any) -> None:
        """A new value for an entry that has its row."""
        self._change(place)
        self._holder(place)[place[-1]] = value

    def add_key(self, place: Place, value: Any) -> None:
        self._change()
        holder = self._holder(place)
        for other in _REPLACES.get(str(place[-1]), ()):
            holder.pop(other, None)
        holder[place[-1]] = copy.deepcopy(value)

    def remove(self, place: Place) -> None:
        """With whatever is left empty."""
        self._change()
        while True:
            del (holder := self._holder(place))[place[-1]]
            place = place[:-1]
            if holder or not place or place[-2:-1] == ("dataset",):
                return
            if place[-1] == "layer" and len(place) > 1:  # a block without layers
                place = place[:-1]

    def rename(self, place: Place, name: str) -> None:
        """Whatever refers to the table follows, unless the name is another's."""
        old, is_taken = self.at((*place, "name")), name in self._names()
        self._change()
        if old and name and not is_taken:
            self.table = _referring(self.table, str(old), name)
        self.at(place)["name"] = name or None

    def move(self, place: Place, by: int) -> None:
        own = int(place[-1])
        if 0 <= own + by < len(self._holder(place)):
            self._change()
            (others := self._holder(place)).insert(own + by, others.pop(own))

    def add_layer(self, kind: str, block: Place = ()) -> None:
        """Above the backing medium, or at the end of a block."""
        self._change()
        layers = (self.at(block) if block else self.table).setdefault("layer", [])
        new = {"name": self._new_name(kind), **copy.deepcopy(NEW_LAYERS[kind])}
        layers.insert(len(layers) - (not block and len(layers) > 1), new)
        for _ in range(2 * (kind == "repeat")):
            new.setdefault("layer", []).append(
                {"name": self._new_name("layer"), **copy.deepcopy(_SLAB)}
            )

    def _names(self) -> set[str | None]:
        tables = (group for group in groups(self.table) if group.kind != "parameters")
        return {self.at((*group.place, "name")) for group in tables}

    def _new_name(self, stem: str) -> str:
        taken = self._names()
        return next(name for n in range(1, len(taken) + 2) if (name := f"{stem}{n}") not in taken)

    def set_data_sets(self, count: int) -> None:
        """At least so many [[dataset]] tables. A new one is like the last, but for its name."""
        self._change()
        tables = self.table.pop("dataset", [])
        while len(tables) < count:
            self.table["dataset"] = tables
            tables.append(
                {**copy.deepcopy(tables[-1] if tables else {}), "name": self._new_name("set")}
            )
        self.table |= {"dataset": tables} if tables else {}

    def replace(self, table: Table) -> None:
        self._change()
        self.table = copy.deepcopy(table)

    def undo(self) -> None:
        self._step(self.past, self.future)

    def redo(self) -> None:
        self._step(self.future, self.past)

    def _step(self, source: deque[Table] | list[Table], target: deque[Table] | list[Table]) -> None:
        if source:
            target.append(self.table)
            self.table, self._gesture = source.pop(), ((), 0.0)
            self.revision, self.layout = self.revision + 1, self.layout + 1
