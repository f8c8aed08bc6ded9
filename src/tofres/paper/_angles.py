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
    """Eq. deltaeta, corrected: gravity's change of each later disk's phase against disk 1.

    The slope ζ of Eq. eqgamma1 gives a height difference ζ (x_j − x_1), and that over the radius a
    phase, whose sign is that of the sweep.

    Args:
        instrument: The hardware.
        wavelength: In Å.

    Returns:
        δ(λ) − δ(0), then η(λ) − η(0) and so on, in degrees, a row for each later disk.

    Example:
        >>> from tofres import paper
        >>> hermes = tofres.Instrument.load("hermes-lr")
        >>> paper.tilt_changes_deg(hermes, 20.0).round(3)
        array([0.074, 0.079])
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
    """Eq. eqP: the beam's divergence.

    Args:
        instrument: The hardware.
        alpha: Angles from the collimator's axis, in radians.
        angle_deg: The grazing angle. With it, a short sample replaces the second slit.

    Returns:
        P(α), normalised, per radian.

    Example:
        >>> from tofres import paper
        >>> hermes = tofres.Instrument.load("hermes-lr")
        >>> paper.divergence_density(hermes, [0.0, 0.0012, 0.002]).round(1)
        array([391.3, 250.4,   0. ])
    """
    r1, r2, d_c, _ = collimator(instrument, angle_deg)
    a, b = r1 / d_c, r2 / d_c
    return np.asarray(np.clip(a + b - np.abs(np.asarray(alpha)), 0, 2 * min(a, b)) / (4 * a * b))


def gravity_deviation(
    instrument: Hardware, wavelength: ArrayLike, angle_deg: float | None = None
) -> Floats:
    """Eq. eqgamma2: the slope that gravity has added at the sample.

    Args:
        instrument: The hardware.
        wavelength: In Å.
        angle_deg: The grazing angle. With it, a short sample replaces the second slit.

    Returns:
        γ = −(cλ)², in radians.

    Example:
        >>> from tofres import paper
        >>> hermes = tofres.Instrument.load("hermes-lr")
        >>> np.degrees(paper.gravity_deviation(hermes, [5.0, 20.0])).round(4)
        array([-0.0009, -0.0144])
    """
    return np.asarray(-collimator(instrument, angle_deg).c_squared * np.square(wavelength))


def gravity_density(
    instrument: Hardware,
    phase_deg: float,
    gamma: ArrayLike,
    width_deg: float | None = None,
    angle_deg: float | None = None,
) -> Floats:
    """Eq. eqJ: the spread of gravity's deviation in a channel.

    Args:
        instrument: The hardware.
        phase_deg: The channel's central phase after the trigger.
        gamma: In radians.
        width_deg: The channel's full width. By default the mean of the instrument's.
        angle_deg: The grazing angle. With it, a short sample replaces the second slit.

    Returns:
        J(γ), normalised, per radian.

    Example:
        >>> from tofres import paper
        >>> hermes = tofres.Instrument.load("hermes-lr")
        >>> gamma = paper.gravity_deviation(hermes, 14.0)
        >>> print(f"{paper.gravity_density(hermes, 180, gamma):.2e}")
        1.73e+04
    """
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
    """Eq. eqG: the spread of the grazing angle in a channel, integrated over λ in place of γ.

    Args:
        instrument: The hardware.
        phase_deg: The channel's central phase after the trigger.
        angle_deg: The grazing angle θ0, negative for a beam from below.
        theta: In radians, with the sign of the grazing angle.
        width_deg: The channel's full width. By default the mean of the instrument's.

    Returns:
        G(θ), normalised, per radian.

    Example:
        >>> from tofres import paper
        >>> hermes = tofres.Instrument.load("hermes-lr")
        >>> paper.incidence_density(hermes, 180, 1.0, np.radians([0.9, 1.0, 1.08])).round()
        array([  0., 391., 192.])
    """
    wavelength, weight = quadrature(instrument, phase_deg, width_deg)
    gamma = gravity_deviation(instrument, wavelength, angle_deg)
    alpha = np.asarray(theta, dtype=float)[..., None] - np.radians(angle_deg) + gamma
    return divergence_density(instrument, alpha, angle_deg) @ weight
