"""The bounds of the layers and of the measurements, from the data unless the user gives them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tofres._base.errors import InputError
from tofres._base.unused import used
from tofres._discovery.options import DiscoveryOptions
from tofres._measurement.measurement import Measurement

Range = tuple[float, float]


class _Probe(NamedTuple):
    sld: Range
    isld: Range
    clear_q: float  # 1/Å: above the critical edge of most materials, where fringes show


_PROBES = {
    # From titanium (−1.9) to nickel (9.4), with room for their errors. Few materials absorb.
    "neutron": _Probe((-2.5, 10.5), (0.0, 0.0), 0.025),
    # Up to platinum, which has 137 and absorbs 13.5 for Cu Kα
    "x-ray": _Probe((0.0, 150.0), (0.0, 15.0), 0.06),
}
_FADED = 2.0  # thickness × sigma q, at which smearing leaves exp(−2), a seventh, of the fringes
_THICKEST = 5000.0  # Å: as far as the search reads thicknesses from the fringes
_LEAST_SPAN = 20.0  # the thickest over the thinnest, so that a few points still leave a range
_DAMPED = 5.0  # roughness × highest q, at which an interface is lost from half of the curve
_LEAST_ROUGHEST = 15.0  # Å: real films are that rough, however high the data reach
_SCALE = 0.5, 2.0  # a wrong footprint or attenuator seldom costs more than a factor of two
_NOT_NORMALISED = 1.5  # a reflectivity this high is no noise on total reflection
_WEAKEST = 0.1  # the share of the points that a background must not lie far above
_EXCESS = 2.0  # the margin on their level, which is noisy
_ABOVE_BACKGROUND = 1e-3  # a hundred times a liquid cell's; a curve that stays above needs none


class Bounds(NamedTuple):
    thickness: Range
    sld: Range
    isld: Range
    roughness: Range
    scales: list[Range]  # one for each data set
    backgrounds: list[Range]

    def to_dict(self) -> dict[str, Any]:
        return {key: np.array(value).tolist() for key, value in self._asdict().items()}

    def __str__(self) -> str:
        absorption = f", absorption {_text(self.isld)}" if self.isld[1] else ""
        return (
            f"Bounds: thickness {_text(self.thickness)} Å, SLD {_text(self.sld)}{absorption}, "
            f"roughness {_text(self.roughness)} Å, scale {_text(*self.scales)}, "
            f"background {_text(*self.backgrounds)}."
        )


def _text(*ranges: Range) -> str:
    shown = ranges[:1] if len(set(ranges)) == 1 else ranges
    return " and ".join(f"{a:g}" if a == b else f"{a:g} to {b:g}" for a, b in shown)


def bounds_for(
    measurements: Sequence[Measurement], media: Sequence[float], options: DiscoveryOptions
) -> Bounds:
    """`media` are the SLDs of the outer media, which a layer may have too."""
    probe = _PROBES[measurements[0].probe]
    if not (highest_q := max(float(abs(one.q).max()) for one in measurements)) > 0:
        raise InputError("Every q is zero. Check which column holds q.")
    thinnest = 1 / highest_q  # below this, only thickness × contrast shows
    thickest = min(max(_thickest(one, probe.clear_q) for one in measurements), _THICKEST)
    thickness = _rounded(thinnest), _rounded(max(thickest, _LEAST_SPAN * thinnest))
    sld = min(probe.sld[0], *map(math.floor, media)), max(probe.sld[1], *map(math.ceil, media))
    roughness = 0.0, _rounded(max(_DAMPED / highest_q, _LEAST_ROUGHEST))
    scale, background = _given(options, "scale", 0), _given(options, "background", -math.inf)
    if scale and not scale[1]:
        raise InputError("A scale of 0 leaves no curve. Give --scale-range (scale_range) above 0.")
    return Bounds(
        _given(options, "thickness", 0) or thickness,
        _given(options, "sld", -math.inf) or (float(sld[0]), float(sld[1])),
        probe.isld,
        _given(options, "roughness", 0) or roughness,
        [scale or _scale(one) for one in measurements],
        [background or _background(one) for one in measurements],
    )


def _thickest(data: Measurement, clear_q: float) -> float:
    """The thickest layer whose fringes outlast the smearing and the gaps between points."""
    order = np.argsort(abs(data.q))
    q, sigma = abs(data.q)[order], data.resolution.sigma_q[order]
    if len(q) < 2:
        return 0.0
    # A fringe needs two points, so a gap counts as the sigma that would hide the same thickness.
    blur = np.maximum(sigma, np.gradient(q) * _FADED / math.pi)
    clear = blur[q >= min(clear_q, float(np.median(q)))]
    return _FADED / max(float(np.quantile(clear, 0.1)), 1e-9)  # not the least: points may coincide


def _unit(data: Measurement) -> float:
    """What total reflection reads as."""
    highest = float(np.max(data.reflectivity - 3 * data.sigma_reflectivity))  # beyond the noise
    return highest if highest > _NOT_NORMALISED else 1.0


def _scale(data: Measurement) -> Range:
    return _rounded(_unit(data) * _SCALE[0]), _rounded(_unit(data) * _SCALE[1])


def _background(data: Measurement) -> Range:
    level = float(np.quantile(abs(data.reflectivity) + data.sigma_reflectivity, _WEAKEST))
    return 0.0, 0.0 if level > _ABOVE_BACKGROUND * _unit(data) else _rounded(_EXCESS * level)


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _given(options: DiscoveryOptions, quantity: str, least: float) -> Range | None:
    given: Any = dict(options)[name := f"{quantity}_range"]
    if given is None:
        return None
    used(name)
    try:
        low, high = map(float, () if isinstance(given, str) else given)
    except (TypeError, ValueError):
        low = high = math.nan
    may_be_fixed = quantity in ("scale", "background")
    if math.isfinite(high - low) and least <= low <= high and (may_be_fixed or low < high):
        return low, high
    raise InputError(
        f"--{quantity}-range ({name}) is {given!r}. Give two {'' if may_be_fixed else 'different '}"
        f"numbers, the lower first{', and neither below 0' if least == 0 else ''}."
    )
