"""Fitting one model to each curve of a series."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from tofres._errors import InputError
from tofres._files import check_output
from tofres._fitting.fit import checked_seed, fit
from tofres._formats.curve import Reading
from tofres._formats.opening import Opening
from tofres._measurement.measurement import Measurement
from tofres._model.model import Model, as_model
from tofres._resolution.smearing import TOLERANCE
from tofres._resolution.sources import check_method
from tofres._series.runner import Item, Row, Where, digest, file_digest, run_series
from tofres._series.series import Series
from tofres._types import PathLike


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
        journal = None
        if table is not None:
            files = [curve for curve in curves if not isinstance(curve, Measurement)]
            journal = check_output(f"{check_output(table, files)}.journal", files)
        described = self.opening.instrument and self.opening.instrument.to_dict()
        shared = digest(self.model.to_dict(), self.opening, described, self.options)
        items = [
            Item(c.name, digest(shared, _content(c)) if journal else "", c)
            if isinstance(c, Measurement)
            else Item(
                Path(c).name, digest(shared, file_digest(c)) if journal else "", Path(c).resolve()
            )
            for c in curves
        ]
        series = run_series(self, items, journal, where)
        if table is not None:
            series.save(table)
        return series


def _content(measurement: Measurement) -> str:
    arrays = (
        measurement.reflectivity,
        measurement.sigma_reflectivity,
        measurement.q,
        measurement._resolution.sigma_q,
    )
    return hashlib.sha256(b"".join(x.tobytes() for x in arrays)).hexdigest() + str(
        measurement._facts()
    )


def fit_series(
    curves: Sequence[Measurement | PathLike],
    model: Model | PathLike,
    method: str | None = None,
    *,
    table: PathLike | None = None,
    likelihood: Literal["poisson", "chi2"] | None = None,
    search: bool | None = None,
    seed: int = 0,
    tolerance: float = TOLERANCE,
    width_is: Literal["sigma", "fwhm"] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Series:
    """Fit each measurement or file by itself, from the model's start, with the options of `fit`.

    table: a CSV file for the result. A journal beside it lets an interrupted series resume.
    width_is: as for `load`.
    workers, scheduler: a number of local processes, or the address of a Dask scheduler.
    """
    options = {
        "method": method,
        "likelihood": likelihood,
        "search": search,
        "seed": seed,
        "tolerance": tolerance,
    }
    fitter = Fitter(as_model(model), Opening(Reading(width_is)), options)
    return fitter.run(
        [curves] if isinstance(curves, str) else list(curves),
        table,
        Where(workers, scheduler, progress),
    )
