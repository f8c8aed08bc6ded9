"""A measurement from an ORSO data set that tofres wrote, with its kernels and counts."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, Field

from tofres._base.errors import InputError, warn
from tofres._base.schema import checked
from tofres._base.types import Floats
from tofres._base.unused import not_used, used
from tofres._curves.curve import Curve, measurement_of, one_angle, stated_or_given
from tofres._curves.options import ReadingOptions
from tofres._formats.orso_reader import DataSet
from tofres._measurement.measurement import Measurement
from tofres._measurement.orso_layout import (
    CELL_COLUMN,
    COUNT_COLUMNS,
    FORMAT_VERSIONS,
    HEADER_KEY,
    LEAKAGE_COLUMNS,
    RECIPE_COLUMNS,
    STITCH_COLUMNS,
)
from tofres._measurement.picture import Picture
from tofres._measurement.points import Counts, Origin, sorted_by_q
from tofres._resolution.cell_setting import CellSetting
from tofres._resolution.cell_text import from_lines
from tofres._resolution.instrument import Instrument
from tofres._resolution.resolution import (
    Resolution,
    cached_resolution,
    checked_widths,
    concatenate,
    kernel_set,
    of_setting,
    of_widths,
)
from tofres._resolution.sources import GivenWidths, check_angle, check_method
from tofres._sample.spin_states import Devices

Columns = dict[str, Floats]  # by name; the first four are "q", "r", "dr" and "dq"
_DAMAGED = "its rows are empty or do not match its settings. Copy it again."


class _Recipe(BaseModel, defer_build=True):
    method: Literal["exact", "paper", "gaussian", "central-limit", "uniform"]
    angle_deg: Annotated[float, Field(gt=-85, lt=85)] | None = None
    instrument: Instrument | None = None
    cut_sigmas: Annotated[float, Field(ge=0.1, le=20)] = 6.0
    beam_pixel: Annotated[float, Field(ge=-1e6, le=1e6)] | None = None
    cells: list[str] | None = None


class _Ours(BaseModel, defer_build=True):
    name: str
    notes: list[str]
    provenance: dict[str, Any]
    settings: list[_Recipe]
    images: list[Any] = []
    provenance_keys: list[str] | None = None  # any others were inherited from the first data set


def own_measurement(
    curve: Curve, dataset: DataSet, columns: Columns, reading: ReadingOptions
) -> Measurement:
    path, version = curve.path, dataset.get(HEADER_KEY, "format_version")
    if version not in FORMAT_VERSIONS:
        raise InputError(
            f"{path} holds kernels in format version {version}, and this tofres reads versions up "
            f"to {FORMAT_VERSIONS[-1]}. Upgrade tofres."
        )
    ours = checked(_Ours, dataset.get(HEADER_KEY), f"{path}, under '{HEADER_KEY}'")
    if (keys := ours.provenance_keys) is not None:
        ours.provenance = {key: ours.provenance.get(key) for key in keys}
    curve = replace(curve, name=ours.name, provenance=ours.provenance)
    if reading["relative_fwhm"] is not None:
        return _with_widths(curve, columns, reading)
    try:
        return _with_kernels(curve, ours, _whole_rows(curve, ours, columns), reading)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None


def _with_widths(curve: Curve, columns: Columns, reading: ReadingOptions) -> Measurement:
    """Without its kernels, but still with its leakage."""
    measurement = measurement_of(curve, reading)
    own = {name: columns[name] for name in LEAKAGE_COLUMNS if name in columns}
    q = columns.get("q", curve.numbers.q)
    whole = np.flatnonzero(np.isfinite([q, *own.values()]).all(axis=0))
    if (leakage := _leakage({name: x[whole] for name, x in {"q": q, **own}.items()})) is None:
        return measurement
    nearest = abs(q[whole] - measurement.q[:, None]).argmin(axis=1)
    return replace(measurement, _leakage=leakage[nearest])


def _whole_rows(curve: Curve, ours: _Ours, columns: Columns) -> Columns:
    """Of the columns that are read back, in the order of their settings and channels."""
    needed = [*RECIPE_COLUMNS, *[CELL_COLUMN] * any(one.cells for one in ours.settings)]
    if any(c is None for c in curve.numbers) or not set(needed) <= columns.keys():
        raise InputError(
            f"it lacks columns that tofres wrote. Remove '{HEADER_KEY}' from its header."
        )
    names = [
        *needed,
        *(name for name in (*COUNT_COLUMNS, *STITCH_COLUMNS, *LEAKAGE_COLUMNS) if name in columns),
    ]
    data = np.array([*curve.numbers, *(columns[name] for name in names)])
    whole = (abs(data) < 1e100).all(axis=0)
    if not whole.all():
        warn(
            f"{curve.path.name}: {np.sum(~whole)} rows with NaN, infinite or empty cells were"
            " dropped."
        )
    own = dict(zip(["q", "r", "dr", "dq", *names], data[:, whole], strict=True))
    if (
        not whole.any()
        or not np.isin(own["setting"], range(len(ours.settings))).all()
        or (own["dr"] < 0).any()
        or any((abs(own[name]) > 1e9).any() for name in needed)
    ):
        raise InputError(_DAMAGED)
    order = np.lexsort((own["first_channel"], own["setting"]))
    return {name: values[order] for name, values in own.items()}


def _with_kernels(curve: Curve, ours: _Ours, rows: Columns, reading: ReadingOptions) -> Measurement:
    parts = [
        _resolution(
            ours.settings[int(n)], {k: v[rows["setting"] == n] for k, v in rows.items()}, reading
        )
        for n in np.unique(rows["setting"])
    ]
    resolution, q = concatenate(parts), rows["q"]
    if (
        len(resolution) != len(q)
        or (abs(resolution.mean_q - q) > 0.01 * resolution.sigma_q + 1e-5 * abs(q)).any()
    ):
        warn(
            f"{curve.path.name}: its Qz column no longer matches its kernels, so Gaussians of its "
            "sQz are used. To correct the angle, fit angle_offset_deg on the unchanged file."
        )
        return _with_widths(curve, rows, reading)
    not_used("width_is", "q_unit", "angle_deg", because=f"{curve.path.name} holds its own kernels")
    stitched = set(STITCH_COLUMNS) <= rows.keys()
    measurement = Measurement(
        rows["r"],
        rows["dr"],
        resolution,
        _counts(rows, curve.path) if set(COUNT_COLUMNS) <= rows.keys() else None,
        ours.name,
        tuple(ours.notes),
        ours.provenance,
        polarisation=stated_or_given(curve, reading, "polarisation") or "unpolarized",
        probe=stated_or_given(curve, reading, "probe") or "neutron",
        _origin=Origin(pictures=_pictures(ours, curve.path)),
        _leakage=_leakage(rows),
        _stitches=np.column_stack([rows[name] for name in STITCH_COLUMNS])
        if stitched
        else np.column_stack([rows["setting"], 0 * q]),
    )
    return sorted_by_q(measurement)


def _leakage(rows: Columns) -> Floats | None:
    if not any(name in rows for name in LEAKAGE_COLUMNS):
        return None
    found = np.array([rows.get(name, np.nan * rows["q"]) for name in LEAKAGE_COLUMNS])
    devices = Devices(*found)
    shares = found[:-1]
    if not (((shares >= 0) & (shares <= 1)).all() and (abs(devices.flipped_spin) == 1).all()):
        raise InputError("its columns of efficiencies are damaged or missing. Copy it again.")
    return found.T


def _pictures(ours: _Ours, path: Path) -> tuple[Picture, ...]:
    try:
        return tuple(checked(Picture, one, str(path)) for one in ours.images)
    except InputError:
        warn(
            f"{path.name}: its pictures of the detector are damaged. The curve does not need them."
        )
        return ()


def _resolution(recipe: _Recipe, rows: Columns, reading: ReadingOptions) -> Resolution:
    if recipe.instrument is None:
        shape: Literal["gaussian", "uniform"] = (
            "uniform" if recipe.method == "uniform" else "gaussian"
        )
        used("angle_deg")
        angle = one_angle(reading) or recipe.angle_deg or None
        return of_widths(
            GivenWidths(*checked_widths(rows["q"], rows["dq"]), shape, angle, recipe.cut_sigmas)
        )
    if recipe.cells:
        return _of_cells(recipe, recipe.instrument, rows[CELL_COLUMN])
    first = rows["first_channel"]
    bins = np.column_stack([first, first + rows["channels_merged"]]).astype(np.int64)
    return cached_resolution(recipe.instrument, recipe.angle_deg or 0.0, recipe.method, bins)


def _of_cells(recipe: _Recipe, instrument: Instrument, groups: Floats) -> Resolution:
    check_method(recipe.method)
    check_angle(angle := recipe.angle_deg or 0.0)
    cells = from_lines(recipe.cells or (), instrument)
    if recipe.beam_pixel is None:
        raise InputError(_DAMAGED)
    whole = of_setting(
        CellSetting.of(instrument, angle, cells, recipe.beam_pixel).using(recipe.method)
    )
    if not np.isin(groups, lit := kernel_set(whole).rows).all():
        raise InputError(_DAMAGED)
    return whole[np.searchsorted(lit, groups)]


def _counts(rows: Columns, path: Path) -> Counts | None:
    """The counts, unless R was edited after they were written."""
    counts = Counts(*(rows[name] for name in COUNT_COLUMNS))
    divisor = counts.normalisation * counts.direct
    possible = (divisor > 0) & (counts.direct > 0) & (counts.background_variance >= 0)
    if (
        possible.all()
        and (
            abs(counts.reflected - counts.background - rows["r"] * divisor)
            <= 0.01 * rows["dr"] * divisor
        ).all()
    ):
        return counts
    warn(f"{path.name}: R no longer matches the stored counts, so they are ignored.")
    return None
