"""The entries of an ORSO sample model: numbers with their units, and which keys were read."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from tofres._base.errors import InputError

# Keys that describe a model to its reader and define nothing
_DESCRIPTIVE = ("comment", "origin", "reference", "schema")
_ANGSTROMS = {
    "angstrom": 1.0, "angstroms": 1.0, "a": 1.0, "aa": 1.0, "å": 1.0, "pm": 1e-2, "nm": 10.0,
    "um": 1e4, "mum": 1e4, "µm": 1e4, "μm": 1e4, "micron": 1e4, "mm": 1e7, "cm": 1e8, "m": 1e10,
}  # fmt: skip
_PER_LENGTH = re.compile(r"([\d.e-]+)/(\w+)\^(\d)|([\d.e-]*?)\*?([^\W\d]+)\^-(\d)")
_GRAMS_PER_CM3 = {"g/cm^3": 1.0, "g/ml": 1.0, "g/cc": 1.0, "kg/m^3": 1e-3, "g/l": 1e-3}
_POWERS = {"sld": (2, 1e6), "number_density": (3, 1.0)}  # of 1/Å, and the factor to our unit


class Entry:
    """One table of the header. Whatever is never taken from it is listed by `unread`."""

    def __init__(self, content: Any, place: str = "") -> None:
        if not isinstance(content, Mapping):
            raise InputError(f"{place} should hold keys and values, not {str(content)[:40]!r}.")
        self.place = place
        self.content = {str(key): value for key, value in content.items() if value is not None}
        self._taken = {key for key in _DESCRIPTIVE if isinstance(content.get(key), str)}
        self.names = dict.fromkeys(str(key) for key in content if key not in self._taken)
        self._inner: dict[str, Entry] = {}

    def path(self, key: str) -> str:
        return f"{self.place}.{key}" if self.place else key

    def spelling(self, *keys: str) -> str:
        """The first of a key's spellings that is present."""
        return next((key for key in keys if key in self.content), keys[0])

    def take(self, key: str, default: Any = None) -> Any:
        self._taken.add(key)
        return self.content.get(key, default)

    def table(self, key: str) -> "Entry":
        return self.inner(key, self.take(key, {}))

    def inner(self, label: str, content: Any) -> "Entry":
        if label not in self._inner:
            self._inner[label] = Entry(content, self.path(label))
        return self._inner[label]

    def number(self, key: str, default: float = 0.0) -> float:
        given = self.take(key, default)
        try:
            if not isinstance(given, bool) and math.isfinite(number := float(given)):
                return number
        except (TypeError, ValueError, OverflowError):
            pass
        raise InputError(f"{self.path(key)} is {str(given)[:40]!r}. Give a number.")

    def quantity(self, key: str, kind: str, unit: str, part: str = "magnitude") -> float | None:
        """A bare number in `unit`, or a table with a unit of its own, in the units of tofres."""
        if key not in self.content:
            return None
        if not isinstance(self.content[key], Mapping):
            return 0.0 if part == "imag" else converted(self.number(key), kind, unit)
        value = self.table(key)
        if part == "magnitude":
            part = value.spelling("magnitude", "real")
            if part not in value.content:
                raise InputError(f"{value.place} has no magnitude. Add one.")
        return converted(value.number(part), kind, value.take("unit", unit))

    def unread(self) -> Iterator[tuple["Entry", str]]:
        yield from ((self, key) for key in self.content if key not in self._taken)
        for inner in self._inner.values():
            yield from inner.unread()


def converted(number: float, kind: str, unit: object) -> float:
    """In Å, 1e-6/Å², g/cm³ or 1/Å³, without the rounding error of the conversion."""
    factor = _factor(kind, "".join(str(unit).lower().replace("**", "^").split()))
    if factor is None:
        raise InputError(
            f"unknown unit '{unit}' for a {kind.replace('_', ' ')}. Write units like nm, "
            "1/angstrom^2, g/cm^3 and 1/nm^3."
        )
    return float(f"{number * factor:.12g}")


def _factor(kind: str, unit: str) -> float | None:
    unit = unit.replace("²", "^2").replace("³", "^3")
    if kind == "length":
        return _ANGSTROMS.get(unit)
    if kind == "mass_density":
        return _GRAMS_PER_CM3.get(unit)
    if not (match := _PER_LENGTH.fullmatch(unit)):
        return None
    multiple, length, power = match.groups()[:3] if match[2] else match.groups()[3:]
    wanted, to_ours = _POWERS[kind]
    if length not in _ANGSTROMS or int(power) != wanted:
        return None
    try:
        return float(multiple or 1) * to_ours / _ANGSTROMS[length] ** wanted
    except ValueError:
        return None
