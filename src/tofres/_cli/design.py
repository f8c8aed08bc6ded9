"""`tofres design`."""

from pathlib import Path
from typing import Annotated

import typer

from tofres._base.errors import InputError
from tofres._base.options import filled
from tofres._cli import common
from tofres._cli.flags import with_options
from tofres._cli.output import print_json, print_table, say
from tofres._design.options import DesignOptions

Bounds = tuple[float, float] | None


@with_options(options=DesignOptions)
def design(
    model: Annotated[
        Path, typer.Option(metavar="FILE", help=f"{common.MODEL_HELP} Its start is the truth.")
    ],
    instrument: Annotated[
        list[str], typer.Option(metavar="FILE", help="A candidate; repeat for several.")
    ],
    angle: Annotated[
        list[float], typer.Option(metavar="DEG", help="Grazing angle; repeat to try several.")
    ],
    options: DesignOptions,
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
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Write the best instrument of a search."
        ),
    ] = None,
    plot: common.Plot = None,
    as_json: common.Json = False,
) -> None:
    """Forecast error bars for candidate instruments.

    All count for the same time. A search starts from the first candidate.

    Example: tofres design --model model.toml --instrument hermes-lr --angle 1
    """
    import tofres
    from tofres._base.display import save_figure
    from tofres._design.design import design_summary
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
    options["search"] = search
    found = tofres.design(model, instrument, angle, **options)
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
        return print_json(data)
    counts = filled(DesignOptions, options)["direct_counts"]
    say(f"Forecast for the time in which the first candidate's direct beam counts {counts:g}")
    print_table(design_summary(found))
    if output and found.best:
        say(f"Wrote {output}; use it at {found.best.angle_deg:.4g}°")
