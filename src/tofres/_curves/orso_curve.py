"""A measurement from an ORSO data set."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tofres._base.constants import FWHM_PER_SIGMA
from tofres._base.errors import InputError
from tofres._base.unused import not_used, used
from tofres._curves.curve import Curve, measurement_of
from tofres._curves.headings import WIDTHS, Heading, read_headings
from tofres._curves.layout import Layout, given_layouts, with_warnings
from tofres._curves.options import ReadingOptions
from tofres._curves.own_orso import own_measurement
from tofres._formats.orso_entries import converted
from tofres._formats.orso_reader import DataSet
from tofres._formats.spin import probe_code
from tofres._measurement.measurement import Measurement
from tofres._measurement.orso_layout import (
    HEADER_KEY,
)
from tofres._measurement.states import CORRECTED, LEAKAGE

_SPIN_CORRECTION = r"polari[sz]|flipper|spin|wildes|fredrikze"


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
    columns = {
        str(c.get("name")): values for c, values in zip(described, dataset.data.T, strict=True)
    }
    return own_measurement(_curve(dataset, described, path, None), dataset, columns, reading)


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
    each = dataset.get(*angle, "individual_magnitudes")
    if isinstance(each, list) and all(isinstance(size, int | float) for size in each):
        per_unit = np.degrees(1.0) if dataset.get(*angle, "unit") == "rad" else 1.0
        curve.joined_deg = sorted({round(float(size * per_unit), 2) for size in each})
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
    corrections = dataset.get("reduction", "corrections")
    done = [str(text).lower() for text in corrections] if isinstance(corrections, list) else []
    if any(re.search(_SPIN_CORRECTION, text) and "not " not in text for text in done):
        curve.provenance[LEAKAGE] = CORRECTED
    wavelength = dataset.get(*settings, "wavelength", "magnitude")
    if curve.probe == "x-ray" and isinstance(wavelength, int | float) and wavelength > 0:
        unit = dataset.get(*settings, "wavelength", "unit") or "angstrom"
        try:
            curve.provenance["wavelength_angstrom"] = converted(wavelength, "length", unit)
        except InputError:
            curve.warnings.append(f"its wavelength's unit, {str(unit)[:60]!r}, is unknown")
