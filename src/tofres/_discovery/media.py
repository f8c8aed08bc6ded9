"""The two outer media, from what a user gives to the tables of a model file."""

import math
from collections.abc import Sequence
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

from tofres._base.errors import InputError
from tofres._base.several import listed
from tofres._sample.materials import Radiation, assumed_density, material

Medium = float | str
Table = dict[str, Any]

_EMPTY = "air", "vacuum"
_WATERS = "H2O", "D2O"  # a solid compound's density depends on how it was made, but theirs does not
_FORMS = "Give an SLD in 1e-6/Å², a range such as '5.8..6.4', or a formula such as 'SiO2@2.2'."
_HIGHEST_SLD = 1e3  # five times any material's, for either radiation


class Side(NamedTuple):
    """One outer medium."""

    name: str
    table: Table  # its [[layer]], without the name and the roughness
    own: list[float | Table]  # each data set's SLD or its bounds, if they are not all one medium
    extremes: list[float]  # the SLDs that it may have


def side(name: str, given: Medium | Sequence[Medium], count: int, radiation: Radiation) -> Side:
    """For so many data sets."""
    if len(items := listed(given)) not in (1, count):
        raise InputError(
            f"{len(items)} {name} media for {count} data set{'s' * (count != 1)}. Give one for "
            "all, or one for each."
        )
    tables = [_table(name, item) for item in items]
    slds = [_sld(table, radiation) for table in tables]
    extremes = [x for sld in slds for x in (sld.values() if isinstance(sld, dict) else [sld])]
    if all(table == tables[0] for table in tables):
        return Side(name, tables[0], [], extremes)
    return Side(name, {"sld": extremes[0]}, slds, extremes)


def _table(name: str, given: object) -> Table:
    if isinstance(given, Real) and not isinstance(given, bool):
        return {"sld": _checked(name, float(given))}
    if not isinstance(given, str):
        raise InputError(f"The {name} medium is {given!r}. {_FORMS}")
    text, numbers = given.strip(), []
    if text.lower() in _EMPTY:
        return {"sld": 0.0}
    with suppress(ValueError):
        numbers = sorted({float(part.replace(",", ".")) for part in text.split("..", 1)})
    if not numbers:
        return _formula(name, text)
    low, high = _checked(name, numbers[0]), _checked(name, numbers[-1])
    return {"sld": low if low == high else {"min": low, "max": high}}


def _checked(name: str, sld: float) -> float:
    if not (math.isfinite(sld) and abs(sld) < _HIGHEST_SLD):
        raise InputError(f"The {name} medium's SLD is {sld:g}. {_FORMS}")
    if 0 < abs(sld) < 1e-4:  # far below a gas's, and where a solid's lies in 1/Å²
        raise InputError(
            f"The {name} medium's SLD is {sld:g}, but its unit is 1e-6/Å². Give {sld * 1e6:g}."
        )
    return sld


def _formula(name: str, text: str) -> Table:
    try:
        density = material(text).density
    except InputError:
        raise InputError(f"The {name} medium {text[:60]!r} is no known formula. {_FORMS}") from None
    if density is not None:
        if density <= 0:
            raise InputError(f"The {name} medium {text!r} needs a density above 0, in g/cm³.")
        return {"formula": text}
    usual = assumed_density(text).density
    if text in _WATERS:
        return {"formula": text, "density": usual}
    raise InputError(
        f"The {name} medium {text} needs a density. Add its own in g/cm³, as in "
        f"'{text}@{usual:.2g}', or give its SLD."
    )


def _sld(table: Table, radiation: Radiation) -> float | Table:
    if "sld" in table:
        given: float | Table = table["sld"]
        return given
    known = material(table["formula"], radiation)
    return float(known.sld * (known.density or table["density"]))
