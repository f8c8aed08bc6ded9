"""Count rates from quasi-random rays. No kernel, and none of their geometry, is used.

Each ray passes the chopper during some intervals of arrival phase, and adds to every channel what
those cover of it. With a scrambled Sobol sequence the rates' own noise stays below the Poisson
noise of the counts drawn from them.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from tofres._base.types import Floats, Ints
from tofres._instrument.rays import Rays, trace
from tofres._instrument.table import spectrum_of
from tofres._resolution.instrument import Instrument
from tofres._simulation.screen import Screen

Reflectivity = Callable[[Floats, Floats], ArrayLike]  # of each ray's q and wavelength
_BATCH = 2**16


def rates(
    instrument: Instrument,
    angle_deg: float,
    reflectivity: Reflectivity,
    rays: int,
    *,
    bend_radius_mm: float | None = None,
    screen: Screen | None = None,
    transmissions: Sequence[Callable[[Floats], ArrayLike]] = (np.ones_like,),
) -> Floats:
    """The direct and the reflected rate of each channel, in the units of `flux`.

    With a `screen` each is an image, with a column for each pixel. The direct beam has the first
    of the `transmissions` at each wavelength, which the reflectivity must hold too. The direct
    rates through any others follow.
    """
    from scipy.stats import qmc

    spectrum, edges = spectrum_of(instrument), instrument.channel_edges_deg
    shortest, longest = np.sqrt(spectrum.support())
    sequence = qmc.Sobol(6 if instrument.detector.depth_mm else 5, rng=np.random.default_rng(1))
    batches = max(rays // _BATCH, 1)
    total = np.zeros((1 + len(transmissions), screen.places if screen else 1, len(edges) - 1))
    for _ in range(batches):
        uniform = sequence.random(_BATCH).T
        root = shortest + (longest - shortest) * uniform[0]  # more rays where the pulses are short
        found = trace(instrument, angle_deg, root**2, uniform[1:], bend_radius_mm)
        direct = spectrum(root**2) * 2 * root * (longest - shortest)
        reflected = direct * found.hits * np.asarray(reflectivity(abs(found.q), root**2))
        own, *others = (direct * np.asarray(passing(root**2)) for passing in transmissions)
        weights = own, reflected, *others
        places = screen.place(found) if screen else np.zeros((2, _BATCH), dtype=np.int64)
        places = places[[0, 1] + [0] * len(others)]
        for ray, start, stop in _arrivals(instrument, found):
            for image, weight, place in zip(total, weights, places, strict=True):
                first, rows = place.min(), int(np.ptp(place)) + 1
                image[first : first + rows] += _spread(
                    edges, start, stop, weight[ray], place[ray] - first, rows
                )
    first, second = instrument.slits
    opening = first.gap_mm * second.gap_mm / (second.position_mm - first.position_mm)
    total *= opening / (360 * batches * _BATCH)
    return screen.by_pixel(total) if screen else total[:, 0]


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


def _spread(
    edges: Floats, start: Floats, stop: Floats, weight: Floats, row: Ints, rows: int
) -> Floats:
    """In each row, the sum of weight × overlap of its intervals with each channel."""
    count = len(edges) - 1
    first, last = (
        np.clip(np.searchsorted(edges, x, "right") - 1, 0, count - 1) for x in (start, stop)
    )

    def added(channel: Ints, values: Floats | None) -> Floats:
        return np.asarray(
            np.bincount(row * count + channel, values, rows * count).reshape(rows, -1)
        )

    crossing = (added(first, weight) - added(last, weight)).cumsum(axis=1)
    is_crossed = (added(first, None) - added(last, None)).cumsum(axis=1) > 0
    ends = added(last, weight * (stop - edges[last])) - added(
        first, weight * (start - edges[first])
    )
    return np.asarray(np.maximum(crossing * is_crossed * np.diff(edges) + ends, 0))
