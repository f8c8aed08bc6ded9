"""A measurement from an ORSO data set, with its kernels where tofres wrote it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, Field

from tofres._base.constants import FWHM_PER_SIGMA
from tofres._base.errors import InputError, warn
from tofres._base.schema import checked
from tofres._base.types import Floats
from tofres._base.unused import not_used, used
from tofres._curves.curve import Curve, measurement_of, stated_or_given
from tofres._curves.headings import WIDTHS, Heading, read_headings
from tofres._curves.layout import Layout, given_layouts, with_warnings
from tofres._curves.options import ReadingOptions
from tofres._formats.orso_entries import converted
from tofres._formats.orso_reader import DataSet
from tofres._formats.spin import probe_code
from tofres._measurement.measurement import Measurement
from tofres._measurement.orso_layout import (
    COUNT_COLUMNS,
    FORMAT_VERSION,
    HEADER_KEY,
    RECIPE_COLUMNS,
)
from tofres._measurement.points import Counts, sorted_by_q
from tofres._resolution.instrument import Instrument
from tofres._resolution.resolution import (
    Resolution,
    cached_resolution,
    checked_widths,
    concatenate,
    of_widths,
)
from tofres._resolution.sources import GivenWidths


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


def from_dataset(dataset: DataSet, path: Path, reading: ReadingOptions) -> Measurement:
    described = dataset.header.get("columns")
    if not isinstance(described, list) or not all(isinstance(c, Mapping) for c in described):
        raise InputError(f"{path}: its ORSO header does not describe the columns. Copy it again.")
    if dataset.data.ndim != 2 or not 2 <= len(described) == dataset.data.shape[1]:
        raise InputError(
            f"{path}: its header describes {len(described)} columns, which its data do not match."
        )
    if dataset.get(HEADER_KEY) is None:
        return measurement_of(_curve(dataset, described, path, reading["columns"]), reading)
    not_used("columns", because=f"tofres wrote {path.name}, and knows its columns")
    curve = _curve(dataset, described, path, None)
    version = dataset.get(HEADER_KEY, "format_version")
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} holds kernels in format version {version}, and this tofres reads version "
            f"{FORMAT_VERSION}. Upgrade tofres."
        )
    ours = checked(_Ours, dataset.get(HEADER_KEY), f"{path}, under '{HEADER_KEY}'")
    curve = replace(curve, name=ours.name, provenance=ours.provenance)
    if reading["relative_fwhm"] is not None:
        return measurement_of(curve, reading)
    columns = {
        str(c.get("name")): values for c, values in zip(described, dataset.data.T, strict=True)
    }
    try:
        return _with_kernels(curve, ours, columns, reading)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None


def _curve(
    dataset: DataSet, described: list[Any], path: Path, columns: Sequence[str] | None
) -> Curve:
    if columns:
        used("columns")
        layouts, headings = given_layouts(dataset.data, columns, str(path))
        if len(layouts) > 1:
            raise InputError(f"{path}: an ORSO data set has one R, and --columns names several.")
        layout = layouts[0]
    else:
        headings = [Heading(None, name=str(column.get("name") or "")) for column in described]
        layout = with_warnings(_layout(described), dataset.data)
    curve = Curve(path, layout.numbers(dataset.data), warnings=list(layout.warnings))
    curve.notes = [f"columns {layout.describe(headings)} ({'as given' if columns else 'ORSO'})"]
    curve.q_unit = _q_unit(described[layout.columns["q"]], path)
    if "dr" in layout.columns and _value_is(described[layout.columns["dr"]], path) == "fwhm":
        sigma = dataset.data[:, layout.columns["dr"]] / FWHM_PER_SIGMA
        curve.numbers = curve.numbers._replace(sigma=sigma)
    if (column := layout.column(WIDTHS)) is not None:
        curve.width_is, curve.usual_width = _value_is(described[column], path), "sigma"
        curve.distribution = str(described[column].get("distribution") or "gaussian").lower()
        if "mantid" in str(dataset.get("reduction", "software")).lower():
            curve.width_warning = (
                "its resolution is taken as a sigma, as ORSO has it where a file does not say, "
                "but Mantid's column may be a FWHM. Pass --width-is sigma or --width-is fwhm"
            )
    _add_description(curve, dataset)
    return curve


def _layout(described: list[Any]) -> Layout:
    """Qz and R come first. Their errors say whose they are, or at least have telling names."""
    q_name, r_name = (str(column.get("name")) for column in described[:2])
    errors = {q_name: "dq", r_name: "dr", f"s{q_name}": "dq", f"s{r_name}": "dr"}
    columns = {"q": 0, "r": 1}
    for n, column in enumerate(described[2:], 2):
        name = str(column.get("error_of") or column.get("name"))
        by_name = None if column.get("error_of") else read_headings([name.lower()])[0].role
        if (role := errors.get(name, by_name)) in ("dr", "dq"):
            columns.setdefault(role, n)
    return Layout(columns)


def _q_unit(column: Mapping[str, Any], path: Path) -> str | None:
    if not (unit := re.sub(r"\s", "", str(column.get("unit") or "").lower())):
        return None
    if not re.fullmatch(r"(1/)?(nm|nanomet\w+|angstroms?|ang|aa?|å)(\^?-1)?", unit):
        raise InputError(
            f"{path}: the first column is in '{unit}'. ORSO wants Qz in 1/angstrom or 1/nm."
        )
    return "1/nm" if unit.lstrip("1/")[0] == "n" else "1/angstrom"


def _value_is(column: Mapping[str, Any], path: Path) -> str | None:
    means = str(column.get("value_is") or "").lower()
    if means not in ("", "sigma", "fwhm"):
        raise InputError(f"{path}: value_is is '{means}'. ORSO allows sigma or FWHM.")
    return means or None


def _add_description(curve: Curve, dataset: DataSet) -> None:
    name = dataset.get("data_source", "sample", "name")
    curve.name = None if name is None else str(name)
    settings = "data_source", "measurement", "instrument_settings"
    angle = *settings, "incident_angle"
    if isinstance(size := dataset.get(*angle, "magnitude"), int | float) and 0 < abs(size) < 85:
        curve.angle_deg = float(np.degrees(size) if dataset.get(*angle, "unit") == "rad" else size)
    curve.provenance = {
        key: str(value)
        for key in ("title", "instrument", "facility")
        if (value := dataset.get("data_source", "experiment", key)) is not None
    }
    probe = dataset.get("data_source", "experiment", "probe")
    curve.probe, curve.polarisation = probe_code(str(probe)), dataset.polarisation
    for key, said, understood, assumed in (
        ("probe", probe, curve.probe, "neutrons are"),
        ("polarization", dataset.get(*settings, "polarization"), curve.polarisation, "none is"),
    ):
        if said and not understood:
            curve.warnings.append(f"its {key} {str(said)[:60]!r} is unknown, so {assumed} assumed")
    wavelength = dataset.get(*settings, "wavelength", "magnitude")
    if curve.probe == "x-ray" and isinstance(wavelength, int | float) and wavelength > 0:
        unit = dataset.get(*settings, "wavelength", "unit") or "angstrom"
        try:
            curve.provenance["wavelength_angstrom"] = converted(wavelength, "length", unit)
        except InputError:
            curve.warnings.append(f"its wavelength's unit, {str(unit)[:60]!r}, is unknown")


def _with_kernels(
    curve: Curve, ours: _Ours, columns: dict[str, Floats], reading: ReadingOptions
) -> Measurement:
    counted = [columns[name] for name in COUNT_COLUMNS if name in columns]
    if any(c is None for c in curve.numbers) or not set(RECIPE_COLUMNS) <= columns.keys():
        raise InputError(
            f"it lacks columns that tofres wrote. Remove '{HEADER_KEY}' from its header."
        )
    data = np.array([*curve.numbers, *(columns[c] for c in RECIPE_COLUMNS), *counted])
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
    resolution = concatenate(parts)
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
    not_used("width_is", "q_unit", "angle_deg", because=f"{curve.path.name} holds its own kernels")
    measurement = Measurement(
        data[1],
        data[2],
        resolution,
        counts,
        ours.name,
        tuple(ours.notes),
        ours.provenance,
        polarisation=curve.polarisation or "unpolarized",
        probe=stated_or_given(curve, reading, "probe") or "neutron",
    )
    return sorted_by_q(measurement)


def _resolution(recipe: _Recipe, data: Floats, reading: ReadingOptions) -> Resolution:
    if recipe.instrument is None:
        shape: Literal["gaussian", "uniform"] = (
            "uniform" if recipe.method == "uniform" else "gaussian"
        )
        used("angle_deg")
        angle = reading["angle_deg"] or recipe.angle_deg or None
        return of_widths(
            GivenWidths(*checked_widths(data[0], data[3]), shape, angle, recipe.cut_sigmas)
        )
    bins = np.column_stack([data[5], data[5] + data[6]]).astype(np.int64)
    return cached_resolution(recipe.instrument, recipe.angle_deg or 0.0, recipe.method, bins)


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
