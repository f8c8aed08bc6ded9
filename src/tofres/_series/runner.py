"""Running the items of a series, so that one may fail and an interrupted run can carry on."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from tofres._display import progress_bar
from tofres._errors import InputError, collected, warn
from tofres._parallel import pool
from tofres._series.series import Series
from tofres._types import PathLike
from tofres._version import __version__

Row = dict[str, Any]


class Item(NamedTuple):
    name: str
    key: str  # a digest of all that the result depends on
    task: Any


class Where(NamedTuple):
    workers: int | None
    scheduler: str | None
    progress: bool


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps([__version__, *parts], default=repr).encode()).hexdigest()[:32]


def file_digest(path: PathLike) -> str:
    try:
        with open(path, "rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:  # the item itself will say why
        return "unreadable"


def _attempt(work: Callable[[Any], Row], task: Any) -> Row:
    with collected() as told:
        try:
            row = work(task)
        except InputError as error:
            row = {"error": str(error)}
        except Exception as error:  # a fault in one item must not cost the others
            if isinstance(error.__cause__, KeyboardInterrupt):  # as pydantic wraps it
                raise error.__cause__ from None
            row = {"error": f"unexpected {type(error).__name__}: {error}"}
    return row | {"warnings": list(dict.fromkeys([*told, *row.get("warnings", ())]))}


@contextmanager
def _journal(path: Path | None) -> Iterator[tuple[dict[str, Row], Callable[[str, Row], None]]]:
    """The finished rows by key, and the function that records one more, a line for each."""
    if path is None:
        yield {}, lambda key, row: None
        return
    try:
        stream = path.open("a+", encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    with stream:
        stream.seek(0)
        done, line = {}, "\n"
        for line in stream:
            try:
                key, row = json.loads(line)
                done[key] = dict(row)
            except (ValueError, TypeError):  # cut short by the interruption
                continue
        stream.write("" if line.endswith("\n") else "\n")
        yield done, lambda key, row: print(json.dumps([key, row]), file=stream, flush=True)


def run_series(
    work: Callable[[Any], Row], items: Sequence[Item], journal: Path | None, where: Where
) -> Series:
    if not items:
        raise InputError("The series has no items.")
    with _journal(journal) as (done, record):
        rows = [done.get(item.key) for item in items]
        rows = [row if row and _still_there(row) else None for row in rows]
        waiting = [n for n, row in enumerate(rows) if row is None]
        with (
            pool(len(waiting), *where[:2]) as cores,
            progress_bar("series", len(waiting), where.progress) as advance,
        ):
            for n, row in cores.run(partial(_attempt, work), (items[n].task for n in waiting)):
                rows[waiting[n]] = row
                if "error" not in row:
                    record(items[waiting[n]].key, row)
                advance()
    named = [
        {"name": item.name} | {k: v for k, v in (row or {}).items() if k != "digest"}
        for item, row in zip(items, rows, strict=True)
    ]
    series = Series(tuple(named), len(items) - len(waiting))
    for cause in [row["error"] for row in named if "error" in row]:
        warn(f"An item failed. {cause}")
    return series


def _still_there(row: Row) -> bool:
    return "output" not in row or (
        os.path.exists(row["output"]) and file_digest(row["output"]) == row.get("digest")
    )
