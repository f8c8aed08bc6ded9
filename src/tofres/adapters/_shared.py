"""What both adapters need: the points to fit, and attributes that cannot be set in vain."""

from typing import Any, NoReturn

import numpy as np

from tofres._base.constants import ASSUMED_ERROR
from tofres._base.errors import InputError, warn
from tofres._base.types import Floats
from tofres._measurement.measurement import Measurement


def error_bars(measurement: Measurement) -> Floats:
    """The error bars that `tofres.fit` would use, with 0 for each point that it would leave out."""
    name, sigma = measurement.name, measurement.sigma_reflectivity.copy()
    if not measurement.resolution.sigma_q.any():
        warn(
            f"{name} has no resolution, so the model is not smeared. Load it with relative_fwhm, "
            "or use Measurement.with_kernels."
        )
    if sigma.any():
        if not sigma.all():
            warn(f"{name}: {np.sum(sigma == 0)} points with a zero error bar are left out.")
        return sigma
    if not measurement.reflectivity.any():
        raise InputError(
            f"Every reflectivity and error bar in {name} is zero, so there is nothing to fit. "
            "To compute curves only, call the model at measurement.q."
        )
    warn(
        f"{name} has no error bars: {ASSUMED_ERROR:.0%} is assumed for its non-zero points. "
        "Multiply the parameters' errors by the root of the reduced chi-squared."
    )
    return ASSUMED_ERROR * abs(measurement.reflectivity)


class Unsupported(InputError, AttributeError):
    """A feature of the host that has no meaning here. `hasattr` takes it for absent."""


class Refused:
    """An attribute of the host that can be neither read nor set, with the reason."""

    def __init__(self, reason: str) -> None:
        self._reason = reason

    def __set_name__(self, owner: type, name: str) -> None:
        self._message = f"{owner.__name__} has no {name}: {self._reason}"

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        if instance is None:
            return self
        raise Unsupported(self._message)

    def __set__(self, instance: object, value: object) -> NoReturn:
        raise Unsupported(self._message)


class HostParameter:
    """Holds a parameter of the host. A number sets its value, and another parameter replaces it."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        return self if instance is None else vars(instance)[self._name]

    def __set__(self, instance: object, value: Any) -> None:
        if hasattr(value, "value"):
            vars(instance)[self._name] = value
            return
        try:
            number = float(value)
        except (TypeError, ValueError):
            raise InputError(f"{self._name} is {value!r}. Give a number or a Parameter.") from None
        vars(instance)[self._name].value = number
