"""The waviness that a reduction measured, as a measurement's provenance keeps it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

_KEY = "waviness"


class MeasuredWaviness(NamedTuple):
    sigma_deg: float
    error_deg: float
    is_clear: bool  # of zero
    in_kernels_deg: float  # what the kernels have, whether this or the instrument's

    def entry(self) -> dict[str, Any]:
        return {_KEY: self._asdict()}


def measured_wavinesses(provenance: Mapping[str, Any]) -> dict[float, MeasuredWaviness]:
    """By the angle of each run that has one."""
    found = {}
    for run in provenance.get("runs") or ():
        try:
            sigma, error, is_clear, in_kernels = (
                run[_KEY][key] for key in MeasuredWaviness._fields
            )
            own = MeasuredWaviness(float(sigma), float(error), bool(is_clear), float(in_kernels))
            found[float(run["angle_deg"])] = own
        except (KeyError, TypeError, ValueError):  # from counts without pixels, or edited by hand
            continue
    return found
