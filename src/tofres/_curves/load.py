"""Opening the reduced curves in a file of any known kind."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from tofres._base.errors import InputError, warn
from tofres._base.files import read_text
from tofres._base.types import PathLike
from tofres._base.unused import accounting
from tofres._curves.columns import read_columns
from tofres._curves.curve import Reading, measurement_of
from tofres._curves.orso_curve import from_dataset
from tofres._formats.hdf import is_hdf
from tofres._formats.orso_reader import is_orso_text, position, read_orb, read_ort
from tofres._measurement.measurement import Measurement

EVERY_SET = "all"


class _Found(NamedTuple):
    """One data set of a file. Only those that are asked for are checked and built."""

    label: str
    polarisation: str | None
    build: Callable[[], Measurement]


def load(
    path: PathLike,
    *,
    dataset: int | str | None = None,
    columns: Sequence[str] | None = None,
    width_is: Literal["sigma", "fwhm"] | None = None,
    relative_fwhm: float | None = None,
    q_unit: Literal["1/angstrom", "1/nm"] | None = None,
    angle_deg: float | None = None,
    probe: Literal["neutron", "x-ray"] | None = None,
) -> Measurement:
    """Read a reduced curve: ORSO .ort or .orb, ILL .mft, NIST .refl, or a plain table.

    `Measurement.notes` says which columns were taken as what.

    dataset: which of a file's data sets or spin states, by name or by number from 0.
    columns: what each column holds, in place of the file's names or the usual order: "q", "r",
        "dr", "dq", "dq/q" or "-" to skip one.
    width_is: what the q resolution column holds, where the file does not say.
    relative_fwhm: a Gaussian resolution of this FWHM over q, in place of the file's.
    q_unit: where the file does not say; 1/Å by default.
    angle_deg: the angle of measurement, needed to fit an offset or waviness on a file's widths.
    probe: where the file does not say; neutrons by default.
    """
    reading = Reading(width_is, relative_fwhm, q_unit, angle_deg, columns, probe)
    return read_curve(path, dataset, reading)


def load_all(
    path: PathLike,
    *,
    columns: Sequence[str] | None = None,
    width_is: Literal["sigma", "fwhm"] | None = None,
    relative_fwhm: float | None = None,
    q_unit: Literal["1/angstrom", "1/nm"] | None = None,
    angle_deg: float | None = None,
    probe: Literal["neutron", "x-ray"] | None = None,
) -> list[Measurement]:
    """Read every data set or spin state of a file, in its order, with the options of `load`."""
    reading = Reading(width_is, relative_fwhm, q_unit, angle_deg, columns, probe)
    with accounting(**reading.options()):
        found = _contents(path, reading)
        return [_built(found, n, Path(path), reading) for n in range(len(found))]


def read_curve(path: PathLike, dataset: int | str | None, reading: Reading) -> Measurement:
    with accounting(**reading.options()):
        found = _contents(path, reading)
        labels = [one.label for one in found]
        if dataset is None and len(found) > 1:
            warn(
                f"{path} has {len(found)} data sets ({', '.join(map(repr, labels[:10]))}). The "
                f"first was read; --dataset picks another, and --dataset {EVERY_SET} fits them "
                "together (load_all in Python)."
            )
        chosen = position(labels, [one.polarisation for one in found], dataset or 0, str(path))
        return _built(found, chosen, Path(path), reading, dataset)


def dataset_labels(path: PathLike, reading: Reading) -> list[str]:
    return [one.label for one in _contents(path, reading)]


def _contents(path: PathLike, reading: Reading) -> list[_Found]:
    """Data sets that share a label are told apart by their spin states, or else their numbers."""
    found = _as_labelled(path, reading)
    for labels in ([one.label for one in found], [str(one.polarisation) for one in found]):
        if len(set(labels)) == len(found) and "None" not in labels:
            return [one._replace(label=label) for one, label in zip(found, labels, strict=True)]
    return [one._replace(label=f"{one.label} ({n})") for n, one in enumerate(found)]


def _as_labelled(path: PathLike, reading: Reading) -> list[_Found]:
    binary, file = is_hdf(path), Path(path)
    if file.suffix.lower() == ".orb" and not binary:
        raise InputError(f"{path} is not an HDF5 file, or is damaged. Copy it again.")
    text = "" if binary else read_text(path)
    if binary or is_orso_text(text):
        return [
            _Found(
                str(one.header.get("data_set", n)),
                one.polarisation,
                partial(from_dataset, one, file, reading),
            )
            for n, one in enumerate(read_orb(path) if binary else read_ort(text, str(path)))
        ]
    return [
        _Found(curve.label or str(n), curve.polarisation, partial(measurement_of, curve, reading))
        for n, curve in enumerate(read_columns(text, file, reading))
    ]


def _built(
    found: list[_Found], n: int, file: Path, reading: Reading, asked: int | str | None = None
) -> Measurement:
    measurement, several = found[n].build(), len(found) > 1
    options = reading.options() | {"dataset": n if several and asked is None else asked}
    loaded = {"file": file.name, **{k: v for k, v in options.items() if v is not None}}
    return replace(
        measurement,
        name=f"{measurement.name} {found[n].label}" if several else measurement.name,
        provenance={**measurement.provenance, "loaded": loaded},
        _file=file.resolve(),
    )
