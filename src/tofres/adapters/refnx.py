"""Exact kernels for any refnx `Structure`. Install with the `refnx` extra."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from refnx.analysis import Parameters, possibly_create_parameter
from refnx.dataset import ReflectDataset

from tofres._constants import FWHM_PER_SIGMA
from tofres._errors import InputError
from tofres._measurement.measurement import Measurement
from tofres._sample.sample import Sample
from tofres._types import Floats

__all__ = ["ExactModel", "dataset"]


def dataset(measurement: Measurement) -> Any:
    """The measurement as a `ReflectDataset`. Points without an error bar are masked."""
    fwhm = measurement.resolution.sigma_q * FWHM_PER_SIGMA
    columns = measurement.q, measurement.reflectivity, measurement.sigma_reflectivity, fwhm
    data = ReflectDataset(tuple(np.array(column) for column in columns))
    data.name = measurement.name
    if not measurement.sigma_reflectivity.all():
        data.mask = measurement.sigma_reflectivity > 0
    return data


class ExactModel:
    """Takes the place of refnx's `ReflectModel`, smearing through a measurement's kernels.

    At the measurement's own q, or any selection of them, it gives the smeared curve. Elsewhere
    there is no kernel; `structure.reflectivity(q)` gives the bare one.
    """

    def __init__(
        self,
        structure: Any,
        measurement: Measurement,
        *,
        scale: Any = 1.0,
        bkg: Any = 0.0,
        angle_offset_deg: Any = 0.0,
        waviness_sigma_deg: Any = 0.0,
        name: str = "",
    ) -> None:
        self.structure, self.name = structure, name
        self.resolution = measurement.resolution
        self._q = np.array(measurement.q)
        self.scale = possibly_create_parameter(scale, name="scale")
        self.bkg = possibly_create_parameter(bkg, name="bkg")
        self.angle_offset_deg = possibly_create_parameter(angle_offset_deg, name="angle_offset_deg")
        self.waviness_sigma_deg = possibly_create_parameter(
            waviness_sigma_deg, name="waviness_sigma_deg"
        )

    @property
    def parameters(self) -> Any:
        own = [self.scale, self.bkg, self.angle_offset_deg, self.waviness_sigma_deg]
        return Parameters(
            [Parameters(own, name="instrument parameters"), self.structure.parameters],
            name=self.name,
        )

    def logp(self) -> float:
        return float(self.structure.logp())

    def model(self, x: ArrayLike, p: ArrayLike | None = None, x_err: Any = None) -> Floats:
        """The curve at q values `x`. `x_err` is ignored, as the kernels replace it."""
        if p is not None:
            self.parameters.pvals = np.array(p)
        slabs = np.array(self.structure.slabs()[:, :4], dtype=float)
        slabs[:, [0, 2, 3]] = abs(slabs[:, [0, 2, 3]])  # as refnx does
        curve = self.resolution.smear(
            Sample.from_slabs(slabs),
            angle_offset_deg=float(self.angle_offset_deg),
            waviness_sigma_deg=abs(float(self.waviness_sigma_deg)),
        )
        return np.asarray(
            float(self.scale) * curve[self._points(np.asarray(x, dtype=float))] + float(self.bkg)
        )

    __call__ = model

    def _points(self, q: Floats) -> Any:
        if q.shape == self._q.shape and np.allclose(q, self._q, rtol=1e-6, atol=0):
            return slice(None)
        nearest = np.searchsorted((self._q[1:] + self._q[:-1]) / 2, q)
        if not np.allclose(q, self._q[nearest], rtol=1e-6, atol=0):
            raise InputError(
                "These q are not the measurement's, so they have no kernels. Make the data with "
                "tofres.adapters.refnx.dataset(measurement)."
            )
        return nearest

    def __repr__(self) -> str:
        return f"<ExactModel {self.name!r}: {self.resolution!r}>"
