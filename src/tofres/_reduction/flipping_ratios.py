"""The efficiencies, as far as four direct beams determine them.

With the flippers' 2F − 1 written f and g, the beams are in the ratios

    neither on: 1 + PA,    one on: 1 − PA f or 1 − PA g,    both on: 1 + PA f g.

That gives the product PA at each wavelength, but not its split between polariser and analyser.
The leakage (1 − PA) / (1 + PA) is fitted as a smooth curve, since single bins hold few counts, and
the flippers as constants. Each bin's own intensity drops out.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline
from scipy.optimize import least_squares
from scipy.special import expit, logit, xlog1py

from tofres._base.types import Floats
from tofres._sample.spin_states import CROSS_SECTIONS, Devices

_MOST_KNOTS, _BINS_PER_KNOT = 50, 2  # a supermirror's ripples are a few bins wide
_STIFFNESSES = 1e5, 1e3, 30.0, 1.0, 0.03  # on the logarithm's curvature; Akaike's criterion picks
_LEAST_LEAKAGE = 1e-7
_BY_CHANCE = 4.0  # standard deviations of a χ²
_WORST_FLIPPER = 0.5


class FourBeams(NamedTuple):
    """Arrays have a row for each of `CROSS_SECTIONS`, and a column for each bin."""

    wavelength: Floats  # rising
    net: Floats
    extra_variance: Floats
    exposure: Floats  # a column


class Measured(NamedTuple):
    devices: Devices  # at the bins' wavelengths, with an even split
    deviance: float
    parameters: float  # in effect, after the smoothing
    freedom: float

    @property
    def fits(self) -> bool:
        return self.deviance < 1.5 * self.freedom + _BY_CHANCE * math.sqrt(2 * self.freedom)

    def allows(self, deviance: float) -> bool:
        """Whether other efficiencies, with this deviance, fit the beams as well."""
        chance = self.parameters + _BY_CHANCE * math.sqrt(2 * self.parameters)
        return deviance - self.deviance < chance * max(self.deviance / self.freedom, 1)


def residuals(beams: FourBeams, devices: Devices) -> Floats:
    """Their squares add up to the deviance, given each bin's total."""
    passed = np.array([devices.transmission(state) for state in CROSS_SECTIONS]) * beams.exposure
    mean = beams.net.sum(axis=0).clip(0) * passed / passed.sum(axis=0) + beams.extra_variance + 1e-9
    seen = np.maximum(beams.net + beams.extra_variance, 0)
    half = mean - seen + xlog1py(seen, (seen - mean) / mean)
    return np.asarray(np.sign(seen - mean) * np.sqrt(2 * half.clip(0))).ravel()


def _basis(wavelength: Floats) -> Floats:
    """Cubic B-splines, even in ln λ. A few bins get one constant."""
    spans = min(len(wavelength) // _BINS_PER_KNOT, _MOST_KNOTS) - 3
    if spans < 1:
        return np.ones((len(wavelength), 1))
    place = np.log(wavelength / wavelength[0]) / np.log(wavelength[-1] / wavelength[0]) * spans
    knots = np.arange(-3.0, spans + 4)
    return np.asarray(BSpline.design_matrix(place.clip(0, spans), knots, 3).toarray())


def measured(beams: FourBeams, flipped_spin: float) -> Measured:
    basis = _basis(beams.wavelength)
    count = basis.shape[1]
    curvature = np.diff(np.eye(count), min(2, count), axis=0)

    def devices_at(x: Floats) -> Devices:
        leakage = expit(basis @ x[:count])
        each = np.sqrt((1 - leakage) / (1 + leakage))
        return Devices(each, each, x[-2], x[-1], flipped_spin)

    def stacked(x: Floats, stiffness: float) -> Floats:
        return np.append(
            residuals(beams, devices_at(x)), math.sqrt(stiffness) * curvature @ x[:count]
        )

    rates = (beams.net / beams.exposure).sum(axis=1)
    overall = np.clip(rates[1:3].sum() / rates[[0, 3]].sum(), 10 * _LEAST_LEAKAGE, 0.9)
    x = np.append(np.full(count, logit(overall)), [1 - overall / 10] * 2)
    reach = np.full(count, -logit(_LEAST_LEAKAGE))
    bounds = np.append(-reach, [_WORST_FLIPPER] * 2), np.append(reach, [1, 1])
    found = []
    for stiffness in _STIFFNESSES:
        fit = least_squares(stacked, x, bounds=bounds, args=(stiffness,), x_scale="jac", ftol=1e-6)
        x, of_counts = fit.x, fit.jac[: beams.net.size]
        parameters = max(float(np.sum(of_counts * np.linalg.pinv(fit.jac).T[: beams.net.size])), 1)
        deviance = float(np.sum(fit.fun[: beams.net.size] ** 2))
        freedom = max(3 * len(beams.wavelength) - parameters, 1)
        found.append(Measured(devices_at(x), deviance, parameters, freedom))
    return min(found, key=lambda one: one.deviance + 2 * one.parameters)
