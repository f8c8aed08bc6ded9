"""Several angles as one measurement, with scale factors from where they overlap."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from tofres._base.errors import InputError, warn
from tofres._base.types import Floats
from tofres._base.unused import used
from tofres._measurement.measurement import Measurement, merged, scaled
from tofres._measurement.points import is_only_counts, origin, stitches_of
from tofres._reduction.smoothing import smoothed

_WORST_SCALE_ERROR = 0.3
_BLUR_REACH = 2.0  # sigmas that a curve must reach beyond a point, to be blurred there
_FEWEST_POINTS = 3


def combine(
    measurements: Sequence[Measurement], *, scales: Sequence[float] | None = None
) -> Measurement:
    """Join curves from several angles. Every point keeps its own kernel.

    Args:
        measurements: The curves, in any order.
        scales: A factor for each. By default each is scaled to match the curves at lower q; the
            lowest curve, and any that overlaps none, keeps its own normalisation. A fit refines
            such factors, and its errors include theirs.

    Returns:
        All their points as one curve, whose `notes` give the factors.

    Example:
        >>> model = tofres.Model.load("examples/film.toml")
        >>> low, high = (tofres.simulate("hermes-mr", model, a).reduce() for a in (0.7, 2.0))
        >>> len(tofres.combine([low, high])) == len(low) + len(high)
        True
    """
    measurements = list(measurements) if isinstance(measurements, Iterable) else [measurements]
    if not all(isinstance(one, Measurement) for one in measurements):
        raise InputError("Give a list of Measurements, from tofres.reduce or tofres.load.")
    if not measurements:
        raise InputError("There are no measurements to combine.")
    if scales is not None and (
        len(scales) != len(measurements) or not all(0 < s < np.inf for s in scales)
    ):
        raise InputError(f"Give {len(measurements)} positive scale factors, one for each run.")
    if len({(part.polarisation, part.probe, is_only_counts(part)) for part in measurements}) > 1:
        return merged(measurements)  # which refuses them, before a scale can hide the difference
    used("scales")
    done: list[Measurement] = []
    for n in sorted(range(len(measurements)), key=lambda n: tuple(measurements[n].q[[0, -1]])):
        part = measurements[n]
        if scales is not None:
            factor, error, why = float(scales[n]), 0.0, "as given"
        elif is_only_counts(part):
            factor, error, why = 1.0, 0.0, "counts are not scaled"
        elif done:
            factor, error, why = _from_overlap(done, part)
        else:
            factor, error, why = 1.0, 0.0, "the reference"
        runs = [
            {**run, "scale": factor * run.get("scale", 1.0)}
            for run in part.provenance.get("runs", [])
        ]
        note = (
            (f"{part.name}: scaled by {factor:.5g} ({why})",)
            if scales is not None or len(measurements) > 1
            else ()
        )
        part = replace(part, notes=part.notes + note, provenance={**part.provenance, "runs": runs})
        done.append(scaled(part, factor, error))
    return merged(done)


def _from_overlap(lower: list[Measurement], part: Measurement) -> tuple[float, float, str]:
    """The factor, its relative error with that of the curve below, and the reason for it.

    It is a ratio of weighted sums, with smooth weights so that low counts do not bias it.
    """
    overlaps = [((part.q >= other.q[0]) & (part.q <= other.q[-1])).sum() for other in lower]
    other = lower[int(np.argmax(overlaps))]
    inside = (part.q >= other.q[0]) & (part.q <= other.q[-1])
    if not inside.any():
        return 1.0, 0.0, "no overlap to scale it by"
    q = part.q[inside]
    sigma = np.maximum(*(np.interp(q, one.q, _widths(one)) for one in (part, other)))
    (ours, our_sigma), (theirs, their_sigma) = (_blurred(one, q, sigma) for one in (part, other))
    if (whole := np.isfinite(ours + theirs)).sum() < _FEWEST_POINTS:
        whole[:] = True
        (ours, our_sigma), (theirs, their_sigma) = (
            _blurred(one, q, 0 * q) for one in (part, other)
        )
    q, ours, our_sigma, theirs, their_sigma = np.array([q, ours, our_sigma, theirs, their_sigma])[
        :, whole
    ]
    if ours.sum() > 0 and theirs.sum() > 0:
        guess = theirs.sum() / ours.sum()
        variance = their_sigma**2 + (guess * our_sigma) ** 2
        level = np.maximum(smoothed(theirs + guess * ours, 4.0), 0)
        weight = level / smoothed(variance, 4.0) if variance.all() else np.ones(len(q))
        if weight @ ours > 0 and weight @ theirs > 0:
            error = np.sqrt(weight**2 @ variance) / (weight @ theirs)
            if error < _WORST_SCALE_ERROR:
                factor = float(weight @ theirs / (weight @ ours))
                if variance.all():  # curves that disagree in shape give no sure ratio
                    error *= max(np.sqrt(np.mean((theirs - factor * ours) ** 2 / variance)), 1)
                why = f"± {factor * error:.2g}, from {len(q)} overlapping points; a fit refines it"
                return factor, float(np.hypot(error, stitches_of(other)[-1, 1])), why
    warn(
        f"{part.name} overlaps {other.name} too weakly to be scaled to it. Give the scales"
        " yourself."
    )
    return 1.0, 0.0, "overlap too weak"


def _widths(curve: Measurement) -> Floats:
    return 0 * curve.q if origin(curve).width_error else curve.resolution.sigma_q


def _blurred(curve: Measurement, q: Floats, sigma_q: Floats) -> tuple[Floats, Floats]:
    """R·q⁴ and its error, as kernels this wide would see it; NaN where the curve ends too soon."""
    values, sigma = (
        np.interp(q, curve.q, own * curve.q**4)
        for own in (curve.reflectivity, curve.sigma_reflectivity)
    )
    more = np.sqrt(np.maximum(sigma_q**2 - np.interp(q, curve.q, _widths(curve)) ** 2, 0))
    spacing = np.gradient(curve.q) if len(curve) > 1 else np.full(1, np.inf)
    for n in np.flatnonzero(more > np.interp(q, curve.q, spacing) / 2):
        weights = spacing * np.exp(-(((curve.q - q[n]) / more[n]) ** 2) / 2)
        is_whole = (
            curve.q[0] <= q[n] - _BLUR_REACH * more[n]
            and q[n] + _BLUR_REACH * more[n] <= curve.q[-1]
        )
        values[n] = weights @ curve.reflectivity / weights.sum() * q[n] ** 4 if is_whole else np.nan
    return values, sigma
