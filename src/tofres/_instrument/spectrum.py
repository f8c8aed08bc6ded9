"""H_B(λ): the incident spectrum times the detector's efficiency, per Å."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from tofres._base import limits
from tofres._base.schema import NotNegative, Schema
from tofres._base.types import Floats

Wavelength = Annotated[float, Field(strict=True, ge=0, le=1000)]
Scale = Annotated[float, Field(strict=True, ge=0.01, le=1000)]


class Spectrum(Schema):
    """The incident spectrum per Å times the detector's efficiency, in any scale.

    It is a table, linear between its points and zero outside, or the Maxwellian
    λ⁻⁵ exp(−(maxwellian/λ)²) (1 − exp(−λ/efficiency)). Call it with wavelengths in Å for its
    values there.

    Attributes:
        wavelength_angstrom: The table's wavelengths, rising.
        intensity: Its value at each.
        maxwellian_angstrom: The Maxwellian's scale.
        efficiency_angstrom: The scale of the efficiency; None for a perfect detector.
        range_angstrom: The Maxwellian's ends; None for a fifth of its scale to seven times it.
    """

    wavelength_angstrom: tuple[Wavelength, ...] | None = Field(
        default=None, min_length=2, max_length=limits.SPECTRUM_POINTS
    )
    intensity: tuple[NotNegative, ...] | None = None
    maxwellian_angstrom: Scale | None = None
    efficiency_angstrom: Scale | None = None
    range_angstrom: tuple[Scale, Scale] | None = None

    @model_validator(mode="after")
    def _table_or_maxwellian(self) -> Self:
        table = (self.wavelength_angstrom, self.intensity)
        formula = (self.maxwellian_angstrom, self.efficiency_angstrom, self.range_angstrom)
        if self.maxwellian_angstrom is not None and table == (None, None):
            if self.range_angstrom and self.range_angstrom[0] >= self.range_angstrom[1]:
                raise ValueError("range_angstrom must be [shortest, longest].")
            return self
        if not self.wavelength_angstrom or not self.intensity or formula != (None, None, None):
            raise ValueError(
                "give either wavelength_angstrom with intensity, or maxwellian_angstrom."
            )
        if len(self.wavelength_angstrom) != len(self.intensity):
            raise ValueError(
                f"{len(self.wavelength_angstrom)} wavelengths but {len(self.intensity)} "
                "intensities. Give one intensity for each wavelength."
            )
        if not np.all(np.diff(self.wavelength_angstrom) > 0):
            raise ValueError("wavelength_angstrom must rise. Sort it and remove repeats.")
        if not any(self.intensity):
            raise ValueError("every intensity is zero, so there is no beam.")
        return self

    def __call__(self, wavelength: ArrayLike) -> Floats:
        """H_B at these wavelengths, in Å."""
        wanted = np.asarray(wavelength, dtype=float)
        if self.wavelength_angstrom and self.intensity:
            return np.asarray(np.interp(wanted, self.wavelength_angstrom, self.intensity, 0, 0))
        inside = np.clip(wanted, *self.support())
        value = inside**-5 * np.exp(-(((self.maxwellian_angstrom or 0.0) / inside) ** 2))
        if self.efficiency_angstrom:
            value = value * -np.expm1(-inside / self.efficiency_angstrom)
        return np.where(inside == wanted, value, 0.0)

    def support(self) -> tuple[float, float]:
        """The wavelengths between which there are neutrons. Below 0.01 Å none are counted."""
        if self.wavelength_angstrom and self.intensity:
            lit = np.flatnonzero(self.intensity)
            ends = max(lit[0] - 1, 0), min(lit[-1] + 1, len(self.intensity) - 1)
            return max(self.wavelength_angstrom[ends[0]], 0.01), self.wavelength_angstrom[ends[1]]
        scale = self.maxwellian_angstrom or 0.0
        return self.range_angstrom or (scale / 5, scale * 7)

    def knots(self) -> Floats:
        """Wavelengths between which a parabola follows the spectrum closely."""
        if self.wavelength_angstrom:
            return np.array(self.wavelength_angstrom)
        return np.asarray((self.maxwellian_angstrom or 0.0) / np.sqrt(np.arange(60, 3, -0.2)))
