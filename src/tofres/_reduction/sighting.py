"""One beam on a detector: what lies round it, how it is counted, and the account of that."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tofres._base.errors import warn
from tofres._base.types import Bools, Floats
from tofres._measurement.picture import Picture, packed
from tofres._reduction.blemishes import Stray, bad_pixels, patched, stray_beams
from tofres._reduction.extraction import STRONG_TILT, Extraction, across, extracted
from tofres._reduction.modulation import Modulation
from tofres._reduction.ridge import Beam, Image, Ridge
from tofres._reduction.shape import WINDOW, Misfit, Shape, direct_shape
from tofres._reduction.smoothing import smoothed
from tofres._reduction.tie import tie
from tofres._runs.recording import Recording

_NARROWEST_FEATURE = 0.7  # of the beam's sigma: a beam may be narrower at some wavelengths
_COARSE = 0.8  # pixels: a narrower beam itself looks like a hot pixel
_WHOLE = 2.5  # sigmas that must lie on the detector
_KEPT = 2.0  # sigmas of the beam, which no stray beam takes from it
_NEAR = 14.0  # sigmas, within which blemishes are reported and the picture is drawn
_STRAY_THAT_MATTERS = 0.1  # of the beam, where the two overlap
_PICTURE_ROWS, _PICTURE_COLUMNS = 80, 100

Range = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Sighting:
    image: Image
    ridge: Ridge
    bad: Bools

    @classmethod
    def of(cls, image: Image, ridge: Ridge) -> "Sighting":
        sigma = _NARROWEST_FEATURE * ridge.sigma
        bad = bad_pixels(image.members @ image.run.counts, sigma)
        if ridge.sigma < _COARSE:
            bad &= abs(image.pixels - ridge.centre) > np.ptp(image.shift[image.used]) + 2
        return cls(image, ridge, image.bad | bad)

    def in_run(self, run: Recording) -> "Sighting":
        """In another run at the same setting."""
        own = self.image
        run = replace(run, instrument=own.run.instrument)
        image = Image(run, own.camera, own.wavelength, own.used, reflected=own.is_reflected)
        return replace(self, image=image)

    @cached_property
    def strays(self) -> list[Stray]:
        bands = patched(self.image.members @ self.image.run.counts, self.bad)
        return stray_beams(bands, self.ridge.centre, self.ridge.sigma)

    @cached_property
    def _of_strays(self) -> Bools:
        pixels, taken = self.image.pixels, np.zeros(len(self.bad), dtype=bool)
        for stray in self.strays:
            taken |= abs(pixels - stray.pixel) <= stray.reach
        path = self.ridge.centre + self.image.shift[self.image.used]
        reach = _KEPT * self.ridge.sigma + 0.5
        return np.asarray(taken & ((pixels < path.min() - reach) | (pixels > path.max() + reach)))

    @property
    def usable(self) -> Bools:
        return ~(self.bad | self._of_strays)

    @cached_property
    def rough_counts(self) -> Floats:
        """Of the beam in each channel."""
        return smoothed(self.image.count(self.ridge, background=True).beam.net, 1.0).clip(0)

    def as_direct_beam(self) -> tuple[Shape, Misfit]:
        return direct_shape(self.image, self.ridge, self.usable, tie(self.image, self.rough_counts))

    def _is_near(self, pixel: float) -> bool:
        return abs(pixel - self.ridge.centre) <= _NEAR * self.ridge.sigma

    def blemishes(self) -> list[str]:
        """Those near the beam, in words."""
        found = [
            f"a stray beam at pixel {one.pixel}, up to {one.share:.1%} of the beam"
            for one in self.strays
            if self._is_near(one.pixel)
        ]
        if bad := [
            str(pixel) for pixel in np.flatnonzero(self.bad).tolist() if self._is_near(pixel)
        ]:
            found.append(f"dead or hot pixel{'s' * (len(bad) > 1)} {', '.join(bad)}")
        return found

    def warn_if_cut(self, shape: Shape) -> None:
        reach = WINDOW if across(shape) > STRONG_TILT else _WHOLE
        path = shape.centre + self.image.shift[self.image.used]
        if min(path.min() + 0.5, len(self.bad) - 0.5 - path.max()) < reach * shape.sigma:
            warn(
                f"{self.image.run.path.name}: the beam at pixel {shape.centre:.1f}, with a sigma "
                f"of {shape.sigma:.1f}, is cut by the detector's edge. What is lost can only be "
                f"estimated, so the curve's scale and q may be off by more than their errors."
            )

    def warn_of_strays(self) -> None:
        """Of the strongest, if it overlaps the beam or comes with the direct one."""
        near = [one for one in self.strays if self._is_near(one.pixel)]
        if not near or (stray := near[0]).share < _STRAY_THAT_MATTERS:
            return
        harms = []
        if abs(stray.pixel - self.ridge.centre) - stray.reach < WINDOW * self.ridge.sigma:
            harms.append("The two overlap.")
        if not self.image.is_reflected:
            harms.append(
                "The optics let a second path through, which may add to the beam itself too; the "
                "curve then drifts with the wavelength, unless the reflected run had the same."
            )
        if harms:
            warn(
                f"{self.image.run.path.name}: a stray beam at pixel {stray.pixel} reaches "
                f"{stray.share:.0%} of the beam at some wavelengths. {' '.join(harms)} Look at the "
                "image (tofres inspect --plot), and leave those out with --wavelength."
            )

    def in_a_box(self, *, background: bool) -> "Counted":
        beam, window, strips = self.image.count(self.ridge, background=background)
        name, last = self.image.run.path.name, len(self.bad) - 1
        window = max(window[0], 0), min(window[1], last)
        spoiled = [
            str(p)
            for p in np.flatnonzero(self.bad)
            if any(a <= p <= b for a, b in (window, *strips))
        ]
        if spoiled:
            warn(
                f"{name}: the box and its strips hold the dead or hot "
                f"pixel{'s' * (len(spoiled) > 1)} {', '.join(spoiled)}, so the curve is off. "
                f"Extraction by profile leaves such pixels out."
            )
        if background and not strips and not self.ridge.window:
            warn(f"{name}: no pixels are left beside the box, so no background was subtracted.")
        where = f"background from {_listed(strips)}" if strips else "no background subtracted"
        return Counted(self, beam, window, strips, f"pixels {_listed([window])}, {where}")

    def by_profile(self, shape: Shape, modulation: Modulation | None = None) -> "Counted | None":
        if (found := extracted(self.image, shape, self.usable, modulation)) is None:
            return None
        first, last = found.pixels[[0, -1]].tolist()
        reach = WINDOW * shape.sigma + 0.5
        window = (
            max(int(np.ceil(shape.centre - reach)), first),
            min(int(shape.centre + reach), last),
        )
        kind = {0: "level", 1: "straight"}.get(degree := found.region.degree, f"degree-{degree}")
        account = f"its profile fitted on a {kind} background over pixels {first} to {last}"
        account += "".join(f", less {blemish}" for blemish in self.blemishes())
        if not found.region.is_smooth:
            warn(
                f"{self.image.run.path.name}: the background is not smooth round the beam, so "
                f"where it outweighs the beam the error bars may be too small. Look at the image "
                "(tofres inspect --plot)."
            )
        region = _ranges(np.isin(self.image.pixels, found.pixels[found.region.pixels]))
        seen = replace(self, ridge=replace(self.ridge, centre=shape.centre))
        return Counted(seen, found.beam, window, region, account, found)

    def picture(self, name: str, window: Range, background: list[Range]) -> Picture:
        image, reach = self.image, _NEAR * self.ridge.sigma
        ends = [self.ridge.centre - reach, self.ridge.centre + reach, *window]
        low, high = np.clip([min(ends), max(ends) + 1], 0, len(self.bad) - 1).astype(int).tolist()
        return self.marked(plain_picture(image, name, low, high), window, background)

    def marked(self, picture: Picture, window: Range, background: list[Range]) -> Picture:
        return picture.replace(
            fall=self.image.fall,
            beam=round(self.ridge.centre, 2) if self.ridge.counts else None,
            window=window,
            background=background,
            strays=_ranges(self._of_strays),
            bad_pixels=np.flatnonzero(self.bad),
        )


@dataclass(frozen=True, eq=False)
class Counted:
    sighting: Sighting
    beam: Beam
    window: Range
    background: list[Range]
    account: str
    extraction: Extraction | None = None

    def picture(self, role: str) -> Picture:
        name = f"{self.sighting.image.run.path.name}, {role}"
        return self.sighting.picture(name, self.window, self.background)


def plain_picture(image: Image, title: str, low: int, high: int) -> Picture:
    """Of the pixels from `low` to `high`, with nothing marked."""
    merged = -(-(high - low + 1) // _PICTURE_COLUMNS)
    high -= (high - low + 1) % merged
    wavelength = image.wavelength[image.used]
    order = np.argsort(wavelength, kind="stable")
    cells = image.run.counts[image.used][order, low : high + 1]
    below = np.cumsum(cells.reshape(len(cells), -1, merged).sum(axis=2), axis=0)
    step = max(float(np.ptp(wavelength)) / max(len(wavelength) - 1, 1), 1e-3)
    ends = np.append(wavelength.min() - step / 2, wavelength[order] + step / 2)
    edges = np.linspace(ends[0], ends[-1], min(len(cells), _PICTURE_ROWS) + 1)
    counts: Floats = np.diff([np.interp(edges, ends, np.append(0, own)) for own in below.T]).T
    spans = {"wavelengths": edges[[0, -1]].round(3), "pixels": (low, high)}
    title = title.encode(errors="replace").decode()
    return Picture.model_validate({"title": title, **spans, **packed(counts.clip(0))})


def _ranges(mask: Bools) -> list[Range]:
    steps = np.flatnonzero(np.diff(np.concatenate([[0], mask, [0]]))).tolist()
    return [(first, stop - 1) for first, stop in zip(steps[::2], steps[1::2], strict=True)]


def _listed(ranges: list[Range]) -> str:
    return " and ".join(f"{first} to {last}" for first, last in ranges)
