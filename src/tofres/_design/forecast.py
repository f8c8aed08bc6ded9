"""The error bars that one instrument would give, from the Fisher information of its counts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tofres._base.display import finite
from tofres._base.errors import InputError
from tofres._base.types import Floats
from tofres._fitting.diagnosis import covariance, propagated
from tofres._fitting.polish import polish
from tofres._fitting.problem import Problem
from tofres._instrument.timing import Timing
from tofres._measurement.measurement import Measurement
from tofres._measurement.points import Counts
from tofres._measurement.states import TOGETHER, devices_of, with_devices
from tofres._model.protocol import Derived, SampleModel
from tofres._reduction.leakage import devices_at
from tofres._reduction.pair import ratio
from tofres._resolution.instrument import Instrument
from tofres._sample.spin_states import PERFECT, UNPOLARISED, non_flip

_BAND = 0.05  # of q, in which
_USABLE_ERROR = 0.1  # the reflectivity must be known this well


@dataclass(frozen=True)
class Candidate:
    """One setting's forecast, for the counting time that all candidates share.

    Its `to_dict` gives the same as plain data for JSON.

    Attributes:
        instrument: The setting.
        angle_deg: The grazing angle.
        errors: The standard error of each free parameter and derived quantity, in the model's
            units.
        flux: The neutrons on the sample in that time.
        footprint_mm: The length that the whole beam lights.
        q_range: Where a 5 % band of q is measured to 10 % in some data set, in 1/Å; None if
            nowhere.
        time_needed: The multiple of that time that reaches the wanted precision, if one was given.
        central_limit_bias: How far that method's fit to noise-free data would land from the
            truth, in the model's units.
    """

    instrument: Instrument
    angle_deg: float
    errors: dict[str, float]
    flux: float
    footprint_mm: float
    q_range: tuple[float, float] | None
    time_needed: float | None
    central_limit_bias: dict[str, float]

    def to_dict(self) -> dict[str, Any]:
        return {
            "instrument": self.instrument.name,
            "angle_deg": self.angle_deg,
            "errors": {name: finite(error) for name, error in self.errors.items()},
            "flux": self.flux,
            "footprint_mm": self.footprint_mm,
            "q_range": self.q_range,
            "time_needed": None if self.time_needed is None else finite(self.time_needed),
            "central_limit_bias": self.central_limit_bias,
        }


@dataclass(frozen=True)
class Plan:
    """What all candidates share. `exposure` turns a flux into counts."""

    model: SampleModel
    exposure: float
    precision: dict[str, float]
    wavelength_range: tuple[float, float] | None
    summing: str = "wavelength"
    states: tuple[str, ...] = (UNPOLARISED,)

    def expected(self, instrument: Instrument, angle_deg: float) -> list[Measurement]:
        """Each data set's counts without noise, under a direct beam that is known exactly."""
        resolution = instrument.resolution(angle_deg, summing=self.summing)
        low, high = self.wavelength_range or (0.0, np.inf)
        used = (resolution.mean_wavelength >= low) & (resolution.mean_wavelength <= high)
        used &= resolution.flux > 1e-12 * resolution.flux.max()
        if not used.any():
            raise InputError(f"'{instrument.name}' has no channel from {low:g} to {high:g} Å.")
        resolution, none = resolution[used], np.zeros(used.sum())
        direct = resolution.flux * self.exposure
        blank = [
            _in_state(
                Measurement(none, none + 1, resolution, provenance={TOGETHER: name}),
                state,
                instrument,
            )
            for name in self.model.dataset_names
            for state in self.states
        ]
        curves = Problem(blank, self.model).curves(self.model.parameters.start, quiet=False)
        found = []
        for one, curve in zip(blank, curves, strict=True):
            own = non_flip(one.polarisation)
            passed = direct * devices_of(one).transmission(own) / PERFECT.transmission(own)
            counts = Counts(passed * curve.clip(0), none, none, passed, none, none + 1)
            values, sigma = ratio(counts)
            found.append(replace(one, reflectivity=values, sigma_reflectivity=sigma, counts=counts))
        return found

    def errors(self, problem: Problem, time: float = 1.0) -> dict[str, float]:
        """Of the free parameters, and then of the derived quantities."""
        start = problem.parameters.start
        rows = problem.whitened(start)
        rows[: problem.points] *= np.sqrt(time)  # priors gain nothing from time
        matrix = covariance(rows)
        free = dict(zip(problem.parameters.names, np.sqrt(np.diag(matrix)).tolist(), strict=True))
        derived = derived_quantities(problem.model, start)
        return free | {name: propagated(one.gradient, matrix) for name, one in derived.items()}

    def _time_needed(self, problem: Problem) -> float:
        def enough(time: float) -> bool:
            errors = self.errors(problem, time)
            return all(errors[name] <= wanted for name, wanted in self.precision.items())

        low, high = 1e-12, 1e12
        if not enough(high):
            return np.inf
        while high > 1.0001 * low:
            middle = np.sqrt(low * high)
            low, high = (low, middle) if enough(middle) else (middle, high)
        return float(high)

    def forecast(self, setting: tuple[Instrument, float]) -> Candidate:
        measurements = self.expected(*setting)
        problem = Problem(measurements, self.model)
        start = problem.parameters.start
        shortcut = polish(Problem(measurements, self.model, "central-limit"), start).x
        truth, biased = (derived_quantities(problem.model, x) for x in (start, shortcut))
        bias = dict(zip(problem.parameters.names, (shortcut - start).tolist(), strict=True))
        each = zip(measurements, problem.model.at_start(), strict=True)
        ranges = [own for data, stack in each if (own := _usable(data, float(stack.background)))]
        return Candidate(
            *setting,
            self.errors(problem),
            float(measurements[0].resolution.flux.sum() * self.exposure),
            footprint_mm(*setting),
            (min(low for low, _ in ranges), max(high for _, high in ranges)) if ranges else None,
            self._time_needed(problem) if self.precision else None,
            bias | {name: biased.get(name, one).value - one.value for name, one in truth.items()},
        )


def _in_state(points: Measurement, state: str, instrument: Instrument) -> Measurement:
    points = replace(points, polarisation=state)
    if state == UNPOLARISED or not (table := instrument.efficiencies):
        return points
    return with_devices(points, devices_at(table, points.resolution))


def derived_quantities(model: SampleModel, x: Floats) -> dict[str, Derived]:
    """Without the model's ties, or any that nothing moves here."""
    return {
        name: one for name, one in model.derived(x).items() if not one.tied and one.gradient.any()
    }


def footprint_mm(instrument: Instrument, angle_deg: float) -> float:
    """The length that the whole beam lights, penumbra included."""
    timing = Timing(instrument)
    heights = timing.outline @ [1, timing.lever(instrument.sample.position_mm)]
    return float(np.ptp(heights) / np.sin(np.radians(abs(angle_deg))))


def _usable(measurement: Measurement, background: float) -> tuple[float, float] | None:
    order = np.argsort(measurement.q)
    q: Floats = measurement.q[order]
    direct = measurement.counts.direct[order] if measurement.counts else np.zeros(len(q))
    total = direct * measurement.reflectivity[order]
    ends = np.searchsorted(q, q * (1 - _BAND / 2)), np.searchsorted(q, q * (1 + _BAND / 2), "right")
    counts, signal = (
        np.subtract(*np.r_[0, x.cumsum()][np.array(ends[::-1])])
        for x in (total, total - direct * background)
    )
    good = q[_USABLE_ERROR * signal > np.sqrt(np.maximum(counts, 0))]
    return (float(good[0]), float(good[-1])) if len(good) else None
