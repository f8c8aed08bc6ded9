"""Fitting one model to each curve of a series."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Unpack

from tofres._base.errors import InputError
from tofres._base.files import PathLike, check_output
from tofres._base.options import checked_seed, declared, filled, takes
from tofres._base.several import listed
from tofres._base.unused import not_used, own_account, used
from tofres._curves.curve import checked_reading
from tofres._curves.load import load, load_states
from tofres._curves.options import LoadOptions, ReadingOptions
from tofres._fitting.marks import measurement_digest
from tofres._fitting.minimise import checked_effort
from tofres._fitting.options import FitOptions
from tofres._measurement.measurement import Measurement
from tofres._model.model import Model, as_sample_model
from tofres._model.protocol import SampleModel
from tofres._resolution.sources import check_method
from tofres._results.fit import solved
from tofres._results.result import FitResult
from tofres._sample.materials import NEUTRONS
from tofres._series.journal import Row, digest, input_digest
from tofres._series.order import as_items, check_order
from tofres._series.runner import Item, run_series
from tofres._series.series import Series
from tofres._workers.options import WorkerOptions


class SeriesOptions(FitOptions, LoadOptions, WorkerOptions, total=False):
    pass


@dataclass(frozen=True)
class _Fitter:
    model: SampleModel
    method: str | None
    fitting: FitOptions
    reading: LoadOptions

    def _loaded(self, file: Path) -> list[Measurement]:
        if self.reading["dataset"] is not None:
            return [load(file, **self.reading)]
        return load_states(file, filled(ReadingOptions, self.reading), magnetic=self.model.magnetic)

    def __call__(self, curve: Measurement | list[Measurement] | Path) -> Row:
        solution = solved(
            self._loaded(curve) if isinstance(curve, Path) else curve,
            self.model,
            self.method,
            self.fitting,
        )
        if solution.interrupted:
            raise KeyboardInterrupt
        # A look for rivals would take ten times as long as the fit.
        return FitResult(solution.without_rivals()).to_dict()


def _item(curve: Measurement | list[Measurement] | PathLike, common: str | None) -> Item:
    """Without a `common` digest there is no journal, and no need of a key."""
    if isinstance(curve, Measurement | list):
        name, digests = _name(curve), map(measurement_digest, listed(curve))
        return Item(name, digest(common, name, *digests) if common else "", curve)
    file = Path(curve)
    key = digest(common, file.name, input_digest(file)) if common else ""
    return Item(file.name, key, file.resolve())


def _name(curve: Measurement | list[Measurement] | PathLike) -> str:
    return str(listed(curve)[0].name if isinstance(curve, Measurement | list) else curve)


@takes(SeriesOptions)
def fit_series(
    curves: Measurement | PathLike | Iterable[Measurement | Sequence[Measurement] | PathLike],
    model: Model | SampleModel | PathLike,
    method: str | None = None,
    *,
    table: PathLike | None = None,
    **options: Unpack[SeriesOptions],
) -> Series:
    """Fit each measurement or file by itself, from the model's start.

    Args:
        curves: The measurements or their files, in the order of the table's rows. The spin states
            of a file, or of an inner list, are fitted together.
        model: A `Model`, or the name of its file.
        method: As for `fit`.
        table: A CSV file for the result. A journal beside it lets an interrupted series resume.
        {options}

    Returns:
        A row for each curve.

    Example:
        >>> model = tofres.Model.load("examples/film.toml")
        >>> films = [model.updated({"film.thickness": t}) for t in (200, 210)]
        >>> runs = [tofres.simulate("hermes-mr", film, 1.0, direct_counts=1e8) for film in films]
        >>> series = tofres.fit_series([run.reduce() for run in runs], model, progress=False)
        >>> series.values("film.thickness").round()
        array([200., 210.])
    """
    start, reading = as_sample_model(model), filled(LoadOptions, options)
    given = as_items(curves, measurements=True)
    files = [curve for curve in given if not isinstance(curve, Measurement | list)]
    _check(start, method, options, bool(files))
    journal = None
    if table is not None:
        journal = check_output(f"{check_output(table, files)}.journal", files)
    check_order(list(map(_name, given)))
    with own_account():  # each item reports in its own row
        plain = checked_reading(filled(ReadingOptions, options))
    instrument, reading["angle_deg"] = plain["instrument"], plain["angle_deg"]
    described = [one.to_dict() for one in listed(instrument) if one]
    fitting: FitOptions = {**filled(FitOptions, options), "progress": False}
    fitter = _Fitter(start, method, fitting, {**reading, "instrument": instrument})
    common = digest(
        start.text(),
        method,
        fitter.fitting,
        fitter.reading,
        described if described[1:] else next(iter(described), None),
    )
    items = [_item(curve, common if journal else None) for curve in given]
    return run_series(fitter, items, journal, options, table)


def _check(model: SampleModel, method: str | None, options: SeriesOptions, any_files: bool) -> None:
    """Refuse what would fail for every item. Each reports in its row what it had no use for."""
    checked_seed(options["seed"])
    checked_effort(options["effort"])
    check_method(method or "exact")
    if not model.for_data([NEUTRONS]).parameters.names:
        raise InputError("The model has nothing free. Give a parameter bounds.")
    used(*declared(FitOptions).keys() - {"seed", "effort"})
    if options["search"] is not False:
        used("seed", "effort")
    not_used("seed", "effort", because="it is for the global search, which was forbidden")
    if any_files:
        used(*declared(LoadOptions))
    not_used(*declared(LoadOptions), because="it is for reading files, and the series has none")
