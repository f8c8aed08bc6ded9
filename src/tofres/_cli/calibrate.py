"""`tofres calibrate`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import tofres
from tofres._base.display import Summary
from tofres._cli import common
from tofres._cli.flags import Command
from tofres._cli.output import print_json, print_table, say

if TYPE_CHECKING:
    from tofres.calibrate import Calibration

app = typer.Typer(
    help="Find the chopper's phases or the spectrum from counts.", no_args_is_help=True
)

Runs = Annotated[list[Path], typer.Argument(help="Counts files, or NeXus direct beams.")]
Instruments = Annotated[
    list[str] | None, typer.Option(metavar="FILE", help="One for all runs, or repeat it for each.")
]
Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write the updated instrument file."),
]
Shifts = Annotated[
    list[float] | None,
    typer.Option(metavar="DEG", help="How much later disk 2 was set; one for each run."),
]


def _run(
    method: Callable[..., "Calibration"],
    runs: list[Path],
    instrument: list[str] | None,
    outputs: tuple[Path | None, Path | None, bool],
    **options: Any,
) -> None:
    from tofres._base.display import new_figure, save_figure
    from tofres.calibrate._result import estimates

    output, plot, as_json = outputs
    common.check_outputs([output], [*runs, *(instrument or ())], plot)
    result = method(runs, instrument or None, **options)
    if output:
        result.instrument.save(output)
    if plot:
        figure = new_figure()
        result.plot(figure.add_subplot())
        save_figure(figure, plot)
    if as_json:
        return print_json(result.to_dict())
    if result.values:
        print_table(Summary("", estimates(result), ["quantity", "value ± error"]))
    say(
        f"χ²/N = {result.chi2_per_point:.3g}",
        *result.notes,
        f"Wrote {output}" if output else "Pass -o FILE.toml to keep the result.",
    )


@app.command(cls=Command)
@common.command
def trigger(
    runs: Runs,
    instrument: Instruments = None,
    frequency: Annotated[
        list[float] | None,
        typer.Option(metavar="HZ", help="The chopper's speed; one for each run."),
    ] = None,
    output: Output = None,
    plot: common.Plot = None,
    as_json: common.Json = False,
) -> None:
    """The trigger phase, from a crystal's dip at several speeds."""
    _run(
        tofres.calibrate.trigger,
        runs,
        instrument,
        (output, plot, as_json),
        frequencies_hz=frequency or None,
    )


@app.command(cls=Command)
@common.command
def delta(
    runs: Runs,
    instrument: Instruments = None,
    shift: Shifts = None,
    output: Output = None,
    plot: common.Plot = None,
    as_json: common.Json = False,
) -> None:
    """Disk 2's phase δ, from the short-wavelength cut-offs."""
    _run(
        tofres.calibrate.delta, runs, instrument, (output, plot, as_json), shifts_deg=shift or None
    )


@app.command(cls=Command)
@common.command
def eta(
    runs: Runs,
    instrument: Instruments = None,
    output: Output = None,
    plot: common.Plot = None,
    as_json: common.Json = False,
) -> None:
    """Disk 3's phase η, from the long-wavelength cut-off."""
    _run(tofres.calibrate.eta, runs, instrument, (output, plot, as_json))


@app.command(cls=Command)
@common.command
def phases(
    runs: Runs,
    instrument: Instruments = None,
    shift: Shifts = None,
    output: Output = None,
    plot: common.Plot = None,
    as_json: common.Json = False,
) -> None:
    """δ and η from one fit to whole direct beams."""
    _run(
        tofres.calibrate.phases, runs, instrument, (output, plot, as_json), shifts_deg=shift or None
    )


@app.command(cls=Command)
@common.command
def spectrum(
    run: Annotated[Path, typer.Argument(help="A direct beam or a single-disk run.")],
    instrument: Instruments = None,
    form: Annotated[
        str, typer.Option(metavar="table|maxwellian", help="A table, or a fitted function.")
    ] = "table",
    output: Output = None,
    plot: common.Plot = None,
    as_json: common.Json = False,
) -> None:
    """The spectrum H_B, with the chopper undone."""
    _run(tofres.calibrate.spectrum, [run], instrument, (output, plot, as_json), form=form)
