"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from tofres._base import limits
from tofres._base.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# A byte that is not UTF-8 comes out of Python as a surrogate, and is then taken as Windows-1252.
_WINDOWS = {0xDC00 + n: bytes([n]).decode("cp1252", errors="replace") for n in range(128, 256)}


def existing(path: PathLike) -> Path:
    """The path of a file that is there, can be read and is not empty."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the name of a file, not a {type(path).__name__}.")
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError(f"{file} is a folder. Give the name of a file.")
        with file.open("rb") as stream:
            empty = not stream.read(1)
    except FileNotFoundError:
        raise InputError(f"{file}: no such file. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}.") from None
    if empty:
        raise InputError(f"{file} is empty. Copy or save it again.")
    return file


def read_text(path: PathLike, limit: int = limits.TEXT_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with "\\n" ending its lines."""
    file = existing(path)
    if file.stat().st_size > limit:
        raise InputError(f"{file} is over {limit // 10**6} MB, the limit for this kind of file.")
    with file.open("rb") as stream:
        data = stream.read(limit)
    try:
        text = _decode(data)
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(
            f"{file} is not a text file, or is damaged. Check that it is the one meant."
        )
    return (
        text.replace("\ufeff", "")
        .replace("\u00a0", " ")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
        .rstrip("\x1a")
    )


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > 0.7 * len(odd) and not even.count(0):
        return data.decode("utf-16-le")
    if even.count(0) > 0.7 * len(even) and not odd.count(0):
        return data.decode("utf-16-be")
    if b"\0" in data[:65536]:
        raise UnicodeError("binary")
    return data.decode("utf-8", errors="surrogateescape").translate(_WINDOWS)


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> Path:
    """Refuse an output that has no folder or would replace one of the inputs."""
    file = Path(path)
    if os.path.isdir(file):
        raise InputError(f"{file} is a folder. Give the name of a file to write.")
    if not os.path.isdir(file.parent):
        raise InputError(f"Cannot write {file}: there is no folder {file.parent}. Create it first.")
    for source in inputs:
        if os.path.exists(file) and os.path.exists(source) and file.samefile(source):
            raise InputError(f"{file} is an input and would be lost. Choose another output name.")
    return file


def make_folder(path: PathLike) -> Path:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {path}: {error.strerror}.") from None
    return Path(path)


@contextmanager
def replacing(path: PathLike, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which becomes `path` if the block succeeds."""
    file = Path(os.path.realpath(check_output(path, inputs)))
    scratch = file.with_name(f".tofres-{secrets.token_hex(6)}{Path(path).suffix}")
    try:
        yield scratch
        if file.exists() and not file.is_file():  # a device or a pipe must stay what it is
            file.write_bytes(scratch.read_bytes())
        else:
            scratch.replace(file)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        if os.path.exists(scratch):
            scratch.unlink()


def write_text(path: PathLike, text: str, inputs: Iterable[PathLike] = ()) -> None:
    with replacing(path, inputs) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace", newline="\n")
