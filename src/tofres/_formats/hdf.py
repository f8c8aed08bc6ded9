"""Opening HDF5 files with clear errors, and without trusting their declared sizes."""

import io
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from tofres import _limits
from tofres._errors import InputError
from tofres._files import existing, replacing
from tofres._types import PathLike

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def is_hdf(path: PathLike) -> bool:
    with existing(path).open("rb") as stream:
        head = stream.read(2056)
    return any(head.startswith(_SIGNATURE, offset) for offset in (0, 512, 1024, 2048))


@contextmanager
def opened(path: PathLike) -> Iterator[Any]:
    """The open file. Whatever goes wrong in reading it becomes an InputError."""
    import h5py

    try:
        with existing(path).open("rb") as stream, h5py.File(stream, "r") as file:
            yield file
    except InputError:
        raise
    except Exception as error:  # HDF5 reports damage as any of a dozen kinds
        raise InputError(
            f"{path} is truncated or damaged, or not laid out as its kind of file should be "
            f"({str(error)[:120]}). Copy it again."
        ) from None


@contextmanager
def created(path: PathLike, inputs: Iterable[PathLike] = ()) -> Iterator[io.BytesIO]:
    """A stream for h5py to fill, written out whole. HDF5 itself crashes on a full disk."""
    stream = io.BytesIO()
    with replacing(path, inputs) as scratch:
        yield stream
        scratch.write_bytes(stream.getbuffer())


def check_size(path: PathLike, name: str, shape: tuple[int, ...] | None, itemsize: int = 8) -> None:
    if math.prod(shape or ()) * max(itemsize / 8, 1) > _limits.ARRAY_VALUES:
        raise InputError(
            f"{path}: {name} has the shape {shape}, over the limit of {_limits.ARRAY_VALUES:,}"
            " values."
        )


def check_contents(path: PathLike, file: Any) -> None:
    """Refuse a file whose data sets, read whole, would be too large together."""
    sizes: list[float] = []

    def add(name: str, item: Any) -> None:
        if hasattr(item, "dtype"):
            check_size(path, name, item.shape, item.dtype.itemsize)
            sizes.append(math.prod(item.shape or ()) * max(item.dtype.itemsize / 8, 1))

    file.visititems(add)
    check_size(path, "its content", (int(sum(sizes)),))
