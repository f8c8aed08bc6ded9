"""`tofres export`."""

from pathlib import Path
from typing import Annotated

import typer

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
        int, typer.Option(metavar="M", help="Points in each kernel of a .npy array.")
    ] = 101,
    q_range: common.QRange = None,
    dataset: common.DatasetName = None,
    width_is: common.WidthIs = None,
    relative_fwhm: common.RelativeFwhm = None,
    q_unit: common.QUnit = None,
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
    from tofres._formats.curve import Reading
    from tofres._formats.export import export as write
    from tofres._formats.opening import Opening
    from tofres._instrument.instrument import Instrument

    common.check_outputs([output], [file, instrument])
    reading = Reading(width_is, common.fraction(relative_fwhm, "--relative-fwhm"), q_unit, angle)
    measurement = Opening(
        reading, dataset, None if instrument is None else Instrument.load(instrument), q_range
    )(file)
    what = write(measurement, output, points)
    if as_json:
        return common.print_json(
            {"output": str(output), "points": len(measurement), "content": what}
        )
    common.say(*(measurement.notes[-1:] if instrument else ()), f"Wrote {output}: {what}")
