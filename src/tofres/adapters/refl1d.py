"""Exact kernels as a refl1d probe. Install with the `refl1d` extra.

refl1d asks a probe for its q values before it computes the reflectivity, so the grid cannot adapt
to each sample. It is fixed instead: dense over the critical edges, and fine enough for the fringes
of the thickest stack allowed. Every curve is checked on it, and a poor one gives a warning.
"""

from typing import Any

import numpy as np
from refl1d.probe import QProbe

from tofres._errors import InputError, warn
from tofres._measurement.measurement import Measurement
from tofres._resolution.fixed import FixedGrid
from tofres._types import Floats

__all__ = ["ExactProbe"]


class ExactProbe(QProbe):  # type: ignore[misc]
    """A measurement with its kernels, for `refl1d.names.Experiment`.

    `max_thickness` is the thickest stack, in Å, that the fit may reach. Other keywords, such as
    `intensity`, `background` and `back_reflectivity`, go to `QProbe`. Points without an error bar
    are left out.
    """

    def __init__(
        self, measurement: Measurement, *, max_thickness: float = 3000.0, **options: Any
    ) -> None:
        if not 0 < max_thickness <= 1e6:
            raise InputError(f"max_thickness is {max_thickness:g}. Give one up to 1e6 Å.")
        if measurement.sigma_reflectivity.any():
            measurement = measurement[measurement.sigma_reflectivity > 0]
        self._grid = FixedGrid(measurement.resolution._nominal.kernels, max_thickness)
        self._warned = False
        super().__init__(
            np.array(measurement.q),
            np.array(measurement.resolution.sigma_q),
            R=measurement.reflectivity.copy(),
            dR=measurement.sigma_reflectivity.copy(),
            **({"name": measurement.name} | options),
        )

    @property
    def calc_Q(self) -> Floats:
        return -self._grid.q if self.back_reflectivity else self._grid.q

    def _apply_resolution(
        self, Qin: Floats, Rin: Floats, interpolation: int
    ) -> tuple[Floats, Floats]:
        if not np.array_equal(Qin, self._grid.q):  # a ProbeSet computes on all its probes' q
            Rin = Rin[np.searchsorted(Qin, self._grid.q)]
        if np.iscomplexobj(Rin):
            return self.Q, self._grid.smear(Rin.real)[0] + 1j * self._grid.smear(Rin.imag)[0]
        curve, resolved = self._grid.smear(Rin)
        if not (resolved or self._warned):
            self._warned = True
            warn("This sample has fringes finer than the probe's grid. Raise its max_thickness.")
        return self.Q, curve

    def scattering_factors(self, material: Any, density: float) -> Any:
        """Absorption falls as 1/v, so any wavelength gives the same SLD."""
        from periodictable import neutron_sld

        return neutron_sld(material, density=density, wavelength=4.75)
