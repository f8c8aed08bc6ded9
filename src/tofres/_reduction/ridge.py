"""Finding a beam on a detector with pixels, and counting it in a box.

Gravity moves the beam by drift·λ², so every channel is first shifted back to where the fastest
neutrons land. Windows are whole pixels, so that counts stay Poisson.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import least_squares

from tofres._base.errors import InputError
from tofres._base.types import Bools, Floats
from tofres._instrument.channels import likeliest_wavelength, nominal_wavelength
from tofres._instrument.landing import Landing
from tofres._reduction.blemishes import SIGNIFICANT, bad_pixels, patched
from tofres._reduction.smoothing import pool_sigma, smoothed
from tofres._runs.recording import Camera, Recording, set_to_reflect

_BANDS = 5  # of wavelength; a specular ridge runs through all of them
_FINE_BANDS = 8  # the same, in which beams are compared
_DETECTOR_BLUR_MM = 1.5  # a sigma, only to size the search
_ANY_ANGLE_DEG = 90.0  # a reflected beam's fall does not depend on it, and no sample cuts it here
_FRAME_BEGINS = (0.1, 2.5)  # Å; somewhere between these
_SHORTEST = (
    1.5  # Å; where a frame is taken to begin, as cold guides pass hardly any faster neutrons
)
_WAVY = 3.0  # times the usual width, for a second search where the first finds nothing
# A Gaussian with this share of the slits' variance falls as steeply as their trapezium can.
_SHARPEST = 0.25
_SUMMIT = 3.0  # standard deviations
_SHOULDER = 0.1  # what is left of the rank of a peak that is no summit
_SAME_SIGMA = 0.1  # the relative change at which a fit's range of pixels is settled


class Beam(NamedTuple):
    """A beam's counts in each channel."""

    counts: Floats  # within the window, nothing subtracted
    background: Floats  # the estimate of the background among them
    extra_variance: Floats  # what it and its estimate add, as neighbouring channels have it
    variance: Floats  # of `net`, as its own counts have it
    share: Floats  # of the whole beam, within the window

    @property
    def net(self) -> Floats:
        return self.counts - self.background


class Box(NamedTuple):
    """A beam, with the first and last pixel of its window and of each strip beside that."""

    beam: Beam
    window: tuple[int, int]
    strips: list[tuple[int, int]]


def counted(counts: Floats, background: Floats | None, leverage: float) -> Beam:
    """From a box. `leverage` is the variance of the background's estimate over its mean."""
    whole = np.ones(len(counts))
    if background is None:
        return Beam(counts, 0 * whole, 0 * whole, counts, whole)
    # A point's weight must not follow its own noise, so a faint background is pooled widely.
    expected = smoothed(background, pool_sigma(len(counts), background.mean() / leverage))
    return Beam(
        counts, background, expected * (1 + leverage), counts + leverage * background, whole
    )


@dataclass(frozen=True)
class Ridge:
    centre: float  # pixels, for neutrons too fast to fall
    sigma: float
    error: float  # of the centre
    half_window: float
    counts: float = 0.0  # above the background
    window: tuple[float, float] | None = None  # the pixels to sum, if not the beam's own

    def moved(self, centre: float, sigma: float) -> "Ridge":
        return replace(self, centre=centre, sigma=sigma, half_window=_half_window(sigma))

    @property
    def size(self) -> int:
        """How many pixels the beam covers."""
        return round(2 * self.half_window) + 1

    @property
    def first(self) -> int:
        return round(self.centre - (self.size - 1) / 2)

    @property
    def last(self) -> int:
        return self.first + self.size - 1


def in_column(run: Recording, *, background: bool) -> Beam:
    """Of a run without pixels."""
    beside = run.background if background else None
    estimate = None if beside is None else beside * run.background_scale
    return counted(run.counts[:, 0], estimate, run.background_scale)


def _half_window(sigma: float) -> float:
    return float(2.5 * sigma + 1)


class Image:
    """A run's counts by channel and pixel, with the path that gravity gives its beam."""

    def __init__(
        self, run: Recording, camera: Camera, wavelength: Floats, used: Bools, *, reflected: bool
    ) -> None:
        self.run, self.camera, self.wavelength, self.used = run, camera, wavelength, used
        self.is_reflected = reflected
        landing = self.landing()
        self.fall = landing.drift / camera.pitch_mm  # pixels/Å²
        self.shift = self.fall * wavelength**2
        slits, instrument = landing.spread.height_variance, run.instrument
        blur = instrument.detector.blur_sigma_mm
        wavy = landing.waviness_variance(instrument.sample.waviness_sigma_deg * reflected)
        pitch = abs(camera.pitch_mm)
        self.width = max(math.sqrt(slits + wavy + (blur or _DETECTOR_BLUR_MM) ** 2) / pitch, 1.0)
        self.pixels = np.arange(run.counts.shape[1], dtype=float)
        channels = np.flatnonzero(used)
        channels = channels[np.argsort(wavelength[channels], kind="stable")]
        parts = np.array_split(channels, min(_FINE_BANDS, len(channels)))
        self.members = np.array([np.isin(np.arange(len(used)), own) for own in parts], dtype=float)
        least = (slits * _SHARPEST + (blur or 0.0) ** 2 / 2) / pitch**2
        self.bad = bad_pixels(self.members @ run.counts, math.sqrt(least))
        counts = patched(run.counts[channels], self.bad)
        level = np.array(
            [
                np.interp(self.pixels + shift, self.pixels, row)
                for shift, row in zip(self.shift[channels], counts, strict=True)
            ]
        )
        self.bands = np.array([part.sum(axis=0) for part in np.array_split(level, _BANDS)])

    def landing(self, angle_deg: float = _ANY_ANGLE_DEG) -> Landing:
        """Of the direct beam, or of a flat sample at this angle."""
        instrument = self.run.instrument
        detector = {"position_mm": instrument.sample.position_mm + self.camera.distance_mm}
        return Landing(
            instrument.replace(detector=detector), angle_deg if self.is_reflected else None
        )

    def peaks(self) -> dict[int, float]:
        """The pixels at which a beam stands out, each with its rank, the clearest first."""
        return self._peaks(self.width) or self._peaks(_WAVY * self.width)

    def _peaks(self, width: float) -> dict[int, float]:
        x = np.arange(-round(4 * width) - 1, round(4 * width) + 2) / (1.3 * width)
        hat = (1 - x**2) * np.exp(-(x**2) / 2)
        # Each pixel's filter is blind to a straight line, even where the detector's edge cuts it.
        seen = sliding_window_view(np.pad(np.ones(len(self.pixels)), len(x) // 2), len(x))
        offset = seen * (x - (seen @ x / seen.sum(axis=1))[:, None])
        hats = seen * hat
        for line in (seen, offset):
            hats = hats - line * ((hats * line).sum(axis=1) / (line**2).sum(axis=1))[:, None]
        near = sliding_window_view(np.pad(self.bands, ((0, 0), (len(x) // 2,) * 2)), len(x), axis=1)
        signal, variance = (np.einsum("bpx,px->bp", near, own) for own in (hats, hats**2))
        scores = signal / np.sqrt(variance + 1)
        together = scores.sum(axis=0) / np.sqrt(_BANDS)
        rank = np.arcsinh(scores / 3).sum(
            axis=0
        )  # favours a ridge that is there at all wavelengths
        inner = np.arange(1, len(rank) - 1)
        is_peak = (rank[inner] >= rank[inner - 1]) & (rank[inner] > rank[inner + 1])
        is_summit = self._is_summit(width)
        rank *= np.where(is_summit, 1.0, _SHOULDER)
        # With half the filter off the detector, any curved background would stand out.
        is_peak &= is_summit[inner] | (
            np.minimum(inner, inner[::-1]) >= min(2 * width, len(rank) / 4)
        )
        peaks = sorted(inner[is_peak & (together[inner] > SIGNIFICANT)], key=lambda p: -rank[p])
        return {int(peak): float(rank[peak]) for peak in peaks}

    def _is_summit(self, width: float) -> Bools:
        """Whether a pixel stands clearly above both its sides, unlike the shoulder of a dome."""
        step, is_summit = round(2.5 * width), np.zeros(len(self.pixels), dtype=bool)
        for band in (*self.bands, self.bands.sum(axis=0)):
            level = np.pad(smoothed(band, width / 2), step)
            own, sides = level[step:-step], np.maximum(level[: -2 * step], level[2 * step :])
            is_summit |= own - sides > _SUMMIT * np.sqrt((own + 1) / width)
        return is_summit

    def find(self, wanted: Callable[[float], bool] = lambda _: True) -> Ridge:
        """The most significant peak that is `wanted`, or else the most significant of all."""
        if not (ranks := self.peaks()):
            raise InputError(
                f"{self.run.path}: no beam stands out from the background. If there is a faint "
                "reflected one, give its window with --pixels and its angle with --angle."
            )
        strong = [p for p in ranks if wanted(p) and ranks[p] > 0.5 * max(ranks.values())]
        return self.measure((strong or list(ranks))[0])

    def measure(self, centre: float) -> Ridge:
        """Fit a Gaussian on a straight background, which stray beams nearby hardly move."""
        profile, sigma = self.bands.sum(axis=0), self.width
        for turn in range(5):
            near = abs(self.pixels - centre) <= 3.5 * max(sigma, self.width) + 2
            x, y = self.pixels[near] - centre, profile[near] / profile[near].max()

            def misfit(p: Floats, x: Floats = x, y: Floats = y) -> Floats:
                return np.asarray(
                    p[2] * np.exp(-0.5 * ((x - p[0]) / p[1]) ** 2) + p[3] + p[4] * x - y
                )

            reach = 2 * self.width + 1
            lower, upper = [-reach, 0.3, 0, -1, -1], [reach, 8 * self.width + 1, 3, 1, 1]
            start = [0.0, max(sigma, 0.4), 1 - y.min(), y.min(), 0.0]
            best = least_squares(misfit, start, bounds=(lower, upper)).x
            is_settled = turn and abs(best[1] / sigma - 1) < _SAME_SIGMA
            centre, sigma = centre + best[0], best[1]
            if is_settled:
                break
        total = profile[near].sum()
        peak = max(best[2] * profile[near].max() * sigma * np.sqrt(2 * np.pi), 1.0)
        error = float(sigma * np.sqrt(total) / peak)
        return Ridge(float(centre), float(sigma), error, _half_window(sigma), float(peak))

    def count(self, ridge: Ridge, *, background: bool) -> Box:
        """The beam within the ridge's window."""
        middle, size = ridge.centre, ridge.size
        if ridge.window:
            middle, size = sum(ridge.window) / 2, round(ridge.window[1] - ridge.window[0]) + 1
        first = round(middle - (size - 1) / 2)
        starts = np.rint(middle + self.shift - (size - 1) / 2).astype(int)

        def gather(offsets: np.ndarray) -> Floats:
            pixels = starts[:, None] + offsets
            inside = (pixels >= 0) & (pixels < len(self.pixels))
            return np.asarray(np.take_along_axis(self.run.counts, pixels * inside, axis=1) * inside)

        counts = gather(np.arange(size)).sum(axis=1)
        window = first, first + size - 1
        strips = self._strips(ridge, first, size) if background else []
        if not strips:
            return Box(counted(counts, None, 0.0), window, [])
        middles = [strip.mean() - (size - 1) / 2 for strip in strips]
        shares = np.abs(middles[::-1]) / np.abs(middles).sum()  # a straight line through both
        weights = np.concatenate(
            [np.full(len(s), size * w / len(s)) for s, w in zip(strips, shares, strict=True)]
        )
        estimate = gather(np.concatenate(strips)) @ weights
        beam = counted(counts, estimate, float((weights**2).sum() / weights.sum()))
        return Box(beam, window, [(first + int(s[0]), first + int(s[-1])) for s in strips])

    def _strips(self, ridge: Ridge, first: int, size: int) -> list[np.ndarray]:
        """Pixels on either side, clear of the window, the beam and any stray beam.

        They are given as offsets from the window's first pixel.
        """
        start, stop = min(ridge.first - first, 0), max(ridge.last + 1 - first, size)
        # Close and narrow, as a slit before the detector shades the background further out.
        gap, width = max(round(ridge.sigma / 4), 1), max((stop - start) // 2, 4)
        sides = [start - gap + np.arange(-width, 0), stop + gap + np.arange(width)]
        sides = [s[(first + s >= 2) & (first + s < len(self.pixels) - 2)] for s in sides]
        sides = [side for side in sides if len(side) >= 2]
        if len(sides) < 2:
            return sides
        peak = self.bands[:, max(first + start, 0) : first + stop].max(axis=1)
        tops = [self.bands[:, first + side].max(axis=1) for side in sides]
        stray = [
            ((own > 3 * other + 5 * np.sqrt(own + 1)) & (own - other > 0.03 * peak)).any()
            for own, other in (tops, tops[::-1])
        ]
        return sides if all(stray) else [s for s, lit in zip(sides, stray, strict=True) if not lit]


def wavelengths(run: Recording) -> Floats:
    """Of each channel, for a flat spectrum; 0 for a dark one."""
    return nominal_wavelength(run.instrument, _SHORTEST)


def _of_either_frame(run: Recording) -> Bools:
    """The channels that may hold fast neutrons or slow ones, which gravity treats differently."""
    early, late = (nominal_wavelength(run.instrument, start) for start in _FRAME_BEGINS)
    return np.asarray((early > 0) & (late > 2 * early))


def image_as_set(run: Recording, camera: Camera) -> Image:
    """Gravity moves a reflected beam otherwise than a direct one. A file may not say which."""
    return image_of(run, camera, None, reflected=set_to_reflect(run) or bool(run.angle_deg))


def image_of(
    run: Recording, camera: Camera, band: tuple[float, float] | None, *, reflected: bool
) -> Image:
    wavelength = (
        likeliest_wavelength(run.instrument) if run.instrument.spectrum else wavelengths(run)
    )
    low, high = band or run.band or (_SHORTEST, math.inf)
    inside = (wavelength >= max(low, 1e-3)) & (wavelength <= high)
    if not wavelength.any():
        raise InputError(f"{run.path}: its chopper never transmits. Check the disks' phases.")
    if not (band or run.band):
        inside &= ~_of_either_frame(run)
    used = inside if inside.sum() > 10 else wavelength > 0
    return Image(run, camera, wavelength, used, reflected=reflected)
