"""The finished rows of a series, a line each, under a digest of all that they depend on."""

import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from tofres._base.errors import InputError
from tofres._base.files import PathLike
from tofres._base.identity import CODE
from tofres._formats.hdf import is_hdf

Row = dict[str, Any]


def digest(*parts: object) -> str:
    def plain(part: object) -> object:
        return part.tolist() if isinstance(part, np.ndarray | np.generic) else repr(part)

    return hashlib.sha256(json.dumps([CODE, *parts], default=plain).encode()).hexdigest()[:32]


def file_digest(path: PathLike) -> str:
    try:
        with open(path, "rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:  # the item itself will say why
        return "unreadable"


def input_digest(path: PathLike) -> list[str]:
    """Of a file, and of those beside it that its HDF5 links lead to."""
    folders = Path(path).parent.resolve(), Path(path).resolve().parent
    files = [Path(path).resolve()]
    for file in files:  # which grows as links are found
        for name in _linked_names(file):
            for target in ((folder / name).resolve() for folder in folders):
                if target.parent in folders and target.is_file() and target not in files:
                    files.append(target)
    return [file_digest(file) for file in files]


def _linked_names(path: Path) -> list[str]:
    names = []
    with suppress(Exception):  # the item itself will say what is wrong with the file
        if is_hdf(path):
            import h5py

            with h5py.File(path, "r", locking=False) as file:

                def note(link: bytes, info: Any) -> None:
                    if info.type == h5py.h5l.TYPE_EXTERNAL:
                        names.append(file.id.links.get_val(link)[0].decode())

                file.id.links.visit(note, info=True)
    return names


@contextmanager
def journal(path: Path | None) -> Iterator[tuple[dict[str, Row], Callable[[str, Row], None]]]:
    """The finished rows by key, and the function that records one more."""
    if path is None:
        yield {}, lambda key, row: None
        return
    try:
        stream = path.open("a+b", buffering=0)  # a buffer would fail again on closing
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None

    def append(text: str) -> None:
        data = text.encode()
        try:
            while data:
                data = data[stream.write(data) :]
        except OSError as error:
            raise InputError(
                f"Cannot write {path}: {error.strerror}. Make room, and the same command carries "
                "on from the items recorded so far."
            ) from None

    with stream:
        stream.seek(0)
        lines = stream.readall().split(b"\n") if path.is_file() else [b""]
        done = {}
        for line in lines:
            try:
                key, row = json.loads(line)
                done[key] = dict(row)
            except (ValueError, TypeError):  # cut short by an interruption or a full disk
                continue
        append("\n" if lines[-1] else "")
        yield done, lambda key, row: append(json.dumps([key, row]) + "\n")
