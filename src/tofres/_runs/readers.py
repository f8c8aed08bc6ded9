"""Choosing the reader of a raw file. Each module in `facilities` is one, and is found by itself."""

import pkgutil
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Protocol, cast

from tofres._base.errors import InputError
from tofres._base.files import PathLike, existing
from tofres._base.unused import not_used, used
from tofres._formats.hdf import is_hdf
from tofres._resolution.instrument import Instrument
from tofres._runs import facilities
from tofres._runs.images import is_npy, read_npy
from tofres._runs.recording import Recording
from tofres._runs.scans import added_up
from tofres._runs.text_counts import holds_counts, read_counts

_HDF_SUFFIXES = (".hdf", ".h5", ".nxs", ".hdf5")
_PICK_ONE = {
    "scan": "Pick one with --scan, or reduce each with --series.",
    "direct_scan": "Pick one with --direct-scan (direct_scan in Python), or give another direct "
    "beam.",
}


class Reader(Protocol):
    """What a facility's module provides."""

    INSTRUMENTS: tuple[str, ...]  # their names, for messages

    def recognises(self, path: Path) -> bool:
        """Whether the file is one of this facility's. It may be of any kind."""

    def scan_points(self, path: Path) -> int:
        """How many exposures the file holds."""

    def read(self, path: Path, scan: int) -> Recording:
        """One of them, with the instrument that the file describes."""


@cache
def _readers() -> list[Reader]:
    names = sorted(module.name for module in pkgutil.iter_modules(facilities.__path__))
    return [cast(Reader, import_module(f"{facilities.__name__}.{name}")) for name in names]


def _reader_of(path: Path) -> Reader | None:
    """None for a file that can only be text."""
    for reader in _readers():
        if reader.recognises(path):
            return reader
    if is_hdf(path):
        known = " or ".join(name for reader in _readers() for name in reader.INSTRUMENTS)
        raise InputError(
            f"{path} is not a raw file of {known}. Give counts from another instrument as text "
            "with --instrument, and a reduced curve to `tofres fit`."
        )
    if path.suffix.lower() in _HDF_SUFFIXES:
        raise InputError(f"{path} is not an HDF5 file, or is damaged. Copy it again.")
    return None


def is_raw(path: Path) -> bool:
    """Whether it is a facility's raw file, or a text file of counts as `simulate` writes them."""
    return any(reader.recognises(path) for reader in _readers()) or holds_counts(path)


def scan_points(path: PathLike) -> int:
    reader = _reader_of(file := existing(path))
    return reader.scan_points(file) if reader else 1


def read_run(
    path: PathLike,
    instrument: Instrument | None = None,
    scan: int | None = None,
    *,
    option: str = "scan",
    mend: str | None = None,
) -> Recording:
    """One scan point of a raw file of any known kind, or all of them added up.

    A given instrument replaces the one that the file describes. `option` is the one that chose the
    scan point, and `mend` what to tell a user whose scan points cannot be added.
    """
    used("instrument")
    if (reader := _reader_of(file := existing(path))) is None:
        not_used(option, because=f"{path} is a plain file of counts, which has no scan points")
        if instrument is None:
            raise InputError(
                f"{path} is not a NeXus file. If it holds counts as text or .npy, give its "
                "instrument with --instrument (instrument= in Python)."
            )
        return read_npy(file, instrument) if is_npy(file) else read_counts(path, instrument)
    used(option)
    points = reader.scan_points(file)
    if scan is not None and not 0 <= scan < points:
        raise InputError(f"{path} has scan points 0 to {points - 1}, not {scan}.")
    wanted = range(points) if scan is None else [scan]
    run = added_up((reader.read(file, n) for n in wanted), mend or _PICK_ONE[option])
    run = _with_pixels(run)
    return run if instrument is None else with_instrument(run, instrument)


def _with_pixels(run: Recording) -> Recording:
    """With its camera's pixels in its instrument."""
    if run.camera is None:
        return run
    pixels = {"pixels": run.counts.shape[1], "pixel_mm": run.camera.pitch_mm}
    detector = run.instrument.detector.replace(**pixels)
    return replace(run, instrument=run.instrument.replace(detector=detector))


def with_instrument(run: Recording, instrument: Instrument) -> Recording:
    """With this instrument in place of its own, and the pixels' pitch too if that gives one."""
    channels, pixels = run.counts.shape
    for what, own, given in (
        ("channels", channels, len(instrument.channel_edges_deg) - 1),
        ("pixels", pixels, (run.camera and instrument.detector.pixels) or pixels),
    ):
        if own != given:
            raise InputError(
                f"{run.path} has {own} {what}, unlike '{instrument.name}'. Leave the instrument "
                "out: this run has its own."
            )
    camera, detector = run.camera, instrument.detector
    camera = camera and replace(camera, pitch_mm=detector.pixel_mm or camera.pitch_mm)
    if camera and camera.centred:
        camera = replace(camera, distance_mm=detector.position_mm - instrument.sample.position_mm)
    recorded = run.as_recorded if run.on_disk else None
    return _with_pixels(replace(run, instrument=instrument, camera=camera, recorded=recorded))
