"""The error handling, checks and flags that the subcommands share."""

import functools
from collections.abc import Callable, Iterable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, ParamSpec

import typer

from tofres._base.display import plot_format
from tofres._base.errors import InputError, collected
from tofres._base.files import check_output
from tofres._base.options import accounting_for
from tofres._base.several import summands
from tofres._base.signals import sigterm_as_ctrl_c
from tofres._base.unused import accounting, not_used
from tofres._cli.output import complain
from tofres._workers.options import WorkerOptions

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
Angle = Annotated[
    float,
    typer.Option("--angle", metavar="DEG", help="Grazing angle; negative for a beam from below."),
]
Curves = Annotated[
    list[Path], typer.Argument(help="Reduced curves: .ort, .orb, .mft, .refl or plain tables.")
]
DirectBeams = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="The files are raw runs: reduce each over this first."),
]
MODEL_HELP = "Model file: TOML, or a .py file, which is run as a program."
INSTRUMENT_HELP = "Instrument file, a raw file, or hermes-hr, hermes-mr or hermes-lr."


def command(function: Callable[P, None]) -> Callable[P, None]:
    """Show warnings and bad input as plain lines; the latter exits with status 2."""

    @functools.wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> None:
        with collected() as messages:
            try:
                with accounting(), sigterm_as_ctrl_c():
                    function(*args, **kwargs)
            except InputError as error:
                failure = f"error: {error}"
            else:
                return
            finally:
                for message in dict.fromkeys(messages):
                    complain(f"warning: {message}")
        complain(failure)
        raise typer.Exit(2)

    return run


def check_outputs(outputs: Iterable[object], inputs: Iterable[object], *plots: Path | None) -> None:
    """Before any work: every output can be written, and replaces no input or other output.

    Each is a file's name or None, and an input may be a list of names.
    """
    named = (one for item in inputs for one in (item if isinstance(item, list) else [item]))
    sources = [str(one) for name in named if name is not None for one in summands(name)]
    targets = [check_output(str(p), sources).resolve() for p in (*outputs, *plots) if p is not None]
    if len(set(targets)) < len(targets):
        raise InputError("Two outputs have the same name. Give each its own.")
    for plot in filter(None, plots):
        plot_format(plot)


def only_for_a_series(sharing: WorkerOptions) -> None:
    with accounting_for(WorkerOptions, sharing):
        not_used(*sharing, because="only a --series is shared out")
