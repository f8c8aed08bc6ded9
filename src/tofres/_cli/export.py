"""`tofres export`."""

from pathlib import Path
from typing import Annotated

import typer

from tofres._base.unused import accounting, discarded
from tofres._cli import common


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
    q_range: common.QRange = None,
    dataset: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Which data set or spin state, by name or number."),
    ] = None,
    columns: common.Columns = None,
    width_is: common.WidthIs = None,
    relative_fwhm: common.RelativeFwhm = None,
    q_unit: common.QUnit = None,
    probe: common.Probe = None,
    instrument: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Give the curve this instrument's exact kernels."),
    ] = None,
    angle: Annotated[float | None, typer.Option(metavar="DEG", help="The curve's angle.")] = None,
    as_json: common.Json = False,
) -> None:
    """Write a curve or its kernels for another program.

    \b
    .dat .txt .csv  q, R, sigma R and sigma q
    .npy            refnx's (N, 2, M) kernel array
    .ort .orb       ORSO, with the kernels
    .toml           the instrument that the curve was measured on
    """
    from tofres._curves.curve import Reading
    from tofres._curves.export import export as write
    from tofres._curves.opening import Opening
    from tofres._resolution.instrument import Instrument

    common.check_outputs([output], [file, instrument])
    relative = common.fraction(relative_fwhm, "--relative-fwhm")
    reading = Reading(width_is, relative, q_unit, angle, columns, probe)
    described = None if instrument is None else Instrument.load(instrument)
    with accounting(points=points):
        measurement = Opening(reading, dataset, described, q_range)(file)
        what = write(measurement, output, points)
    if angle and not (instrument or output.suffix.lower() in (".ort", ".orb")):
        discarded("angle_deg", because=f"{output.name} does not record an angle")
    if as_json:
        return common.print_json(
            {"output": str(output), "points": len(measurement), "content": what}
        )
    common.say(*common.choices([measurement]), f"Wrote {output}: {what}")
