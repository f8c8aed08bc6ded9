"""Writing a measurement as ORSO text or HDF5, through orsopy."""

import re
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from tofres._base.errors import InputError
from tofres._base.files import PathLike, replacing
from tofres._base.types import Floats
from tofres._formats import hdf
from tofres._instrument.parts import without_pixels
from tofres._measurement.orso_layout import (
    CELL_COLUMN,
    COUNT_COLUMNS,
    HEADER_KEY,
    LEAKAGE_COLUMNS,
    RECIPE_COLUMNS,
    STITCH_COLUMNS,
)
from tofres._measurement.points import (
    NOT_A_REFLECTIVITY,
    Points,
    is_only_counts,
    leakage_of,
    origin,
    stitches_of,
)
from tofres._resolution.cell_setting import CellSetting
from tofres._resolution.cell_text import as_lines
from tofres._resolution.kernels import LEVELS
from tofres._resolution.resolution import kernel_set
from tofres._resolution.sources import Setting, Source
from tofres._version import __version__

_NO_PART_OF_KERNELS = {"layout": None, "efficiencies": None}


def check_suffix(path: PathLike) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".ort", ".orb"):
        raise InputError(
            f"Cannot write {path} as ORSO. End its name in .ort (text) or .orb (HDF5)."
        )
    return suffix


def write_orso(measurements: Sequence[Points], path: PathLike) -> None:
    """Several data sets are labelled by their spin states, where those tell them apart."""
    from orsopy import fileio

    suffix, states = check_suffix(path), [one.polarisation for one in measurements]
    labels: list[int | str] = (
        [*states] if 1 < len(set(states)) == len(states) else [*range(len(states))]
    )
    datasets = [_dataset(one, label) for one, label in zip(measurements, labels, strict=True)]
    raw_files = [file for one in measurements for file in origin(one).raw_files]
    if suffix == ".orb":
        with hdf.created(path, raw_files) as stream, hdf.settings_kept():
            fileio.save_nexus(datasets, stream)
    else:
        with replacing(path, raw_files) as scratch:
            _save_text(datasets, scratch)


def _save_text(datasets: list[Any], path: Path) -> None:
    """ORSO's later data sets inherit what they do not restate, so each lists what is its own."""
    from orsopy import fileio

    for later in datasets[1:]:
        own = later.info.user_data[HEADER_KEY]
        own |= {"images": own.get("images", []), "provenance_keys": list(own["provenance"])}
    fileio.save_orso(datasets, str(path))


def _dataset(measurement: Points, label: int | str) -> Any:
    from orsopy import fileio

    columns, data = _columns(measurement)
    sources = kernel_set(measurement.resolution).used_sources()
    ours: dict[str, Any] = {
        "format_version": max(
            *map(_version_needed, sources), 1 if leakage_of(measurement) is None else 2
        ),
        "name": measurement.name,
        "notes": list(measurement.notes),
        "provenance": dict(measurement.provenance),
        "settings": [_recipe(source) for source in sources],
        "kernel_levels": LEVELS.tolist(),
    }
    if pictures := origin(measurement).pictures:
        ours["images"] = [picture.to_dict() for picture in pictures]
    software = fileio.Software("tofres", __version__)
    corrections = [_printable(note) for note in measurement.notes]
    reduction = fileio.Reduction(
        software, datetime.now().replace(microsecond=0), corrections=corrections or None
    )
    header = fileio.Orso(
        _data_source(measurement), reduction, columns, data_set=label, **{HEADER_KEY: _plain(ours)}
    )
    return fileio.OrsoDataset(header, data)


def _plain(item: Any) -> Any:
    """Without NumPy's scalars and Python's tuples, which YAML would tag."""
    if isinstance(item, dict):
        return {key: _plain(value) for key, value in item.items()}
    if isinstance(item, list | tuple | np.ndarray):
        return [_plain(value) for value in item]
    return item.item() if isinstance(item, np.generic) else item


def _printable(text: str) -> str:
    return re.sub("[\0\ud800-\udfff]", "\ufffd", text)


def _version_needed(source: Source) -> int:
    has_depth = isinstance(source, Setting) and source.instrument.detector.depth_mm
    return 2 if isinstance(source, CellSetting) or has_depth else 1


def _recipe(source: Source) -> dict[str, Any]:
    recipe = {"method": source.method, "angle_deg": source.angle_deg}
    if isinstance(source, CellSetting):
        cells = {"beam_pixel": source.beam_pixel, "cells": as_lines(source.cells)}
        return recipe | {
            "instrument": source.instrument.replace(**_NO_PART_OF_KERNELS).to_dict(),
            **cells,
        }
    if isinstance(source, Setting):
        detector = without_pixels(source.instrument.detector)
        return recipe | {
            "instrument": source.instrument.replace(
                detector=detector, **_NO_PART_OF_KERNELS
            ).to_dict()
        }
    return recipe | {"cut_sigmas": source.reach}


def _columns(measurement: Points) -> tuple[list[Any], Floats]:
    from orsopy import fileio

    resolution = measurement.resolution
    shapes = {"gaussian": "gaussian", "central-limit": "gaussian", "uniform": "uniform"}
    columns = [
        fileio.Column("Qz", "1/angstrom", "normal wavevector transfer"),
        fileio.Column(
            "R",
            None,
            NOT_A_REFLECTIVITY if is_only_counts(measurement) else "specular reflectivity",
        ),
        fileio.ErrorColumn("R", "uncertainty", "sigma"),
        fileio.ErrorColumn("Qz", "resolution", "sigma", shapes.get(resolution.method)),
    ]
    data = [
        measurement.q,
        measurement.reflectivity,
        measurement.sigma_reflectivity,
        resolution.sigma_q,
    ]
    columns += [fileio.Column(name) for name in RECIPE_COLUMNS]
    setting = np.unique(kernel_set(resolution).source_of, return_inverse=True)[1]
    data += [x.astype(float) for x in (setting, resolution.channels, resolution.channels_merged)]
    if measurement.counts:
        columns += [fileio.Column(name) for name in COUNT_COLUMNS]
        data += measurement.counts.columns()
    if (stitches := stitches_of(measurement))[:, 1].any():
        columns += [fileio.Column(name) for name in STITCH_COLUMNS]
        data += list(stitches.T)
    if (leakage := leakage_of(measurement)) is not None:
        columns += [fileio.Column(name) for name in LEAKAGE_COLUMNS]
        data += list(leakage.T)
    own = kernel_set(resolution)
    if any(isinstance(source, CellSetting) for source in own.used_sources()):
        columns.append(fileio.Column(CELL_COLUMN))
        data.append(own.gather(np.arange(float(len(source))) for source in own.sources))
    if (resolution.channels >= 0).all():
        columns.append(fileio.Column("mean_wavelength", "angstrom"))
        data.append(resolution.mean_wavelength)
    if (resolution.channels >= 0).any():
        columns += [fileio.Column(f"Qz_quantile_{n}", "1/angstrom") for n in range(len(LEVELS))]
        data += list(kernel_set(resolution).nominal.kernels.quantile_table.T)
    return columns, np.column_stack(data)


def _data_source(measurement: Points) -> Any:
    from orsopy import fileio

    about, resolution = measurement.provenance, measurement.resolution
    runs = about.get("runs", [])
    angles = sorted(
        {abs(s.angle_deg) for s in kernel_set(resolution).used_sources() if s.angle_deg}
    )
    angle = wavelength = None
    if angles:  # a range even for one angle: refl1d 1.0 fails on a value without an error
        angle = fileio.ValueRange(angles[0], angles[-1], "deg", angles)
    if np.isfinite(known := resolution.mean_wavelength).all():
        wavelength = fileio.ValueRange(float(known.min()), float(known.max()), "angstrom")
    elif single := about.get("wavelength_angstrom"):
        wavelength = fileio.Value(single, "angstrom")
    settings = fileio.InstrumentSettings(angle, wavelength, measurement.polarisation)
    files, directs = (
        [fileio.File(_printable(run[key])) for run in runs if key in run]
        for key in ("file", "direct")
    )
    started = datetime.fromisoformat(about["started"]) if about.get("started") else None
    title, instrument = (_printable(about.get(key) or "") for key in ("title", "instrument"))
    experiment = fileio.Experiment(
        title, instrument, started, measurement.probe, about.get("facility")
    )
    note = "simulated data" if about.get("simulated") else None
    sample = fileio.Sample(_printable(measurement.name), description=note)
    return fileio.DataSource(
        fileio.Person(None, None),
        experiment,
        sample,
        fileio.Measurement(settings, files, directs or None),
    )
