"""Several angles as one measurement, with scale factors from where they overlap."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tofres._base.errors import InputError, warn
from tofres._base.types import Floats
from tofres._base.unused import used
from tofres._measurement.measurement import Measurement, checked_list, merged, scaled
from tofres._measurement.points import is_only_counts, origin, stitches_of
from tofres._reduction.smoothing import smoothed

_WORST_SCALE_ERROR = 0.3
_BLUR_REACH = 2.0  # sigmas that a curve must reach beyond a point, to be blurred there
_FEWEST_POINTS = 3


class _Factor(NamedTuple):
    value: float
    error: float  # relative
    why: str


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
    measurements = checked_list(measurements)
    given = None if scales is None else checked_scales(scales, len(measurements))
    if len({(part.polarisation, part.probe, is_only_counts(part)) for part in measurements}) > 1:
        return merged(measurements)  # which refuses them, before a scale can hide the difference
    used("scales")
    if given is None:
        return _joined(measurements, _factors(measurements), noted=len(measurements) > 1)
    return _joined(measurements, [_Factor(scale, 0.0, "as given") for scale in given], noted=True)


def combine_states(states: Sequence[list[Measurement]]) -> list[Measurement]:
    """Spin states that have the same settings take the factors of the brightest, as the ratios
    between them are what was measured."""
    brightest = max(states, key=lambda own: (len(own), sum(p.reflectivity.mean() for p in own)))
    factors = dict(zip(map(_setting, brightest), _factors(brightest), strict=True))
    return [
        _joined(own, [factors[_setting(part)] for part in own], noted=len(brightest) > 1)
        if set(map(_setting, own)) <= factors.keys()
        else combine(own)
        for own in states
    ]


def checked_scales(scales: Sequence[float], count: int) -> list[float]:
    if len(scales) != count or not all(0 < scale < np.inf for scale in scales):
        raise InputError(f"Give {count} positive scale factors, one for each run.")
    return [float(scale) for scale in scales]


def _setting(part: Measurement) -> bytes:
    return part.q.tobytes()


def _rising(parts: Sequence[Measurement]) -> list[int]:
    return sorted(range(len(parts)), key=lambda n: tuple(parts[n].q[[0, -1]]))


def _factors(parts: Sequence[Measurement]) -> list[_Factor]:
    done: list[Measurement] = []
    found = {}
    for n in _rising(parts):
        if is_only_counts(parts[n]):
            found[n] = _Factor(1.0, 0.0, "counts are not scaled")
        else:
            found[n] = (
                _Factor(*_from_overlap(done, parts[n]))
                if done
                else _Factor(1.0, 0.0, "the reference")
            )
        done.append(scaled(parts[n], found[n].value, found[n].error))
    return [found[n] for n in range(len(parts))]


def _joined(
    parts: Sequence[Measurement], factors: Sequence[_Factor], *, noted: bool
) -> Measurement:
    done = []
    for n in _rising(parts):
        part, (factor, error, why) = parts[n], factors[n]
        runs = [
            {**run, "scale": factor * run.get("scale", 1.0)}
            for run in part.provenance.get("runs", [])
        ]
        note = (f"{part.name}: scaled by {factor:.5g} ({why})",) * noted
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
