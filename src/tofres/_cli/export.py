"""`tofres export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tofres._base.unused import accounting, discarded
from tofres._cli import common
from tofres._cli.flags import with_options
from tofres._cli.output import print_json, say, say_notes
from tofres._curves.options import EVERY_SET, LoadOptions

if TYPE_CHECKING:
    from tofres._measurement.measurement import Measurement


@with_options(reading=LoadOptions)
def export(
    file: Annotated[Path, typer.Argument(help="A reduced curve.")],
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="FILE", help="What to write; its suffix picks the form."
        ),
    ],
    points: Annotated[
        int | None,
        typer.Option(metavar="M", help="Points in each kernel of a .npy array; 101 by default."),
    ] = None,
    *,
    corrected: Annotated[
        bool,
        typer.Option("--corrected", help="Write all spin states, with their leakage taken out."),
    ] = False,
    reading: LoadOptions,
    as_json: common.Json = False,
) -> None:
    """Write a curve or its kernels for another program.

    \b
    .dat .txt .csv  q, R, sigma R and sigma q
    .npy            refnx's (N, 2, M) kernel array
    .ort .orb       ORSO, with the kernels
    .toml           the instrument that the curve was measured on
    """
    import tofres
    from tofres._curves.export import export as write
    from tofres._curves.load import load_named, load_states

    common.check_outputs([output], [file, reading.get("instrument")])
    with accounting(points=points):
        chosen = reading.pop("dataset", None)
        if chosen is None and not corrected and output.suffix.lower() not in (".npy", ".toml"):
            curves = load_states(file, reading, magnetic=False)
        else:
            curves = load_named(file, EVERY_SET if corrected else chosen, reading)
        if corrected:
            curves = _picked(tofres.correct_leakage(curves), chosen, file)
        what = write(curves, output, points)
    if "instrument" not in reading and output.suffix.lower() not in (".ort", ".orb"):
        discarded("angle_deg", because=f"{output.name} does not record an angle")
    if as_json:
        return print_json({"output": str(output), "points": sum(map(len, curves)), "content": what})
    say_notes(curves)
    say(f"Wrote {output}: {what}")


def _picked(
    curves: list["Measurement"], chosen: int | str | None, file: Path
) -> list["Measurement"]:
    from tofres._formats.orso_reader import position

    if chosen is None or chosen == EVERY_SET:
        return curves
    states = [one.polarisation for one in curves]
    return [curves[position(states, [*states], chosen, str(file))]]
