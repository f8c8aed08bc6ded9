"""A measurement in the forms that other programs take."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tofres._base.errors import InputError, warn
from tofres._base.files import PathLike, replacing, write_text
from tofres._base.unused import not_used, used
from tofres._measurement.measurement import Measurement, save_all
from tofres._measurement.points import NOT_A_REFLECTIVITY, is_only_counts, leakage_of
from tofres._resolution.resolution import kernel_set
from tofres._resolution.sources import Setting

_USUAL_POINTS = 101


def export(measurements: Sequence[Measurement], path: PathLike, points: int | None) -> str:
    """Write what the suffix asks for, and say what that was."""
    suffix = Path(path).suffix.lower()
    not_used("points", because="only a .npy file tabulates the kernels")
    if suffix in (".ort", ".orb"):
        save_all(measurements, path)
        return "ORSO, with kernels"
    measurement, *others = measurements
    resolution = measurement.resolution
    if others and suffix in (".npy", ".toml"):
        raise InputError(f"{Path(path).name} holds one data set. Choose it with --dataset.")
    if suffix == ".npy":
        used("points")
        points = _USUAL_POINTS if points is None else points
        with replacing(path) as scratch, scratch.open("wb") as stream:
            np.save(stream, resolution.kernel_array(points))
        return f"refnx's kernel array, shaped ({len(resolution)}, 2, {points})"
    if suffix == ".toml":
        found = {
            s.instrument for s in kernel_set(resolution).used_sources() if isinstance(s, Setting)
        }
        if len(found) != 1:
            raise InputError(
                f"{measurement.name} holds {len(found)} instrument descriptions, not one."
            )
        found.pop().save(path)
        return "the instrument"
    if suffix not in (".dat", ".txt", ".csv"):
        raise InputError(
            f"Cannot tell what to write as {Path(path).name}. End it in .dat, .txt, .csv, .npy,"
            " .ort, .orb or .toml."
        )
    write_text(path, "\n".join(_four_columns(one, suffix) for one in measurements))
    if any(leakage_of(one) is not None for one in measurements):
        warn(
            f"{Path(path).name} holds spin states with their leakage, but not the efficiencies. "
            "For other programs, add --corrected."
        )
    return "four columns; the fourth is a sigma, not a FWHM"


def _four_columns(measurement: Measurement, suffix: str) -> str:
    mark, resolution = "," if suffix == ".csv" else " ", measurement.resolution
    names = mark.join(["q(1/angstrom)", "R", "sigma_R", "sigma_q(1/angstrom)"])
    rows = zip(
        measurement.q,
        measurement.reflectivity,
        measurement.sigma_reflectivity,
        resolution.sigma_q,
        strict=True,
    )
    about = {"polarization": measurement.polarisation, "probe": measurement.probe}
    lines = [
        *[f"# {NOT_A_REFLECTIVITY}"] * is_only_counts(measurement),
        *(f"# {k}: {v}" for k, v in about.items() if v not in ("unpolarized", "neutron")),
        names if suffix == ".csv" else f"# {names}",
        *(mark.join(f"{x:.10e}" for x in row) for row in rows),
    ]
    return "\n".join(lines) + "\n"
