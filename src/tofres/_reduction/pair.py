"""From a reflected run and a direct beam to a measurement."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tofres._base.display import with_error
from tofres._base.errors import InputError, collected, warn
from tofres._base.types import Bools, Floats
from tofres._base.unused import not_used, unused_message, used
from tofres._instrument.table import spectrum_of
from tofres._measurement.measurement import Measurement
from tofres._measurement.points import Counts, Origin, sorted_by_q
from tofres._measurement.waviness import MeasuredWaviness
from tofres._reduction.beams import Pair, extract, of_state, warn_if_apart
from tofres._reduction.leakage import (
    Leakage,
    chosen_leakage,
    four_beams,
    with_leakage,
    with_leakage_noise,
)
from tofres._reduction.options import PairOptions
from tofres._reduction.pairing import swapped, warn_of_differences
from tofres._reduction.repeats import Part
from tofres._reduction.spin_sets import StateSet, as_one
from tofres._reduction.sums import Sums, sums_by_wavelength, sums_in_q, taken_channels
from tofres._reduction.unfolding import unfold
from tofres._resolution.cells import checked_bin_width, checked_summing
from tofres._resolution.sources import check_angle
from tofres._runs.recording import Recording, run_name
from tofres._sample.spin_states import SPIN_FLIP, SPIN_STATES, UNPOLARISED, non_flip

_NO_COUNTS = 1e-30
_LEAST_SHARE = 0.01  # of a beam within its window; with less it has left the detector


def reduce_pair(
    run: Recording, direct: Recording, angle_deg: float | None, options: PairOptions
) -> Measurement:
    """Without `angle_deg`, the angle comes from the runs."""
    return reduce_set(StateSet([Part(run, direct, angle_deg)]), options)[0]


def reduce_set(states: StateSet, options: PairOptions) -> list[Measurement]:
    """Spin states share the beams, angle and spectrum of their sum, and so their kernels."""
    pairs = [(part.run, part.direct) for part in states.parts if part.direct]
    for run, direct in pairs:
        _check(run, direct, options)
    given_deg, (runs, directs) = states.parts[0].angle_deg, zip(*pairs, strict=True)
    run, direct = as_one(runs), as_one(directs)
    whole = _prepared(run, direct, given_deg, options)
    each = [whole._replace(notes=[])]
    if len(pairs) > 1:
        each = [of_state(whole, *own, options) for own in pairs]
        mean = float(np.mean([one.direct.beam.net.sum() for one in each]))
        each = [one._replace(direct_counts=mean) for one in each]
        warn_if_apart(whole, each)
    leakage = _leakage(whole, states.leaks, options)
    points = sums_in_q if options["summing"] == "q" else sums_by_wavelength
    sums = [
        points(own, _exposure(*both, options, own.notes), options)
        for own, both in zip(each, pairs, strict=True)
    ]
    if leakage:
        sums = with_leakage_noise(
            {one.polarisation: own for one, own in zip(runs, sums, strict=True)}, leakage
        )
    usable = np.logical_and.reduce(
        [(one.counts.direct > _NO_COUNTS) & np.isfinite(one.counts.normalisation) for one in sums]
    )
    if not usable.any():
        raise InputError(f"{direct.path} has no counts in the chosen wavelength range.")
    name = run.path.name + " and its other states" * (len(runs) > 1)
    shared = [f"{name}: {note}" for note in (*whole.notes, *([leakage.note] if leakage else []))]
    found = [
        _measurement(*own, usable, shared, {"angle_deg": given_deg, **options})
        for own in zip(each, sums, strict=True)
    ]
    return [with_leakage(one, leakage) for one in found] if leakage else found


def _prepared(
    run: Recording, direct: Recording, given_deg: float | None, options: PairOptions
) -> Pair:
    pair = extract(with_length(run, options["sample_length_mm"]), direct, given_deg, options)
    check_angle(pair.angle_deg)
    warn_of_differences(run, direct)
    return _with_waviness(_with_spectrum(pair, options), options)


def _leakage(whole: Pair, leaks: Sequence[Recording], options: PairOptions) -> Leakage | None:
    run, direct = whole.reflected.run, whole.direct.run
    if run.polarisation not in SPIN_STATES or direct.polarisation in SPIN_FLIP:
        not_used("efficiencies", because="the runs are no spin states over a non-flip direct beam")
        return None
    beams = None
    if leaks:
        with collected():  # the sum has said what there is to say of these images
            counted = [of_state(whole, run, beam, options).direct.beam for beam in leaks]
        exposures = [_exposure(beam, leaks[0], options, []) for beam in leaks]
        channels = taken_channels(whole._replace(reflected=whole.direct), options)
        beams = four_beams(counted, exposures, *channels)
    return chosen_leakage(run, beams, options["efficiencies"])


def _measurement(
    pair: Pair, sums: Sums, usable: Bools, shared: list[str], given: dict[str, Any]
) -> Measurement:
    run, direct = pair.reflected.run, pair.direct.run
    if not usable.all():
        pair.notes.append(f"{np.sum(~usable)} points left out, as their direct beam has no counts")
    counts = Counts(*(column[usable] for column in sums.counts.columns()))
    values, sigma = ratio(replace(counts, direct_variance=sums.own_direct_variance[usable]))
    pictures = pair.imaging.pictures() if pair.imaging else ()
    found = _waviness_entry(pair)
    found |= {
        key: one.chosen() for key, one in zip(("beam", "direct_beam"), pictures, strict=False)
    }
    if run.polarisation != UNPOLARISED:
        found["direct_polarisation"] = direct.polarisation
    before, after = (
        [f"{run.path.name}: {note}" for note in own] for own in (_notes(run, direct), pair.notes)
    )
    measurement = Measurement(
        values,
        sigma,
        sums.resolution[usable],
        counts,
        name=run_name(run.path),
        notes=(*before, *shared, *after),
        provenance=provenance_of(run, direct, pair.angle_deg, given, found),
        _origin=Origin(
            run.raw_files + direct.raw_files,
            pictures=pictures,
        ),
        polarisation=run.polarisation,
    )
    measurement = sorted_by_q(measurement)
    if not run.camera or run.camera.centred:
        _refuse_rising_curve(measurement, run, direct)
    return measurement


def _notes(run: Recording, direct: Recording) -> list[str]:
    notes = [*run.notes, *(f"direct beam {direct.path.name}: {note}" for note in direct.notes)]
    if run.polarisation != UNPOLARISED:
        notes.append(
            f"spin state {run.polarisation} over {direct.path.name}, not corrected for leakage "
            f"from the others"
        )
    if direct.polarisation in SPIN_FLIP:
        notes.append(
            "a spin-flip direct beam is only leakage, so this ratio is no reflectivity; give that "
            f"of {non_flip(run.polarisation)}"
        )
    return notes


def ratio(counts: Counts) -> tuple[Floats, Floats]:
    """The reflectivity and its standard deviation. An empty bin is given the error of one count."""
    net = counts.reflected - counts.background
    variance = np.maximum(np.maximum(net, 0) + counts.background_variance, 1)
    variance = variance + (net / counts.direct) ** 2 * counts.direct_variance
    divisor = counts.normalisation * counts.direct
    return net / divisor, np.sqrt(variance) / divisor


def _check(run: Recording, direct: Recording, options: PairOptions) -> None:
    if any(
        one.has_counts_of(other) for one in (run, *run.added) for other in (direct, *direct.added)
    ):
        raise InputError(
            f"{run.path} and {direct.path} hold the same counts. Give a reflected run and a direct"
            " beam."
        )
    if not direct.counts.any():
        raise InputError(f"The direct beam {direct.path} holds no counts. Give another.")
    check_options(options)


def check_options(options: PairOptions) -> None:
    width, basis, spectrum = options["bin_width"], options["normalise"], options["spectrum"]
    checked_bin_width(width or 0.0)
    checked_summing(options["summing"])
    for key, choices in (
        ("extraction", ("profile", "box")),
        ("waviness", ("measured", "instrument")),
    ):
        if (given := options.get(key)) not in (None, *choices):
            raise InputError(f"Unknown {key} '{given}'. Choose {' or '.join(choices)}.")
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
    """Give both instruments the direct beam's spectrum. Their efficiencies go with the points."""
    beam, share = pair.direct.beam, pair.direct.beam.share.clip(_LEAST_SHARE)
    used("spectrum")
    if options["spectrum"] == "instrument":
        spectrum = spectrum_of(pair.direct.instrument)
        pair.notes.append("spectrum from the instrument file, as asked")
    else:
        try:
            found = unfold(pair.direct.instrument, beam.net / share, beam.extra_variance / share**2)
        except InputError as error:
            raise InputError(f"{pair.direct.run.path}: {error}") from None
        spectrum = found.spectrum
        origin = "of the instrument file, which fits" if found.kept else "unfolded from"
        pair.notes.append(f"spectrum {origin} the direct beam (χ²/N = {found.chi2_per_point:.2f})")
        if pair.direct.instrument.spectrum is not None and not found.kept:
            why = "it does not fit the direct beam; --spectrum instrument keeps it"
            pair.notes.append(unused_message("the instrument's [spectrum]", why).rstrip("."))
    reflected, direct = (
        s._replace(instrument=s.instrument.replace(spectrum=spectrum, efficiencies=None))
        for s in pair[:2]
    )
    return pair._replace(reflected=reflected, direct=direct)


def with_length(run: Recording, length_mm: float | None) -> Recording:
    used("sample_length_mm")
    if length_mm is None:
        return run
    instrument = run.instrument
    if (own := instrument.sample.length_mm) not in (None, length_mm):
        what = f"The sample's length_mm of {own:g} in '{instrument.name}'"
        warn(unused_message(what, "--sample-length overrides it"))
    return replace(
        run, instrument=instrument.replace(sample=instrument.sample.replace(length_mm=length_mm))
    )


def _with_waviness(pair: Pair, options: PairOptions) -> Pair:
    """Put the measured one into the reflected run's instrument, where that is wanted."""
    used("waviness", "summing")
    usual = "measured" if options["summing"] == "q" else "instrument"
    instrument, found = pair.reflected.instrument, pair.imaging and pair.imaging.waviness
    stated, wanted = (
        instrument.sample.waviness_sigma_deg,
        (options["waviness"] or usual) == "measured",
    )
    if not found:
        if wanted:
            warn(
                f"{pair.reflected.run.path.name}: the beam is too faint or narrow to give a "
                f"waviness, so the kernels have the instrument's {stated:g}°."
            )
        return pair
    note = f"waviness {with_error(found.sigma_deg, found.error_deg)}° from the beams' widths"
    if found.is_clear and len(bands := found.by_band[:, 1]) > 1:
        note += f" ({bands.min():.4f} to {bands.max():.4f}° in {len(bands)} bands)"
    if wanted:
        note += ", put into the kernels" + f" in place of the instrument's {stated:g}°" * bool(
            stated
        )
        stage = instrument.sample.replace(waviness_sigma_deg=min(round(found.sigma_deg, 5), 5.0))
        pair = pair._replace(
            reflected=pair.reflected._replace(instrument=instrument.replace(sample=stage))
        )
    else:
        note += (
            f"; the kernels have the instrument's {stated:g}°" if stated else ", not in the kernels"
        )
    pair.notes.append(note)
    if found.narrowing:
        pair.notes.append(
            f"the reflected beam is {found.narrowing:.0%} narrower than a flat sample would leave "
            f"it: the sample may be concave, or shorter than the footprint (--sample-length)"
        )
    return pair


def _exposure(run: Recording, direct: Recording, options: PairOptions, notes: list[str]) -> float:
    ratios = {
        "monitor": run.monitor and direct.monitor and run.monitor / direct.monitor,
        "time": run.time_s and direct.time_s and run.time_s / direct.time_s,
        "none": run.exposures / direct.exposures,
    }
    if run.prefers_time or direct.prefers_time:
        ratios = {"time": ratios["time"], **ratios}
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


def _refuse_rising_curve(measurement: Measurement, run: Recording, direct: Recording) -> None:
    if len(measurement) >= 6:
        low, _, high = map(np.median, np.array_split(measurement.reflectivity, 3))
        if low > 0 and high > 5 * low and measurement.reflectivity.max() > 3:
            raise swapped(run, direct, f"their ratio rises {high / low:.0f}-fold with q")


def _waviness_entry(pair: Pair) -> dict[str, Any]:
    if not (pair.imaging and (found := pair.imaging.waviness)):
        return {}
    in_kernels = pair.reflected.instrument.sample.waviness_sigma_deg
    return MeasuredWaviness(found.sigma_deg, found.error_deg, found.is_clear, in_kernels).entry()


def provenance_of(
    run: Recording,
    direct: Recording | None,
    angle_deg: float,
    given: dict[str, Any],
    found: dict[str, Any] | None = None,
) -> dict[str, Any]:
    options = {k: list(v) if isinstance(v, tuple) else v for k, v in given.items() if v is not None}
    files = {
        key: "+".join(one.path.name for one in (own, *own.added))
        for key, own in (("file", run), ("direct", direct))
        if own
    }
    return {
        "title": run.title,
        "instrument": run.instrument.name,
        "facility": run.facility,
        "started": run.started and run.started.isoformat(),
        "simulated": run.simulated or bool(direct and direct.simulated),
        "runs": [{**files, "angle_deg": angle_deg, **(found or {}), "options": options}],
    }
