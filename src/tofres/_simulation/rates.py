"""Count rates from quasi-random rays. No kernel, and none of their geometry, is used.

Each ray passes the chopper during some intervals of arrival phase, and adds to every channel what
those cover of it. With a scrambled Sobol sequence the rates' own noise stays below the Poisson
noise of the counts drawn from them.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from tofres._base.types import Floats, Ints
from tofres._instrument.rays import Rays, trace
from tofres._instrument.table import spectrum_of
from tofres._resolution.instrument import Instrument

Reflectivity = Callable[[Floats, Floats], ArrayLike]  # of each ray's q and wavelength
_BATCH = 2**16


def rates(
    instrument: Instrument, angle_deg: float, reflectivity: Reflectivity, rays: int
) -> Floats:
    """Two rows, the direct and the reflected rate of each channel, in the units of `flux`."""
    from scipy.stats import qmc

    spectrum, edges = spectrum_of(instrument), instrument.channel_edges_deg
    shortest, longest = np.sqrt(spectrum.support())
    sequence, batches = qmc.Sobol(5, rng=np.random.default_rng(1)), max(rays // _BATCH, 1)
    total = np.zeros((2, len(edges) - 1))
    for _ in range(batches):
        uniform = sequence.random(_BATCH).T
        root = shortest + (longest - shortest) * uniform[0]  # more rays where the pulses are short
        found = trace(instrument, angle_deg, root**2, uniform[1:])
        direct = spectrum(root**2) * 2 * root * (longest - shortest)
        weights = direct, direct * found.hits * np.asarray(reflectivity(abs(found.q), root**2))
        for ray, start, stop in _arrivals(instrument, found):
            for row, weight in zip(total, weights, strict=True):
                row += _spread(edges, start, stop, weight[ray])
    first, second = instrument.slits
    opening = first.gap_mm * second.gap_mm / (second.position_mm - first.position_mm)
    return np.asarray(total * opening / (360 * batches * _BATCH))


def _arrivals(instrument: Instrument, rays: Rays) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Rays, with an interval of arrival phase in which each passes all disks, for each frame."""
    edges = instrument.channel_edges_deg
    for turn in np.arange(edges[0], edges[-1], 360.0):
        ray = np.arange(len(rays.q))
        start, stop = np.full(len(ray), turn), np.full(len(ray), min(turn + 360, edges[-1]))
        for disk, late in zip(instrument.disks, rays.lateness, strict=True):
            pieces = []
            for opens, closes in disk.windows_deg:
                latest = start - (start - late[ray] - opens) % 360
                for begins in (latest, latest + 360):
                    low, high = np.maximum(start, begins), np.minimum(stop, begins + closes - opens)
                    pieces.append((ray[high > low], low[high > low], high[high > low]))
            ray, start, stop = (np.concatenate(column) for column in zip(*pieces, strict=True))
        yield ray, start, stop


def _spread(edges: Floats, start: Floats, stop: Floats, weight: Floats) -> Floats:
    """The sum of weight × overlap of the intervals with each channel."""
    count = len(edges) - 1
    first, last = (
        np.clip(np.searchsorted(edges, x, "right") - 1, 0, count - 1) for x in (start, stop)
    )
    crossing = (np.bincount(first, weight, count) - np.bincount(last, weight, count)).cumsum()
    is_crossed = (np.bincount(first, None, count) - np.bincount(last, None, count)).cumsum() > 0
    ends = np.bincount(last, weight * (stop - edges[last]), count)
    ends = ends - np.bincount(first, weight * (start - edges[first]), count)
    return np.asarray(np.maximum(crossing * is_crossed * np.diff(edges) + ends, 0))
