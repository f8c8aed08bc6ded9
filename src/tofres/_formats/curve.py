"""A reduced curve as a file gives it, and the checks that make it a measurement."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from tofres._constants import FWHM_PER_SIGMA
from tofres._errors import InputError, warn
from tofres._measurement.measurement import Measurement
from tofres._resolution.resolution import checked_widths, of_widths
from tofres._resolution.sources import Stated, check_angle
from tofres._types import Floats

_FWHM_PER_SIGMA = {
    "uniform": math.sqrt(12),
    "rectangular": math.sqrt(12),
    "triangular": math.sqrt(6),
}
_SUSPECT_Q = 2.0  # 1/Å


@dataclass
class Curve:
    path: Path
    q: Floats
    reflectivity: Floats
    sigma: Floats | None = None
    width: Floats | None = None  # in the unit of q
    width_is: str | None = None
    distribution: str = "gaussian"
    q_unit: str | None = None
    angle_deg: float | None = None
    name: str | None = None
    provenance: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Reading:
    """What the user says about a file, which overrides what the file says."""

    width_is: str | None = None
    relative_fwhm: float | None = None
    q_unit: str | None = None
    angle_deg: float | None = None
    columns: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        if self.width_is is not None and self.width_is.lower() not in ("sigma", "fwhm"):
            raise InputError(f"A width is 'sigma' or 'fwhm', not '{self.width_is}'.")
        if self.relative_fwhm is not None and not 0 <= self.relative_fwhm < 1:
            raise InputError("The relative FWHM is a fraction below 1, such as 0.05 for 5 %.")
        if self.q_unit not in (None, "1/angstrom", "1/nm"):
            raise InputError(f"The unit of q is '1/angstrom' or '1/nm', not '{self.q_unit}'.")
        if self.angle_deg is not None:
            check_angle(self.angle_deg)


def measurement_of(curve: Curve, reading: Reading) -> Measurement:
    notes: list[str] = []
    q, values, sigma, width = _clean_columns(curve, notes)
    if (reading.q_unit or curve.q_unit) == "1/nm":
        q, width = q / 10, width / 10
    elif not (reading.q_unit or curve.q_unit) and q.max() > _SUSPECT_Q:
        notes.append(f"q reaches {q.max():.3g}, taken as 1/Å. If it is in 1/nm, pass --q-unit 1/nm")
    if sigma.any() and (zeros := np.sum(sigma == 0)):
        notes.append(f"{zeros} points have an error bar of zero; a fit leaves them out")
    elif curve.sigma is not None and not (sigma.any() or np.isnan(curve.sigma).all()):
        notes.append("every error bar is zero")
    width_is, doubt = (reading.width_is or curve.width_is or "").lower(), None
    shape: Literal["gaussian", "uniform"] = "gaussian"
    if reading.relative_fwhm is not None:
        width = q * reading.relative_fwhm / FWHM_PER_SIGMA
    elif width.any():
        if width_is == "fwhm":
            width = width / _FWHM_PER_SIGMA.get(curve.distribution, FWHM_PER_SIGMA)
        elif not width_is:
            doubt = (
                f"{curve.path} does not say whether its q resolution is a sigma or a FWHM, which "
                "differ 2.35-fold. Pass --width-is sigma or --width-is fwhm (in Python, "
                'tofres.load(…, width_is="sigma") or "fwhm").'
            )
        if curve.distribution in ("uniform", "rectangular"):
            shape = "uniform"
        elif curve.distribution != "gaussian":
            notes.append(f"its {curve.distribution} resolution is replaced by a Gaussian")
    try:
        stated = Stated(*checked_widths(q, width), shape, reading.angle_deg or curve.angle_deg)
    except InputError as error:
        raise InputError(f"{curve.path}: {error}") from None
    told = tuple(f"{curve.path.name}: {note}" for note in notes)
    for note in told:
        warn(note + ".")
    name = curve.name or curve.path.stem
    return Measurement(values, sigma, of_widths(stated), None, name, told, curve.provenance, doubt)[
        :
    ]


def _clean_columns(curve: Curve, notes: list[str]) -> Floats:
    """q, R, sigma and width, with zeros for a column that is absent and without unusable rows."""
    absent = np.zeros(len(curve.q))
    optional = [absent if c is None or np.isnan(c).all() else c for c in (curve.sigma, curve.width)]
    columns = np.array([curve.q, curve.reflectivity, *optional])
    whole = (abs(columns) < 1e100).all(axis=0)
    if not whole.all():
        notes.append(f"{np.sum(~whole)} rows with NaN, infinite or empty cells were dropped")
    columns = columns[:, whole]
    if not columns.size:
        raise InputError(f"{curve.path} has no row in which q and R are both numbers.")
    if (columns[0] <= 0).all():
        columns[0] = -columns[0]
        columns[3] = abs(columns[3])
    elif (behind := columns[0] < 0).any():
        notes.append(
            f"{behind.sum()} rows with negative q, from the sample's other side, were dropped"
        )
        columns = columns[:, ~behind]
    for what, column in (("error bar", columns[2]), ("q resolution", columns[3])):
        if (column < 0).any():
            raise InputError(
                f"{curve.path} has a negative {what} at q = {columns[0][column < 0][0]:g}. Its "
                "columns must be q, R, the error of R and the q resolution, or be named."
            )
    return columns
