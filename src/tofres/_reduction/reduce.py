"""Reducing raw files: choosing their reader, and pairing runs with direct beams and angles."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, Literal

import numpy as np

from tofres._base.errors import InputError
from tofres._base.types import PathLike
from tofres._base.unused import accounting, not_used, used
from tofres._formats.hdf import is_hdf
from tofres._measurement.measurement import Measurement
from tofres._reduction.beams import Choices
from tofres._reduction.pair import reduce_pair
from tofres._reduction.pairing import check_one_state
from tofres._reduction.stitching import combine
from tofres._resolution.instrument import Instrument, as_instrument
from tofres._runs.facilities.ansto import read_ansto
from tofres._runs.run import Run
from tofres._runs.text_counts import read_counts


def read_run(path: PathLike, instrument: Instrument | None = None, scan: int | None = None) -> Run:
    """A raw file of any known kind. A given instrument replaces the one that the file describes."""
    return _read(path, instrument, scan, "scan", None)


def read_direct(
    path: PathLike,
    instrument: Instrument | None = None,
    scan: int | None = None,
    mend: str = "Pick one with --direct-scan (direct_scan in Python), or give another direct beam.",
) -> Run:
    """As `read_run`, for a direct beam, whose scan point has an option of its own."""
    return _read(path, instrument, scan, "direct_scan", mend)


def _read(
    path: PathLike, instrument: Instrument | None, scan: int | None, option: str, mend: str | None
) -> Run:
    used("instrument")
    if is_hdf(path):
        used(option)
        run = read_ansto(path, scan, mend)
        if instrument is not None and len(instrument.channel_edges_deg) != len(run.counts) + 1:
            raise InputError(
                f"{path} has {len(run.counts)} channels, unlike '{instrument.name}'. Leave the "
                "instrument out: this file describes its own."
            )
        if instrument is None:
            return run
        return replace(run, instrument=instrument, recorded=run.instrument)
    if os.fspath(path).lower().endswith((".hdf", ".h5", ".nxs", ".hdf5")):
        raise InputError(f"{path} is not an HDF5 file, or is damaged. Copy it again.")
    if instrument is None:
        raise InputError(
            f"{path} is not a NeXus file. If it is a text file of counts, give its instrument "
            "with --instrument (instrument= in Python)."
        )
    not_used(option, because=f"{path} is a text file of counts, which has no scan points")
    return read_counts(path, instrument)


def listed(given: object) -> list[Any]:
    """One item, or a sequence of them, as a list."""
    return list(given) if isinstance(given, list | tuple | range | np.ndarray) else [given]


def for_each(given: object, count: int, what: str) -> list[Any]:
    items = listed(given)
    if len(items) not in (1, count):
        raise InputError(
            f"{len(items)} {what} for {count} runs. Give one for all, or one for each."
        )
    return items * (count // len(items))


def reduce(
    reflected: PathLike | Sequence[PathLike],
    direct: PathLike | Sequence[PathLike],
    *,
    instrument: Instrument | PathLike | Sequence[Instrument | PathLike] | None = None,
    angle_deg: float | Sequence[float] | None = None,
    bin_width: float | None = None,
    wavelength_range: tuple[float, float] | None = None,
    background: bool = True,
    normalise: Literal["monitor", "time", "none"] | None = None,
    pixels: tuple[float, float] | None = None,
    direct_pixels: tuple[float, float] | None = None,
    sample_length_mm: float | None = None,
    spectrum: Literal["direct", "instrument"] = "direct",
    scales: Sequence[float] | None = None,
    scan: int | None = None,
    direct_scan: int | None = None,
) -> Measurement:
    """Reduce one reflected run, or several angles into one measurement.

    Files are NeXus from PLATYPUS or SPATZ, or text counts, which need `instrument` and the angle.
    `direct`, `instrument` and `angle_deg` are one for all runs or one for each. An option left at
    None is chosen from the data, and `Measurement.notes` reports the choice.

    bin_width: relative, in wavelength; 0 keeps single channels. By default 0.02 for NeXus, else 0.
    wavelength_range: in Å.
    pixels, direct_pixels: the first and last pixel to sum, for the fastest neutrons. The angle
        still comes from the beams themselves.
    sample_length_mm: corrects for a sample shorter than the footprint, and narrows the kernels.
    spectrum: unfolded from the direct beam, or taken from the instrument file.
    scales: a factor for each run, in place of those from the overlaps.
    scan, direct_scan: one scan point of a file that has several; by default they are added up.
    """
    choices = Choices(
        bin_width=bin_width,
        wavelength_range=wavelength_range,
        background=background,
        normalise=normalise,
        pixels=pixels,
        direct_pixels=direct_pixels,
        sample_length_mm=sample_length_mm,
        spectrum=spectrum,
    )
    others = {"instrument": instrument, "angle_deg": angle_deg, "scales": scales}
    with accounting(**choices.given(), **others, scan=scan, direct_scan=direct_scan):
        pairs = _read_pairs(listed(reflected), direct, instrument, scan, direct_scan)
        parts = [
            reduce_pair(*pair, replace(choices, angle_deg=None if angle is None else float(angle)))
            for pair, angle in zip(pairs, for_each(angle_deg, len(pairs), "angles"), strict=True)
        ]
        return combine(parts, scales=scales)


def _read_pairs(
    paths: list[PathLike],
    direct: object,
    instrument: object,
    scan: int | None,
    direct_scan: int | None,
) -> list[tuple[Run, Run]]:
    """Each run with its direct beam, if the runs can make one curve."""
    if not paths:
        raise InputError("There are no runs to reduce.")
    beams = for_each(direct, len(paths), "direct beams")
    described = for_each(instrument, len(paths), "instruments")
    read_once = cache(read_direct)  # so that a shared direct beam warns once
    pairs = []
    for path, beam, given in zip(paths, beams, described, strict=True):
        own = None if given is None else as_instrument(given)
        pairs.append((read_run(path, own, scan), read_once(beam, own, direct_scan)))
    check_one_state([run for run, _ in pairs])
    return pairs
