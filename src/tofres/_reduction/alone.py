"""What one run gives without a direct beam: its counts against q, or its instrument."""

import math
from pathlib import Path

import numpy as np

from tofres._base.errors import InputError, warn
from tofres._base.types import Floats
from tofres._base.unused import not_used, used
from tofres._instrument.channels import channel_table, frame, main_wavelength
from tofres._instrument.parts import without_pixels
from tofres._instrument.spectrum import Spectrum
from tofres._measurement.binning import bins_of, summed
from tofres._measurement.measurement import Measurement
from tofres._measurement.points import NOT_A_REFLECTIVITY, Origin, sorted_by_q
from tofres._reduction import pairing
from tofres._reduction.options import PairOptions
from tofres._reduction.pair import check_options, provenance_of, with_length
from tofres._reduction.ridge import image_of, in_column
from tofres._reduction.sighting import Counted, Sighting
from tofres._reduction.unfolding import unfold
from tofres._reduction.windows import beam_in_window, faint_beam
from tofres._resolution.instrument import Instrument
from tofres._resolution.resolution import cached_resolution
from tofres._resolution.sources import check_angle
from tofres._runs.readers import read_run
from tofres._runs.recording import Camera, Recording, is_direct_beam, run_name, set_angle

_ASSUMED = "a cold Maxwellian of 5 Å is assumed"
_SHORTEST, _LONGEST = 1.0, 35.0  # Å, of that spectrum
_CLEAR_OF_NEXT = 0.97  # of a frame, so that a channel's own width does not reach the next pulse
_COMMON_SCALE = (4.0, 10.0)  # Å: over these, a measured spectrum is scaled to the assumed one
_FAINTEST = 1e-4  # of the brightest channel's flux: the assumed spectrum tells nothing below


def _assumed_spectrum(instrument: Instrument) -> Spectrum:
    """One frame of it, so that it puts no overlap into the kernels that nobody has seen."""
    longest = min(_CLEAR_OF_NEXT * (_SHORTEST + frame(instrument)), _LONGEST)
    return Spectrum(
        maxwellian_angstrom=5.0, efficiency_angstrom=2.0, range_angstrom=(_SHORTEST, longest)
    )


def _in_image(
    run: Recording, camera: Camera, reflected: bool, options: PairOptions | None
) -> Counted:
    """The beam's own profile stands in for that of a direct beam."""
    image, window = (
        image_of(run, camera, None, reflected=reflected),
        options["pixels"] if options else None,
    )
    ridge = (
        (beam_in_window(image, window, "--pixels") or faint_beam(window))
        if window
        else image.find()
    )
    sighting, background = Sighting.of(image, ridge), options is None or options["background"]
    wanted = (options and options["extraction"]) or ("box" if window else "profile")
    if wanted == "profile" and background and ridge.counts:
        return sighting.by_profile(sighting.as_direct_beam()[0]) or sighting.in_a_box(
            background=True
        )
    return sighting.in_a_box(background=background)


def instrument_of(path: Path) -> Instrument:
    """With a direct beam's spectrum, or else an assumed one. Both are in the presets' scale."""
    run = read_run(path, mend="Give a file of one setting as the instrument.")
    instrument, assumed = run.instrument, _assumed_spectrum(run.instrument)
    if instrument.spectrum is not None:
        return instrument
    if not is_direct_beam(run):
        warn(
            f"{path.name} is no direct beam, so it cannot give the spectrum: {_ASSUMED}. That "
            "matters to wide kernels and to a forecast; a direct beam's file gives the true one."
        )
        return instrument.replace(spectrum=assumed)
    beam = (
        _in_image(run, run.camera, False, None).beam
        if run.camera
        else in_column(run, background=True)
    )
    if correction := run.review and run.review(instrument, beam.net):
        warn(f"{path}: {correction.reason}.")
        instrument = correction.apply(instrument)
    found, grid = (
        unfold(instrument, beam.net, beam.extra_variance).spectrum,
        np.linspace(*_COMMON_SCALE),
    )
    scale = assumed(grid).sum() / (found(grid).sum() or assumed(grid).sum())
    intensity = [float(f"{scale * value:.6g}") for value in found.intensity or ()]
    return instrument.replace(spectrum=found.replace(intensity=intensity))


def counts_against_q(run: Recording, given_deg: float | None, options: PairOptions) -> Measurement:
    check_options(options)
    if options["summing"] == "q" or options["waviness"] == "measured":
        raise InputError("Summing in q and a measured waviness need a direct beam. Give --direct.")
    used("angle_deg", "bin_width", "wavelength_range", "background", "waviness")
    not_used(
        "normalise", "spectrum", "direct_pixels", "direct_scan", because="there is no direct beam"
    )
    run = with_length(run, options["sample_length_mm"])
    angle, notes = _angle(run, given_deg)
    found = run.camera and _in_image(run, run.camera, True, options)
    beam = found.beam if found else in_column(run, background=options["background"])
    if found:
        used("pixels", "extraction")
        notes += _checked_position(run, found, angle)
    instrument = run.instrument.replace(detector=without_pixels(run.instrument.detector))
    if instrument.spectrum is None:
        instrument = instrument.replace(spectrum=_assumed_spectrum(instrument))
        notes.append(f"for the kernels, {_ASSUMED}")
    table = channel_table(instrument)
    wavelength, (low, high) = (
        main_wavelength(table),
        options["wavelength_range"] or run.band or (0, math.inf),
    )
    taken = (table.flux > _FAINTEST * table.flux.max()) & (wavelength >= low) & (wavelength <= high)
    if not taken.any():
        raise InputError(f"{run.path}: no channel receives neutrons in the wavelength range.")
    bins = bins_of(wavelength, taken, options["bin_width"] or 0.0)
    resolution = cached_resolution(instrument, angle, "exact", bins)
    bins = bins[np.isin(bins[:, 0], resolution.channels)]
    net: Floats = summed(beam.net, bins)
    sigma = np.sqrt(np.maximum(net.clip(0) + summed(beam.extra_variance, bins), 1))
    notes.append("no direct beam, so these are counts above the background and not a reflectivity")
    given = {"angle_deg": given_deg, **options}
    pictures = (found.picture("reflected"),) if found else ()
    chosen = {"beam": pictures[0].chosen()} if pictures else {}
    return sorted_by_q(
        Measurement(
            net,
            sigma,
            resolution,
            name=f"{run_name(run.path)} ({NOT_A_REFLECTIVITY})",
            notes=tuple(f"{run.path.name}: {note}" for note in (*run.notes, *notes)),
            provenance=provenance_of(run, None, angle, given, chosen)
            | {"quantity": NOT_A_REFLECTIVITY},
            polarisation=run.polarisation,
            _origin=Origin(run.raw_files, pictures=pictures),
        )
    )


def _angle(run: Recording, given_deg: float | None) -> tuple[float, list[str]]:
    stated = set_angle(run)
    if (angle := stated if given_deg is None else given_deg) is None:
        raise InputError(f"{run.path} does not give the angle. Pass --angle (angle_deg in Python).")
    if given_deg is None and is_direct_beam(run):
        raise InputError(
            f"{run.path} is a direct beam, and so has no q. Give a reflected run, or --angle."
        )
    check_angle(angle)
    if stated is not None and not pairing.agree(angle, stated):
        warn(
            f"{run.path.name}: the given angle of {angle:g}° is used, but the file says "
            f"{stated:.3f}°."
        )
    return angle, [f"angle {angle:g}° ({'as it was set' if given_deg is None else 'given'})"]


def _checked_position(run: Recording, found: Counted, angle_deg: float) -> list[str]:
    """Where the detector's zero is known, the beam's place gives the angle too."""
    ridge = found.sighting.ridge
    notes = [f"beam at pixel {ridge.centre:.2f}, sigma {ridge.sigma:.2f}: {found.account}"]
    if run.camera and run.camera.knows_zero and ridge.counts:
        measured = run.camera.two_theta_deg(ridge.centre) / 2
        notes.append(f"the beam's place on the detector says {measured:.4f}°")
        if not pairing.agree(measured, angle_deg):
            warn(
                f"{run.path.name}: the angle of {angle_deg:g}° is used, but the beam's place on "
                f"the detector says {measured:.3f}°. Every q depends on it: check it, and give "
                f"--angle."
            )
    return notes
