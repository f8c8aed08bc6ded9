"""`tofres reduce`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import tofres
from tofres._base.errors import InputError
from tofres._cli import common
from tofres._cli.flags import with_options
from tofres._cli.output import finish_series, print_json, say
from tofres._reduction.options import ReductionOptions
from tofres._workers.options import WorkerOptions

if TYPE_CHECKING:
    from tofres._measurement.measurement import Measurement


@with_options(reduction=ReductionOptions, sharing=WorkerOptions)
def reduce(
    runs: Annotated[list[Path], typer.Argument(help="Reflected runs: NeXus, text or .npy.")],
    direct: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="Direct beam: one for all runs, or one for each. Without it, only counts.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="ORSO file (.ort or .orb), or a series' folder."
        ),
    ] = None,
    *,
    reduction: ReductionOptions,
    series: Annotated[
        bool, typer.Option("--series", help="Reduce each run and scan point to its own file.")
    ] = False,
    sharing: WorkerOptions,
    plot: common.Plot = None,
    as_json: common.Json = False,
) -> None:
    """Turn raw counts into a curve with exact kernels.

    Several runs are angles of one measurement, unless --series is given. Repeats of one setting are
    added first; write a.nxs+b.nxs to insist on that. Spin states become the data sets of one file.

    Example: tofres reduce run.nx.hdf --direct direct.nx.hdf --bin 2% -o si.orb
    """
    if not series:
        common.only_for_a_series(sharing)
        common.check_outputs([output], [runs, direct, reduction.get("instrument")], plot)
        return _one(runs, direct, reduction, output, plot, as_json)
    given: dict[str, Any] = {**reduction, **sharing}
    several = any(isinstance(value, list) and len(value) > 1 for value in given.values())
    if output is None or not direct or plot or "scan" in given or several:
        raise InputError(
            "A series needs a folder (-o) and one direct beam, instrument and angle; it takes no"
            " --plot or --scan."
        )
    finish_series(tofres.reduce_series(runs, direct, output, **given), as_json)


def _one(
    runs: list[Path],
    direct: list[Path] | None,
    options: ReductionOptions,
    output: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    from tofres._base.display import save_figure
    from tofres._measurement.measurement import reduction_figure
    from tofres._measurement.orso_writer import check_suffix

    if output:
        check_suffix(output)
    curves = tofres.reduce_all(runs, direct or None, **options)
    if output:
        tofres.save_all(curves, output)
    if plot:
        save_figure(reduction_figure(curves), plot)
    if as_json:
        each = list(map(_as_json, curves))
        return print_json(
            {"output": output and str(output)} | ({"states": each} if each[1:] else each[0])
        )
    low, high = min(one.q[0] for one in curves), max(one.q[-1] for one in curves)
    span = f"{sum(map(len, curves))} points, q from {low:.4g} to {high:.4g} 1/Å"
    if curves[1:]:
        span += f", in the spin states {', '.join(one.polarisation for one in curves)}"
    say(
        *dict.fromkeys(note for one in curves for note in one.notes),
        f"Wrote {output}: {span}" if output else f"{span}. Pass -o FILE.orb to keep them.",
    )


def _as_json(curve: "Measurement") -> dict[str, Any]:
    return {
        "points": len(curve),
        "polarisation": curve.polarisation,
        "notes": curve.notes,
        "waviness_sigma_deg": curve.waviness_sigma_deg,
        "runs": curve.provenance["runs"],
        **{
            key: getattr(curve, key).tolist() for key in ("q", "reflectivity", "sigma_reflectivity")
        },
        "sigma_q": curve.resolution.sigma_q.tolist(),
    }
