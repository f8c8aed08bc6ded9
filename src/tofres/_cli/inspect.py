"""`tofres inspect`."""

from pathlib import Path
from typing import Annotated

import typer

from tofres._cli import common
from tofres._cli.output import print_json, print_summary


def inspect(
    file: Annotated[Path, typer.Argument(help="A raw run: NeXus, or counts as text or .npy.")],
    instrument: Annotated[
        str | None, typer.Option(metavar="FILE", help=common.INSTRUMENT_HELP)
    ] = None,
    scan: Annotated[
        int | None,
        typer.Option(metavar="N", help="One scan point, from 0. By default they are added up."),
    ] = None,
    plot: common.Plot = None,
    as_json: common.Json = False,
) -> None:
    """Show what a raw file says, and where its beam is.

    Example: tofres inspect run.nx.hdf --plot image.png
    """
    from tofres._base.display import save_figure
    from tofres._reduction.run import Run, run_summary

    common.check_outputs([], [file, instrument], plot)
    run = Run.load(file, instrument, scan=scan)
    if plot:
        save_figure(run.plot(), plot)
    if as_json:
        return print_json(run.to_dict())
    print_summary(run_summary(run))
