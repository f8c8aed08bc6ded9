"""Exact kernels for a curve that is already reduced: which channels made each point?

Programs quote a channel's q as its kernel's mean, or as nominal with or without gravity. If one of
those puts the points on whole channels, they are used. Otherwise the curve was rebinned, and each
point gets a channel of its own, centred on its nominal q and as wide as the points are apart.
"""

import numpy as np

from tofres._base.errors import InputError
from tofres._base.types import Floats, Ints
from tofres._measurement.binning import summed
from tofres._measurement.points import Points
from tofres._resolution.instrument import Instrument
from tofres._resolution.resolution import Resolution

_ON_A_CHANNEL = 0.03  # in channels, for nine points in ten


def attach(measurement: Points, instrument: Instrument, angle_deg: float) -> tuple[Resolution, str]:
    """The kernels of its points, and a note on how they were found."""
    if measurement.probe != "neutron":
        raise InputError(
            f"{measurement.name} was measured with X-rays, and '{instrument.name}' gives kernels "
            "for neutrons. Use the file's own widths, or --relative-fwhm."
        )
    exact = instrument.resolution(angle_deg)
    nominal = exact.using("central-limit")
    branch = _longest_fall(nominal)
    exact, nominal = exact[branch], nominal[branch]
    level = 4 * np.pi * np.sin(np.radians(abs(angle_deg))) / nominal.mean_wavelength
    q = measurement.q
    place = _place(q, nominal.mean_q)
    if (outside := (place < -0.5) | (place > len(exact) + 0.5)).any():
        raise InputError(
            f"{outside.sum()} points of {measurement.name} lie outside the {nominal.mean_q[-1]:.4g}"
            f" to {nominal.mean_q[0]:.4g} 1/Å that '{instrument.name}' covers at {angle_deg:g}°."
            " Check the angle. A curve that was joined from several needs them all, or a --q that "
            "only one covers."
        )
    tries = [
        _whole(q, exact.mean_q, exact.flux),
        _whole(q, nominal.mean_q, None),
        _whole(q, level, None),
    ]
    bins, miss = min(tries, key=lambda found: found[1])
    if miss < _ON_A_CHANNEL:
        bins, how = bins + exact.channels[0], "its points are whole channels"
    else:
        instrument, bins = _own_channels(instrument, place + exact.channels[0])
        how = "its points are not whole channels, so their widths come from their spacing"
    resolution = instrument.resolution(angle_deg, bins=bins)
    if len(resolution) != len(q):
        raise InputError(
            f"Some points of {measurement.name} fall where '{instrument.name}' sends no neutrons."
        )
    note = f"{measurement.name}: exact kernels from '{instrument.name}' at {angle_deg:g}°; {how}"
    return resolution, note


def _longest_fall(nominal: Resolution) -> Ints:
    """The brightest run of neighbouring channels along which q falls."""
    breaks = np.flatnonzero((np.diff(nominal.channels) != 1) | (np.diff(nominal.mean_q) >= 0)) + 1
    run = max(np.split(np.arange(len(nominal)), breaks), key=lambda run: nominal.flux[run].sum())
    if len(run) < 2:
        raise InputError("The instrument has too few lit channels to recover them from q.")
    return run


def _place(q: Floats, centres: Floats) -> Floats:
    """Where each q falls among the channels, the first of which spans 0 to 1."""
    x = 1 / centres
    x = np.concatenate([[3 * x[0] - 2 * x[1]], x, [3 * x[-1] - 2 * x[-2]]])
    middles = np.concatenate([[-1.5], np.arange(len(centres)) + 0.5, [len(centres) + 1.5]])
    return np.asarray(np.interp(1 / np.maximum(q, 1e-12), np.maximum.accumulate(x), middles))


def _widths(place: Floats) -> Floats:
    """From the spacing, but a gap on one side, as from dropped rows, does not count."""
    distinct, which = np.unique(place.round(6), return_inverse=True)
    if len(distinct) == 1:
        return np.ones(len(place))
    gaps = np.diff(distinct)
    sides = np.array([np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]]])
    widths = np.where(
        sides.max(axis=0) < 1.7 * sides.min(axis=0), sides.mean(axis=0), sides.min(axis=0)
    )
    usual = np.median(
        np.lib.stride_tricks.sliding_window_view(np.pad(widths, 2, "reflect"), 5), axis=1
    )
    return np.asarray(np.where(widths > 1.7 * usual, usual, widths)[which])


def _whole(q: Floats, centres: Floats, flux: Floats | None) -> tuple[Ints, float]:
    """The nearest bins of whole channels, and how far off they are. With `flux`, q is a mean."""
    place = _place(q, centres)
    likely = np.maximum(_widths(place), 1)
    options, misses = [], []
    for change in (0, -1, 1):
        width = np.clip(np.rint(likely) + change, 1, len(centres))
        for step in (0,) if flux is None else (0, -1, 1):
            first = np.clip(np.rint(place - width / 2) + step, 0, len(centres) - width)
            bins = np.column_stack([first, first + width]).astype(np.int64)
            found = first + width / 2
            if flux is not None:
                found = _place(summed(flux * centres, bins) / summed(flux, bins), centres)
            options.append(bins)
            misses.append(abs(found - place) + 0.004 * abs(width - likely))
    best = np.argmin(misses, axis=0)
    return np.array(options)[best, np.arange(len(q))], float(
        np.quantile(np.min(misses, axis=0), 0.9)
    )


def _own_channels(instrument: Instrument, place: Floats) -> tuple[Instrument, Ints]:
    edges_us = instrument.channel_edges_deg / (360e-6 * instrument.frequency_hz)
    ends = place[:, None] + _widths(place)[:, None] * [-0.5, 0.5]
    ends = np.clip(ends, [0, 0.01], [len(edges_us) - 1.01, len(edges_us) - 1])
    edges, bins = np.unique(
        np.interp(ends, np.arange(len(edges_us)), edges_us), return_inverse=True
    )
    return instrument.replace(channels={"edges_us": edges}), bins.reshape(-1, 2)
