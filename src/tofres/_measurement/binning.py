"""Bins of whole channels, so that counts are never split and points stay independent."""

import numpy as np

from tofres._base.types import Bools, Floats, Ints


def bins_of(wavelength: Floats, used: Bools, width: float) -> Ints:
    """Rows of (first channel, one past the last), each a relative `width` in wavelength."""
    channels = np.flatnonzero(used)
    step = channels
    if width > 0:
        logs = np.log(wavelength[channels] / wavelength[channels].min())
        count = max(round(logs.max() / np.log1p(width)), 1)  # so that the last bin is whole too
        step = np.minimum(logs / max(logs.max(), 1e-12) * count, count - 1).astype(np.int64)
    first = np.flatnonzero(np.r_[True, (np.diff(step) != 0) | (np.diff(channels) > 1)])
    return np.column_stack([channels[first], channels[np.r_[first[1:] - 1, -1]] + 1])


def summed(values: Floats, bins: Ints) -> Floats:
    totals = np.add.reduceat(np.append(values, 0.0), bins.ravel())
    return np.asarray(totals[::2])


def mean_over(values: Floats, bins: Ints) -> Floats:
    return np.asarray(summed(values, bins) / (bins[:, 1] - bins[:, 0]))


def matching(bins: Ints, wavelength: Floats, other: Floats) -> tuple[Ints, Ints]:
    """The same bins in a run whose channels have `other` wavelengths, and what is left of ours.

    Each of its channels goes to the bin that it falls in. A bin that gets none joins its neighbour.
    """
    lit = np.flatnonzero(wavelength > 0)
    lit = lit[np.argsort(wavelength[lit])]
    inside = np.flatnonzero((other >= wavelength[lit[0]]) & (other <= wavelength[lit[-1]]))
    nearest = lit[
        np.rint(np.interp(other[inside], wavelength[lit], np.arange(len(lit)))).astype(int)
    ]
    ours: list[list[int]] = []
    theirs = []
    for first, stop in bins:
        members = inside[(nearest >= first) & (nearest < stop)]
        if len(members):
            runs = np.split(members, np.flatnonzero(np.diff(members) > 1) + 1)
            longest = max(runs, key=len)
            ours.append([first, stop])
            theirs.append([longest[0], longest[-1] + 1])
        elif ours and ours[-1][1] == first and stop <= nearest.max():
            ours[-1][1] = stop
    return np.array(ours, dtype=np.int64).reshape(-1, 2), np.array(theirs, dtype=np.int64).reshape(
        -1, 2
    )
