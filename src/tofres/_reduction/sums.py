"""Which counts go into which point, and what a perfect mirror would count there."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tofres._base.errors import InputError
from tofres._base.types import Bools, Floats, Ints
from tofres._base.unused import used
from tofres._instrument.channels import channel_table, main_wavelength
from tofres._instrument.table import sample_cuts_beam, tabulate
from tofres._instrument.timing import Timing
from tofres._measurement.binning import bins_of, matching, mean_over, summed
from tofres._measurement.points import Counts
from tofres._reduction.beams import Pair, Side
from tofres._reduction.cell_sums import cell_counts, cell_setting, narrowing
from tofres._reduction.options import PairOptions
from tofres._resolution.cells import IMAGE_BIN_WIDTH
from tofres._resolution.instrument import Instrument
from tofres._resolution.resolution import Resolution, cached_resolution, kernel_set, of_setting

_ENOUGH_DIRECT_COUNTS = 10.0
_WORTH_SUMMING_IN_Q = 1.25  # the factor by which it must narrow the kernels


class Sums(NamedTuple):
    resolution: Resolution
    counts: Counts
    own_direct_variance: Floats  # for the error bars, where points share their direct counts


def sums_by_wavelength(pair: Pair, exposure: float, options: PairOptions) -> Sums:
    wavelength, taken = taken_channels(pair, options)
    width = _width(pair, options)
    bins, direct_bins = _matched(pair, bins_of(wavelength, taken, width), wavelength)
    kind = f"bins of {100 * width:g} %" if width else "single channels"
    pair.notes.append(f"{len(bins)} {kind}, {_span(wavelength[taken])}")
    resolution = cached_resolution(pair.reflected.instrument, pair.angle_deg, "exact", bins)
    lit = np.isin(bins[:, 0], resolution.channels)
    bins, direct_bins = bins[lit], direct_bins[lit]
    if (
        pair.imaging
        and (gain := narrowing(pair.imaging.shape, resolution, width)) > _WORTH_SUMMING_IN_Q
    ):
        pair.notes.append(
            f"summing in q (--summing q) would narrow the kernels about {gain:.1f} times"
        )
    ours, theirs = pair.reflected.beam, pair.direct.beam
    factor = exposure * _geometry(pair, resolution, direct_bins)
    seen = mean_over(ours.share, bins) * factor / mean_over(theirs.share, direct_bins).clip(1e-300)
    counts = Counts(
        summed(ours.counts, bins),
        summed(ours.background, bins),
        summed(ours.extra_variance, bins),
        summed(theirs.net, direct_bins),
        summed(theirs.variance, direct_bins),
        np.where(seen > 0, seen, np.nan),
    )
    return Sums(resolution, counts, counts.direct_variance)


def sums_in_q(pair: Pair, exposure: float, options: PairOptions) -> Sums:
    wavelength, taken = taken_channels(pair, options)
    width = _width(pair, options)
    bins, direct_bins = _matched(pair, bins_of(wavelength, taken, 0.0), wavelength)
    taken = np.isin(np.arange(len(taken)), np.concatenate([np.arange(*row) for row in bins]))
    setting = cell_setting(pair, wavelength, taken, width)
    resolution, cells = of_setting(setting), setting.cells
    counts, own = cell_counts(
        pair, setting, bins, direct_bins, _direct_flux(pair, direct_bins), exposure
    )
    kind = f"of {100 * width:g} %" if width else "as fine as the channels"
    pair.notes.append(
        f"{np.sum(cells.stop - cells.first)} cells summed in q into {len(resolution)} bins {kind}, "
        + _span(wavelength[taken])
    )
    lit = kernel_set(resolution).rows
    return Sums(resolution, Counts(*(column[lit] for column in counts.columns())), own[lit])


def _width(pair: Pair, options: PairOptions) -> float:
    used("bin_width")
    usual = IMAGE_BIN_WIDTH if pair.imaging else 0.0
    return usual if options["bin_width"] is None else options["bin_width"]


def _span(wavelength: Floats) -> str:
    return f"from {wavelength.min():.2f} to {wavelength.max():.2f} Å"


@lru_cache(maxsize=8)
def _channels(instrument: Instrument) -> tuple[Floats, Floats]:
    table = channel_table(instrument)
    return main_wavelength(table), table.flux


def taken_channels(pair: Pair, options: PairOptions) -> tuple[Floats, Bools]:
    """The wavelength of each of the reflected run's channels, and which of them to use."""
    run, direct = pair.reflected, pair.direct
    wavelength, flux = _channels(run.instrument)
    span = options["wavelength_range"] or run.run.band
    used("wavelength_range")
    if span:
        taken = (flux > 0) & (wavelength >= span[0]) & (wavelength <= span[1])
        if not options["wavelength_range"]:  # mirrors and polarisers cut off the fastest neutrons
            taken &= (flux > 0.03 * flux.max()) | (wavelength > wavelength[np.argmax(flux)])
    else:
        expected = flux * (pair.direct_counts or direct.beam.net.sum()) / max(flux.sum(), 1e-300)
        taken = expected > min(_ENOUGH_DIRECT_COUNTS, 0.01 * expected.max())
    if not taken.any():
        lit = wavelength[flux > 0]
        offer = f"The channels span {lit.min():.3g} to {lit.max():.3g} Å." if len(lit) else ""
        raise InputError(
            f"{run.run.path}: no channel receives neutrons in the wavelength range. {offer}"
        )
    return wavelength, taken


def _matched(pair: Pair, bins: Ints, wavelength: Floats) -> tuple[Ints, Ints]:
    """The reflected run's bins, and the direct beam's."""
    run, direct = pair.reflected, pair.direct
    if _same_channels(run, direct):
        return bins, bins
    ours, theirs = matching(bins, wavelength, _channels(direct.instrument)[0])
    if not len(ours):
        raise InputError(f"{run.run.path} and {direct.run.path} share no wavelengths.")
    pair.notes.append("direct beam's channels matched by wavelength")
    return ours, theirs


def _same_channels(run: Side, direct: Side) -> bool:
    edges = [side.instrument.channel_edges_deg for side in (run, direct)]
    flights = [Timing(side.instrument).gates["delay"][0] for side in (run, direct)]
    closes = [side.instrument.disks[0].windows_deg[0][1] for side in (run, direct)]
    return (
        edges[0].shape == edges[1].shape
        and np.allclose(edges[0], edges[1], rtol=2e-3)
        and abs(flights[0] / flights[1] - 1) < 0.01
        and abs(closes[0] - closes[1]) < 0.3
    )


def _geometry(pair: Pair, resolution: Resolution, direct_bins: Ints) -> Floats:
    """What a perfect mirror would count for each direct count, at equal exposure and slits.

    It differs from 1 where the two beams' flights or choppers differ, or the sample misses rays.
    """
    ours, theirs = pair.reflected.instrument, pair.direct.instrument
    cut = sample_cuts_beam(ours, pair.angle_deg)
    if not cut and ours.sample.length_mm is not None:
        pair.notes.append(f"the sample's {ours.sample.length_mm:g} mm take the whole beam")
    if not cut and ours.replace(sample=theirs.sample) == theirs:
        return np.ones(len(resolution))
    flux = _direct_flux(pair, direct_bins)
    factor = resolution.flux / np.where(flux > 0, flux, np.nan)
    if cut:
        pair.notes.append(f"corrected for the sample taking {np.nanmedian(factor):.1%} of the beam")
    return factor


def _direct_flux(pair: Pair, bins: Ints) -> Floats:
    """As if it had the reflected run's slits."""
    ours, theirs = (
        i.slits[0].gap_mm * i.slits[1].gap_mm / Timing(i).slit_distance
        for i in (pair.reflected.instrument, pair.direct.instrument)
    )
    return np.asarray(_flux(pair.direct.instrument, bins.tobytes()) * ours / theirs)


@lru_cache(maxsize=8)
def _flux(instrument: Instrument, bins: bytes) -> Floats:
    edges = instrument.channel_edges_deg[np.frombuffer(bins, np.int64).reshape(-1, 2)]
    return tabulate(instrument, edges, None).flux
