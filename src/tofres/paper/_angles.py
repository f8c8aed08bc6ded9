"""Section 4 of the paper, and gravity's effect on the tilts. Angles are radians unless named."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tofres._base.constants import CURVATURE_PER_MM
from tofres._base.errors import InputError
from tofres._base.types import Floats
from tofres._instrument.hardware import Hardware
from tofres.paper._chopper import edges, needing, quadrature, wavelength_density


class Collimator(NamedTuple):
    r1: float
    r2: float
    d_c: float
    c_squared: float  # of Eq. eqgamma2, in radians/Å²


def _gravity(instrument: Hardware) -> float:
    return CURVATURE_PER_MM if instrument.scattering_plane == "vertical" else 0.0


def collimator(instrument: Hardware, angle_deg: float | None) -> Collimator:
    """The two apertures. A sample shorter than the footprint, 2 r2 / sin θ, becomes the second."""
    (first, second), stage = instrument.slits, instrument.sample
    r2, end = second.gap_mm / 2, second.position_mm
    if angle_deg is not None and stage.length_mm is not None:
        seen = stage.length_mm * abs(np.sin(np.radians(angle_deg))) / 2
        if seen < r2:
            r2, end = seen, stage.position_mm
    x_c = (first.position_mm + end) / 2
    return Collimator(
        first.gap_mm / 2,
        r2,
        end - first.position_mm,
        _gravity(instrument) * (stage.position_mm - x_c),
    )


def tilt_changes_deg(instrument: Hardware, wavelength: ArrayLike) -> Floats:
    """Eq. deltaeta, mended: δ(λ) − δ(0), then η(λ) − η(0) and so on, a row for each later disk.

    The slope ζ of Eq. eqgamma1 gives a height difference ζ (x_j − x_1), and that over the radius a
    phase, whose sign is that of the sweep.
    """
    first, *later = needing(instrument, 2).disks
    x_c = sum(slit.position_mm for slit in instrument.slits) / 2
    rows = []
    for disk in later:
        zeta = (
            -((first.position_mm + disk.position_mm) / 2 - x_c)
            * _gravity(instrument)
            * np.square(wavelength)
        )
        sweep = {"+z": 1, "-z": -1}.get(disk.sweep, 0)
        rows.append(
            sweep * np.degrees(zeta * (disk.position_mm - first.position_mm) / disk.radius_mm)
        )
    return np.array(rows, dtype=float)


def divergence_density(
    instrument: Hardware, alpha: ArrayLike, angle_deg: float | None = None
) -> Floats:
    """Eq. eqP: P(α), normalised. With an angle, a short sample's over-illumination is included."""
    r1, r2, d_c, _ = collimator(instrument, angle_deg)
    a, b = r1 / d_c, r2 / d_c
    return np.asarray(np.clip(a + b - np.abs(np.asarray(alpha)), 0, 2 * min(a, b)) / (4 * a * b))


def gravity_deviation(
    instrument: Hardware, wavelength: ArrayLike, angle_deg: float | None = None
) -> Floats:
    """Eq. eqgamma2: γ = −(cλ)²."""
    return np.asarray(-collimator(instrument, angle_deg).c_squared * np.square(wavelength))


def gravity_density(
    instrument: Hardware,
    phase_deg: float,
    gamma: ArrayLike,
    width_deg: float | None = None,
    angle_deg: float | None = None,
) -> Floats:
    """Eq. eqJ: J(γ), normalised."""
    c = np.sqrt(collimator(instrument, angle_deg).c_squared)
    if not c:
        raise InputError("In a horizontal scattering plane γ is always zero, and has no density.")
    root = np.sqrt(np.maximum(-np.asarray(gamma, dtype=float), 1e-300))
    h1, h2 = edges(instrument, phase_deg, width_deg)
    nodes = quadrature(instrument, phase_deg, width_deg)[0]
    total = wavelength_density(instrument, phase_deg, nodes, width_deg).mean() * (
        h2.kinks[-1] - max(h1.kinks[0], 1e-3)
    )
    return np.asarray(
        wavelength_density(instrument, phase_deg, root / c, width_deg) / (2 * c * root) / total
    )


def incidence_density(
    instrument: Hardware,
    phase_deg: float,
    angle_deg: float,
    theta: ArrayLike,
    width_deg: float | None = None,
) -> Floats:
    """Eq. eqG: G(θ), normalised. θ has the sign of θ0; the integral runs over λ in place of γ."""
    wavelength, weight = quadrature(instrument, phase_deg, width_deg)
    gamma = gravity_deviation(instrument, wavelength, angle_deg)
    alpha = np.asarray(theta, dtype=float)[..., None] - np.radians(angle_deg) + gamma
    return divergence_density(instrument, alpha, angle_deg) @ weight
