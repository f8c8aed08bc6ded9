"""Telling whether a stored result belongs to the data and the model at hand.

A chain is tested twice. Its mark is a digest of all that enters the likelihood, and shows any
change in the inputs. Its log probabilities are computed again, which also shows a change in the
code, and is what vouches for a chain of the first release, whose mark covered only the model and R.
"""

import hashlib
import json
from dataclasses import fields
from typing import Any

import numpy as np

from tofres._base.errors import UserCodeError
from tofres._fitting.likelihood import Poisson
from tofres._fitting.posterior import Posterior, sampler_state
from tofres._fitting.solution import Solution
from tofres._measurement.measurement import Measurement
from tofres._measurement.points import leakage_of, origin, stitches_of
from tofres._model.protocol import SampleModel, Stack
from tofres._resolution.resolution import Resolution, kernel_set
from tofres._resolution.sources import GivenWidths

MARK_VERSION = 2
_CHAIN_PRECISION = "<f4"  # a curve reduced again on another machine differs in its last bits
_MODEL_PROBES = (0.137, 0.5, 0.911)  # shares of each parameter's range, at which ties are marked
_STEPS_COMPARED = 5  # from first to last, as a chain may have been carried on under other data
# A change of 0.1 % in probability is beyond any chain to detect, and far above rounding,
_SAME_LOG_PROBABILITY = 1e-3
_ROUNDING = 1e-9  # which grows with the size of the number


def measurement_digest(measurement: Measurement) -> str:
    """Changes with every bit of a measurement that a fit can depend on."""
    if error := origin(measurement).width_error:  # no fit gets as far as its numbers
        return _digest(error, "<f8")
    counts = measurement.counts.columns() if measurement.counts else []
    described = _described(measurement, measurement.resolution)
    wavelength = str(measurement.provenance.get("wavelength_angstrom"))  # sets SLDs for X-rays
    return _digest([described, counts, wavelength, *_extras(measurement)], "<f8")


def chain_mark(solution: Solution) -> str:
    """A digest of the posterior being sampled, but not of where its fit started."""
    problem = solution.problem
    about: list[object] = [_model_function(problem.uncut), problem.tolerance]
    for measurement, resolution, likelihood in zip(
        problem.measurements, problem.resolutions, problem.likelihoods, strict=True
    ):
        counts = measurement.counts if isinstance(likelihood, Poisson) else None
        about += [_described(measurement, resolution), counts and counts.columns()]
        about += _extras(measurement)
    if any(stated := problem.model.efficiencies(problem.parameters.lower.clip(-1, 1))):
        about.append(stated)
    return _digest(about, _CHAIN_PRECISION)


def _extras(measurement: Measurement) -> list[object]:
    """Nothing where no angles were joined and no spins leak, so older chains keep their marks."""
    stitches, leakage = stitches_of(measurement), leakage_of(measurement)
    return [*[stitches] * bool(stitches[:, 1].any()), *[leakage] * (leakage is not None)]


def why_foreign(posterior: Posterior, solution: Solution) -> str | None:
    """What shows that a chain does not sample this fit's posterior, if anything does."""
    if posterior.names != solution.problem.parameters.names:
        return "its parameters differ"
    if (stored := sampler_state(posterior).get("mark")) is not None:
        complete = "mark_version" in sampler_state(posterior)
        if stored != (chain_mark(solution) if complete else _first_release_mark(solution)):
            return "the points, their errors or kernels, the model or the fit's options differ"
    for step in np.unique(np.linspace(0, len(posterior.chain) - 1, _STEPS_COMPARED).astype(int)):
        now, then = (
            -solution.problem.misfits(posterior.chain[step]) / 2,
            posterior.log_probability[step],
        )
        same = np.isclose(now, then, rtol=_ROUNDING, atol=_SAME_LOG_PROBABILITY)
        if not same.all():
            walker = np.argmin(same)
            return (
                f"a log probability stored as {then[walker]:.3f} is {now[walker]:.3f} with these "
                "data and this tofres"
            )
    return None


def _first_release_mark(solution: Solution) -> str:
    about = [solution.problem.model.first_release_signature(), solution.method, solution.likelihood]
    digest = hashlib.sha256(json.dumps(about).encode())
    for measurement in solution.problem.measurements:
        digest.update(measurement.reflectivity.astype("<f4").tobytes())
    return digest.hexdigest()


def _model_function(model: SampleModel) -> list[object]:
    """The bounds and priors, and each data set's slabs and conditions across those bounds."""
    free = model.parameters
    low = np.where(np.isfinite(free.lower), free.lower, np.minimum(free.upper, 0) - 1)
    high = np.where(np.isfinite(free.upper), free.upper, np.maximum(low, 0) + 1)
    # A different share for each parameter, so that no two can stand in for each other
    shares = np.array(_MODEL_PROBES)[:, None] ** np.linspace(1, 2, len(low))
    try:
        possible, stacks = model.stacks_of_batch(low + shares * (high - low))
    except UserCodeError:  # at values that the fit may never come near
        possible, stacks = np.empty(0, dtype=bool), []
    return [free.names, free.lower, free.upper, free.priors, possible, list(map(_marked, stacks))]


def _marked(batch: Stack) -> list[object]:
    """One stack with no q offset or width is marked as it was before those existed."""
    if batch.weights.shape[1] == 1 and not batch.q_offset.any() and (batch.width == 1).all():
        conditions = batch.scale, batch.background, batch.offset_deg, batch.waviness_deg
        return [batch.slabs[:, 0], *conditions]
    return list(batch)


def _described(measurement: Measurement, resolution: Resolution) -> list[object]:
    values = measurement.reflectivity, measurement.sigma_reflectivity
    return [*values, measurement.probe, measurement.polarisation, _recipes(resolution)]


def _recipes(resolution: Resolution) -> list[object]:
    """What each point's kernel is made from, leaving out the points that were cut away."""
    kernels, recipes, first = kernel_set(resolution), list[object](), 0
    for n, source in enumerate(kernels.sources):
        points = np.flatnonzero(kernels.source_of == n)
        rows, first = kernels.rows[points] - first, first + len(source)
        if not len(points):
            continue
        recipe = {field.name: getattr(source, field.name) for field in fields(source)}
        recipe |= {key: x[rows] for key, x in recipe.items() if isinstance(x, np.ndarray)}
        if not isinstance(source, GivenWidths):
            recipe["instrument"] = source.instrument.to_dict() | {"name": None}
        recipes.append([points, recipe])
    return recipes


def _digest(about: object, precision: str) -> str:
    """Of nested lists and tables, with all their numbers rounded to this NumPy type."""

    def plain(part: Any) -> object:
        if isinstance(part, dict):
            return {key: plain(value) for key, value in part.items()}
        if isinstance(part, list | tuple):
            return [plain(value) for value in part]
        if isinstance(part, np.ndarray | np.number | float | int):
            with np.errstate(over="ignore", under="ignore"):
                rounded = np.asarray(part).astype(precision)
            return [rounded.shape, rounded.tobytes().hex()]
        return part

    return hashlib.sha256(json.dumps(plain(about), sort_keys=True).encode()).hexdigest()
