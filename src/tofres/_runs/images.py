"""Images that do not describe themselves: text, .npy and arrays, for an instrument with pixels."""

from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from tofres._base import limits
from tofres._base.errors import InputError
from tofres._base.files import PathLike, replacing
from tofres._base.types import Floats
from tofres._formats.table import is_row_number
from tofres._resolution.instrument import Instrument
from tofres._runs.recording import Camera, Motors, Recording

_FEWEST_PIXELS = 8
_AT_ZERO_DEG = 0.005  # several steps of an encoder
_NPY_MARK = b"\x93NUMPY"


def is_npy(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(len(_NPY_MARK)) == _NPY_MARK


def read_npy(path: Path, instrument: Instrument) -> Recording:
    try:
        stored = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, EOFError):
        raise InputError(
            f"{path} is damaged, or holds Python objects. Save an array of counts with numpy.save."
        ) from None
    return of_array(stored, instrument, path)


def write_npy(path: PathLike, counts: Floats) -> None:
    with replacing(path) as scratch, scratch.open("wb") as stream:
        np.save(stream, counts.astype(np.int64))


def of_array(given: Any, instrument: Instrument, path: Path) -> Recording:
    """From counts by channel, or by channel and pixel. `path` names them."""
    counts, notes = _arranged(_numbers(given, path), instrument, path)
    if len(wrong := np.argwhere(~((counts >= 0) & (counts < 1e18)))):
        channel, pixel = wrong[0]
        raise InputError(
            f"{path} has {counts[channel, pixel]:g} counts in channel {channel}, pixel {pixel}. "
            "Give raw counts, from 0 up, with nothing subtracted."
        )
    if 1 < counts.shape[1] < _FEWEST_PIXELS:
        notes += (f"its {counts.shape[1]} pixels added up, as they are too few to find a beam",)
        counts = counts.sum(axis=1, keepdims=True)
    camera = None
    if counts.shape[1] > 1:
        distance = instrument.detector.position_mm - instrument.sample.position_mm
        camera = Camera(instrument.detector.pixel_mm or 0.0, distance, centred=True)
    return Recording(path, counts, instrument, camera, notes=notes)


def _numbers(given: Any, path: Path) -> Floats:
    try:
        array = np.asanyarray(given)
    except ValueError:
        raise InputError(f"{path}: its rows differ in length. Give a whole image.") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{path} holds values of type {array.dtype}. Give counts, as numbers.")
    if array.size > limits.ARRAY_VALUES:
        raise InputError(f"{path} has over {limits.ARRAY_VALUES} values, which is the limit.")
    if np.ma.is_masked(array):
        raise InputError(f"{path} has masked values. Give the counts as they were recorded.")
    return np.array(array, dtype=float)


def _arranged(counts: Floats, instrument: Instrument, path: Path) -> tuple[Floats, tuple[str, ...]]:
    """With a row for each channel, and notes on what that took."""
    channels, pixels = len(instrument.channel_edges_deg) - 1, instrument.detector.pixels
    if counts.size == channels and channels in counts.shape:
        return counts.reshape(channels, 1), ()
    shape, counts = counts.shape, np.squeeze(counts)
    if pixels and counts.ndim == 2:
        for image, notes in ((counts, ()), (counts.T, ("its rows taken as the pixels",))):
            more_rows, more_columns = np.subtract(image.shape, (channels, pixels)).tolist()
            if {more_rows, more_columns} <= {0, 1} and (
                (own := _without_numbering(image, more_rows, more_columns)) is not None
            ):
                return np.ascontiguousarray(own), notes
    has = f"{channels} channels" + (f" and {pixels} pixels" if pixels else " and no pixels")
    mend = (
        "Give a row for each channel and a column for each pixel, or mend the instrument file."
        if pixels
        else "For an image, give pixels and pixel_mm under [detector] in the instrument file."
    )
    raise InputError(f"{path} is shaped {shape}, but '{instrument.name}' has {has}. {mend}")


def _without_numbering(image: Floats, top_rows: int, left_columns: int) -> Floats | None:
    """A first row or column too many must number the others, or rise as their times do."""
    inner = image[top_rows:, left_columns:]
    for axis, (is_there, numbers) in enumerate(
        ((left_columns, image[top_rows:, 0]), (top_rows, image[0, left_columns:]))
    ):
        if is_there:
            is_index = np.isfinite(numbers).all() and is_row_number(numbers) and numbers.min() <= 1
            if not (is_index or (np.diff(numbers) > 0).all()):
                return None
            inner = inner.take(np.argsort(numbers), axis)
    return inner


def with_angles(run: Recording, angle_deg: float | None, arm_deg: float | None) -> Recording:
    """With the angles that were set. Without an arm, its detector faces the nominal beam."""
    for name, value in (("angle_deg", angle_deg), ("arm_deg", arm_deg)):
        if value is not None and not (isinstance(value, Real) and abs(value) < 180):
            raise InputError(f"{run.path}: {name} is {value!r}. Give a number of degrees.")
    if angle_deg is not None:
        angle_deg = 0.0 if abs(angle_deg) < _AT_ZERO_DEG else float(angle_deg)
    if arm_deg is None:
        return replace(run, angle_deg=angle_deg)
    if run.camera is None:
        raise InputError(f"{run.path} has no pixels, so it has no use for arm_deg. Leave that out.")
    middle = (run.counts.shape[1] - 1) / 2
    camera = replace(run.camera, centred=False, arm_deg=float(arm_deg), axis_pixel=middle)
    return replace(
        run, camera=camera, motors=None if angle_deg is None else Motors(angle_deg, float(arm_deg))
    )
