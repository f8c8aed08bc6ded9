"""Sections 5 and 6 of the paper: the resolution in q, and the silica model."""

import numpy as np
from numpy.typing import ArrayLike

from tofres._base.types import Floats
from tofres._instrument.hardware import Hardware
from tofres._sample.materials import material, warn_of_wavelength_dependence
from tofres.paper._angles import divergence_density, gravity_deviation
from tofres.paper._chopper import quadrature


def q_density(
    instrument: Hardware,
    phase_deg: float,
    angle_deg: float,
    q: ArrayLike,
    width_deg: float | None = None,
    *,
    small_angle: bool = False,
) -> Floats:
    """Eq. eqR2, or Eq. eqR with `small_angle`: the kernel of a channel.

    Args:
        instrument: The hardware.
        phase_deg: The channel's central phase after the trigger.
        angle_deg: The grazing angle θ0, negative for a beam from below.
        q: In 1/Å.
        width_deg: The channel's full width. By default the mean of the instrument's.
        small_angle: Whether to take sin θ as θ.

    Returns:
        R(q), normalised, in Å. It lies at positive q for either sign of θ0.

    Example:
        >>> from tofres import paper
        >>> hermes = tofres.Instrument.load("hermes-lr")
        >>> paper.q_density(hermes, 180, 1.0, [0.014, 0.016, 0.018]).round()
        array([ 46., 289., 168.])
    """
    wavelength, weight = quadrature(instrument, phase_deg, width_deg)
    sine = np.sign(angle_deg) * np.asarray(q, dtype=float)[..., None] * wavelength / (4 * np.pi)
    theta, jacobian = sine, wavelength / (4 * np.pi)
    if not small_angle:
        sine = np.clip(sine, -1 + 1e-15, 1 - 1e-15)
        theta, jacobian = np.arcsin(sine), jacobian / np.sqrt(1 - sine**2)
    alpha = theta - np.radians(angle_deg) + gravity_deviation(instrument, wavelength, angle_deg)
    return np.asarray((divergence_density(instrument, alpha, angle_deg) * jacobian) @ weight)


def fresnel(q: ArrayLike, q_c: float, roughness: float = 0.0) -> Floats:
    """Eq. eqFresnel, with the modulus that it needs below q_c.

    Args:
        q: In 1/Å.
        q_c: The critical q, in 1/Å.
        roughness: A sigma, in Å.

    Returns:
        The reflectivity of one interface at each q.

    Example:
        >>> from tofres import paper
        >>> paper.fresnel([0.01, 0.02], q_c=0.013).round(4)
        array([1.    , 0.0186])
    """
    outside = np.abs(np.asarray(q, dtype=float))
    inside = np.sqrt(outside**2 - q_c**2 + 0j)
    return np.asarray(
        abs(
            ((outside - inside) / (outside + inside)) ** 2
            * np.exp(-(roughness**2) * outside * inside)
        )
    )


def critical_q(sld: float) -> float:
    """The edge of total reflection at a step in SLD.

    Args:
        sld: In 1e-6/Å².

    Returns:
        q_c = √(16π ρ), in 1/Å. A step down has no edge, and gives 0.

    Example:
        >>> from tofres import paper
        >>> round(paper.critical_q(2.07), 4)
        0.0102
    """
    return float(np.sqrt(16 * np.pi * max(sld, 0.0) * 1e-6))


def sld_from_critical_q(q_c: float) -> float:
    """The step in SLD that has this edge of total reflection.

    Args:
        q_c: The critical q, in 1/Å.

    Returns:
        ρ = q_c²/16π, in 1e-6/Å².

    Example:
        >>> from tofres import paper
        >>> round(paper.sld_from_critical_q(0.013), 2)
        3.36
    """
    return q_c**2 / (16 * np.pi) * 1e6


def sld_from_density(formula: str, density: float) -> float:
    """A compound's SLD for neutrons.

    Args:
        formula: A chemical formula.
        density: In g/cm³.

    Returns:
        The SLD, in 1e-6/Å².

    Example:
        >>> from tofres import paper
        >>> round(paper.sld_from_density("SiO2", 2.2), 1)
        3.5
    """
    warn_of_wavelength_dependence(formula)
    return material(formula).sld * density


def density_from_sld(formula: str, sld: float) -> float:
    """The density at which a compound has this SLD for neutrons.

    Args:
        formula: A chemical formula.
        sld: In 1e-6/Å².

    Returns:
        The density, in g/cm³.

    Example:
        >>> from tofres import paper
        >>> round(paper.density_from_sld("SiO2", 3.36), 2)
        2.13
    """
    warn_of_wavelength_dependence(formula)
    return sld / material(formula).sld
