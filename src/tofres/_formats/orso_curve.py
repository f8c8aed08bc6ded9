"""A measurement from an ORSO data set, with its kernels where tofres wrote it."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, Field

from tofres._constants import FWHM_PER_SIGMA
from tofres._errors import InputError, warn
from tofres._formats.curve import Curve, Reading, measurement_of
from tofres._formats.orso_layout import COUNT_COLUMNS, FORMAT_VERSION, HEADER_KEY, RECIPE_COLUMNS
from tofres._formats.orso_reader import DataSet
from tofres._instrument.instrument import Instrument
from tofres._measurement.measurement import Counts, Measurement
from tofres._resolution.resolution import Resolution, checked_widths, joined, of_widths, shared
from tofres._resolution.sources import Stated
from tofres._schema import checked
from tofres._types import Floats


class _Recipe(BaseModel, defer_build=True):
    method: Literal["exact", "paper", "gaussian", "central-limit", "uniform"]
    angle_deg: Annotated[float, Field(gt=-85, lt=85)] | None = None
    instrument: Instrument | None = None
    cut_sigmas: Annotated[float, Field(ge=0.1, le=20)] = 6.0


class _Ours(BaseModel, defer_build=True):
    name: str
    notes: list[str]
    provenance: dict[str, Any]
    settings: list[_Recipe]


def from_dataset(dataset: DataSet, path: Path, reading: Reading) -> Measurement:
    described = dataset.header.get("columns")
    if not isinstance(described, list) or not all(isinstance(c, Mapping) for c in described):
        raise InputError(f"{path}: its ORSO header does not describe the columns. Copy it again.")
    if dataset.data.ndim != 2 or not 2 <= len(described) == dataset.data.shape[1]:
        raise InputError(
            f"{path}: its header describes {len(described)} columns, which its data do not match."
        )
    curve = _curve(dataset, described, path)
    if dataset.get(HEADER_KEY) is None:
        return measurement_of(curve, reading)
    version = dataset.get(HEADER_KEY, "format_version")
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} holds kernels in format version {version}, and this tofres reads version "
            f"{FORMAT_VERSION}. Upgrade tofres."
        )
    ours = checked(_Ours, dataset.get(HEADER_KEY), f"{path}, under '{HEADER_KEY}'")
    curve = replace(curve, name=ours.name, provenance=ours.provenance)
    if reading.relative_fwhm is not None:
        return measurement_of(curve, reading)
    columns = {
        str(c.get("name")): values for c, values in zip(described, dataset.data.T, strict=True)
    }
    try:
        return _with_kernels(curve, ours, columns, reading)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None


def _curve(dataset: DataSet, described: list[Any], path: Path) -> Curve:
    unit = re.sub(r"\s", "", str(described[0].get("unit") or "1/angstrom").lower())
    if not re.fullmatch(r"(1/)?(nm|nanomet\w+|angstroms?|ang|aa?|å)(\^?-1)?", unit):
        raise InputError(
            f"{path}: the first column is in '{unit}'. ORSO wants Qz in 1/angstrom or 1/nm."
        )
    curve = Curve(
        path,
        dataset.data[:, 0],
        dataset.data[:, 1],
        q_unit="1/nm" if unit.lstrip("1/")[0] == "n" else "1/angstrom",
    )
    q_name, r_name = (str(column.get("name")) for column in described[:2])
    for column, values in zip(described[2:], dataset.data.T[2:], strict=True):
        of = column.get("error_of") or {
            f"s{q_name}": q_name,
            f"s{r_name}": r_name,
            "sQ": q_name,
        }.get(str(column.get("name")))
        means = str(column.get("value_is") or "sigma").lower()
        if of in (q_name, r_name) and means not in ("sigma", "fwhm"):
            raise InputError(f"{path}: value_is is '{means}'. ORSO allows sigma or FWHM.")
        if of == r_name and curve.sigma is None:
            curve.sigma = values / (FWHM_PER_SIGMA if means == "fwhm" else 1)
        elif of == q_name and curve.width is None:
            curve.width, curve.width_is = values, means
            curve.distribution = str(column.get("distribution") or "gaussian").lower()
    name = dataset.get("data_source", "sample", "name")
    curve.name = None if name is None else str(name)
    angle = "data_source", "measurement", "instrument_settings", "incident_angle"
    if isinstance(size := dataset.get(*angle, "magnitude"), int | float) and 0 < abs(size) < 85:
        curve.angle_deg = float(np.degrees(size) if dataset.get(*angle, "unit") == "rad" else size)
    curve.provenance = {
        key: str(value)
        for key in ("title", "instrument", "facility")
        if (value := dataset.get("data_source", "experiment", key)) is not None
    }
    return curve


def _with_kernels(
    curve: Curve, ours: _Ours, columns: dict[str, Floats], reading: Reading
) -> Measurement:
    counted = [columns[name] for name in COUNT_COLUMNS if name in columns]
    if curve.sigma is None or curve.width is None or not set(RECIPE_COLUMNS) <= columns.keys():
        raise InputError(
            f"it lacks columns that tofres wrote. Remove '{HEADER_KEY}' from its header."
        )
    data = np.array(
        [
            curve.q,
            curve.reflectivity,
            curve.sigma,
            curve.width,
            *(columns[c] for c in RECIPE_COLUMNS),
            *counted,
        ]
    )
    whole = (abs(data) < 1e100).all(axis=0)
    if not whole.all():
        warn(
            f"{curve.path.name}: {np.sum(~whole)} rows with NaN, infinite or empty cells were"
            " dropped."
        )
    data = data[:, whole]
    if (
        not data.size
        or not np.isin(data[4], range(len(ours.settings))).all()
        or (data[2] < 0).any()
        or (abs(data[5:7]) > 1e9).any()
    ):
        raise InputError("its rows are empty or do not match its settings. Copy it again.")
    data = data[:, np.lexsort((data[5], data[4]))]
    parts = [
        _resolution(ours.settings[int(n)], data[:, data[4] == n], reading)
        for n in np.unique(data[4])
    ]
    resolution = joined(parts)
    if (
        len(resolution) != data.shape[1]
        or (
            abs(resolution.mean_q - data[0]) > 0.01 * resolution.sigma_q + 1e-5 * abs(data[0])
        ).any()
    ):
        warn(
            f"{curve.path.name}: its Qz column no longer matches its kernels, so Gaussians of its "
            "sQz are used. To correct the angle, fit angle_offset_deg on the unchanged file."
        )
        return measurement_of(curve, reading)
    counts = _counts(data, curve.path) if len(counted) == len(COUNT_COLUMNS) else None
    return Measurement(
        data[1], data[2], resolution, counts, ours.name, tuple(ours.notes), ours.provenance
    )[:]


def _resolution(recipe: _Recipe, data: Floats, reading: Reading) -> Resolution:
    if recipe.instrument is None:
        shape: Literal["gaussian", "uniform"] = (
            "uniform" if recipe.method == "uniform" else "gaussian"
        )
        angle = reading.angle_deg or recipe.angle_deg or None
        return of_widths(Stated(*checked_widths(data[0], data[3]), shape, angle, recipe.cut_sigmas))
    bins = np.column_stack([data[5], data[5] + data[6]]).astype(np.int64)
    return shared(recipe.instrument, recipe.angle_deg or 0.0, recipe.method, bins)


def _counts(data: Floats, path: Path) -> Counts | None:
    """The counts, unless R was edited after they were written."""
    counts = Counts(*data[7:])
    divisor = counts.normalisation * counts.direct
    possible = (divisor > 0) & (counts.direct > 0) & (counts.background_variance >= 0)
    if (
        possible.all()
        and (
            abs(counts.reflected - counts.background - data[1] * divisor)
            <= 0.01 * data[2] * divisor
        ).all()
    ):
        return counts
    warn(f"{path.name}: R no longer matches the stored counts, so they are ignored.")
    return None
