"""`tofres design`."""

from pathlib import Path
from typing import Annotated

import typer

from tofres._base.errors import InputError
from tofres._cli import common

Bounds = tuple[float, float] | None


def design(
    model: Annotated[
        Path, typer.Option(metavar="FILE", help="Model file; its start values are the truth.")
    ],
    instrument: Annotated[
        list[str], typer.Option(metavar="FILE", help="A candidate; repeat for several.")
    ],
    angle: Annotated[
        list[float], typer.Option(metavar="DEG", help="Grazing angle; repeat to try several.")
    ],
    counts: Annotated[
        float,
        typer.Option(
            metavar="N", help="Count as long as the first candidate needs for this direct beam."
        ),
    ] = 1e7,
    precision: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=ERROR", help="A wanted error bar; may be repeated."),
    ] = None,
    wavelength: common.Wavelengths = None,
    separation: Annotated[
        Bounds,
        typer.Option(
            "--search-separation",
            metavar="MIN MAX",
            help="Search the distance from disk 1 to 2, in mm.",
        ),
    ] = None,
    gap1: Annotated[
        Bounds,
        typer.Option(
            "--search-gap1", metavar="MIN MAX", help="Search the first slit's gap, in mm."
        ),
    ] = None,
    gap2: Annotated[
        Bounds,
        typer.Option(
            "--search-gap2", metavar="MIN MAX", help="Search the second slit's gap, in mm."
        ),
    ] = None,
    angles: Annotated[
        Bounds,
        typer.Option("--search-angle", metavar="MIN MAX", help="Search the angle, in degrees."),
    ] = None,
    max_footprint: Annotated[
        float | None, typer.Option(metavar="MM", help="The longest footprint that a search allows.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Write the best instrument of a search."
        ),
    ] = None,
    seed: common.Seed = 0,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    plot: common.Plot = None,
    as_json: common.Json = False,
) -> None:
    """Forecast error bars for candidate instruments.

    All count for the same time. A search starts from the first candidate.

    Example: tofres design --model model.toml --instrument hermes-lr --angle 1
    """
    import tofres
    from tofres._base.display import save_figure
    from tofres._design.search import SETTINGS

    common.check_outputs([output], [model, *instrument], plot)
    search = {
        name: bounds
        for name, bounds in zip(SETTINGS, (separation, gap1, gap2, angles), strict=True)
        if bounds
    }
    if output and not search:
        raise InputError(
            "-o writes the result of a search. Give bounds, such as --search-gap1 0.5 6."
        )
    found = tofres.design(
        model,
        instrument,
        angle,
        direct_counts=counts,
        precision=dict(map(_goal, precision or ())),
        wavelength_range=wavelength,
        search=search,
        max_footprint_mm=max_footprint,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
    )
    if output and found.best:
        found.best.instrument.save(output)
    if plot:
        save_figure(found.plot(), plot)
    if as_json:
        data = found.to_dict()
        for candidate, given in zip(
            data["candidates"], (i for i in instrument for _ in angle), strict=True
        ):
            candidate |= {"name": candidate["instrument"], "instrument": given}
        return common.print_json(data)
    common.say(
        f"Forecast for the time in which the first candidate's direct beam counts {counts:g}"
    )
    common.print_table(["", *found._labels()], found._rows())
    if output and found.best:
        common.say(f"Wrote {output}; use it at {found.best.angle_deg:.4g}°")


def _goal(text: str) -> tuple[str, float]:
    name, _, error = text.rpartition("=")
    try:
        return name.strip(), float(error)
    except ValueError:
        raise InputError(f"--precision is '{text}'. Write it like film.thickness=0.5.") from None
