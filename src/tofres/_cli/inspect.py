"""`tofres inspect`."""

from pathlib import Path
from typing import Annotated

import typer

from tofres._base.display import Summary
from tofres._base.options import named_numbers
from tofres._base.unused import accounting, not_used
from tofres._cli import common
from tofres._cli.output import print_json, print_summary, say


def inspect(
    file: Annotated[Path, typer.Argument(help="A raw run: NeXus, or counts as text or .npy.")],
    instrument: Annotated[
        str | None, typer.Option(metavar="FILE", help=common.INSTRUMENT_HELP)
    ] = None,
    scan: Annotated[
        int | None,
        typer.Option(metavar="N", help="One scan point, from 0. By default they are added up."),
    ] = None,
    field: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH=VALUE", help="A value to use in place of the file's own."),
    ] = None,
    plot: common.Plot = None,
    as_json: common.Json = False,
) -> None:
    """Show what a raw file says, and where its beam is.

    For an HDF5 file of unknown layout, list its likely data sets and print a [layout] to start
    from.

    Example: tofres inspect run.nx.hdf --plot image.png
    """
    from tofres._base.display import save_figure
    from tofres._reduction.run import Run, run_summary
    from tofres._runs.readers import UnknownLayoutError

    common.check_outputs([], [file, instrument], plot)
    fields = named_numbers(field, "--field", "det/value=3100") if field else None
    try:
        run = Run.load(file, instrument, scan=scan, fields=fields)
    except UnknownLayoutError:
        with accounting(plot=plot, scan=scan, field=field, instrument=instrument):
            not_used(
                "plot", "scan", "field", "instrument", because="no [layout] describes this file"
            )
            return _show_survey(file, as_json)
    if plot:
        save_figure(run.plot(), plot)
    if as_json:
        return print_json(run.to_dict())
    print_summary(run_summary(run))


def _show_survey(file: Path, as_json: bool) -> None:
    from tofres._runs.survey import survey

    found = survey(file)
    if as_json:
        likely = [
            {"path": one.path, "shape": one.shape, "unit": one.unit, "may_be": role or None}
            for role, one in found.likely
        ]
        return print_json({"file": file.name, "datasets": likely, "layout": found.layout})
    rows = [
        (one.path, one.shape if one.first is None else f"{one.first:g}", one.unit, role)
        for role, one in found.likely
    ]
    title = f"{file.name} has a layout that tofres does not know. Its likely data sets:"
    print_summary(Summary(title, rows, ("path", "shape or value", "unit", "may be")))
    say("Add this to its instrument file, and give that as --instrument:", "", found.layout)
