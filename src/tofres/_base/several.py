"""Arguments that are one item for all runs, or one for each."""

import os
from typing import Any

from tofres._base.errors import InputError


def listed(given: Any) -> list[Any]:
    """One item, or a sequence of them, as a list."""
    several = isinstance(given, list | tuple | range) or getattr(given, "ndim", 0) > 0
    return list(given) if several else [given]


def for_each(given: object, count: int, what: str) -> list[Any]:
    items = listed(given)
    if len(items) not in (1, count):
        raise InputError(
            f"{len(items)} {what} for {count} runs. Give one for all, or one for each."
        )
    return items * (count // len(items))


def summands(given: Any) -> list[Any]:
    """The files of "a.nxs+b.nxs", which stands for their sum unless a file is called that."""
    if isinstance(given, str | os.PathLike) and not os.path.exists(given):
        names = os.fspath(given).split("+")
        if len(names) > 1 and any(os.path.isfile(name) for name in names):
            return names
    return [given]


def files_in(given: Any) -> list[Any]:
    """Of one item or several, with each sum taken apart."""
    return [file for one in listed(given) for file in summands(one)]
