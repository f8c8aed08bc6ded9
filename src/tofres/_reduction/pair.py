"""From a reflected run and a direct beam to a measurement."""

from functools import lru_cache
from typing import Any

import numpy as np

from tofres._base.errors import InputError, warn
from tofres._base.types import Floats, Ints
from tofres._base.unused import unused_message, used
from tofres._instrument.channels import channel_table, main_wavelength
from tofres._instrument.table import sample_cuts_beam, spectrum_of, tabulate
from tofres._instrument.timing import Timing
from tofres._measurement.binning import bins_of, matching, summed
from tofres._measurement.measurement import Measurement
from tofres._measurement.points import Counts, Origin, sorted_by_q
from tofres._reduction.beams import Pair, Side, extract
from tofres._reduction.options import PairOptions
from tofres._reduction.pairing import swapped, warn_of_differences
from tofres._reduction.unfolding import unfold
from tofres._resolution.instrument import Instrument
from tofres._resolution.resolution import Resolution, cached_resolution
from tofres._resolution.sources import check_angle
from tofres._runs.run import UNPOLARISED, Run, run_name

_CAMERA_BIN_WIDTH = 0.02
_ENOUGH_DIRECT_COUNTS = 10.0
_SPIN_FLIP = ("pm", "mp")


def reduce_pair(
    run: Run, direct: Run, angle_deg: float | None, options: PairOptions
) -> Measurement:
    """Without `angle_deg`, the angle comes from the runs."""
    _check(run, direct, options)
    pair = extract(run, direct, angle_deg, options)
    check_angle(pair.angle_deg)
    warn_of_differences(run, direct)
    pair = _with_spectrum(pair, options)
    bins, direct_bins = _bins(pair, options)
    resolution = cached_resolution(pair.reflected.instrument, pair.angle_deg, "exact", bins)
    lit = np.isin(bins[:, 0], resolution.channels)
    bins, direct_bins = bins[lit], direct_bins[lit]
    factor = _exposure(run, direct, options, pair.notes) * _geometry(pair, resolution, direct_bins)
    counts = _counts(pair, bins, direct_bins, factor)
    usable = (counts.direct > 0) & np.isfinite(factor)
    if not usable.any():
        raise InputError(f"{direct.path} has no counts in the chosen wavelength range.")
    if not usable.all():
        pair.notes.append(f"{np.sum(~usable)} points left out, as their direct beam has no counts")
    counts = Counts(*(column[usable] for column in counts.columns()))
    values, sigma = ratio(counts)
    measurement = Measurement(
        values,
        sigma,
        resolution[usable],
        counts,
        name=run_name(run.path),
        notes=_notes(run, direct, pair),
        provenance=_provenance(run, direct, pair, {"angle_deg": angle_deg, **options}),
        _origin=Origin((run.path.resolve(), direct.path.resolve())),
        polarisation=run.polarisation,
    )
    measurement = sorted_by_q(measurement)
    if not run.camera:
        _refuse_rising_curve(measurement, run, direct)
    return measurement


def _notes(run: Run, direct: Run, pair: Pair) -> tuple[str, ...]:
    notes = [*run.notes, *(f"direct beam {direct.path.name}: {note}" for note in direct.notes)]
    if run.polarisation != UNPOLARISED:
        notes.append(f"spin state {run.polarisation}, not corrected for leakage from the others")
    if direct.polarisation in _SPIN_FLIP:
        notes.append("a spin-flip direct beam is only leakage, so this ratio is no reflectivity")
    return tuple(f"{run.path.name}: {note}" for note in (*notes, *pair.notes))


def ratio(counts: Counts) -> tuple[Floats, Floats]:
    """The reflectivity and its standard deviation. An empty bin is given the error of one count."""
    net = counts.reflected - counts.background
    variance = np.maximum(np.maximum(net, 0) + counts.background_variance, 1)
    variance = variance + (net / counts.direct) ** 2 * counts.direct_variance
    divisor = counts.normalisation * counts.direct
    return net / divisor, np.sqrt(variance) / divisor


def _check(run: Run, direct: Run, options: PairOptions) -> None:
    if run.counts.shape == direct.counts.shape and np.array_equal(run.counts, direct.counts):
        raise InputError(
            f"{run.path} and {direct.path} hold the same counts. Give a reflected run and a direct"
            " beam."
        )
    if not direct.counts.any():
        raise InputError(f"The direct beam {direct.path} holds no counts. Give another.")
    width, basis, spectrum = options["bin_width"], options["normalise"], options["spectrum"]
    if width is not None and not 0 <= width <= 1:
        raise InputError(
            f"The bin width is {width:g}. Give a fraction from 0 to 1, such as 0.02 for 2 %."
        )
    span = options["wavelength_range"]
    if span is not None and not (len(span) == 2 and 0 <= span[0] < span[1]):
        raise InputError(
            f"The wavelength range is {span}. Give the shortest, then the longest, in Å."
        )
    if basis not in (None, "monitor", "time", "none"):
        raise InputError(f"Cannot normalise by '{basis}'. Choose monitor, time or none.")
    if spectrum not in ("direct", "instrument"):
        raise InputError(f"The spectrum comes from 'direct' or 'instrument', not '{spectrum}'.")


def _with_spectrum(pair: Pair, options: PairOptions) -> Pair:
    """Give both instruments the direct beam's spectrum, and the sample its length."""
    beam = pair.direct.beam
    used("spectrum", "sample_length_mm")
    if options["spectrum"] == "instrument":
        spectrum = spectrum_of(pair.direct.instrument)
        pair.notes.append("spectrum from the instrument file, as asked")
    else:
        try:
            found = unfold(
                pair.direct.instrument, beam.net, beam.expected_background * (1 + beam.leverage)
            )
        except InputError as error:
            raise InputError(f"{pair.direct.run.path}: {error}") from None
        spectrum = found.spectrum
        origin = "of the instrument file, which fits" if found.kept else "unfolded from"
        pair.notes.append(f"spectrum {origin} the direct beam (χ²/N = {found.chi2_per_point:.2f})")
        if pair.direct.instrument.spectrum is not None and not found.kept:
            why = "it does not fit the direct beam; --spectrum instrument keeps it"
            pair.notes.append(unused_message("the instrument's [spectrum]", why).rstrip("."))
    reflected, direct = (
        s._replace(instrument=s.instrument.replace(spectrum=spectrum)) for s in pair[:2]
    )
    if options["sample_length_mm"] is not None:
        if (own := reflected.instrument.sample.length_mm) not in (
            None,
            options["sample_length_mm"],
        ):
            what = f"The sample's length_mm of {own:g} in '{reflected.instrument.name}'"
            warn(unused_message(what, "--sample-length overrides it"))
        stage = reflected.instrument.sample.replace(length_mm=options["sample_length_mm"])
        reflected = reflected._replace(instrument=reflected.instrument.replace(sample=stage))
    return pair._replace(reflected=reflected, direct=direct)


@lru_cache(maxsize=8)
def _channels(instrument: Instrument) -> tuple[Floats, Floats]:
    table = channel_table(instrument)
    return main_wavelength(table), table.flux


def _bins(pair: Pair, options: PairOptions) -> tuple[Ints, Ints]:
    """The reflected run's bins, and the direct beam's."""
    run, direct = pair.reflected, pair.direct
    wavelength, flux = _channels(run.instrument)
    span = options["wavelength_range"] or run.run.band
    used("wavelength_range", "bin_width")
    if span:
        taken = (flux > 0) & (wavelength >= span[0]) & (wavelength <= span[1])
        if not options["wavelength_range"]:  # mirrors and polarisers cut off the fastest neutrons
            taken &= (flux > 0.03 * flux.max()) | (wavelength > wavelength[np.argmax(flux)])
    else:
        expected = flux * direct.beam.net.sum() / max(flux.sum(), 1e-300)
        taken = expected > min(_ENOUGH_DIRECT_COUNTS, 0.01 * expected.max())
    if not taken.any():
        lit = wavelength[flux > 0]
        offer = f"The channels span {lit.min():.3g} to {lit.max():.3g} Å." if len(lit) else ""
        raise InputError(
            f"{run.run.path}: no channel receives neutrons in the wavelength range. {offer}"
        )
    width = options["bin_width"]
    if width is None:
        width = _CAMERA_BIN_WIDTH if run.run.camera else 0.0
    bins = direct_bins = bins_of(wavelength, taken, width)
    if not _same_channels(run, direct):
        bins, direct_bins = matching(bins, wavelength, _channels(direct.instrument)[0])
        if not len(bins):
            raise InputError(f"{run.run.path} and {direct.run.path} share no wavelengths.")
        pair.notes.append("direct beam's channels matched by wavelength")
    pair.notes.append(
        f"{len(bins)} {f'bins of {100 * width:g} %' if width else 'single channels'}, from "
        f"{wavelength[taken].min():.2f} to {wavelength[taken].max():.2f} Å"
    )
    return bins, direct_bins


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


def _exposure(run: Run, direct: Run, options: PairOptions, notes: list[str]) -> float:
    ratios = {
        "monitor": run.monitor and direct.monitor and run.monitor / direct.monitor,
        "time": run.time_s and direct.time_s and run.time_s / direct.time_s,
        "none": 1.0,
    }
    used("normalise")
    basis: str = options["normalise"] or next(key for key, value in ratios.items() if value)
    if not (value := ratios[basis]):
        raise InputError(
            f"{run.path} and {direct.path} do not both record a {basis}. Normalise by another."
        )
    notes.append(
        "equal exposures assumed"
        if basis == "none"
        else f"normalised by {basis} (ratio {value:.5g})"
    )
    return value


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
    areas = [
        i.slits[0].gap_mm * i.slits[1].gap_mm / Timing(i).slit_distance for i in (ours, theirs)
    ]
    flux = _direct_flux(theirs, direct_bins.tobytes()) * areas[0] / areas[1]
    factor = resolution.flux / np.where(flux > 0, flux, np.nan)
    if cut:
        pair.notes.append(f"corrected for the sample taking {np.nanmedian(factor):.1%} of the beam")
    return factor


@lru_cache(maxsize=8)
def _direct_flux(instrument: Instrument, bins: bytes) -> Floats:
    edges = instrument.channel_edges_deg[np.frombuffer(bins, np.int64).reshape(-1, 2)]
    return tabulate(instrument, edges, None).flux


def _counts(pair: Pair, bins: Ints, direct_bins: Ints, factor: Floats) -> Counts:
    ours, theirs = pair.reflected.beam, pair.direct.beam
    return Counts(
        summed(ours.counts, bins),
        summed(ours.background, bins),
        summed(ours.expected_background, bins) * (1 + ours.leverage),
        summed(theirs.net, direct_bins),
        summed(theirs.counts + theirs.leverage * theirs.background, direct_bins),
        factor,
    )


def _refuse_rising_curve(measurement: Measurement, run: Run, direct: Run) -> None:
    if len(measurement) >= 6:
        low, _, high = map(np.median, np.array_split(measurement.reflectivity, 3))
        if low > 0 and high > 5 * low and measurement.reflectivity.max() > 3:
            raise swapped(run, direct, f"their ratio rises {high / low:.0f}-fold with q")


def _provenance(run: Run, direct: Run, pair: Pair, given: dict[str, Any]) -> dict[str, Any]:
    options = {k: list(v) if isinstance(v, tuple) else v for k, v in given.items() if v is not None}
    files = {"file": run.path.name, "direct": direct.path.name}
    return {
        "title": run.title,
        "instrument": run.instrument.name,
        "facility": run.facility,
        "started": run.started and run.started.isoformat(),
        "simulated": run.simulated or direct.simulated,
        "runs": [{**files, "angle_deg": pair.angle_deg, "options": options}],
    }
