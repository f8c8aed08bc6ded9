"""The data sets of an ORSO file, as plain headers and arrays."""

import json
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tofres._base import limits
from tofres._base.errors import InputError
from tofres._base.files import PathLike
from tofres._base.types import Floats
from tofres._formats import hdf
from tofres._formats.spin import polarisation_code
from tofres._formats.table import parse_table


class DataSet(NamedTuple):
    header: dict[str, Any]
    data: Floats

    def get(self, *keys: str) -> Any:
        """A nested entry of the header, or None."""
        item: Any = self.header
        for key in keys:
            item = item.get(key) if isinstance(item, Mapping) else None
        return item

    @property
    def polarisation(self) -> str | None:
        said = self.get("data_source", "measurement", "instrument_settings", "polarization")
        return polarisation_code(said) if isinstance(said, str) else None


def is_orso_text(text: str) -> bool:
    return "orso reflectivity data file" in text[:1000].lower()


def read_orb(path: PathLike) -> list[DataSet]:
    """orsopy's own reader is not used, as it refuses what its earlier versions wrote."""
    with hdf.opened(path) as file:
        members = [file[name] for name in file]
        entries = [one for one in members if _text(one.attrs.get("ORSO_class")) == "OrsoDataset"]
        if not entries:
            raw = any(name.startswith("entry") for name in file)
            mend = "Reduce it first, with `tofres reduce`." if raw else "Give a reduced curve."
            raise InputError(f"{path} is an HDF5 file without ORSO data sets. {mend}")
        hdf.check_contents(path, *(entry[part] for entry in entries for part in ("info", "data")))
        return [
            DataSet(dict(_plain(entry["info"])), np.array(_columns(entry["data"]), dtype=float).T)
            for entry in entries
        ]


def _in_order(group: hdf.Group) -> list[Any]:
    return sorted((group[name] for name in group), key=lambda one: one.attrs["sequence_index"])


def _columns(data: Any) -> list[Any]:
    return [column[()] for column in _in_order(data)]


def _text(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _plain(item: Any) -> Any:
    """A part of the header as YAML would give it."""
    if isinstance(item, hdf.Group):
        if "sequence" in item.attrs or "list" in item.attrs:  # the second in older files
            return [_plain(member) for member in _in_order(item)]
        return {name: _plain(item[name]) for name in item}
    if item.shape is None:
        return None
    value = item[()]
    if _text(item.attrs.get("mimetype")) == "application/json":
        return json.loads(value)
    return _text(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


def read_ort(text: str, source: str) -> list[DataSet]:
    """Later data sets' headers hold only what differs from the first's.

    orsopy's own parser is not used, as the numbers go through the one table reader.
    """
    if text.count("\n") > 10 * limits.CHANNELS:
        raise InputError(f"{source} has too many lines. The limit is {limits.CHANNELS} points.")
    lines = text.split("\n")
    parts: list[tuple[list[str], int]] = [([], 0)]  # header lines, and where the rows start
    ends, has_rows = [], False
    between: list[str] = []  # comments since the last row
    for n, line in enumerate(lines):
        if (bare := line.lstrip()).startswith("#"):
            if is_orso_text(bare):  # older files do not make this line a comment to YAML
                bare = "#" + bare
            if has_rows and (re.match(r"#\s?data_set\s*:", bare) or is_orso_text(bare)):
                parts.append((_keys_among(between), n))
                ends.append(n)
                has_rows = False
            (between if has_rows else parts[-1][0]).append(bare[1:].rstrip("\t"))
        elif bare.strip(",;\t ") and bare[0] in '0123456789+-.nN"':
            between = []
            if not has_rows:
                parts[-1], has_rows = (parts[-1][0], n), True
    if not has_rows:
        raise InputError(f"{source} has a header without data. Copy it again.")
    found: list[DataSet] = []
    for (header, start), end in zip(parts, [*ends, len(lines)], strict=True):
        own = _yaml("\n".join(header), source)
        table = parse_table("\n".join(lines[start:end]), source, start + 1)
        found.append(DataSet(_merged(found[0].header, own) if found else own, table.values))
    return found


def _keys_among(comments: list[str]) -> list[str]:
    """The part of a header that stands before its `data_set`, without any remarks above it."""
    keys = (n for n, line in enumerate(comments) if re.match(r" ?(data_source|columns):", line))
    return comments[next(keys, len(comments)) :]


def _yaml(text: str, source: str) -> dict[str, Any]:
    import yaml

    if (
        len(text) > limits.TOML_BYTES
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
    labels = [str(one.header.get("data_set", n)) for n, one in enumerate(found)]
    states = [one.polarisation for one in found]
    return found[position(labels, states, dataset, source)]


def position(labels: list[str], states: list[str | None], dataset: int | str, source: str) -> int:
    """Which data set a name, a spin state or a number means."""
    state = polarisation_code(str(dataset))
    if isinstance(dataset, str) and labels.count(dataset) == 1:
        return labels.index(dataset)
    if state and states.count(state) == 1:
        return states.index(state)
    if str(dataset).isdecimal() and int(dataset) < len(labels):
        return int(dataset)
    raise InputError(
        f"{source} has {'more than one' if dataset in labels else 'no'} data set {dataset!r}. It "
        f"has {', '.join(map(repr, labels[:20]))}, numbered from 0."
    )
