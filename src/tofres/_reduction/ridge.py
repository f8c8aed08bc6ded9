"""Finding a beam on a detector with pixels, and counting it above its background.

Gravity moves the beam by drift·λ², so every channel is first shifted back to where the fastest
neutrons land. Windows are whole pixels, so that counts stay Poisson.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from tofres._base.errors import InputError
from tofres._base.types import Bools, Floats
from tofres._instrument.timing import Timing
from tofres._runs.run import Camera, Run

_BANDS = 5  # of wavelength; a specular ridge runs through all of them
_DETECTOR_BLUR_MM = 1.5  # a sigma, only to size the search
SIGNIFICANT = 5.0  # standard deviations
_POOLED_COUNTS = 40.0  # within one sigma
_WIDEST_POOL = 700.0  # channels


class Beam(NamedTuple):
    """A beam's counts in each channel."""

    counts: Floats  # within the window, nothing subtracted
    background: Floats  # the estimate of the background among them
    expected_background: Floats  # the same, smoothed over neighbouring channels
    leverage: float  # the estimate's variance over its mean

    @property
    def net(self) -> Floats:
        return self.counts - self.background


def smoothed(values: Floats, sigma: float) -> Floats:
    """A Gaussian running mean, with sigma in elements."""
    reach = int(3 * sigma) + 1
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    total, norm = (np.convolve(x, weights)[reach:-reach] for x in (values, np.ones(len(values))))
    return np.asarray(total / norm)


def counted(counts: Floats, background: Floats | None, leverage: float) -> Beam:
    if background is None:
        return Beam(counts, np.zeros(len(counts)), np.zeros(len(counts)), 0.0)
    # A point's weight must not follow its own noise, so a faint background is pooled widely.
    sigma = np.clip(
        _POOLED_COUNTS * leverage / (background.mean() + 1e-9),
        max(2.0, len(counts) / 150),
        _WIDEST_POOL,
    )
    return Beam(counts, background, smoothed(background, float(sigma)), leverage)


@dataclass(frozen=True)
class Ridge:
    centre: float  # pixels, for neutrons too fast to fall
    sigma: float
    error: float  # of the centre
    half_window: float
    counts: float = 0.0  # above the background
    window: tuple[float, float] | None = None  # the pixels to sum, if not the beam's own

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


class Image:
    """A run's counts by channel and pixel, with the path that gravity gives its beam."""

    def __init__(
        self, run: Run, camera: Camera, wavelength: Floats, used: Bools, *, reflected: bool
    ) -> None:
        self.run, self.camera, self.used = run, camera, used
        timing, sample = Timing(run.instrument), run.instrument.sample.position_mm
        # The sample mirrors the fall so far; the fall after it is the same for both beams.
        before = timing.sag(sample) + timing.turn(sample) * camera.distance_mm
        drift = (before if reflected else -before) - timing.curvature * camera.distance_mm**2 / 2
        self.shift = drift * wavelength**2 / camera.pitch_mm
        heights = timing.outline @ [1, timing.lever(sample + camera.distance_mm)]
        self.width = float(
            np.sqrt((heights**2).mean() / 3 + _DETECTOR_BLUR_MM**2) / abs(camera.pitch_mm)
        )
        self.pixels = np.arange(run.counts.shape[1], dtype=float)
        channels = np.flatnonzero(used)
        level = np.array(
            [np.interp(self.pixels + self.shift[c], self.pixels, run.counts[c]) for c in channels]
        )
        self.bands = np.array([part.sum(axis=0) for part in np.array_split(level, _BANDS)])

    def peaks(self) -> dict[int, float]:
        """The pixels at which a beam stands out, each with its rank, the clearest first."""
        x = np.arange(-round(4 * self.width) - 1, round(4 * self.width) + 2) / (1.3 * self.width)
        hat = (1 - x**2) * np.exp(-(x**2) / 2)
        hat -= hat.mean()
        padded = np.pad(self.bands, ((0, 0), (len(x) // 2, len(x) // 2)), mode="edge")
        scores = np.array(
            [
                np.convolve(b, hat, "valid") / np.sqrt(np.convolve(b, hat**2, "valid") + 1)
                for b in padded
            ]
        )
        together = scores.sum(axis=0) / np.sqrt(_BANDS)
        rank = np.arcsinh(scores / 3).sum(
            axis=0
        )  # favours a ridge that is there at all wavelengths
        inner = np.arange(1, len(rank) - 1)
        is_peak = (rank[inner] >= rank[inner - 1]) & (rank[inner] > rank[inner + 1])
        peaks = sorted(inner[is_peak & (together[inner] > SIGNIFICANT)], key=lambda p: -rank[p])
        return {int(peak): float(rank[peak]) for peak in peaks}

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
        for _ in range(2):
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
            centre, sigma = centre + best[0], best[1]
        total = profile[near].sum()
        peak = max(best[2] * profile[near].max() * sigma * np.sqrt(2 * np.pi), 1.0)
        error = float(sigma * np.sqrt(total) / peak)
        return Ridge(float(centre), float(sigma), error, float(2.5 * sigma + 1), float(peak))

    def count(self, ridge: Ridge, *, background: bool) -> tuple[Beam, str]:
        """The beam within the ridge's window, and what was done, in words."""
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
        account = f"pixels {first} to {first + size - 1}"
        strips = self._strips(ridge, first, size) if background else []
        if not strips:
            return counted(counts, None, 0.0), f"{account}, no background subtracted"
        middles = [strip.mean() - (size - 1) / 2 for strip in strips]
        shares = np.abs(middles[::-1]) / np.abs(middles).sum()  # a straight line through both
        weights = np.concatenate(
            [np.full(len(s), size * w / len(s)) for s, w in zip(strips, shares, strict=True)]
        )
        estimate = gather(np.concatenate(strips)) @ weights
        where = " and ".join(f"{first + s[0]} to {first + s[-1]}" for s in strips)
        beam = counted(counts, estimate, float((weights**2).sum() / weights.sum()))
        return beam, f"{account}, background from {where}"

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
