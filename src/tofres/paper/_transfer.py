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
    """Eq. eqR2, or Eq. eqR with `small_angle`: R(q), normalised. q is positive for either θ0."""
    wavelength, weight = quadrature(instrument, phase_deg, width_deg)
    sine = np.sign(angle_deg) * np.asarray(q, dtype=float)[..., None] * wavelength / (4 * np.pi)
    theta, jacobian = sine, wavelength / (4 * np.pi)
    if not small_angle:
        sine = np.clip(sine, -1 + 1e-15, 1 - 1e-15)
        theta, jacobian = np.arcsin(sine), jacobian / np.sqrt(1 - sine**2)
    alpha = theta - np.radians(angle_deg) + gravity_deviation(instrument, wavelength, angle_deg)
    return np.asarray((divergence_density(instrument, alpha, angle_deg) * jacobian) @ weight)


def fresnel(q: ArrayLike, q_c: float, roughness: float = 0.0) -> Floats:
    """Eq. eqFresnel, with the modulus that it needs below q_c."""
    outside = np.abs(np.asarray(q, dtype=float))
    inside = np.sqrt(outside**2 - q_c**2 + 0j)
    return np.asarray(
        abs(
            ((outside - inside) / (outside + inside)) ** 2
            * np.exp(-(roughness**2) * outside * inside)
        )
    )


def critical_q(sld: float) -> float:
    """q_c = √(16π ρ) in 1/Å, for an SLD step in 1e-6/Å². A step down has no edge, and gives 0."""
    return float(np.sqrt(16 * np.pi * max(sld, 0.0) * 1e-6))


def sld_from_critical_q(q_c: float) -> float:
    """ρ = q_c²/16π, in 1e-6/Å²."""
    return q_c**2 / (16 * np.pi) * 1e6


def sld_from_density(formula: str, density: float) -> float:
    """The SLD in 1e-6/Å² of a compound with this density in g/cm³."""
    warn_of_wavelength_dependence(formula)
    return material(formula).sld * density


def density_from_sld(formula: str, sld: float) -> float:
    """The density in g/cm³ of a compound with this SLD in 1e-6/Å²."""
    warn_of_wavelength_dependence(formula)
    return sld / material(formula).sld
