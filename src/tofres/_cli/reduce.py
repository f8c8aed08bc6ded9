"""`tofres reduce`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from tofres._base.errors import InputError
from tofres._cli import common

Pixels = tuple[float, float] | None


def reduce(
    runs: Annotated[list[Path], typer.Argument(help="Reflected runs: NeXus files or text counts.")],
    direct: Annotated[
        list[Path],
        typer.Option(metavar="FILE", help="Direct beam: one for all runs, or repeat it for each."),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="ORSO file (.ort or .orb), or a series' folder."
        ),
    ] = None,
    instrument: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="For text counts: one, or one for each run."),
    ] = None,
    angle: Annotated[
        list[float] | None,
        typer.Option(metavar="DEG", help="One, or one for each run. By default, from the files."),
    ] = None,
    bin_width: common.BinWidth = None,
    wavelength: common.Wavelengths = None,
    background: Annotated[
        bool, typer.Option(help="Subtract the background beside the beam.")
    ] = True,
    normalise: Annotated[
        str | None,
        typer.Option(
            metavar="monitor|time|none", help="By default, the first that both runs record."
        ),
    ] = None,
    pixels: Annotated[
        Pixels, typer.Option(metavar="FIRST LAST", help="The reflected beam's window.")
    ] = None,
    direct_pixels: Annotated[
        Pixels, typer.Option(metavar="FIRST LAST", help="The direct beam's window.")
    ] = None,
    sample_length: Annotated[
        float | None, typer.Option(metavar="MM", help="For a sample shorter than the footprint.")
    ] = None,
    spectrum: Annotated[
        str, typer.Option(metavar="direct|instrument", help="Where the spectrum comes from.")
    ] = "direct",
    scale: Annotated[
        list[float] | None,
        typer.Option(metavar="FACTOR", help="One for each run. By default, from the overlaps."),
    ] = None,
    scan: Annotated[
        int | None, typer.Option(metavar="N", help="One scan point. By default they are added up.")
    ] = None,
    direct_scan: Annotated[
        int | None, typer.Option(metavar="N", help="The same for the direct beam.")
    ] = None,
    series: Annotated[
        bool, typer.Option("--series", help="Reduce each run and scan point to its own file.")
    ] = False,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    plot: common.Plot = None,
    as_json: common.Json = False,
) -> None:
    """Turn raw counts into a curve with exact kernels.

    Several runs are angles of one measurement, unless --series is given.

    Example: tofres reduce run.nx.hdf --direct direct.nx.hdf --bin 2% -o si.orb
    """
    options: dict[str, Any] = {
        "instrument": instrument or None,
        "angle_deg": angle or None,
        "bin_width": common.fraction(bin_width, "--bin"),
        "wavelength_range": wavelength,
        "background": background,
        "normalise": normalise,
        "pixels": pixels,
        "direct_pixels": direct_pixels,
        "sample_length_mm": sample_length,
        "spectrum": spectrum,
        "scales": scale or None,
        "direct_scan": direct_scan,
    }
    if not series:
        common.only_for_a_series(workers, scheduler)
        common.check_outputs([output], [*runs, *direct, *(instrument or ())], plot)
        return _one(runs, direct, options | {"scan": scan}, output, plot, as_json)
    if (
        output is None
        or plot
        or scan is not None
        or max(len(x or ()) for x in (direct, instrument, angle, scale)) > 1
    ):
        raise InputError(
            "A series needs a folder (-o) and one direct beam, instrument and angle; it takes no"
            " --plot or --scan."
        )
    from tofres._series.reducing import reduce_series

    options["instrument"] = instrument[0] if instrument else None
    common.finish_series(
        reduce_series(runs, direct[0], output, workers=workers, scheduler=scheduler, **options),
        as_json,
    )


def _one(
    runs: list[Path],
    direct: list[Path],
    options: dict[str, Any],
    output: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    from tofres._base.display import new_figure, save_figure
    from tofres._measurement.orso_writer import check_suffix
    from tofres._reduction import reduce as raw

    if output:
        check_suffix(output)
    measurement = raw.reduce(runs, direct, **options)
    if output:
        measurement.save(output)
    if plot:
        figure = new_figure()
        measurement.plot(figure.add_subplot())
        save_figure(figure, plot)
    if as_json:
        arrays = {
            name: getattr(measurement, name).tolist()
            for name in ("q", "reflectivity", "sigma_reflectivity")
        }
        about = {
            "output": output and str(output),
            "points": len(measurement),
            "notes": measurement.notes,
        }
        arrays["sigma_q"] = measurement.resolution.sigma_q.tolist()
        return common.print_json(about | {"runs": measurement.provenance["runs"]} | arrays)
    span = (
        f"{len(measurement)} points, q from {measurement.q[0]:.4g} to {measurement.q[-1]:.4g} 1/Å"
    )
    common.say(
        *measurement.notes,
        f"Wrote {output}: {span}" if output else f"{span}. Pass -o FILE.orb to keep them.",
    )
