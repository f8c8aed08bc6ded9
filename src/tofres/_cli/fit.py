"""`tofres fit`."""

import shlex
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tofres._base.errors import InputError, warnings_so_far
from tofres._base.unused import discarded
from tofres._cli import common

if TYPE_CHECKING:
    from tofres._curves.opening import Opening
    from tofres._fitting.posterior import Posterior
    from tofres._measurement.measurement import Measurement
    from tofres._model.model import Model
    from tofres._results.comparison import Comparison
    from tofres._results.result import FitResult

File = Path | None


def fit(
    files: Annotated[
        list[Path], typer.Argument(help="Reduced curves: .ort, .orb, .mft, .refl or plain tables.")
    ],
    model: Annotated[
        File,
        typer.Option(
            metavar="FILE", help="Model file. By default, the model in the first ORSO header."
        ),
    ] = None,
    method: Annotated[
        common.Method | None, typer.Option(help="By default exact, or else the file's own widths.")
    ] = None,
    likelihood: Annotated[
        str | None,
        typer.Option(metavar="poisson|chi2", help="By default poisson where counts are known."),
    ] = None,
    search: Annotated[
        bool | None,
        typer.Option(
            "--search/--no-search",
            help="Global search. By default, if the nearest minimum is poor.",
            show_default=False,
        ),
    ] = None,
    seed: common.Seed = 0,
    tolerance: Annotated[
        float, typer.Option(metavar="X", help="Relative error allowed in smearing.")
    ] = 1e-4,
    q_range: common.QRange = None,
    dataset: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A file's data set or spin state, by name or number, or 'all'. One for all files,"
            " one for each, or several of one file.",
        ),
    ] = None,
    columns: common.Columns = None,
    width_is: common.WidthIs = None,
    relative_fwhm: common.RelativeFwhm = None,
    q_unit: common.QUnit = None,
    probe: common.Probe = None,
    instrument: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Give the curves this instrument's exact kernels."),
    ] = None,
    angle: Annotated[
        list[float] | None,
        typer.Option(metavar="DEG", help="The curves' angle: one, or one for each."),
    ] = None,
    direct: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="The files are raw runs: reduce each over this first."),
    ] = None,
    bin_width: common.BinWidth = None,
    wavelength: common.Wavelengths = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Fit under every resolution method.")
    ] = False,
    sample: Annotated[
        bool, typer.Option("--sample", help="Sample the posterior until it converges.")
    ] = False,
    steps: Annotated[
        int | None, typer.Option(metavar="N", help="Sample until the chain has this many steps.")
    ] = None,
    chain: Annotated[
        File,
        typer.Option(
            metavar="FILE", help="Sample, keeping the chain in this HDF5 file; resumes from it."
        ),
    ] = None,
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
    series: Annotated[
        File,
        typer.Option(
            metavar="TABLE.csv", help="Fit each file by itself, into this table; resumes."
        ),
    ] = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    as_json: common.Json = False,
) -> None:
    """Fit a layer model through the resolution.

    Several files are fitted together with shared layers, unless --series is given.

    Example: tofres fit si.orb --model model.toml --report si.html
    """
    import tofres
    from tofres._base.display import plot_format, save_figure
    from tofres._curves.curve import Reading
    from tofres._curves.load import EVERY_SET
    from tofres._curves.opening import Opening
    from tofres._reduction.reduce import for_each

    common.check_outputs(
        [chain, corner, report, save_model, save_curves, series],
        [*files, *(direct or ()), model, instrument],
        plot,
    )
    if corner:
        plot_format(corner)
    if (bin_width or wavelength) and not direct:
        raise InputError("--bin and --wavelength are for raw runs. Give their --direct beam too.")
    if model is None and files[0].suffix.lower() not in (".ort", ".orb"):
        raise InputError("Give a model file with --model.")
    start = tofres.Model.load(model) if model else _header_model(files[0], dataset)
    described = None if instrument is None else tofres.Instrument.load(instrument)
    relative = common.fraction(relative_fwhm, "--relative-fwhm")
    if len(files) == 1 and dataset and not direct:
        files = files * len(dataset)
    openings = [
        Opening(
            Reading(width_is, relative, q_unit, own_angle, columns, probe), name, described, q_range
        )
        for own_angle, name in zip(
            for_each(angle or None, len(files), "angles"),
            for_each(dataset or None, len(files), "data sets"),
            strict=True,
        )
    ]
    options: dict[str, Any] = {
        "likelihood": likelihood,
        "search": search,
        "seed": seed,
        "tolerance": tolerance,
    }
    sample = sample or any(given is not None for given in (steps, chain, corner))
    if series:
        from tofres._series.fitting import Fitter
        from tofres._series.runner import Where

        if (
            direct
            or compare
            or sample
            or report
            or save_model
            or save_curves
            or len(angle or ()) > 1
            or len(dataset or ()) > 1
            or dataset == [EVERY_SET]
        ):
            raise InputError(
                "A series takes reduced curves at one angle, one data set from each, and gives a "
                "table and a --plot. Fit a single file for the other outputs."
            )
        done = Fitter(start, openings[0], options | {"method": method and method.value}).run(
            files, series, Where(workers, scheduler, True)
        )
        if plot and done.parameters:
            save_figure(done.plot(), plot)
        return common.finish_series(done, as_json)
    common.only_for_a_series(workers, scheduler)
    if compare and method:
        raise InputError("--compare uses every method. Leave --method out.")
    if direct:
        width, beams = common.fraction(bin_width, "--bin"), for_each(direct, len(files), "beams")
        data = [
            opening.raw(file, beam, width, wavelength)
            for opening, file, beam in zip(openings, files, beams, strict=True)
        ]
    else:
        data = _curves(files, openings, start)
    comparison = tofres.compare(data, start, **options) if compare else None
    result = (
        comparison.results["exact"]
        if comparison
        else tofres.fit(data, start, method and method.value, **options)
    )
    posterior = result.sample_posterior(steps, seed=seed, chain=chain) if sample else None
    if angle and not (direct or instrument or _moves_the_angle(result)):
        discarded("angle_deg", because="it needs --instrument, or an offset or waviness to fit")
    if not as_json:
        common.say(*common.choices(data))
    _show(result, comparison, posterior, as_json)
    if posterior and posterior.interrupted and not chain:
        _rescue(posterior, files[0])
    if save_model:
        result.model.save(save_model)
    if save_curves:
        result.save_curves(save_curves)
    if plot:
        save_figure(result.plot(), plot)
    if posterior and corner:
        save_figure(posterior.plot(), corner)
    if report:
        from tofres._report.page import write_report

        write_report(result, report, posterior, comparison, shlex.join(["tofres", *sys.argv[1:]]))
    if posterior and posterior.interrupted:
        raise typer.Exit(130)


def _header_model(file: Path, datasets: list[str] | None) -> "Model":
    import tofres
    from tofres._curves.load import EVERY_SET

    first = datasets[0] if datasets else None
    return tofres.Model.load(file, dataset=None if first == EVERY_SET else first)


def _curves(files: list[Path], openings: "list[Opening]", model: "Model") -> "list[Measurement]":
    """A model with more [[dataset]] tables than there are files asks for all their data sets."""
    from tofres._curves.load import EVERY_SET

    if len(model.datasets or ()) > len(files):
        openings = [replace(one, dataset=one.dataset or EVERY_SET) for one in openings]
    pairs = zip(openings, files, strict=True)
    return [one(file) for opening, file in pairs for one in opening.each_set(file)]


def _moves_the_angle(result: "FitResult") -> bool:
    problem = result._problem
    fixed = [result._table[slots[2:]].any() for slots in problem.compiled.condition_slots]
    return any(fixed) or bool(problem.angle_parameters.any())


def _rescue(posterior: "Posterior", data: Path) -> None:
    """Keep an interrupted chain that was given no file."""
    names = (Path(f"{data.stem}-chain{f'-{n}' if n else ''}.h5") for n in range(10**6))
    posterior.save(path := next(name for name in names if not name.exists()))
    common.complain(
        f"The chain so far is in {path}. Add --chain {shlex.quote(str(path))} to resume."
    )


def _show(
    result: "FitResult",
    comparison: "Comparison | None",
    posterior: "Posterior | None",
    as_json: bool,
) -> None:
    if as_json:
        extras = {"comparison": comparison, "posterior": posterior}
        data = [
            {key: getattr(one, key) for key in ("name", "polarisation", "probe", "notes")}
            for one in result.measurements
        ]
        return common.print_json(
            result.to_dict()
            | {"data": data}
            | {key: part.to_dict() for key, part in extras.items() if part}
        )
    common.say(result._title())
    common.print_table(["parameter", "value ± error"], result._rows())
    common.say(*(f"warning: {w}" for w in result.warnings if w not in warnings_so_far()))
    if comparison:
        common.print_table(["", *comparison.results], comparison._rows())
        common.say(*comparison.skipped.values(), comparison.verdict)
    if posterior:
        common.say(f"Posterior: {posterior._title()}")
        common.print_table(posterior._HEADER, posterior._rows())
