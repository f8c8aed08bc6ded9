"""A reduced curve as a file gives it, and the checks that make it a measurement."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np

from tofres._base.constants import FWHM_PER_SIGMA
from tofres._base.errors import InputError, warn
from tofres._base.several import listed
from tofres._base.types import Floats
from tofres._base.unused import not_used, used
from tofres._curves.headings import given_headings
from tofres._curves.options import ReadingOptions
from tofres._curves.plausibility import Numbers, too_bright
from tofres._measurement.measurement import Measurement
from tofres._measurement.parts import passes
from tofres._measurement.points import Origin, sorted_by_q
from tofres._resolution.instrument import as_instrument
from tofres._resolution.resolution import checked_widths, of_widths
from tofres._resolution.sources import GivenWidths, check_angle
from tofres._runs.readers import angle_of_raw_file
from tofres._sample.spin_states import UNPOLARISED, checked_state

_FWHM_PER_SIGMA = {
    "uniform": math.sqrt(12),
    "rectangular": math.sqrt(12),
    "triangular": math.sqrt(6),
}
_SUSPECT_Q = 2.0  # 1/Å
_PER_ANGSTROM = {"1/angstrom": 1, "1/nm": 10}
_SAME_ANGLE = 0.05  # relative; a setpoint and a measured angle differ by less


@dataclass
class Curve:
    """None stands for whatever the file does not say."""

    path: Path
    numbers: Numbers
    q_unit: str | None = None
    width_unit: str | None = None  # where it has one of its own
    width_is: str | None = None
    usual_width: str | None = None  # what this kind of file holds, unless it says otherwise
    width_warning: str | None = None  # why that may not hold here
    distribution: str = "gaussian"
    angle_deg: float | None = None
    joined_deg: list[float] = field(default_factory=list)  # the angles that its header lists
    name: str | None = None
    label: str | None = None  # among the file's data sets
    polarisation: str | None = None
    probe: str | None = None
    provenance: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def checked_reading(reading: ReadingOptions) -> ReadingOptions:
    """The options in their plain form, if they are possible."""
    width_is, columns = reading["width_is"], reading["columns"]
    if width_is is not None and width_is.lower() not in ("sigma", "fwhm"):
        raise InputError(f"A width is 'sigma' or 'fwhm', not '{width_is}'.")
    if reading["relative_fwhm"] is not None and not 0 <= reading["relative_fwhm"] < 1:
        raise InputError("The relative FWHM is a fraction below 1, such as 0.05 for 5 %.")
    if reading["q_unit"] not in (None, *_PER_ANGSTROM):
        raise InputError(f"The unit of q is '1/angstrom' or '1/nm', not '{reading['q_unit']}'.")
    if reading["probe"] not in (None, "neutron", "x-ray"):
        raise InputError(f"The probe is 'neutron' or 'x-ray', not '{reading['probe']}'.")
    states = [] if reading["polarisation"] is None else listed(reading["polarisation"])
    if states[1:]:
        raise InputError(f"{len(states)} spin states for one curve. Give one for each file.")
    state = checked_state(states[0]) if states else None
    reading = {**reading, "angle_deg": _angles(reading), "polarisation": state}
    if columns is not None:
        columns = tuple(columns.replace(",", " ").split() if isinstance(columns, str) else columns)
        given_headings(columns)
    if reading["instrument"] is None:
        return {**reading, "columns": columns}
    not_used("width_is", "relative_fwhm", because="--instrument gives the kernels")
    instruments = [as_instrument(one) for one in listed(reading["instrument"])]
    exact: ReadingOptions = {
        "instrument": instruments if instruments[1:] else instruments[0],
        "columns": columns,
    }
    return {**reading, **exact, "width_is": None, "relative_fwhm": None}


def _angles(reading: ReadingOptions) -> float | list[float] | None:
    """Several only with an instrument. A raw run that serves as that gives its own."""
    angles = [] if reading["angle_deg"] is None else listed(reading["angle_deg"])
    if reading["instrument"] is not None and not angles:
        angles = [angle_of_raw_file(one) for one in listed(reading["instrument"])]
        if None in angles:
            raise InputError("Kernels from an instrument need the angle too. Pass --angle.")
    if len(angles) > 1 and reading["instrument"] is None:
        raise InputError("Several angles for one curve need --instrument. Without it, give one.")
    for angle in angles:
        check_angle(angle)
    return angles if len(angles) > 1 else next(iter(angles), None)


def one_angle(reading: ReadingOptions) -> float | None:
    return None if isinstance(angle := reading["angle_deg"], Sequence) else angle


def measurement_of(curve: Curve, reading: ReadingOptions) -> Measurement:
    notes, warnings = list(curve.notes), list(curve.warnings)
    q, values, sigma, width = _clean_columns(curve, warnings)
    unit = stated_or_given(curve, reading, "q_unit")
    probe = stated_or_given(curve, reading, "probe")
    if unit is None:
        warnings += _unit_warnings(q, values, probe or "neutron")
    unit = unit or "1/angstrom"
    q, width = q / _PER_ANGSTROM[unit], width / _PER_ANGSTROM[curve.width_unit or unit]
    if sigma.any() and (zeros := np.sum(sigma == 0)):
        warnings.append(f"{zeros} points have an error bar of zero; a fit leaves them out")
    elif (given := curve.numbers.sigma) is not None and not (sigma.any() or np.isnan(given).all()):
        warnings.append("every error bar is zero")
    width, shape, width_is = _resolution(curve, reading, q, width, warnings)
    notes.append(f"q in {unit}; resolution: {width_is or 'sigma or FWHM?'}")
    notes += [f"measured with {probe}s"] * (probe == "x-ray")
    try:
        stated = GivenWidths(*checked_widths(q, width), shape, _angle(curve, reading, warnings))
    except InputError as error:
        raise InputError(f"{curve.path}: {error}") from None
    for warning in warnings:
        warn(f"{curve.path.name}: {warning}.")
    unknown_kind = (
        f"{curve.path} does not say whether its q resolution is a sigma or a FWHM, which differ "
        "2.35-fold. Pass --width-is sigma or --width-is fwhm (in Python, "
        'tofres.load(…, width_is="sigma") or "fwhm").'
    )
    several = len(curve.joined_deg) > 1
    joined = {"joined": {"angles_deg": curve.joined_deg, "points": len(q)}} if several else {}
    measurement = Measurement(
        values,
        sigma,
        of_widths(stated),
        name=curve.name or curve.path.stem,
        notes=tuple(f"{curve.path.name}: {note}" for note in (*notes, *warnings)),
        provenance=curve.provenance | joined,
        _stitches=np.column_stack([passes(q), np.zeros(len(q))]),
        _origin=Origin(width_error=None if width_is else unknown_kind),
        polarisation=stated_or_given(curve, reading, "polarisation") or UNPOLARISED,
        probe=probe or "neutron",
    )
    return sorted_by_q(measurement)


def stated_or_given(
    curve: Curve, reading: ReadingOptions, option: Literal["q_unit", "probe", "polarisation"]
) -> str | None:
    """The file's own word stands, as the option may be meant for another of several files."""
    stated: str | None = getattr(curve, option)
    given = cast(str | None, reading[option])
    if stated and given not in (None, stated):
        not_used(option, because=f"{curve.path.name} states {stated}")
    else:
        used(option)
    return stated or given


def _unit_warnings(q: Floats, values: Floats, probe: str) -> list[str]:
    mend = "If it is in 1/nm, pass --q-unit 1/nm; if it is an angle, convert it"
    if q.max() > _SUSPECT_Q:
        return [f"q reaches {q.max():.3g}, taken as 1/Å. {mend}"]
    if too_bright(q, values, probe):
        x_rays = "; if these are X-rays, pass --probe x-ray" * (probe == "neutron")
        return [f"R stays higher than it can for {probe}s, with q taken as 1/Å. {mend}{x_rays}"]
    return []


def _resolution(
    curve: Curve, reading: ReadingOptions, q: Floats, width: Floats, warnings: list[str]
) -> tuple[Floats, Literal["gaussian", "uniform"], str | None]:
    """Each point's sigma q, the kernels' shape, and what the widths were taken for."""
    if reading["relative_fwhm"] is not None:
        used("relative_fwhm")
        not_used("width_is", because="--relative-fwhm replaces the file's resolution")
        what = f"a FWHM of {100 * reading['relative_fwhm']:g} % of q, as given"
        return q * reading["relative_fwhm"] / FWHM_PER_SIGMA, "gaussian", what
    if not width.any() or reading["instrument"] is not None:
        not_used("width_is", because=f"{curve.path.name} has no resolution column")
        return width, "gaussian", "none"  # an instrument's kernels replace them
    used("width_is")
    given = reading["width_is"] and reading["width_is"].lower()
    if given and curve.width_is and given != curve.width_is:
        warnings.append(
            f"it calls its resolution a {curve.width_is}; --width-is makes it a {given}"
        )
    if curve.width_warning and not (given or curve.width_is):
        warnings.append(curve.width_warning)
    width_is = given or curve.width_is or curve.usual_width
    if width_is == "fwhm":
        width = width / _FWHM_PER_SIGMA.get(curve.distribution, FWHM_PER_SIGMA)
    if curve.distribution in ("uniform", "rectangular"):
        return width, "uniform", width_is
    if curve.distribution != "gaussian":
        warnings.append(f"its {curve.distribution} resolution is replaced by a Gaussian")
    return width, "gaussian", width_is


def _angle(curve: Curve, reading: ReadingOptions, warnings: list[str]) -> float | None:
    used("angle_deg")
    given, stated = one_angle(reading), curve.angle_deg
    if given and stated and not math.isclose(abs(given), abs(stated), rel_tol=_SAME_ANGLE):
        warnings.append(f"it states an angle of {stated:g}°; --angle makes it {given:g}°")
    return given or stated


def _clean_columns(curve: Curve, warnings: list[str]) -> Floats:
    """q, R, sigma and width, with zeros for a column that is absent and without unusable rows."""
    absent = np.zeros(len(curve.numbers.q))
    optional = [absent if c is None or np.isnan(c).all() else c for c in curve.numbers[2:]]
    columns = np.array([*curve.numbers[:2], *optional])
    whole = (abs(columns) < 1e100).all(axis=0)
    if not whole.all():
        warnings.append(f"{np.sum(~whole)} rows with NaN, infinite or empty cells were dropped")
    columns = columns[:, whole]
    if not columns.size:
        raise InputError(f"{curve.path} has no row in which q and R are both numbers.")
    if (columns[0] <= 0).all():
        columns[0] = -columns[0]
        columns[3] = abs(columns[3])
    elif (behind := columns[0] < 0).any():
        warnings.append(
            f"{behind.sum()} rows with negative q, from the sample's other side, were dropped"
        )
        columns = columns[:, ~behind]
    if (negative := columns[2] < 0).any():
        raise InputError(
            f"{curve.path} has a negative error bar at q = {columns[0][negative][0]:g}. Mend it, "
            "or say what the columns are with --columns."
        )
    if (negative := columns[3] < 0).any():
        warnings.append(
            f"the resolution is negative at {negative.sum()} points; its sign is dropped"
        )
        columns[3] = abs(columns[3])
    return columns
