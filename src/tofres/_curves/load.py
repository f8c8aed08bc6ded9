"""Opening the reduced curves in a file of any known kind."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, Unpack

from tofres._base.errors import InputError, collected, warn
from tofres._base.files import PathLike, read_text
from tofres._base.options import chosen, filled, takes
from tofres._base.unused import own_account, used
from tofres._curves.columns import read_columns
from tofres._curves.curve import checked_reading, measurement_of
from tofres._curves.options import EVERY_SET, LoadOptions, ReadingOptions
from tofres._curves.orso_curve import from_dataset
from tofres._formats.hdf import is_hdf
from tofres._formats.orso_reader import is_orso_text, position, read_orb, read_ort
from tofres._measurement.measurement import Measurement, within
from tofres._measurement.points import with_origin
from tofres._measurement.states import TOGETHER
from tofres._sample.spin_states import SPIN_STATES


class _Found(NamedTuple):
    """One data set of a file. Only those that are asked for are checked and built."""

    label: str
    polarisation: str | None
    build: Callable[[], Measurement]


@takes(LoadOptions)
def load(path: PathLike, **options: Unpack[LoadOptions]) -> Measurement:
    """Read a reduced curve. `Measurement.notes` says which columns were taken as what.

    Args:
        path: An ORSO .ort or .orb, an ILL .mft, a NIST .refl, or a plain table.
        {options}

    Returns:
        The curve, in ascending q.

    Example:
        >>> rows = [[0.02, 6e-3, 1e-4], [0.04, 3e-4, 1e-5], [0.08, 2e-5, 1e-6]]
        >>> np.savetxt("curve.dat", rows)
        >>> curve = tofres.load("curve.dat", relative_fwhm=0.05, q_range=(0.03, 0.1))
        >>> curve.resolution.sigma_q.round(5)
        array([0.00085, 0.0017 ])
    """
    reading, dataset = checked_reading(filled(ReadingOptions, options)), options["dataset"]
    found = _contents(path, reading)
    labels = [one.label for one in found]
    if dataset is None and len(found) > 1:
        warn(
            f"{path} has {len(found)} data sets ({', '.join(map(repr, labels[:10]))}). The first "
            f"was read; --dataset picks another, and --dataset {EVERY_SET} fits them together "
            "(load_all in Python)."
        )
    used("dataset")
    number = position(labels, [one.polarisation for one in found], dataset or 0, str(path))
    return _built(found, number, Path(path), reading, dataset)


@takes(ReadingOptions)
def load_all(path: PathLike, **options: Unpack[ReadingOptions]) -> list[Measurement]:
    """Read every data set or spin state of a file, in its order.

    Args:
        path: As for `load`.
        {options}

    Returns:
        A curve for each.

    Example:
        >>> rows = [[0.02, 6e-3, 1e-4, 4e-3, 1e-4], [0.04, 3e-4, 1e-5, 2e-4, 1e-5]]
        >>> np.savetxt("spins.dat", rows, header="Q R++ dR++ R-- dR--")
        >>> [curve.polarisation for curve in tofres.load_all("spins.dat")]
        ['pp', 'mm']
    """
    reading = checked_reading(options)
    found = _contents(path, reading)
    return [_built(found, n, Path(path), reading) for n in range(len(found))]


def load_named(
    path: PathLike, name: int | str | None, options: ReadingOptions
) -> list[Measurement]:
    """The data set of this name; for "all", every one, unless one is called so."""
    if name == EVERY_SET:
        with collected():  # whatever there is to say is said when they are read
            found = _contents(path, checked_reading(filled(ReadingOptions, options)))
        if all(one.label != name for one in found):
            return load_all(path, **options)
    return [load(path, dataset=name, **options)]


def load_states(path: PathLike, options: ReadingOptions, *, magnetic: bool) -> list[Measurement]:
    """What a fit takes of a file unasked: its first data set; or all, if they are spin states and
    either the model is magnetic or tofres reduced them together."""
    with collected(), own_account():  # whatever there is to say is said when they are read
        found = _contents(path, checked_reading(filled(ReadingOptions, options)))
        every = len(found) > 1 and all(one.polarisation in SPIN_STATES for one in found)
        every = every and (magnetic or TOGETHER in found[0].build().provenance)
    return load_all(path, **options) if every else [load(path, **options)]


def _contents(path: PathLike, reading: ReadingOptions) -> list[_Found]:
    """Data sets that share a label are told apart by their spin states, or else their numbers."""
    found = _as_labelled(path, reading)
    for labels in ([one.label for one in found], [str(one.polarisation) for one in found]):
        if len(set(labels)) == len(found) and "None" not in labels:
            return [one._replace(label=label) for one, label in zip(found, labels, strict=True)]
    return [one._replace(label=f"{one.label} ({n})") for n, one in enumerate(found)]


def _as_labelled(path: PathLike, reading: ReadingOptions) -> list[_Found]:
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
    found: list[_Found], n: int, file: Path, reading: ReadingOptions, asked: int | str | None = None
) -> Measurement:
    measurement, several = found[n].build(), len(found) > 1
    given = chosen(ReadingOptions, reading) | {"dataset": n if several and asked is None else asked}
    label = f" {found[n].label}" * several
    loaded = {k: v for k, v in given.items() if v is not None and k != "instrument"}
    measurement = replace(
        with_origin(measurement, file=file.resolve()),
        name=measurement.name.removesuffix(label) + label,
        provenance={**measurement.provenance, "loaded": {"file": file.name, **loaded}},
    )
    used("q_range", "instrument")
    measurement = within(measurement, reading["q_range"], str(file))
    if reading["instrument"] is None or reading["angle_deg"] is None:
        return measurement
    used("angle_deg")
    return measurement.with_kernels(reading["instrument"], reading["angle_deg"])
