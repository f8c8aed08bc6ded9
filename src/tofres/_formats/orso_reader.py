"""The data sets of an ORSO file, as plain headers and arrays."""

import re
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tofres import _limits
from tofres._errors import InputError
from tofres._formats import hdf
from tofres._formats.table import parse_table
from tofres._types import Floats, PathLike


class DataSet(NamedTuple):
    header: dict[str, Any]
    data: Floats

    def get(self, *keys: str) -> Any:
        """A nested entry of the header, or None."""
        item: Any = self.header
        for key in keys:
            item = item.get(key) if isinstance(item, Mapping) else None
        return item


def is_orso_text(text: str) -> bool:
    return "orso reflectivity data file" in text[:1000].lower()


def read_orb(path: PathLike) -> list[DataSet]:
    from orsopy import fileio

    with hdf.opened(path) as file:
        if not any(
            getattr(g, "attrs", {}).get("ORSO_class") == "OrsoDataset" for g in file.values()
        ):
            mend = (
                "Reduce it first, with `tofres reduce`."
                if "entry1" in file
                else "Give a reduced curve."
            )
            raise InputError(f"{path} is an HDF5 file without ORSO data sets. {mend}")
        hdf.check_contents(path, file)
        with warnings.catch_warnings(), open(path, "rb") as stream:
            warnings.simplefilter("ignore")  # about parts of the header that we do not use
            found = fileio.load_nexus(stream)
            return [DataSet(one.info.to_dict(), np.array(one.data, dtype=float)) for one in found]


def read_ort(text: str, source: str) -> list[DataSet]:
    """Later data sets' headers hold only what differs from the first's.

    orsopy's own parser is not used, as the numbers go through the one table reader.
    """
    if text.count("\n") > 10 * _limits.CHANNELS:
        raise InputError(f"{source} has too many lines. The limit is {_limits.CHANNELS} points.")
    lines = text.split("\n")
    parts: list[tuple[list[str], int]] = [([], 0)]  # header lines, and where the rows start
    ends, has_rows = [], False
    for n, line in enumerate(lines):
        if (bare := line.lstrip()).startswith("#"):
            if has_rows and re.match(r"#\s?data_set\s*:", bare):
                parts.append(([], n))
                ends.append(n)
                has_rows = False
            if not has_rows:
                parts[-1][0].append(bare[1:].rstrip("\t"))
        elif bare.strip(",;\t ") and not has_rows and bare[0] in '0123456789+-.nN"':
            parts[-1], has_rows = (parts[-1][0], n), True
    if not has_rows:
        raise InputError(f"{source} has a header without data. Copy it again.")
    found: list[DataSet] = []
    for (header, start), end in zip(parts, [*ends, len(lines)], strict=True):
        own = _yaml("\n".join(header), source)
        table = parse_table("\n".join(lines[start:end]), source, start + 1)
        found.append(DataSet(_merged(found[0].header, own) if found else own, table.values))
    return found


def _yaml(text: str, source: str) -> dict[str, Any]:
    import yaml

    if (
        len(text) > _limits.TOML_BYTES
        or text.count("[") + text.count("{") > 20_000
        or text.count(" *") > 200
    ):
        raise InputError(f"{source}: its ORSO header is far larger than any real one.")
    try:
        header = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(
            f"{source}: its ORSO header is not valid YAML: {' '.join(str(error).split())[:200]}"
        ) from None
    if not isinstance(header, dict):
        raise InputError(f"{source}: its ORSO header holds no keys. Copy the file again.")
    return header


def _merged(first: dict[str, Any], later: dict[str, Any]) -> dict[str, Any]:
    both = [
        key for key in later if isinstance(later[key], dict) and isinstance(first.get(key), dict)
    ]
    return first | later | {key: _merged(first[key], later[key]) for key in both}


def choose(found: list[DataSet], dataset: int | str, source: str) -> DataSet:
    names = [str(one.header.get("data_set", n)) for n, one in enumerate(found)]
    if isinstance(dataset, str) and dataset in names:
        return found[names.index(dataset)]
    if str(dataset).isdecimal() and int(dataset) < len(found):
        return found[int(dataset)]
    raise InputError(
        f"{source} has no data set {dataset!r}. It has {', '.join(map(repr, names))}, numbered"
        " from 0."
    )
