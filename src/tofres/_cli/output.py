"""What the commands print. Users' text stays text, and any encoding can show it."""

import json
import re
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TextIO

import typer

from tofres._base.display import Summary
from tofres._base.errors import warnings_so_far
from tofres._base.spelling import spelled

if TYPE_CHECKING:
    from tofres._measurement.measurement import Measurement
    from tofres._series.series import Series

_MOST_ITEMS, _MOST_REMARKS = 40, 10  # of a series: a screenful; its table has them all
_PIPE_WIDTH = 200  # characters, so that a table sent to a file is not folded


def _harmless(text: object, stream: TextIO | None = None) -> str:
    """Without the control characters that a terminal would obey, or any that it cannot show."""
    return spelled(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", str(text)), stream)


def say(*lines: object) -> None:
    for line in lines:
        print(_harmless(line))


def complain(line: str) -> None:
    print(_harmless(line, sys.stderr), file=sys.stderr)


def say_notes(measurements: "Sequence[Measurement]") -> None:
    """How the data were read or reduced, less what is shown as a warning anyway."""
    notes = dict.fromkeys(note for one in measurements for note in one.notes)
    say(*(note for note in notes if f"{note}." not in warnings_so_far()))


def data_notes(measurements: "Sequence[Measurement]") -> list[dict[str, Any]]:
    """The same for JSON."""
    keys = "name", "polarisation", "probe", "notes"
    return [{key: getattr(one, key) for key in keys} for one in measurements]


def print_json(data: dict[str, Any]) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))


def print_table(summary: Summary) -> None:
    """The rows under their header, without the title."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_header=bool(summary.header))
    for name in summary.header:
        table.add_column(Text(_harmless(name)), overflow="fold")
    for row in summary.rows:
        table.add_row(*(Text(_harmless(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else _PIPE_WIDTH).print(table)


def print_summary(summary: Summary) -> None:
    say(summary.title)
    print_table(summary)


def finish_series(series: "Series", as_json: bool) -> None:
    """Exits with status 2 if an item failed, once the others are done."""
    from tofres._series.series import series_summary

    if as_json:
        print_json(series.to_dict())
    else:
        print_table(summary := series_summary(series, _MOST_ITEMS))
        remarks = [f"{row['name']}: {text}" for row in series.rows for text in row["warnings"]]
        say(summary.title, *remarks[:_MOST_REMARKS])
        if len(remarks) > _MOST_REMARKS:
            say(f"… and {len(remarks) - _MOST_REMARKS} more remarks")
    if series.failed:
        raise typer.Exit(2)
