"""Telling apart the angles of a curve that another program has joined."""

from collections.abc import Sequence

import numpy as np

from tofres._base.errors import InputError
from tofres._base.types import Floats, Ints
from tofres._measurement.points import Points, stitches_of

_FEWEST_POINTS = 5  # in a part
_SAME_RANGE = 0.8  # in ln q: two passes that overlap by more are at one angle
# Between angles dq/q may step by this much, and then stay. Within one it creeps, or wavers as the
# bins take in more channels.
_STEP, _STEP_OVER_WAVER = 0.15, 2.0
_AROUND = 5  # points


def passes(q: Floats) -> Floats:
    """Each row's pass, from 0. A file that lists its angles one after another turns back in q."""
    steps = np.diff(q)
    turns = np.flatnonzero(steps * np.median(steps) < 0) + 1 if len(steps) else np.empty(0, int)
    pieces = np.split(q, turns)
    if min(map(len, pieces)) < _FEWEST_POINTS or q.min() <= 0:
        return np.zeros(len(q))
    whole = np.log(q.max() / q.min())
    if all(np.log(piece.max() / piece.min()) > _SAME_RANGE * whole for piece in pieces):
        return np.zeros(len(q))
    return np.repeat(np.arange(len(pieces), dtype=float), list(map(len, pieces)))


def _steps(q: Floats, sigma_q: Floats) -> Ints:
    """The first point after each step in dq/q."""
    if len(q) < 2 * _AROUND or not ((sigma_q > 0) & (q > 0)).all():
        return np.empty(0, dtype=np.int64)
    change = abs(np.diff(np.log(sigma_q / q)))
    found = np.flatnonzero(change > _STEP)
    waver = np.delete(change, found).max(initial=0.0)
    found = found[change[found] > _STEP_OVER_WAVER * waver] + 1
    sizes = np.diff([0, *found, len(q)])
    return found if sizes.min() >= _AROUND else np.empty(0, dtype=np.int64)


def parts_of(curve: Points, sigma_q: Floats, angles: Sequence[float]) -> list[Ints]:
    """The points of each of these angles, from the smallest up."""
    marks = stitches_of(curve)[:, 0]
    parts = [np.flatnonzero(marks == mark) for mark in np.unique(marks)]
    if len(parts) == 1 and len(angles) > 1:
        parts = np.split(parts[0], _steps(curve.q, sigma_q))
    parts.sort(key=lambda part: curve.q[part].mean())
    header = curve.provenance.get("joined") or {}
    listed = header.get("angles_deg", ()) if header.get("points") == len(curve) else ()
    if len(parts) == len(angles) >= len(listed):
        return parts
    spans = " and ".join(
        f"{curve.q[part].min():.4g} to {curve.q[part].max():.4g}" for part in parts
    )
    if len(parts) > 1:
        raise InputError(
            f"{curve.name} is joined from {len(parts)} angles, which cover q = {spans} 1/Å, and "
            f"{len(angles)} given. Give --angle for each, and --instrument for each if their slits "
            f"differ."
        )
    named = f" ({' and '.join(f'{angle:g}°' for angle in listed)}, says its header)" * bool(listed)
    raise InputError(
        f"{curve.name} is joined from several angles{named}, and nothing in it tells which point "
        f"came from which. Export each angle by itself, keep a range that only one covers with "
        f"--q, or fit with the file's own widths."
    )


def step_in_widths(curve: Points, sigma_q: Floats) -> float | None:
    """The q of the first step in dq/q, which hints at another angle."""
    found = _steps(curve.q, sigma_q)
    return float(curve.q[found[0]]) if len(found) else None
