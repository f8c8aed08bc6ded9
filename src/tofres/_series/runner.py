"""Running the items of a series, so that one may fail and an interrupted run can carry on."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from tofres._base.display import progress_bar
from tofres._base.errors import InputError, TofresWarning, collected, warn
from tofres._base.files import PathLike
from tofres._base.signals import raise_if_terminated, sigterm_as_ctrl_c
from tofres._base.unused import own_account
from tofres._fitting.warm_up import warm_up
from tofres._series.journal import Row, file_digest, journal
from tofres._series.series import Series
from tofres._workers.cluster import Lost
from tofres._workers.options import WorkerOptions
from tofres._workers.pool import pool

_UNFINISHED = "Not finished: the series stopped before this item was done."


class Item(NamedTuple):
    name: str
    key: str  # a digest of all that the result depends on
    task: Any


def _attempt(work: Callable[[Any], Row], task: Any) -> Row:
    with collected() as messages, own_account():
        try:
            row = work(task)
        except InputError as error:
            row = {"error": str(error)}
        except Exception as error:  # a fault in one item must not cost the others
            if isinstance(error.__cause__, KeyboardInterrupt):  # as pydantic wraps it
                raise error.__cause__ from None
            row = {"error": f"unexpected {type(error).__name__}: {error}"}
    return row | {"warnings": list(dict.fromkeys([*messages, *row.get("warnings", ())]))}


def run_series(
    work: Callable[[Any], Row],
    items: Sequence[Item],
    journal_path: Path | None,
    workers: WorkerOptions,
    table: PathLike | None = None,
) -> Series:
    """Run what the journal lacks, and write the table, also when the series stops early."""
    if not items:
        raise InputError("The series has no items.")
    with sigterm_as_ctrl_c(), journal(journal_path) as (done, record):
        rows = [done.get(item.key) for item in items]
        rows = [row if row and _still_there(row) else None for row in rows]
        waiting = [n for n, row in enumerate(rows) if row is None]
        resumed, lost = len(items) - len(waiting), None
        try:
            with (
                pool(len(waiting), workers, warm_up) as cores,
                progress_bar("series", len(waiting), workers["progress"]) as advance,
            ):
                try:
                    tasks = (items[n].task for n in waiting)
                    for n, row in cores.run(partial(_attempt, work), tasks):
                        raise_if_terminated()
                        rows[waiting[n]] = row
                        if "error" not in row:
                            record(items[waiting[n]].key, row)
                        advance()
                except Lost as error:
                    lost = error
            series = _tabled(items, rows, resumed, table)
        except KeyboardInterrupt:
            _tabled(items, rows, resumed, table)
            with suppress(TofresWarning):  # made an error, it would replace the interruption
                warn(f"The series was interrupted. {_how_to_resume(rows, journal_path, table)}")
            raise
    for cause in [row["error"] for row in rows if row and "error" in row]:
        warn(f"An item failed. {cause}")
    if lost:
        warn(f"{lost} {_how_to_resume(rows, journal_path, table)}")
    return series


def _tabled(
    items: Sequence[Item], rows: Sequence[Row | None], resumed: int, table: PathLike | None
) -> Series:
    named = []
    for item, row in zip(items, rows, strict=True):
        cells = row or {"error": _UNFINISHED, "unfinished": True, "warnings": []}
        named.append({"name": item.name} | {k: v for k, v in cells.items() if k != "digest"})
    series = Series(tuple(named), resumed)
    if table is not None:
        series.save(table)
    return series


def _how_to_resume(
    rows: Sequence[Row | None], journal_path: Path | None, table: PathLike | None
) -> str:
    count = f"{sum(row is not None for row in rows)} of {len(rows)} items are finished"
    if journal_path is None:
        return f"{count}. Give a table, and a series can resume where it stopped."
    return f"{count}, in {table or journal_path.parent}. Run the same command again to resume."


def _still_there(row: Row) -> bool:
    return "output" not in row or (
        os.path.exists(row["output"]) and file_digest(row["output"]) == row.get("digest")
    )
