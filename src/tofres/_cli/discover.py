"""`tofres discover`."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import tofres
from tofres._base.display import save_figure
from tofres._base.errors import warnings_so_far
from tofres._base.unused import discarded
from tofres._cli import common
from tofres._cli.flags import with_options
from tofres._cli.output import data_notes, print_json, print_summary, say, say_notes
from tofres._curves.options import ReadingOptions
from tofres._discovery.options import SILICON, DiscoveryOptions
from tofres._reduction.options import ReductionOptions

if TYPE_CHECKING:
    from tofres._discovery.result import Discovery

File = Path | None


@with_options(finding=DiscoveryOptions, reduction=ReductionOptions, reading=ReadingOptions)
def discover(
    files: common.Curves,
    fronting: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MEDIUM",
            help="The medium that the beam comes from: an SLD, a range such as 5.8..6.4, or a"
            " formula such as Si, D2O or SiO2@2.2. One for all data sets, or one for each."
            " By default 0.",
        ),
    ] = None,
    backing: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MEDIUM", help=f"The medium on the far side, likewise. By default {SILICON}."
        ),
    ] = None,
    *,
    finding: DiscoveryOptions,
    method: Annotated[
        common.Method | None, typer.Option(help="By default exact, or else the file's own widths.")
    ] = None,
    dataset: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A file's data set, or 'all', as in `tofres fit`."),
    ] = None,
    direct: common.DirectBeams = None,
    reduction: ReductionOptions,
    reading: ReadingOptions,
    output: Annotated[
        File, typer.Option("--output", "-o", metavar="FILE", help="Write the best as a model file.")
    ] = None,
    plot: common.Plot = None,
    report: Annotated[
        File, typer.Option(metavar="FILE", help="Write the best fit's HTML page, with the ranking.")
    ] = None,
    as_json: common.Json = False,
) -> None:
    """Find the layers between two media, with no model.

    Fits none, one, two … layers, and ranks them by the Bayesian information criterion. Several
    files are one sample. With --direct they are raw runs, and the options of `tofres reduce` apply.

    Example: tofres discover film.ort --backing Si -o model.toml --plot profiles.png
    """
    from tofres._cli import fit_inputs
    from tofres._discovery.result import write_discovery_report

    common.check_outputs([output, report], [files, direct, reduction.get("instrument")], plot)
    media = max(len(fronting or ()), len(backing or ()))
    data = fit_inputs.measurements(files, dataset or [], direct, reduction, reading, media)
    if "angle_deg" in reading and not (direct or "instrument" in reading):
        discarded("angle_deg", because="it needs --instrument")
    named = method and method.value
    found = tofres.discover(data, fronting or 0.0, backing or SILICON, named, **finding)
    _show(found, as_json)
    if output:
        found.best.model.save(output)
    if plot:
        save_figure(found.plot(), plot)
    if report:
        write_discovery_report(found, report, shlex.join(["tofres", *sys.argv[1:]]))
    if found.interrupted:
        raise typer.Exit(130)


def _show(found: "Discovery", as_json: bool) -> None:
    from tofres._discovery.result import ranking_summary, remarks
    from tofres._results.result import solution_of

    if as_json:
        return print_json(found.to_dict() | {"data": data_notes(found.best.measurements)})
    say_notes(found.best.measurements)
    print_summary(ranking_summary(found))
    say(*remarks(found), "")
    print_summary(solution_of(found.best).summary())
    say(*(f"warning: {text}" for text in found.warnings if text not in warnings_so_far()))
    if rivals := solution_of(found.best).rivals_summary():
        print_summary(rivals)
