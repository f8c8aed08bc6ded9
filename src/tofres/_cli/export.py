"""`tofres export`."""

from pathlib import Path
from typing import Annotated

import typer

from tofres._base.unused import accounting, discarded
from tofres._cli import common
from tofres._cli.flags import with_options
from tofres._cli.output import print_json, say, say_notes
from tofres._curves.options import LoadOptions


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

    common.check_outputs([output], [file, reading.get("instrument")])
    with accounting(points=points):
        measurement = tofres.load(file, **reading)
        what = write(measurement, output, points)
    if "instrument" not in reading and output.suffix.lower() not in (".ort", ".orb"):
        discarded("angle_deg", because=f"{output.name} does not record an angle")
    if as_json:
        return print_json({"output": str(output), "points": len(measurement), "content": what})
    say_notes([measurement])
    say(f"Wrote {output}: {what}")
