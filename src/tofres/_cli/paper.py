"""`tofres demo`, `simulate` and `figures`."""

from pathlib import Path
from typing import Annotated

import typer

from tofres._base.display import Summary
from tofres._base.errors import InputError
from tofres._cli import common
from tofres._cli.flags import with_options
from tofres._cli.output import print_json, print_table, say
from tofres._simulation.options import SimulationOptions


def demo(
    plot: Annotated[
        Path, typer.Option("--plot", "-o", metavar="FILE", help="Where the plot goes.")
    ] = Path("tofres-demo.png"),
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds the simulated noise.")] = 0,
    as_json: common.Json = False,
) -> None:
    """Simulate the paper's silica experiment and fit it.

    Silica is counted for equal times in HERMES's three settings, and each curve is fitted with the
    exact kernels and with Gaussians. No files are needed.
    """
    from tofres._base.display import save_figure, with_error
    from tofres._gallery import silica
    from tofres._instrument.hardware import PRESETS
    from tofres._resolution.instrument import Instrument

    common.check_outputs([], [], plot)
    outcomes = silica.experiment([Instrument.load(name) for name in PRESETS], seed=seed)
    save_figure(silica.figure(outcomes), plot)
    found = [
        (name, method, result.chi2_per_point, *outcome.edge(method))
        for name, outcome in zip(PRESETS, outcomes, strict=True)
        for method, result in outcome.fits.items()
    ]
    if as_json:
        fits = [
            dict(
                zip(
                    ("instrument", "method", "chi2_per_point", "q_c", "q_c_error"), row, strict=True
                )
            )
            for row in found
        ]
        return print_json(
            {"simulated": True, "true_q_c": silica.CRITICAL_Q, "fits": fits, "plot": str(plot)}
        )
    say(f"Simulated silica at 1°, true q_c = {silica.CRITICAL_Q:.5f} 1/Å, equal counting times")
    rows = [
        (*row[:2], f"{row[2]:.2f}", with_error(*row[3:]), f"{row[3] / silica.CRITICAL_Q - 1:+.2%}")
        for row in found
    ]
    print_table(
        Summary("", rows, ["instrument", "resolution", "χ²/N", "fitted q_c (1/Å)", "off by"])
    )
    say(f"Saved {plot}")


@with_options(options=SimulationOptions)
def simulate(
    instrument: Annotated[str, typer.Option(metavar="FILE", help=common.INSTRUMENT_HELP)],
    model: Annotated[
        Path, typer.Option(metavar="FILE", help=f"{common.MODEL_HELP} It is taken at its start.")
    ],
    angle: common.Angle,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The reflected run to write.")
    ] = Path("reflected.txt"),
    direct: Annotated[Path, typer.Option(metavar="FILE", help="The direct beam to write.")] = Path(
        "direct.txt"
    ),
    *,
    options: SimulationOptions,
    as_json: common.Json = False,
) -> None:
    """Make counts files from random rays, with Poisson noise.

    Example: tofres simulate --instrument hermes-lr --model model.toml --angle 1
    """
    import tofres

    common.check_outputs([output, direct], [instrument, model, options.get("reference")])
    for path in (output, direct):
        if path.is_file() and path.stat().st_size:
            with path.open("rb") as stream:
                if stream.read(11) != b"# Simulated":
                    raise InputError(
                        f"{path} exists and is not a simulated run. Choose another name."
                    )
    made = tofres.simulate(instrument, tofres.Model.load(model), angle, **options)
    made.save(output, direct)
    totals = {
        "reflected_counts": int(made.reflected.sum()),
        "direct_counts": int(made.direct.sum()),
    }
    if as_json:
        return print_json(
            {"simulated": True, "reflected": str(output), "direct": str(direct), **totals}
        )
    say(
        f"Wrote {output} ({totals['reflected_counts']} simulated counts) and {direct}"
        f" ({totals['direct_counts']})"
    )


def figures(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where they go.")
    ] = Path("figures"),
    instrument: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="Repeat for several. By default, the three presets."),
    ] = None,
    angle: common.Angle = 1.0,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Draw only this figure; may be repeated."),
    ] = None,
    suffix: Annotated[
        str, typer.Option("--format", metavar="png|pdf|svg", help="The kind of file.")
    ] = "png",
    as_json: common.Json = False,
) -> None:
    """Draw the paper's figures, for any instrument."""
    from tofres._base.display import plot_format
    from tofres._gallery.figures import write_figures
    from tofres._instrument.hardware import PRESETS
    from tofres._resolution.instrument import Instrument

    plot_format(f"figure.{suffix}")
    instruments = [Instrument.load(name) for name in instrument or PRESETS]
    written = write_figures(instruments, angle, output, only or [], suffix)
    if as_json:
        return print_json({"figures": list(map(str, written))})
    say(*(f"Wrote {path}" for path in written))
