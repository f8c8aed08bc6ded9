"""The settings in a raw HDF5 file, with errors that name a field and its override."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tofres._base import limits
from tofres._base.errors import InputError
from tofres._base.types import Floats
from tofres._formats import hdf
from tofres._resolution.instrument import Instrument


@dataclass(frozen=True)
class Given:
    """What a user says of a raw file. `fields` replace its values, by their paths."""

    instrument: Instrument | None = None
    fields: Mapping[str, float] = field(default_factory=dict)
    asked_for: set[str] = field(default_factory=set)  # those of the fields that a reader wanted


class FieldError(InputError):
    """A setting is missing or impossible."""


class Entry:
    """One scan point. Paths are under `root`, and of several the first that is set counts."""

    def __init__(
        self,
        file: hdf.Group,
        root: str,
        path: Path,
        scan: int,
        given: Given,
        is_unset: Callable[[float], bool] = lambda _: False,
    ) -> None:
        self.group, self.path, self.scan, self.given = file[root], path, scan, given
        self._root, self._is_unset = f"{root}/".lstrip("/"), is_unset
        self.notes: list[str] = []

    def array(self, name: str) -> Any:
        data = self.group.get(name)
        if not hasattr(data, "shape"):
            raise InputError(
                f"{self.path} lacks {self._root}{name}. Use the instrument's own file."
            )
        hdf.check_size(self.path, name, data.shape, 100 * data.dtype.itemsize)
        return np.ravel(data[()])

    def text(self, *names: str) -> str:
        name = next((name for name in names if name in self.group), None)
        values = self.array(name) if name else ()
        value = values[min(self.scan, len(values) - 1)] if len(values) else ""
        return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()

    def _override(self, names: tuple[str, ...]) -> tuple[str, float] | None:
        for key, value in self.given.fields.items():
            ending = f"/{key.strip('/')}".lower()
            for name in names:
                if f"/{self._root}{name.strip('/')}".lower().endswith(ending):
                    self.given.asked_for.add(key)
                    self.notes.append(f"{name} = {value:g}, as given")
                    return name, float(value)
        return None

    def _stored(self, name: str) -> float | None:
        if name not in self.group:
            return None
        try:
            return float(self.text(name))  # a float32 as it was typed
        except (ValueError, InputError):
            return math.nan

    def find(self, *names: str, zero_is_unset: bool = False) -> tuple[str, float] | None:
        """The first that is set, and its value."""
        if found := self._override(names):
            return found
        for name in names:
            value = self._stored(name)
            if value is not None and not self._is_unset(value) and (value or not zero_is_unset):
                return name, value
        return None

    def number(
        self,
        *names: str,
        unit: str = "",
        default: float | None = None,
        within: tuple[float, float] = (-math.inf, math.inf),
    ) -> float:
        found = self.find(*names, zero_is_unset=within[0] > 0) or self.find(*names)
        if found is None and default is not None:
            return default
        if found is None:
            there = [name for name in names if name in self.group]
            if there:
                raise self.fault(
                    there[0], f'is {self._stored(there[0]):g}, which means "not set"', unit
                )
            others = f" (or {', '.join(names[1:])})" if names[1:] else ""
            raise FieldError(
                f"{self.path} lacks {self._root}{names[0]}{others}. {_mend(names[0], unit)}"
            )
        name, value = found
        if not (math.isfinite(value) and within[0] <= value <= within[1]):
            span = f", not from {within[0]:g} to {within[1]:g}" * math.isfinite(within[1])
            raise self.fault(name, f"is {value:g}{span}", unit)
        return value

    def fault(self, name: str, what: str, unit: str = "") -> FieldError:
        return FieldError(f"{self.path}: {self._root}{name} {what}. {_mend(name, unit)}")

    def logged(self, *names: str) -> float | None:
        """A number that only serves checks, so that a file without a sound one still reduces."""
        found = self.find(*names)
        return found[1] if found and math.isfinite(found[1]) else None

    def positive(self, *names: str) -> float | None:
        found = self.find(*names, zero_is_unset=True)
        return found[1] if found and 0 < found[1] < math.inf else None

    def check_counts(self, name: str, counts: Floats) -> None:
        if max(counts.shape) > limits.CHANNELS or counts.shape[-1] > limits.PIXELS:
            raise InputError(f"{self.path}: {name}, {counts.shape}, is over the limit.")
        if not (np.isfinite(counts) & (counts >= 0)).all():
            raise InputError(
                f"{self.path}: a count in {name} is negative, infinite or missing. Use an "
                f"undamaged file."
            )

    def described(self, describe: Callable[[], Instrument]) -> Instrument:
        """The instrument that the file describes. If it cannot, a given one stands in."""
        try:
            return describe()
        except FieldError as error:
            if self.given.instrument is None:
                raise
            reason = str(error).removeprefix(str(self.path)).lstrip(": ").split(". Give")[0]
            self.notes.append(f"its own settings were not compared with the instrument's: {reason}")
            return self.given.instrument


def _mend(name: str, unit: str) -> str:
    value = f"the value in {unit}" if unit else "the value"
    return (
        f"Give {value} with --field {name}=… (fields= in Python), or the whole instrument with "
        "--instrument."
    )


def channels_of(edges_us: Floats, frequency_hz: float) -> dict[str, Any]:
    """The table [channels] of an instrument file."""
    if np.ptp(np.diff(edges_us)) > 1e-9 * np.ptp(edges_us):
        return {"edges_us": edges_us}
    start, stop = edges_us[[0, -1]] * 360e-6 * frequency_hz
    return {"count": len(edges_us) - 1, "start_deg": start, "stop_deg": stop}
