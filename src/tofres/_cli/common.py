"""Options, output and error handling that the subcommands share."""

import functools
import json
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ParamSpec, TextIO

import typer
from typer.core import TyperCommand

from tofres._base.errors import InputError, collected, warnings_so_far
from tofres._base.signals import sigterm_as_ctrl_c
from tofres._base.spelling import spelled
from tofres._base.unused import accounting, not_used, unused_message

if TYPE_CHECKING:
    from tofres._measurement.measurement import Measurement
    from tofres._series.series import Series

P = ParamSpec("P")


class Method(StrEnum):
    EXACT = "exact"
    PAPER = "paper"
    GAUSSIAN = "gaussian"
    CENTRAL_LIMIT = "central-limit"


Json = Annotated[bool, typer.Option("--json", help="Print only JSON.")]
Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Save a plot (.png, .pdf or .svg).")
]
Seed = Annotated[
    int,
    typer.Option(
        min=0, max=2**32 - 1, metavar="N", show_default=False, help="Seed of the random numbers."
    ),
]
Angle = Annotated[
    float,
    typer.Option("--angle", metavar="DEG", help="Grazing angle; negative for a beam from below."),
]
Wavelengths = Annotated[
    tuple[float, float] | None,
    typer.Option("--wavelength", metavar="MIN MAX", help="Wavelength range in Å."),
]
BinWidth = Annotated[
    str | None,
    typer.Option(
        "--bin", metavar="2%", help="Bin width. By default 2% for NeXus, else single channels."
    ),
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes. By default, all cores.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler instead.")
]
WidthIs = Annotated[
    str | None, typer.Option(metavar="sigma|fwhm", help="What a file's q resolution column holds.")
]
RelativeFwhm = Annotated[
    str | None, typer.Option(metavar="5%", help="Use a Gaussian resolution of this FWHM over q.")
]
QUnit = Annotated[
    str | None,
    typer.Option(metavar="1/angstrom|1/nm", help="The unit of q, where the file gives none."),
]
Columns = Annotated[
    str | None,
    typer.Option(metavar="q,r,dr,dq", help="What each column holds; also dq/q, and - to skip one."),
]
Probe = Annotated[
    str | None,
    typer.Option(metavar="neutron|x-ray", help="The radiation, where the file does not say."),
]
QRange = Annotated[
    tuple[float, float] | None,
    typer.Option("--q", metavar="MIN MAX", help="Use only this range of q."),
]
INSTRUMENT_HELP = "Instrument file, or hermes-hr, hermes-mr or hermes-lr."


class Command(TyperCommand):
    """Says when an option that takes one value was given several, as only the last counts."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given = Counter(self.make_parser(ctx).parse_args(list(args))[2])
        for option, times in given.items():
            if times > 1 and not option.multiple:
                what = f"An earlier {option.opts[0]}"
                complain(f"warning: {unused_message(what, 'only the last one counts')}")
        return super().parse_args(ctx, args)


def command(function: Callable[P, None]) -> Callable[P, None]:
    """Show warnings and bad input as plain lines; the latter exits with status 2."""

    @functools.wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> None:
        with collected() as told:
            try:
                with accounting(), sigterm_as_ctrl_c():
                    function(*args, **kwargs)
            except InputError as error:
                failure = f"error: {error}"
            else:
                return
            finally:
                for message in dict.fromkeys(told):
                    complain(f"warning: {message}")
        complain(failure)
        raise typer.Exit(2)

    return run


def _harmless(text: object, stream: TextIO | None = None) -> str:
    """Without the control characters that a terminal would obey, or any that it cannot show."""
    return spelled(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", str(text)), stream)


def say(*lines: object) -> None:
    for line in lines:
        print(_harmless(line))


def complain(line: str) -> None:
    print(_harmless(line, sys.stderr), file=sys.stderr)


def choices(measurements: "Sequence[Measurement]") -> list[str]:
    """How the data were read or reduced, less what is shown as a warning anyway."""
    notes = dict.fromkeys(note for one in measurements for note in one.notes)
    return [note for note in notes if f"{note}." not in warnings_so_far()]


def print_json(data: dict[str, Any]) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for name in header:
        table.add_column(Text(_harmless(name)), overflow="fold")
    for row in rows:
        table.add_row(*(Text(_harmless(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)


def fraction(text: str | None, option: str) -> float | None:
    if text is None:
        return None
    try:
        value = float(text.strip().removesuffix("%").replace(",", ".")) / (
            100 if "%" in text else 1
        )
    except ValueError:
        value = -1.0
    if not 0 <= value < 1:
        raise InputError(
            f"{option} is '{text}'. Give a fraction below 1 or a percentage, such as 0.02 or 2%."
        )
    return value


def check_outputs(
    outputs: Iterable[Path | None], inputs: Iterable[Path | str | None], plot: Path | None = None
) -> None:
    """Before any work: every output can be written, and replaces no input or other output."""
    from tofres._base.display import plot_format
    from tofres._base.files import check_output

    sources = [source for source in inputs if source is not None]
    targets = [
        check_output(path, sources).resolve() for path in (*outputs, plot) if path is not None
    ]
    if len(set(targets)) < len(targets):
        raise InputError("Two outputs have the same name. Give each its own.")
    if plot is not None:
        plot_format(plot)


def only_for_a_series(workers: int | None, scheduler: str | None) -> None:
    with accounting(workers=workers, scheduler=scheduler):
        not_used("workers", "scheduler", because="only a --series is shared out")


def finish_series(series: "Series", as_json: bool) -> None:
    """Exits with status 2 if an item failed, once the others are done."""
    if as_json:
        print_json(series.to_dict())
    else:
        print_table(*series._table(40))
        remarks = [
            f"{row['name']}: {warning}" for row in series.rows for warning in row["warnings"]
        ]
        say(
            series._title(),
            *remarks[:10],
            *[f"… and {len(remarks) - 10} more remarks"] * (len(remarks) > 10),
        )
    if series.failed:
        raise typer.Exit(2)
