"""An HDF5 file of any layout, as the table [layout] of its instrument file describes it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tofres._base.errors import InputError, warn
from tofres._base.schema import checked
from tofres._base.types import Floats
from tofres._formats import hdf
from tofres._instrument.layout import UNITS, Layout, Place, kind_of, plain_unit
from tofres._resolution.instrument import Instrument
from tofres._runs.entry import Entry, Given, channels_of
from tofres._runs.images import of_array, with_angles
from tofres._runs.recording import Recording
from tofres._runs.timing_check import review_timing


class Described:
    """The reader for one instrument's layout."""

    INSTRUMENTS: tuple[str, ...] = ()

    def __init__(self, instrument: Instrument, layout: Layout) -> None:
        self._instrument, self._layout = instrument.replace(layout=None), layout

    def recognises(self, path: Path) -> bool:
        with hdf.opened(path) as file:
            return self._layout.counts in file

    def scan_points(self, path: Path) -> int:
        with hdf.opened(path) as file:
            shape, axes = self._data(file, path).shape, self._layout.axes
            return int(shape[axes.index("scan")]) if "scan" in axes else 1

    def _data(self, file: hdf.Group, path: Path) -> Any:
        name, axes = self._layout.counts, self._layout.axes
        data: Any = file.get(name)
        if not hasattr(data, "shape") or data.dtype.kind not in "iuf":
            raise InputError(
                f"{path} has no counts at {name}. Mend counts under [layout] in the instrument "
                f"file; `tofres inspect {path.name}` lists the likely data sets."
            )
        if len(data.shape) != len(axes) or not all(data.shape):
            raise InputError(
                f"{path}: {name} is shaped {data.shape}, but [layout] has the axes {list(axes)}. "
                f"Name "
                'each axis, with "sum" for those to add up.'
            )
        each = tuple(size for size, axis in zip(data.shape, axes, strict=True) if axis != "scan")
        hdf.check_size(path, name, each)
        return data

    def read(self, path: Path, scan: int, given: Given) -> Recording:
        layout = self._layout
        with hdf.opened(path) as file:
            entry = Entry(file, "/", path, scan, given)
            counts = self._counts(self._data(file, path), scan)
            entry.check_counts(layout.counts, counts)
            instrument = self._as_set(entry, len(counts))
            angle, arm, time_s = (
                _value(entry, place, kind) if place else None
                for place, kind in (
                    (layout.angle_deg, "deg"),
                    (layout.arm_deg, "deg"),
                    (layout.time_s, "s"),
                )
            )
            run = with_angles(of_array(counts, instrument, path), angle, arm)
            return replace(
                run,
                monitor=self._monitor(entry, self._data(file, path).shape),
                time_s=time_s if time_s and time_s > 0 else None,
                title=entry.text(layout.title) if layout.title else "",
                notes=(*entry.notes, *run.notes),
                review=review_timing,
            )

    def _counts(self, data: Any, scan: int) -> Floats:
        axes = [axis for axis in self._layout.axes if axis != "scan"]
        values = data[tuple(scan if axis == "scan" else slice(None) for axis in self._layout.axes)]
        values = values.sum(
            axis=tuple(n for n, axis in enumerate(axes) if axis == "sum"), dtype=float
        )
        kept = [axis for axis in axes if axis != "sum"]
        return np.asarray(
            np.moveaxis(values, kept.index("time"), 0).reshape(values.shape[kept.index("time")], -1)
        )

    def _monitor(self, entry: Entry, shape: tuple[int, ...]) -> float | None:
        if (name := self._layout.monitor) is None:
            return None
        _require(entry, name)
        values = entry.array(name).astype(float)
        if "scan" in self._layout.axes:
            points = shape[self._layout.axes.index("scan")]
            if entry.group[name].shape[:1] == (points,):
                values = values.reshape(points, -1)[entry.scan]
        total = float(values.sum())
        return total if 0 < total < np.inf else None

    def _as_set(self, entry: Entry, channels: int) -> Instrument:
        table, read = self._instrument.to_dict(), []
        for setting in self._layout.settings or ():
            *tables, key = setting.key.split(".")
            own: Any = table
            for step in tables:
                own = own[int(step) - 1] if step.isdecimal() else own[step]
            own[key] = float(f"{_value(entry, setting, kind_of(key)):.9g}")
            read.append(f"{setting.key} = {own[key]:g}")
        if place := self._layout.edges_us:
            table["channels"] = channels_of(_edges(entry, place, channels), table["frequency_hz"])
            read.append("the channels")
        entry.notes += [f"read from the file: {', '.join(read)}"] * bool(read)
        return checked(Instrument, table, f"{entry.path}, with what [layout] reads from it")


def _require(entry: Entry, name: str) -> None:
    if name not in entry.group:
        raise InputError(f"{entry.path} lacks {name}. Mend that path under [layout], or remove it.")


def _unit_factor(entry: Entry, place: Place, kind: str) -> float:
    stated = plain_unit(hdf.unit_of(entry.group.get(place.path)))
    unit = stated if place.unit is None else plain_unit(place.unit)
    if unit not in UNITS[kind]:
        says = f"has the unit '{stated}'" if stated else "states no unit"
        raise InputError(
            f"{entry.path}: {place.path} {says}. Give it one under [layout]: "
            f"{', '.join(UNITS[kind])}."
        )
    if stated in UNITS[kind] and UNITS[kind][stated] != UNITS[kind][unit]:
        warn(
            f"{entry.path.name}: {place.path} is read in {unit}, as [layout] says; the file says "
            f"{stated}."
        )
    return UNITS[kind][unit]


def _value(entry: Entry, place: Place, kind: str) -> float:
    if not entry.find(place.path):
        _require(entry, place.path)
    value = entry.number(place.path, unit=place.unit or "")
    return value * _unit_factor(entry, place, kind) * place.factor + place.offset


def _edges(entry: Entry, place: Place, channels: int) -> Floats:
    _require(entry, place.path)
    times = entry.array(place.path).astype(float) * _unit_factor(entry, place, "us")
    times = times * place.factor + place.offset
    if len(times) == channels > 1:
        entry.notes.append(f"{place.path} taken as the channels' middles")
        times = np.concatenate([[2 * times[0] - times[1]], times, [2 * times[-1] - times[-2]]])
        times = (times[1:] + times[:-1]) / 2
    if len(times) != channels + 1:
        raise InputError(
            f"{entry.path}: {place.path} has {len(times)} times, but the counts have {channels} "
            "channels. Check the order of the axes under [layout]."
        )
    if not (np.diff(times) > 0).all():
        raise InputError(f"{entry.path}: the times in {place.path} do not rise. Check that path.")
    return np.asarray(times)
