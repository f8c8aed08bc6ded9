"""Keeping each [[dataset]] table with its own curve while curves come and go.

The tables go with the curves in their order, so one that stayed behind would pass to a neighbour.
"""

from collections.abc import Collection, Sequence
from pathlib import Path

import tofres
from tofres._app.data import Entry
from tofres._app.draft import Table


def samples_in(curves: Sequence[tofres.Measurement]) -> int:
    """The spin states of one sample count as one."""
    states = [curve.polarisation for curve in curves]
    spin = [states.count(state) for state in states if state != "unpolarized"]
    return states.count("unpolarized") + max(spin, default=0)


def owners_in(entry: Entry, curves: Sequence[tofres.Measurement]) -> list[str]:
    """A name for each sample of an entry."""
    name = " ".join([Path(entry.files[0]).name, *filter(None, [entry.dataset])])
    return [name + f" ({n + 1})" * bool(n) for n in range(samples_in(curves))]


def followed(
    tables: dict[str, Table], owners: Sequence[str], files: Collection[str]
) -> tuple[list[Table], dict[str, Table], list[str]]:
    """The owners' tables, those that are left aside, and what was guessed.

    A new curve takes over from one whose file is no longer among the project's `files`.
    """
    aside = {owner: table for owner, table in tables.items() if owner not in owners}
    found, told = [], []
    for owner in owners:
        gone = (old for old in aside if not any(old.startswith(file) for file in files))
        if owner in tables:
            found.append(tables[owner])
        elif old := next(gone, None):
            found.append(aside.pop(old))
            told.append(f"{owner} takes over the model's data set of {old}.")
        else:
            found.append({})
            told.append(f"{owner} gets a new data set under Model. Give it its contrast there.")
    return found, aside, told
