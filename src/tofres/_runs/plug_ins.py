"""Readers from other packages. docs/facilities.md has their protocol."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

from tofres._base.errors import InputError, warn
from tofres._runs.entry import Given
from tofres._runs.recording import Exposure, Recording, recording_of

GROUP = "tofres.readers"
T = TypeVar("T")


class PlugIn:
    """Whatever goes wrong in it is named. Only a file that it has claimed is then lost."""

    def __init__(self, point: metadata.EntryPoint) -> None:
        package = f" of the package {point.dist.name}" if point.dist else ""
        self._name, self._fault = f"The reader '{point.name}'{package}", None
        self.INSTRUMENTS: tuple[str, ...] = ()
        try:
            self._reader: Any = point.load()
            if lacking := [
                n for n in ("recognises", "read") if not callable(getattr(self._reader, n, None))
            ]:
                raise TypeError(f"it has no function {lacking[0]}")
            names = getattr(self._reader, "INSTRUMENTS", point.name)
            self.INSTRUMENTS = (names,) if isinstance(names, str) else tuple(map(str, names))
        except (Exception, SystemExit) as error:
            self._fault = _said(error)

    def recognises(self, path: Path) -> bool:
        fault = self._fault
        if fault is None:
            try:
                return bool(self._reader.recognises(path))
            except (Exception, SystemExit) as error:
                fault = f"on {path.name}, {_said(error)}"
        warn(f"{self._name} is broken, and was passed over: {fault}. Mend or uninstall it.")
        return False

    def _guarded(self, path: Path, action: Callable[[], T]) -> T:
        try:
            return action()
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(f"{self._name} failed on {path}: {_said(error)}.") from error

    def scan_points(self, path: Path) -> int:
        count = getattr(self._reader, "scan_points", lambda _: 1)
        if (points := self._guarded(path, lambda: int(count(path)))) < 1:
            raise InputError(f"{self._name} finds no exposure in {path}.")
        return points

    def read(self, path: Path, scan: int, given: Given) -> Recording:
        run = self._guarded(path, lambda: self._reader.read(path, scan))
        if not isinstance(run, Exposure):
            raise InputError(
                f"{self._name} gave a {type(run).__name__} for {path}, not a tofres.Run."
            )
        own = recording_of(run)
        notes = f"read by {self._name[0].lower()}{self._name[1:]}", *own.notes
        return replace(own, path=path, on_disk=True, notes=notes)


def _said(error: BaseException) -> str:
    return f"{type(error).__name__}: {str(error)[:200]}".rstrip(". ")


@cache
def plug_ins() -> list[PlugIn]:
    return [
        PlugIn(point) for point in sorted(metadata.entry_points(group=GROUP), key=lambda p: p.name)
    ]
