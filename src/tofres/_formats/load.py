"""Opening a reduced curve of any known kind."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Literal

from tofres._errors import InputError, warn
from tofres._files import read_text
from tofres._formats.columns import read_columns
from tofres._formats.curve import Reading, measurement_of
from tofres._formats.hdf import is_hdf
from tofres._formats.orso_curve import from_dataset
from tofres._formats.orso_reader import choose, is_orso_text, read_orb, read_ort
from tofres._measurement.measurement import Measurement
from tofres._types import PathLike


def load(
    path: PathLike,
    *,
    dataset: int | str | None = None,
    width_is: Literal["sigma", "fwhm"] | None = None,
    relative_fwhm: float | None = None,
    q_unit: Literal["1/angstrom", "1/nm"] | None = None,
    angle_deg: float | None = None,
) -> Measurement:
    """Read a reduced curve: ORSO .ort or .orb, ILL .mft, NIST .refl, or a plain table.

    dataset: which of an ORSO file's data sets, by name or by number from 0.
    width_is: what the q resolution column holds, where the file does not say.
    relative_fwhm: a Gaussian resolution of this FWHM over q, in place of the file's.
    q_unit: where the file does not say; 1/Å by default.
    angle_deg: the angle of measurement, needed to fit an offset or waviness on a file's widths.
    """
    return read_curve(path, dataset, Reading(width_is, relative_fwhm, q_unit, angle_deg))


def read_curve(path: PathLike, dataset: int | str | None, reading: Reading) -> Measurement:
    binary, file = is_hdf(path), Path(path)
    if file.suffix.lower() == ".orb" and not binary:
        raise InputError(f"{path} is not an HDF5 file, or is damaged. Copy it again.")
    text = "" if binary else read_text(path)
    if binary or is_orso_text(text):
        found = read_orb(path) if binary else read_ort(text, str(path))
        chosen = choose(found, dataset or 0, str(path))
        if dataset is None and len(found) > 1:
            names = ", ".join(repr(one.header.get("data_set")) for one in found[:10])
            warn(
                f"{path} has {len(found)} data sets ({names}). The first was read; --dataset picks"
                " another."
            )
        measurement = from_dataset(chosen, file, reading)
    elif dataset not in (None, 0, "0"):
        raise InputError(f"{path} holds one curve, so it has no data set {dataset!r}.")
    else:
        measurement = measurement_of(read_columns(text, file), reading)
    options = {k: v for k, v in (asdict(reading) | {"dataset": dataset}).items() if v is not None}
    provenance = {**measurement.provenance, "loaded": {"file": file.name, **options}}
    return replace(measurement, provenance=provenance, _file=file.resolve())
