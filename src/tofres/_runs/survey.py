"""What an HDF5 file of unknown layout seems to hold, and a table [layout] to start from."""

import json
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tofres._base.errors import InputError
from tofres._formats import hdf
from tofres._instrument.layout import UNITS, kind_of, plain_unit

_MOST_MEMBERS, _DEEPEST, _MOST_LISTED = 20_000, 12, 40
_SMALL = 1000  # values, up to which a data set may be a setting or a scan of one
_MOST_SCAN_POINTS = 16  # a shorter axis than this is hardly one of pixels
# What each key's data set is usually called, and the unit to suggest where it states none
_NAMES = {
    "monitor": (r"mon(itor|sum)|bm\d", ""),
    "time_s": (r"duration|count(ing)?_?time|(^|/)time$|live_?time", "s"),
    "angle_deg": (
        r"(^|[/_])(omega|theta|s?om|sth|san|(sample|grazing|incident)_?angle)($|[/_])",
        "deg",
    ),
    "arm_deg": (
        r"two_?theta|2theta|(^|/)(tth|dan|detrot)($|/)|(detector|arm)[/_]?angle|polar_angle",
        "deg",
    ),
    "frequency_hz": (r"speed|freq|rpm", "Hz"),
    "slit.1.gap_mm": (r"(slit|(^|/)s\d).*(gap|width|height|opening)", "mm"),
    "slit.2.gap_mm": (r"(slit|(^|/)s\d).*(gap|width|height|opening)", "mm"),
    "disk.2.phase_offset_deg": (r"phase", "deg"),
    "detector.position_mm": (r"det.*(distance|position)", "mm"),
}
_NO_READING = r"offset_|wanted|target|setpoint|demand"


class Found(NamedTuple):
    path: str
    shape: tuple[int, ...]
    unit: str
    first: float | None  # its first value, if it is small
    rises: bool
    is_whole: bool


class Survey(NamedTuple):
    likely: list[tuple[str, Found]]  # with what each may be
    layout: str  # TOML


def survey(path: Path) -> Survey:
    with hdf.opened(path) as file:
        found = _numbers_in(file)
    arrays = [one for one in found if math.prod(one.shape) > 8 and not one.rises]
    if not arrays:
        raise InputError(
            f"{path} holds no array that could be counts. Check that it is a raw file."
        )
    counts = max(
        arrays, key=lambda one: (not _named(one, "monitor"), math.prod(one.shape), one.is_whole)
    )
    times = [
        one for one in found if one.rises and {one.shape[-1], one.shape[-1] - 1} & {*counts.shape}
    ]
    edges = max(
        times,
        key=lambda one: (bool(re.search(r"tof|time|flight", one.path, re.I)), one.shape),
        default=None,
    )
    likely = [("counts", counts), *([("edges_us", edges)] if edges else [])]
    for key in _NAMES:
        taken = {one.path for _, one in likely}
        fitting = [one for one in found if one.path not in taken and _named(one, key)]
        fitting = [one for one in fitting if key == "monitor" or one.first is not None]
        likely += [(key, one) for one in fitting[:1]]
    taken = {one.path for _, one in likely}
    others = [
        one
        for one in found
        if one.path not in taken and (one in arrays or any(_named(one, key) for key in _NAMES))
    ]
    layout = _layout(dict(likely), _axes(counts.shape, edges))
    return Survey([*likely, *(("", one) for one in others)][:_MOST_LISTED], layout)


def _named(one: Found, key: str) -> bool:
    return bool(re.search(_NAMES[key][0], one.path, re.I)) and not re.search(
        _NO_READING, one.path, re.I
    )


def _numbers_in(file: hdf.Group) -> list[Found]:
    found, waiting, members = [], [("", file)], 0
    while waiting and members < _MOST_MEMBERS:
        above, group = waiting.pop(0)
        for name in group:
            members += 1
            try:
                item = group[name]
            except (InputError, KeyError):  # a link that leads nowhere hides nothing else
                continue
            if isinstance(item, hdf.Group):
                waiting += [(f"{above}{name}/", item)] * (above.count("/") < _DEEPEST)
            elif (
                getattr(item, "shape", None) is not None and item.dtype.kind in "iuf" and item.size
            ):
                found.append(_described(f"{above}{name}", item))
    return found


def _described(path: str, data: Any) -> Found:
    is_row = data.size == max(data.shape, default=1) and data.size <= 1000 * _SMALL
    values = np.ravel(data[()]).astype(float) if is_row else np.empty(0)
    return Found(
        path,
        tuple(data.shape),
        hdf.unit_of(data),
        float(values[0])
        if 0 < len(values) <= _MOST_SCAN_POINTS and np.isfinite(values[0])
        else None,
        len(values) > 8 and bool((np.diff(values) > 0).all()),
        data.dtype.kind != "f",
    )


def _axes(shape: tuple[int, ...], edges: Found | None) -> list[str]:
    size = max(edges.shape) if edges else max(shape)
    time = shape.index(size - 1) if edges and size - 1 in shape else shape.index(size)
    axes = ["sum"] * len(shape)
    axes[time] = "time"
    others = sorted((n for n in range(len(shape)) if n != time), key=lambda n: -shape[n])
    if others and shape[others[0]] >= _MOST_SCAN_POINTS:
        axes[others[0]] = "pixel"
    if axes[0] == "sum" and 1 < shape[0] < _MOST_SCAN_POINTS:
        axes[0] = "scan"
    return axes


def _quoted(text: str) -> str:
    return json.dumps(text)  # which TOML reads too


def _layout(likely: dict[str, Found], axes: list[str]) -> str:
    counts = likely.pop("counts")
    lines = [
        "[layout]  # guessed from names and shapes: check every line",
        f"counts = {_quoted(counts.path)}",
        f"axes = {json.dumps(axes)}  # for the shape {counts.shape}",
    ]
    if "pixel" not in axes:
        likely.pop("arm_deg", None)
    for key, one in sorted(
        likely.items(), key=lambda item: "." in item[0] or item[0] == "frequency_hz"
    ):
        if key == "monitor":
            lines.append(f"monitor = {_quoted(one.path)}")
            continue
        is_stated = plain_unit(one.unit) in UNITS[kind_of(key)]
        usual = _NAMES[key][1] if key in _NAMES else "us"
        place = (
            f"path = {_quoted(one.path)}",
            f"unit = {_quoted(plain_unit(one.unit) if is_stated else usual)}",
        )
        remark = "" if is_stated else "  # the unit is a guess"
        if "." not in key and key != "frequency_hz":
            lines.append(f"{key} = {{ {', '.join(place)} }}{remark}")
            continue
        table = ["[[layout.setting]]", f'key = "{key}"', place[0], place[1] + remark]
        if key.startswith(("disk", "detector")):  # their zero is each facility's own
            table = [
                f"# {line}" for line in (*table, "offset = 0.0  # to the instrument file's zero")
            ]
        lines += ["", *table]
    return "\n".join(lines)
