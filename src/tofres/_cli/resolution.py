"""`tofres resolution`."""

from typing import Annotated

import typer

from tofres._base.display import Summary
from tofres._base.errors import InputError
from tofres._cli import common
from tofres._cli.output import print_json, print_summary

_ARRAYS = ("channels", "flux", "mean_wavelength", "sigma_wavelength", "mean_q", "sigma_q")


def resolution(
    preset: Annotated[
        str | None, typer.Argument(metavar="INSTRUMENT", help=common.INSTRUMENT_HELP)
    ] = None,
    instrument: Annotated[
        str | None, typer.Option(metavar="FILE", help="The same, as an option.")
    ] = None,
    angle: common.Angle = 1.0,
    method: Annotated[
        common.Method, typer.Option(help="How the kernels are computed.")
    ] = common.Method.EXACT,
    merge: Annotated[int, typer.Option(metavar="N", help="Merge this many channels.")] = 1,
    summing: Annotated[
        str,
        typer.Option(metavar="wavelength|q", help="q adds a detector's cells in bins of 2 % in q."),
    ] = "wavelength",
    every: Annotated[
        bool, typer.Option("--all", help="List every channel, not a selection.")
    ] = False,
    plot: common.Plot = None,
    as_json: common.Json = False,
) -> None:
    """Show the spread of wavelength and q in each channel.

    Example: tofres resolution hermes-lr --angle 1 --plot kernels.png
    """
    from tofres._base.display import literal, new_figure, save_figure
    from tofres._resolution.instrument import Instrument

    if (source := preset or instrument) is None or (preset and instrument):
        raise InputError(f"Give one instrument. {common.INSTRUMENT_HELP}")
    common.check_outputs([], [source], plot)
    described = Instrument.load(source)
    found = described.resolution(angle, method.value, bins=merge, summing=summing)
    title = f"{described.name} at {angle:g}°, {method.value} resolution"
    if plot:
        figure = new_figure()
        found.plot(figure.add_subplot()).set_title(literal(title))
        save_figure(figure, plot)
    if as_json:
        about = {"instrument": described.name, "angle_deg": angle, "method": method.value}
        return print_json(about | {name: getattr(found, name).tolist() for name in _ARRAYS})
    shown = found if every else found[:: -(-len(found) // 20)]
    rows = [
        (
            channel,
            f"{flux / found.flux.max():.3g}",
            f"{mean:.4f}",
            f"{sigma / mean:.2%}",
            f"{q:.5g}",
            f"{width / q:.2%}",
        )
        for channel, flux, mean, sigma, q, width in zip(
            *(getattr(shown, name) for name in _ARRAYS), strict=True
        )
    ]
    points = "sums in q" if summing == "q" else "channels that receive neutrons"
    title += f": {len(shown)} of the {len(found)} {points}"
    header = "channel", "flux / peak", "mean λ (Å)", "sigma λ / λ", "mean q (1/Å)", "sigma q / q"
    print_summary(Summary(title, rows, header))
