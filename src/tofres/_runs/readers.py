"""Choosing the reader of a raw file. Each module in `facilities` is one, and is found by itself."""

import os
import pkgutil
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from importlib import import_module
from numbers import Real
from pathlib import Path
from typing import Protocol, cast

from tofres._base.errors import InputError, collected, warn
from tofres._base.files import PathLike, existing
from tofres._base.unused import not_used, unused_message, used
from tofres._formats.hdf import is_hdf
from tofres._resolution.instrument import Instrument
from tofres._runs import facilities
from tofres._runs.described import Described
from tofres._runs.entry import Given
from tofres._runs.images import is_npy, read_npy
from tofres._runs.plug_ins import plug_ins
from tofres._runs.recording import Recording, is_direct_beam, set_angle
from tofres._runs.scans import added_up
from tofres._runs.text_counts import holds_counts, read_counts

_HDF_SUFFIXES = (".hdf", ".h5", ".nxs", ".hdf5")
_PICK_ONE = {
    "scan": "Pick one with --scan, or reduce each with --series.",
    "direct_scan": "Pick one with --direct-scan (direct_scan in Python), or give another direct "
    "beam.",
}


class UnknownLayoutError(InputError):
    pass


class Reader(Protocol):
    """What a facility's module provides."""

    INSTRUMENTS: tuple[str, ...]  # their names, for messages

    def recognises(self, path: Path) -> bool:
        """Whether the file is one of this facility's. It may be of any kind."""

    def scan_points(self, path: Path) -> int:
        """How many exposures the file holds."""

    def read(self, path: Path, scan: int, given: Given) -> Recording:
        """One of them, with the instrument that the file describes."""


@cache
def _readers() -> list[Reader]:
    names = sorted(module.name for module in pkgutil.iter_modules(facilities.__path__))
    return [cast(Reader, import_module(f"{facilities.__name__}.{name}")) for name in names]


def _claiming(path: Path) -> Reader | None:
    """Other packages' readers are loaded only for a file that none of ours knows."""
    ours = next((reader for reader in _readers() if reader.recognises(path)), None)
    return ours or next((reader for reader in plug_ins() if reader.recognises(path)), None)


def _reader_of(path: Path, instrument: Instrument | None) -> Reader | None:
    """None for a file that can only be text or an array."""
    layout = instrument.layout if instrument and is_hdf(path) else None
    described = Described(instrument, layout) if instrument and layout else None
    if described and described.recognises(path):
        return described
    if reader := _claiming(path) or described:
        return reader
    if is_hdf(path):
        known = " or ".join(
            name for reader in (*_readers(), *plug_ins()) for name in reader.INSTRUMENTS
        )
        raise UnknownLayoutError(
            f"{path} is not a raw file of {known}. For another instrument, give --instrument with "
            f"a [layout]; `tofres inspect {path.name}` prints one to start from. A reduced curve "
            f"goes to `tofres fit`."
        )
    if path.suffix.lower() in _HDF_SUFFIXES:
        raise InputError(f"{path} is not an HDF5 file, or is damaged. Copy it again.")
    return None


def is_raw(path: Path) -> bool:
    """Whether it is a facility's raw file, or a text file of counts as `simulate` writes them."""
    return bool(_claiming(path)) or holds_counts(path)


def describes_itself(path: Path) -> bool:
    """Whether it is a facility's raw file, or at least HDF5."""
    return is_hdf(path) or path.suffix.lower() in _HDF_SUFFIXES or bool(_claiming(path))


def scan_points(path: PathLike, instrument: Instrument | None = None) -> int:
    reader = _reader_of(file := existing(path), instrument)
    return reader.scan_points(file) if reader else 1


def read_run(
    path: PathLike,
    instrument: Instrument | None = None,
    scan: int | None = None,
    *,
    option: str = "scan",
    mend: str | None = None,
    fields: Mapping[str, float] | None = None,
) -> Recording:
    """One scan point of a raw file of any known kind, or all of them added up.

    A given instrument replaces the one that the file describes. `option` is the one that chose the
    scan point, and `mend` what to tell a user whose scan points cannot be added.
    """
    used("instrument")
    if (reader := _reader_of(file := existing(path), instrument)) is None:
        not_used("fields", because=f"{path} is a plain file of counts")
        not_used(option, because=f"{path} is a plain file of counts, which has no scan points")
        if instrument is None:
            raise InputError(
                f"{path} is not a NeXus file. If it holds counts as text or .npy, give its "
                "instrument with --instrument (instrument= in Python)."
            )
        instrument = instrument.replace(layout=None) if instrument.layout else instrument
        return read_npy(file, instrument) if is_npy(file) else read_counts(path, instrument)
    used(option)
    points = reader.scan_points(file)
    if scan is not None and not 0 <= scan < points:
        raise InputError(f"{path} has scan points 0 to {points - 1}, not {scan}.")
    wanted = range(points) if scan is None else [scan]
    given = Given(instrument, _checked(fields))
    run = _with_pixels(
        added_up((reader.read(file, n, given) for n in wanted), mend or _PICK_ONE[option])
    )
    used("fields")
    for key in given.fields.keys() - given.asked_for:
        warn(unused_message(f"--field {key}", f"nothing of that name is read from {file.name}"))
    return (
        run
        if instrument is None or isinstance(reader, Described)
        else with_instrument(run, instrument)
    )


def _checked(fields: Mapping[str, float] | None) -> Mapping[str, float]:
    if fields is None:
        return {}
    if not isinstance(fields, Mapping) or not all(
        isinstance(value, Real) for value in fields.values()
    ):
        raise InputError('Give fields as numbers by their paths, such as {"det/value": 3100.0}.')
    return {str(key): value for key, value in fields.items()}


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
    instrument = instrument.replace(layout=None) if instrument.layout else instrument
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


def angle_of_raw_file(source: object) -> float | None:
    """The angle that was set, if this is the file of a reflected run."""
    if not (isinstance(source, str | os.PathLike) and os.path.isfile(source)):
        return None
    if Path(source).suffix.lower() == ".toml" or not describes_itself(Path(source)):
        return None
    with collected():  # it is read again as the instrument, and then says what it has to
        run = read_run(source)
    return None if is_direct_beam(run) else set_angle(run)
