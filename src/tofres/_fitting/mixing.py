"""From a model's cross-sections to what each measurement counted, leakage included.

A point counts the mean of share(λ) · R(q) over its neutrons. Both vary within its kernel, and a
longer wavelength has a lower q. To first order that adds their covariance,

    variance of ln λ × d share / d ln λ × d(smeared R) / d ln λ,

whose slopes come from the neighbouring points. Those lie close wherever the term matters.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tofres._base.errors import InputError
from tofres._base.types import Floats, Ints
from tofres._measurement.measurement import Measurement
from tofres._measurement.states import (
    CORRECTED,
    LEAKAGE,
    MEASURED,
    TOGETHER,
    devices_of,
    is_over_leakage,
    is_spin_state,
    owners_of,
)
from tofres._model.protocol import SampleModel
from tofres._resolution.resolution import Resolution, kernel_set
from tofres._sample.spin_states import SPIN_FLIP, UNPOLARISED, Devices, mixed

Keys = Mapping[str, Any]  # the efficiencies that a model states, for one set of values or a batch
# In sigmas of the wavelength. Whole bins have neighbours 7 apart; further ones tell no slope, and
# the difference between much closer ones is the smearing's own error.
_CLOSEST, _FURTHEST = 0.02, 10.0


def data_sets_for(measurements: Sequence[Measurement], model: SampleModel) -> list[int]:
    """The number of the model's data set for each measurement. Spin states share one, unless the
    model has a table for each, or neither it nor their reduction knows that they belong together.
    """
    belong = model.magnetic or any(TOGETHER in one.provenance for one in measurements)
    if not belong or len(model.dataset_names) == len(measurements):
        return list(range(len(measurements)))
    return owners_of(measurements)


class _Neighbours(NamedTuple):
    before: Ints
    after: Ints
    factor: Floats  # on the product of two differences between them

    @classmethod
    def of(cls, resolution: Resolution) -> "_Neighbours":
        """At the same angle. A point at an end stands in for its missing one."""
        source, place = kernel_set(resolution).source_of, np.log(resolution.mean_wavelength)
        order = np.lexsort((place, source))
        joined = np.diff(source[order]) == 0
        before, after = np.arange(len(order)), np.arange(len(order))
        before[order[1:][joined]], after[order[:-1][joined]] = order[:-1][joined], order[1:][joined]
        # In a sum in q, wavelengths spread further, but then not in step with q.
        sigma = np.minimum(
            resolution.sigma_wavelength / resolution.mean_wavelength,
            resolution.sigma_q / abs(resolution.mean_q),
        )
        apart = place[after] - place[before]
        near = (apart > _CLOSEST * sigma) & (apart < _FURTHEST * sigma)
        return cls(before, after, np.where(near, (sigma / np.where(near, apart, 1)) ** 2, 0.0))

    def across(self, values: Any) -> Any:
        return values[..., self.after] - values[..., self.before]


class Mixing:
    """For one measurement. It changes nothing where the spin cannot matter."""

    def __init__(self, measurement: Measurement, *, magnetic: bool) -> None:
        self.state = measurement.polarisation if is_spin_state(measurement) else UNPOLARISED
        if magnetic and is_over_leakage(measurement):
            raise InputError(
                f"{measurement.name} is a {self.state} run over its own direct beam, which is only "
                f"leakage. Reduce it with the direct beam of {2 * self.state[0]} too."
            )
        self.matters = magnetic or (self.state in SPIN_FLIP and not is_over_leakage(measurement))
        self._is_measured = measurement.provenance.get(LEAKAGE) == MEASURED
        self.is_corrected = measurement.provenance.get(LEAKAGE) == CORRECTED
        self.devices, self._magnetic, self._points = (
            devices_of(measurement),
            magnetic,
            len(measurement),
        )
        self._usual = self._of_devices({}) if self.matters else np.array([[1.0], [0], [0], [0]])

        varies = self.matters and any(np.ptp(one) for one in self.devices)
        self._neighbours = _Neighbours.of(measurement.resolution) if varies else None

    def as_stated(self, keys: Keys) -> Devices:
        return self.devices.as_stated(keys, keep_product=self._is_measured)

    def _of_devices(self, keys: Keys) -> Any:
        return self.as_stated(keys).shares(self.state)

    def shares(self, keys: Keys) -> Any:
        """[…, cross-section, point]. It follows complex keys, for derivatives."""
        own = (
            self._of_devices(keys)
            if keys and self.matters and not self.is_corrected
            else self._usual
        )
        return np.broadcast_to(own, (*own.shape[:-1], self._points))

    def of(self, smeared: Floats, keys: Keys) -> Floats:
        """The same serves the derivatives of the cross-sections."""
        if not self.matters:
            return smeared
        shares = self.shares(keys)
        counted = mixed(smeared, shares, magnetic=self._magnetic)
        if (near := self._neighbours) is None:
            return counted
        return counted + near.factor * mixed(
            near.across(smeared), near.across(shares), magnetic=self._magnetic
        )

    def shares_at(self, keys: Keys, q: Floats, points_q: Floats) -> Floats:
        """At other q than the points' own."""
        return np.array([np.interp(q, points_q, share) for share in self.shares(keys)])
