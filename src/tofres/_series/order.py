"""The items of a series, and whether their order looks like an accident."""

import os
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

from tofres._base.errors import InputError, warn
from tofres._measurement.measurement import Measurement

_NUMBER = re.compile(r"([0-9]+(?:\.[0-9]+)?)")


def as_items(given: object, *, measurements: bool) -> list[Any]:
    """One file or measurement, or any collection of them, as a list in the order given."""
    single = isinstance(given, str | bytes | Measurement) or not isinstance(given, Iterable)
    items = list(given) if isinstance(given, Iterable) and not single else [given]
    for n, item in enumerate(items):
        if (
            measurements
            and isinstance(item, list | tuple)
            and {type(x) for x in item} == {Measurement}
        ):
            items[n] = list(item)  # the spin states of one sample
        elif not (
            isinstance(item, str | os.PathLike) or (measurements and isinstance(item, Measurement))
        ):
            wanted = "file names or measurements" if measurements else "the names of raw files"
            raise InputError(f"A series takes {wanted}, not a {type(item).__name__}.")
    return items


def check_order(names: Sequence[str]) -> None:
    """Warn of numbers that are sorted as text, as a shell sorts them, or shuffled.

    Names that count down, repeat, or differ in more than their numbers were put so on purpose.
    """
    names = list(dict.fromkeys(names))
    families: dict[tuple[str, ...], list[str]] = {}
    for name in names:
        families.setdefault(tuple(_NUMBER.split(name)[::2]), []).append(name)
    suspects = [names] if names == sorted(names) else []
    for family in families.values():
        if family == sorted(family) or family != sorted(family, key=_natural, reverse=True):
            suspects.append(family)
    for suspect in suspects:
        for early, late in pairwise(suspect):
            if _numbers_fall(early, late):
                warn(
                    f"The series is not in the natural order of its names: {early} comes before "
                    f"{late}. The rows keep the order given. If that is not meant, sort the names "
                    "by number (`ls -v` does), or pad the numbers with zeros."
                )
                return


def _natural(name: str) -> list[str | float]:
    """Text and numbers in turn."""
    return [float(part) if n % 2 else part for n, part in enumerate(_NUMBER.split(name))]


def _numbers_fall(early: str, late: str) -> bool:
    """Whether the first difference between two names is a number that goes down."""
    for a, b in zip(_natural(early), _natural(late), strict=False):
        if a != b:
            return isinstance(a, float) and isinstance(b, float) and a > b
    return False
