"""A reflected beam and its direct beam, each measured against the other and counted."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tofres._base.errors import warn
from tofres._base.types import Floats
from tofres._base.unused import not_used, unused_message, used
from tofres._measurement.picture import Picture
from tofres._reduction.extraction import STRONG_TILT, across, settled_reflection
from tofres._reduction.modulation import Modulation
from tofres._reduction.options import PairOptions
from tofres._reduction.reflection import Waviness
from tofres._reduction.shape import WINDOW, Misfit, Shape
from tofres._reduction.sighting import Counted, Sighting
from tofres._runs.recording import Recording

_SUSPECT_WIDTH, _SUSPECT_CONTRAST = 2.0, 8.0  # the latter is the peak over the background
_FEWEST_BANDS, _BRIGHT = 4, 100.0  # the latter in standard errors
_RESOLVED = 0.5  # pixels: a narrower beam's place is known only to the pixel
_DOME = 1.7  # times the beam's sigma: a first estimate that is wider has taken in its background
_SAME_BLUR = 0.1  # of the beam's sigma


@dataclass(frozen=True, eq=False)
class Imaging:
    reflected: Counted
    direct: Counted
    shape: Shape  # of the reflected beam
    direct_shape: Shape
    angle_deg: float  # as the beams' positions give it
    angle_error_deg: float
    waviness: Waviness | None  # None where the beam is too faint, or narrower than a pixel
    modulation: Modulation | None

    @classmethod
    def of(
        cls, ours: Sighting, theirs: Sighting, rough_deg: float, options: PairOptions
    ) -> "Imaging":
        ours, theirs = (replace(one, bad=ours.bad | theirs.bad) for one in (ours, theirs))
        template, misfit = theirs.as_direct_beam()
        camera, image, ridge = ours.image.camera, ours.image, ours.ridge
        if ridge.counts:
            incident = _incident(theirs, image.wavelength)
            shape, error, waviness, modulation, *_ = settled_reflection(
                image, ridge, rough_deg, template, incident, ours.usable
            )
            if ridge.sigma > _DOME * max(shape.sigma, 1):
                ours = replace(ours, ridge=ridge.moved(shape.centre, shape.sigma))
            _check_width(ours, shape, template)
        else:
            landing, error, waviness, modulation = image.landing(rough_deg), 0.0, None, None
            wavy = landing.waviness_variance(image.run.instrument.sample.waviness_sigma_deg)
            own = {"landing": landing, "centre": ridge.centre, "pitch": camera.pitch_mm}
            shape = replace(template, more_variance=template.more_variance + wavy, **own)  # type: ignore[arg-type]
        angle = camera.grazing_deg(shape.centre, theirs.image.camera, template.centre)
        per_pixel = abs(camera.grazing_deg(1, camera, 0))
        error = per_pixel * math.hypot(error, misfit.shift.error)
        _check_blur(theirs, template)
        _check_fall(theirs, template, misfit)
        for one, profile in ((ours, shape), (theirs, template)):
            one.warn_of_strays()
            one.warn_if_cut(profile)
        reflected, direct = _counted([(ours, shape), (theirs, template)], modulation, options)
        return cls(reflected, direct, shape, template, angle, error, waviness, modulation)

    def of_state(self, run: Recording, direct: Recording, options: PairOptions) -> "Imaging":
        """The same beams, counted in the runs of one spin state, however faint that is."""
        ours, theirs = self.reflected.sighting.in_run(run), self.direct.sighting.in_run(direct)
        beams = [(ours, self.shape), (theirs, self.direct_shape)]
        reflected, beam = _counted(beams, self.modulation, options)
        return replace(self, reflected=reflected, direct=beam)

    def notes(self, angle_deg: float, *, given: bool) -> list[str]:
        source = "given" if given else "from the header"
        if not self.reflected.sighting.ridge.counts:
            notes = [f"angle {angle_deg:g}° ({source}; the beam is too faint to confirm it)"]
        elif given:
            notes = [
                f"angle {angle_deg:g}° (given; the beams' positions say {self.angle_deg:.4f}°)"
            ]
        else:
            error = f"{self.angle_error_deg:.5f}°"
            notes = [f"angle {angle_deg:.4f}° ± {error}, from the two beams' positions"]
        for name, one, shape in (
            ("reflected", self.reflected, self.shape),
            ("direct", self.direct, self.direct_shape),
        ):
            ridge = one.sighting.ridge
            where = f"at pixel {shape.centre:.2f}, sigma {ridge.sigma:.2f}"
            notes.append(f"{name} beam {where if ridge.counts else 'not seen'}: {one.account}")
        sigma, share, tail = self.direct_shape.blur
        tails = f", with {share:.0%} in tails of {tail:.2g} mm" if share else ""
        return [*notes, f"detector's blur {sigma:.2f} mm{tails}, from the direct beam"]

    def pictures(self) -> tuple[Picture, Picture]:
        return self.reflected.picture("reflected"), self.direct.picture("direct")


def _incident(direct: Sighting, wavelength: Floats) -> Floats:
    """The direct beam's counts in channels of these wavelengths, but for a constant factor."""
    own = direct.image.wavelength
    counts = direct.rough_counts
    if own.shape == wavelength.shape and np.allclose(own, wavelength, rtol=0.01):
        return counts
    distinct, first = np.unique(own[own > 0], return_index=True)
    if len(distinct) < 2:
        return np.ones(len(wavelength))
    density = counts[own > 0][first] / np.gradient(distinct)
    return np.asarray(np.interp(wavelength, distinct, density) * abs(np.gradient(wavelength)))


def _check_width(ours: Sighting, shape: Shape, direct: Shape) -> None:
    """A slit's dome of background, with no beam on it, looks like the beam of a wavy sample."""
    image = ours.image
    stated = shape.landing.waviness_variance(image.run.instrument.sample.waviness_sigma_deg)
    wider = shape.sigma / replace(shape, more_variance=direct.more_variance + stated).sigma
    across = image.bands.sum(axis=0)
    if wider > _SUSPECT_WIDTH and across.max() < _SUSPECT_CONTRAST * np.quantile(across, 0.2):
        warn(
            f"{image.run.path.name}: the beam is {wider:.1f} times as wide as the slits make it, "
            f"and barely above the background. Unless the sample is that wavy, it is a dome of "
            "background and the curve is too high: look at the image (tofres inspect --plot), and "
            "give --pixels."
        )


def _check_fall(direct: Sighting, shape: Shape, misfit: Misfit) -> None:
    """A direct beam that sags the other way, or twice as far, shows a fault in the instrument."""
    wavelength, shift = misfit.by_band[:, :2].T
    if len(shift) < _FEWEST_BANDS or misfit.clearness < _BRIGHT or shape.sigma < _RESOLVED:
        return
    expected = direct.image.fall * np.ptp(wavelength**2)
    beyond = np.polyfit(wavelength**2, shift, 1)[0] * np.ptp(wavelength**2)
    if abs(beyond) > max(abs(expected), shape.sigma / 2):
        warn(
            f"{direct.image.run.path.name}: from {wavelength.min():.0f} to {wavelength.max():.0f} "
            f"Å the direct beam moves by {expected + beyond:+.1f} pixels, and gravity would move "
            f"it by {expected:+z.1f}. Check the sign and size of pixel_mm, and the "
            f"scattering_plane."
        )


def _check_blur(direct: Sighting, measured: Shape) -> None:
    instrument = direct.image.run.instrument
    if (stated := instrument.detector.blur_sigma_mm) is None:
        return
    slits, found = measured.landing.spread.height_variance, measured.blur.sigma_mm
    off = abs(math.log((slits + stated**2) / (slits + found**2))) / 2
    if off > _SAME_BLUR + 3 * measured.doubt and abs(stated - found) > abs(measured.pitch) / 4:
        what = f"The blur_sigma_mm of {stated:g} in '{instrument.name}'"
        why = f"{direct.image.run.path.name} shows {found:.2g}. Check it, pixel_mm and the slits"
        warn(unused_message(what, why))


def _check_box(box: Counted, shape: Shape) -> None:
    first, last = (abs(edge - shape.centre) for edge in box.window)
    if across(shape) > STRONG_TILT and (box.background or min(first, last) < WINDOW * shape.sigma):
        warn(
            f"{box.sighting.image.run.path.name}: the angle changes by {across(shape):.0%} in each "
            f"sigma of this beam, so its shallow flank is bright beyond the box, and the curve is "
            f"bent. Extraction by profile allows for that."
        )


def _counted(
    beams: list[tuple[Sighting, Shape]], modulation: Modulation | None, options: PairOptions
) -> list[Counted]:
    """Both alike, so that they lose like shares of their tails."""
    in_q, windows = options["summing"] == "q", options["pixels"] or options["direct_pixels"]
    wanted = options["extraction"] or ("box" if windows and not in_q else "profile")
    if (wanted == "box" and not in_q) or (wanted == "profile" and options["background"]):
        used("extraction")
    why = "sums in q take the cells themselves" if in_q else "no background is subtracted"
    not_used("extraction", because=why)
    if options["background"] and (in_q or wanted == "profile"):
        found = [
            one.by_profile(shape, own)
            for (one, shape), own in zip(beams, (modulation, None), strict=True)
        ]
        if all(found):
            return [one for one in found if one]
        if options["extraction"] == "profile":
            warn(unused_message("--extraction", "the detector has too few pixels to fit a profile"))
    boxes = [one.in_a_box(background=options["background"] and not in_q) for one, _ in beams]
    if not in_q:
        _check_box(boxes[0], beams[0][1])
        return boxes
    # The cells' fluxes are shares of the whole beam, so the direct beam's box must say what it
    # holds.
    (direct, shape), box = beams[1], boxes[1]
    image, (first, last) = direct.image, box.window
    share = shape.by_channel(image.wavelength, np.arange(len(image.pixels)))
    place = image.pixels - np.rint(image.shift)[:, None]
    share = (share * ((place >= first) & (place <= last) & ~direct.bad)).sum(axis=1)
    return [boxes[0], replace(box, beam=box.beam._replace(share=share))]
