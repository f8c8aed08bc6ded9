"""Exact resolution, reduction and fitting for neutron time-of-flight reflectometry.

The names in ``__all__``, here and in ``tofres.paper``, ``tofres.calibrate`` and the two
adapters, are the public interface. They load on first use, so that the command starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from tofres._base.errors import InputError, TofresWarning
from tofres._version import __version__

if TYPE_CHECKING:
    from tofres import calibrate as calibrate
    from tofres import paper as paper
    from tofres._curves.load import load, load_all
    from tofres._design.design import Design, design
    from tofres._discovery.discover import discover
    from tofres._discovery.result import Discovery
    from tofres._fitting.posterior import Posterior
    from tofres._measurement.correction import correct_leakage
    from tofres._measurement.measurement import Measurement, save_all
    from tofres._model.model import Model
    from tofres._reduction.reduce import reduce, reduce_all
    from tofres._reduction.run import Run
    from tofres._reduction.stitching import combine
    from tofres._resolution.instrument import Instrument
    from tofres._resolution.resolution import Resolution
    from tofres._results.comparison import Comparison, compare
    from tofres._results.fit import fit
    from tofres._results.predict import predict
    from tofres._results.result import FitResult
    from tofres._sample.sample import Sample
    from tofres._series.fitting import fit_series
    from tofres._series.reducing import reduce_series
    from tofres._series.series import Series
    from tofres._simulation.simulate import Simulation, simulate

__all__ = [
    "Comparison",
    "Design",
    "Discovery",
    "FitResult",
    "InputError",
    "Instrument",
    "Measurement",
    "Model",
    "Posterior",
    "Resolution",
    "Run",
    "Sample",
    "Series",
    "Simulation",
    "TofresWarning",
    "__version__",
    "combine",
    "compare",
    "correct_leakage",
    "design",
    "discover",
    "fit",
    "fit_series",
    "load",
    "load_all",
    "predict",
    "reduce",
    "reduce_all",
    "reduce_series",
    "save_all",
    "simulate",
]

_HOMES = {
    "Comparison": "_results.comparison",
    "Design": "_design.design",
    "Discovery": "_discovery.result",
    "FitResult": "_results.result",
    "Instrument": "_resolution.instrument",
    "Measurement": "_measurement.measurement",
    "Model": "_model.model",
    "Posterior": "_fitting.posterior",
    "Resolution": "_resolution.resolution",
    "Run": "_reduction.run",
    "Sample": "_sample.sample",
    "Series": "_series.series",
    "Simulation": "_simulation.simulate",
    "combine": "_reduction.stitching",
    "compare": "_results.comparison",
    "correct_leakage": "_measurement.correction",
    "design": "_design.design",
    "discover": "_discovery.discover",
    "fit": "_results.fit",
    "fit_series": "_series.fitting",
    "load": "_curves.load",
    "load_all": "_curves.load",
    "predict": "_results.predict",
    "reduce": "_reduction.reduce",
    "reduce_all": "_reduction.reduce",
    "reduce_series": "_series.reducing",
    "save_all": "_measurement.measurement",
    "simulate": "_simulation.simulate",
}


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("adapters", "calibrate", "paper"):
            return import_module(f"tofres.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'tofres' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"tofres.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
