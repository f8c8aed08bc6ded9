"""Fitting one model to each curve of a series."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from tofres._base.errors import InputError
from tofres._base.files import check_output
from tofres._base.types import PathLike
from tofres._base.unused import accounting, not_used, used
from tofres._curves.curve import Reading
from tofres._curves.opening import Opening
from tofres._fitting.marks import measurement_digest
from tofres._measurement.measurement import Measurement
from tofres._model.model import Model, as_model
from tofres._resolution.smearing import TOLERANCE
from tofres._resolution.sources import check_method
from tofres._results.fit import checked_seed, fit
from tofres._series.journal import Row, digest, input_digest
from tofres._series.order import as_items, check_order
from tofres._series.runner import Item, Where, run_series
from tofres._series.series import Series


@dataclass(frozen=True)
class Fitter:
    model: Model
    opening: Opening
    options: dict[str, Any]  # of `fit`

    def __call__(self, curve: Measurement | Path) -> Row:
        measurement = curve if isinstance(curve, Measurement) else self.opening(curve)
        return fit(measurement, self.model, **self.options).to_dict()

    def run(
        self, curves: Sequence[Measurement | PathLike], table: PathLike | None, where: Where
    ) -> Series:
        checked_seed(self.options["seed"])
        check_method(self.options["method"] or "exact")
        if not self.model._for(1).free:
            raise InputError("The model has nothing free. Give a parameter bounds.")
        files = [curve for curve in curves if not isinstance(curve, Measurement)]
        journal = None
        if table is not None:
            journal = check_output(f"{check_output(table, files)}.journal", files)
        self._account(bool(files))
        check_order([c.name if isinstance(c, Measurement) else str(c) for c in curves])
        described = self.opening.instrument and self.opening.instrument.to_dict()
        shared = digest(self.model.to_dict(), self.opening, described, self.options)
        items = [_item(curve, shared if journal else None) for curve in curves]
        return run_series(self, items, journal, where, table)

    def _account(self, any_files: bool) -> None:
        """Each item reports in its own row what it was handed and had no use for."""
        reading = self.opening.reading.options()
        with accounting(**reading, seed=self.options["seed"] or None):  # 0 is the default
            used(*self.options.keys() - {"seed"})
            if self.options.get("search") is not False:
                used("seed")
            not_used("seed", because="only the global search draws random numbers")
            if any_files:
                used(*reading, *vars(self.opening))
            not_used(*reading, because="it is for reading files, and the series has none")


def _item(curve: Measurement | PathLike, shared: str | None) -> Item:
    """Without a `shared` digest there is no journal, and no need of a key."""
    if isinstance(curve, Measurement):
        key = digest(shared, curve.name, measurement_digest(curve)) if shared else ""
        return Item(curve.name, key, curve)
    file = Path(curve)
    key = digest(shared, file.name, input_digest(file)) if shared else ""
    return Item(file.name, key, file.resolve())


def fit_series(
    curves: Measurement | PathLike | Iterable[Measurement | PathLike],
    model: Model | PathLike,
    method: str | None = None,
    *,
    table: PathLike | None = None,
    likelihood: Literal["poisson", "chi2"] | None = None,
    search: bool | None = None,
    seed: int = 0,
    tolerance: float = TOLERANCE,
    width_is: Literal["sigma", "fwhm"] | None = None,
    columns: Sequence[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Series:
    """Fit each measurement or file by itself, from the model's start, with the options of `fit`.

    table: a CSV file for the result. A journal beside it lets an interrupted series resume.
    width_is, columns: as for `load`.
    workers, scheduler: a number of local processes, or the address of a Dask scheduler.
    """
    options = {
        "method": method,
        "likelihood": likelihood,
        "search": search,
        "seed": seed,
        "tolerance": tolerance,
    }
    reading = Reading(width_is, columns=columns)
    return Fitter(as_model(model), Opening(reading), options).run(
        as_items(curves, measurements=True), table, Where(workers, scheduler, progress)
    )
