"""A window that the user chose. It selects the pixels to sum; the beam is still measured."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tofres._base.errors import InputError, warn
from tofres._reduction.blemishes import SIGNIFICANT
from tofres._reduction.ridge import Image, Ridge

# Pixels see different angles. Losing this share from one side moves the mean of a Gaussian beam by
# a twentieth of its sigma, which no fit notices; and the scale moves by the share itself.
_MOST_LOST = 0.02
_MOST_GAINED = 0.1  # a detector's tails hold a few percent of a beam beyond its usual window
_FEEBLE = 0.05  # beside a beam twenty times as strong, a peak is that beam's halo or a stray one


def beam_in_window(
    image: Image,
    window: tuple[float, float],
    flag: str,
    expected: Callable[[float], bool] = lambda _: True,
) -> Ridge | None:
    """The beam that the window holds, or None if it is too faint to stand out.

    `expected` tells whether the beam could be at a pixel. A window that misses a clear beam at such
    a pixel is refused.
    """
    first, last = _checked(image, window, flag)
    peaks = image.peaks()
    inside = [p for p in peaks if first - 0.5 <= p <= last + 0.5]
    rival = next((image.measure(p) for p in peaks if expected(p)), None)
    own = image.measure(next((p for p in inside if expected(p)), inside[0])) if inside else None
    if rival and own is None and first - rival.sigma <= rival.centre <= last + rival.sigma:
        own = rival  # the window is on its flank
    if rival and (
        own is None or own.counts < (_FEEBLE if expected(own.centre) else 1) * rival.counts
    ):
        holds = "only a stray beam" if own else "no beam"
        raise InputError(
            f"{image.run.path}: pixels {first:g} to {last:g} hold {holds}. The beam is at pixel "
            f"{rival.centre:.1f}: give {flag} {rival.first} {rival.last}, or leave {flag} out."
        )
    return own and replace(own, window=(first, last))


def faint_beam(window: tuple[float, float]) -> Ridge:
    """A beam that cannot be seen, taken on trust to fill its window."""
    first, last = window
    return Ridge((first + last) / 2, (last - first + 1) / 6, 0.0, (last - first) / 2)


def _checked(image: Image, window: tuple[float, float], flag: str) -> tuple[float, float]:
    if np.shape(window) != (2,):
        raise InputError(f"{flag} is {window}. Give the first pixel and the last.")
    first, last = window
    if not 0 <= first <= last < len(image.pixels):
        raise InputError(
            f"{image.run.path} has pixels 0 to {len(image.pixels) - 1}; the window "
            f"{first:g} to {last:g} must rise and lie among them."
        )
    return first, last


def check_window(image: Image, ridge: Ridge, flag: str, harm: str) -> None:
    """Warn of a window that takes less than the beam, or more. `harm` is what a cut does."""
    if ridge.window is None:
        return
    first, last = ridge.window
    usual = replace(ridge, window=None)
    kept = replace(ridge, window=(max(first, usual.first), min(last, usual.last)))
    whole, part, taken = (_net(image, r) for r in (usual, kept, ridge))
    name, mend = image.run.path.name, f"The beam covers {flag} {usual.first} {usual.last}."
    if whole.value <= 0:
        return
    lost, gained = whole.value - part.value, taken.value - part.value
    if lost > _MOST_LOST * whole.value:
        warn(
            f"{name}: pixels {first:g} to {last:g} cut off {min(lost / whole.value, 1):.0%} of the "
            f"beam. {harm} {mend}"
        )
    if gained > _MOST_GAINED * whole.value + SIGNIFICANT * np.sqrt(taken.variance):
        warn(
            f"{name}: pixels {first:g} to {last:g} add {gained / whole.value:.0%} to the beam from "
            f"beside it, such as a stray beam or diffuse scattering. {mend}"
        )


class _Total(NamedTuple):
    value: float
    variance: float


def _net(image: Image, ridge: Ridge) -> _Total:
    beam = image.count(ridge, background=True)[0]
    return _Total(float(beam.net[image.used].sum()), float(beam.variance[image.used].sum()))
