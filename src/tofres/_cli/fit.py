"""`tofres fit`."""

import shlex
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

import tofres
from tofres._base.display import save_figure
from tofres._base.errors import InputError, warnings_so_far
from tofres._base.unused import discarded
from tofres._cli import common
from tofres._cli.flags import with_options
from tofres._cli.output import (
    complain,
    data_notes,
    finish_series,
    print_json,
    print_summary,
    print_table,
    say,
    say_notes,
)
from tofres._curves.options import EVERY_SET, ReadingOptions
from tofres._fitting.options import FitOptions, SamplingOptions
from tofres._reduction.options import ReductionOptions
from tofres._workers.options import WorkerOptions

if TYPE_CHECKING:
    from tofres._fitting.posterior import Posterior
    from tofres._results.comparison import Comparison
    from tofres._results.result import FitResult

File = Path | None


@with_options(
    fitting=FitOptions,
    reduction=ReductionOptions,
    reading=ReadingOptions,
    sampling=SamplingOptions,
    sharing=WorkerOptions,
)
def fit(
    files: common.Curves,
    model: Annotated[
        File,
        typer.Option(
            metavar="FILE",
            help=f"{common.MODEL_HELP} By default, the model in the first ORSO header.",
        ),
    ] = None,
    method: Annotated[
        common.Method | None, typer.Option(help="By default exact, or else the file's own widths.")
    ] = None,
    *,
    fitting: FitOptions,
    dataset: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A file's data set or spin state, by name or number, or 'all'. One for all files,"
            " one for each, or several of one file.",
        ),
    ] = None,
    direct: common.DirectBeams = None,
    reduction: ReductionOptions,
    reading: ReadingOptions,
    compare: Annotated[
        bool, typer.Option("--compare", help="Fit under every resolution method.")
    ] = False,
    sample: Annotated[
        bool, typer.Option("--sample", help="Sample the posterior until it converges.")
    ] = False,
    steps: Annotated[
        int | None, typer.Option(metavar="N", help="Sample until the chain has this many steps.")
    ] = None,
    sampling: SamplingOptions,
    corner: Annotated[
        File, typer.Option(metavar="FILE", help="Sample, and save the corner plot.")
    ] = None,
    plot: common.Plot = None,
    report: Annotated[
        File, typer.Option(metavar="FILE", help="Write a self-contained HTML page.")
    ] = None,
    save_model: Annotated[
        File, typer.Option(metavar="FILE", help="Write the fitted model file.")
    ] = None,
    save_curves: Annotated[
        File, typer.Option(metavar="FILE", help="Write the data and the fit as text.")
    ] = None,
    save_profile: Annotated[
        File,
        typer.Option(metavar="FILE", help="Write the SLD profile as text, with any sampled band."),
    ] = None,
    series: Annotated[
        File,
        typer.Option(
            metavar="TABLE.csv", help="Fit each file by itself, into this table; resumes."
        ),
    ] = None,
    sharing: WorkerOptions,
    as_json: common.Json = False,
) -> None:
    """Fit a model through the resolution.

    Several files are fitted together with shared layers, unless --series is given. So are the spin
    states of a file. With --direct the files are raw runs, and the options of `tofres reduce`
    apply.

    Example: tofres fit si.orb --model model.toml --report si.html
    """
    from tofres._cli import fit_inputs
    from tofres._model.model import as_sample_model

    datasets, chain = dataset or [], sampling.get("chain")
    outputs = _Outputs(plot, corner, report, save_model, save_curves, save_profile)
    inputs = [files, direct, model, reduction.get("instrument")]
    written = report, save_model, save_curves, save_profile
    common.check_outputs([chain, *written, series], inputs, plot, corner)
    if save_model and save_model.suffix.lower() == ".py":
        raise InputError(f"A model is saved as TOML, so {save_model} would not run. Name it .toml.")
    if not direct:
        fit_inputs.refuse_options_of_raw_runs(reduction)
    start = fit_inputs.start_model(model, files[0], datasets)
    sample = sample or steps is not None or bool(corner or sampling.keys() - {"seed"})
    named = method and method.value
    if series:
        one_fit = bool(direct or compare or sample or any(written))
        options = {**fitting, **sharing, **_reading_of_a_series(reading, datasets, one_fit)}
        done = tofres.fit_series(files, start, named, table=series, **options)
        if plot and done.parameters:
            save_figure(done.plot(), plot)
        return finish_series(done, as_json)
    common.only_for_a_series(sharing)
    if compare and method:
        raise InputError("--compare uses every method. Leave --method out.")
    expected = len(start.datasets or ())
    data = fit_inputs.measurements(
        files,
        datasets,
        direct,
        reduction,
        reading,
        expected,
        magnetic=as_sample_model(start).magnetic,
    )
    comparison = tofres.compare(data, start, **fitting) if compare else None
    result = (
        comparison.results["exact"] if comparison else tofres.fit(data, start, named, **fitting)
    )
    posterior = _sampled(result, steps, sampling) if sample else None
    if "angle_deg" in reading and not (direct or "instrument" in reading):
        _check_angle_mattered(result)
    _show(result, comparison, posterior, as_json)
    if posterior and posterior.interrupted and not chain:
        _rescue(posterior, files[0])
    _write(outputs, result, comparison, posterior)
    if result.interrupted or (sample and (not posterior or posterior.interrupted)):
        raise typer.Exit(130)


class _Outputs(NamedTuple):
    plot: File
    corner: File
    report: File
    model: File
    curves: File
    profile: File


def _reading_of_a_series(
    reading: Mapping[str, Any], datasets: list[str], needs_one_fit: bool
) -> dict[str, Any]:
    from tofres._cli.fit_inputs import each_files

    several = any(isinstance(x, list) and len(x) > 1 for x in (datasets, *reading.values()))
    if needs_one_fit or several or datasets == [EVERY_SET]:
        raise InputError(
            "A series takes reduced curves at one angle, one sample from each file, and gives a "
            "table and a --plot. Fit a single file for the other outputs."
        )
    return each_files(reading, 1)[0] | {"dataset": next(iter(datasets), None)}


def _sampled(
    result: "FitResult", steps: int | None, options: SamplingOptions
) -> "Posterior | None":
    """None after a Ctrl-C that came before the chain's first step, so that the fit is not lost."""
    if not result.interrupted:
        with suppress(KeyboardInterrupt):
            return result.sample_posterior(steps, **options)
    complain("Interrupted before any sampling. The fit stands without a posterior.")
    return None


def _check_angle_mattered(result: "FitResult") -> None:
    from tofres._results.result import solution_of

    if not solution_of(result).depends_on_angle():
        discarded("angle_deg", because="it needs --instrument, or an offset or waviness to fit")


def _write(
    outputs: _Outputs,
    result: "FitResult",
    comparison: "Comparison | None",
    posterior: "Posterior | None",
) -> None:
    from tofres._report.page import write_report
    from tofres._results.comparison import comparison_summary
    from tofres._results.result import solution_of

    if outputs.model:
        result.model.save(outputs.model)
    if outputs.curves:
        result.save_curves(outputs.curves)
    if outputs.profile:
        result.save_profile(outputs.profile, posterior=posterior)
    if outputs.plot:
        save_figure(result.plot(), outputs.plot)
    if outputs.corner and posterior:
        save_figure(posterior.plot(), outputs.corner)
    if outputs.report:
        compared = comparison_summary(comparison) if comparison else None
        line = shlex.join(["tofres", *sys.argv[1:]])
        write_report(solution_of(result), outputs.report, posterior, compared, line)


def _rescue(posterior: "Posterior", data: Path) -> None:
    """Keep an interrupted chain that was given no file."""
    names = (Path(f"{data.stem}-chain{f'-{n}' if n else ''}.h5") for n in range(10**6))
    posterior.save(path := next(name for name in names if not name.exists()))
    complain(f"The chain so far is in {path}. Add --chain {shlex.quote(str(path))} to resume.")


def _show(
    result: "FitResult",
    comparison: "Comparison | None",
    posterior: "Posterior | None",
    as_json: bool,
) -> None:
    from tofres._fitting.derived import derived_summary
    from tofres._fitting.posterior import posterior_summary
    from tofres._results.comparison import comparison_summary
    from tofres._results.result import solution_of

    if as_json:
        extras = {"comparison": comparison, "posterior": posterior}
        return print_json(
            result.to_dict()
            | {"data": data_notes(result.measurements)}
            | {key: part.to_dict() for key, part in extras.items() if part}
        )
    say_notes(result.measurements)
    say(*result.notes)
    print_summary(solution_of(result).summary())
    say(*(f"warning: {text}" for text in result.warnings if text not in warnings_so_far()))
    if rivals := solution_of(result).rivals_summary():
        print_summary(rivals)
    if comparison:
        print_table(comparison_summary(comparison))
        say(*comparison.skipped.values(), comparison.verdict)
    if posterior:
        summary = posterior_summary(posterior)
        print_summary(summary._replace(title=f"Posterior: {summary.title}"))
        if derived := derived_summary(solution_of(result), posterior):
            print_summary(derived)
