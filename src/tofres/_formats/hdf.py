"""Opening HDF5 files with clear errors, and without trusting their links or declared sizes."""

import io
import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from tofres._base import limits
from tofres._base.errors import InputError
from tofres._base.files import PathLike, existing, replacing

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SMALLEST_USER_BLOCK = 512  # bytes before the signature; larger ones double it
_MOST_LINKS = 16  # in a row, as in HDF5 itself
_MOST_MEMBERS = 200_000  # also ends a walk through groups that contain each other


def is_hdf(path: PathLike) -> bool:
    file = existing(path)
    offset, size = 0, file.stat().st_size
    with file.open("rb") as stream:
        while offset < size:
            stream.seek(offset)
            if stream.read(len(_SIGNATURE)) == _SIGNATURE:
                return True
            offset = max(2 * offset, _SMALLEST_USER_BLOCK)
    return False


class _Files:
    """A file, and those beside it that its links lead to."""

    def __init__(self, path: Path, closing: ExitStack) -> None:
        self.path, self._closing = path, closing
        self._roots: dict[Path, Any] = {}

    def root(self, path: Path) -> Any:
        import h5py

        if path not in self._roots:
            stream = self._closing.enter_context(path.open("rb"))
            self._roots[path] = self._closing.enter_context(h5py.File(stream, "r"))["/"]
        return self._roots[path]

    def beside(self, name: str, filename: str) -> Any:
        """The root of a linked file. A file from elsewhere must not make us read any other."""
        folders = self.path.parent.resolve(), self.path.resolve().parent
        targets = [(folder / filename).resolve() for folder in folders]
        allowed = [target for target in targets if target.parent in folders]
        link = f"{self.path}: {name} is a link to {filename}"
        if not allowed:
            raise InputError(
                f"{link}, in another folder. Only links to a file in the same folder are followed; "
                "join the two, as `h5repack --merge` does."
            )
        for target in allowed:
            if target.is_file() and is_hdf(target):
                return self.root(target)
        raise InputError(f"{link}, which is missing or not HDF5. Put that file beside this one.")


class Group:
    """An HDF5 group whose links are checked as they are followed. Data sets are h5py's own."""

    def __init__(self, group: Any, files: _Files) -> None:
        self._group, self._files = group, files
        self.attrs = group.attrs

    def __iter__(self) -> Iterator[str]:
        yield from self._group

    def __contains__(self, path: str) -> bool:
        return self._find(self._group, path, 0) is not None

    def __getitem__(self, path: str) -> Any:
        import h5py

        if (item := self._find(self._group, path, 0)) is None:
            raise KeyError(f"it has no {path}")
        if isinstance(item, h5py.Group):
            return Group(item, self._files)
        if isinstance(item, h5py.Dataset):
            self._check_stored_here(item)
        return item

    def get(self, path: str, default: Any = None) -> Any:
        return self[path] if path in self else default  # noqa: SIM401 - this is that method

    def _find(self, item: Any, path: str, links: int) -> Any:
        import h5py

        if links > _MOST_LINKS:
            raise InputError(f"{self._files.path}: the links to {path} go in a circle.")
        if path.startswith("/"):
            item = item["/"]
        for step in (step for step in path.split("/") if step not in ("", ".")):
            link = item.get(step, getlink=True) if isinstance(item, h5py.Group) else None
            if link is None:
                return None
            if isinstance(link, h5py.ExternalLink):
                root = self._files.beside(path, link.filename)
                if (item := self._find(root, link.path, links + 1)) is None:
                    raise InputError(
                        f"{self._files.path}: {path} is a link to {link.path} in {link.filename}, "
                        "which that file lacks. Check that the two belong together."
                    )
            elif isinstance(link, h5py.SoftLink):
                item = self._find(item, link.path, links + 1)
            else:
                item = item[step]
        return item

    def _check_stored_here(self, data: Any) -> None:
        """HDF5 would read such files unchecked, or quietly give zeros for them."""
        others = [entry[0] for entry in data.external or ()]
        if data.is_virtual:
            others += [part.file_name for part in data.virtual_sources() if part.file_name != "."]
        if others:
            raise InputError(
                f"{self._files.path}: the values of {data.name} are kept in {others[0]}. Copy them "
                "into the file itself, as `h5repack --layout=CONTI` does."
            )


@contextmanager
def opened(path: PathLike) -> Iterator[Group]:
    """The file's root. Whatever goes wrong in reading it becomes an InputError."""
    try:
        with ExitStack() as closing:
            files = _Files(existing(path), closing)
            yield Group(files.root(files.path.resolve()), files)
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


@contextmanager
def settings_kept() -> Iterator[None]:
    """Undo what orsopy, in writing, changes in h5py's settings for the whole process."""
    import h5py

    track_order = h5py.get_config().track_order
    try:
        yield
    finally:
        h5py.get_config().track_order = track_order


def check_size(path: PathLike, name: str, shape: tuple[int, ...] | None, itemsize: int = 8) -> None:
    if math.prod(shape or ()) * max(itemsize / 8, 1) > limits.ARRAY_VALUES:
        raise InputError(
            f"{path}: {name} has the shape {shape}, over the limit of {limits.ARRAY_VALUES:,}"
            " values."
        )


def check_contents(path: PathLike, *groups: Group) -> None:
    """Refuse groups whose data sets, read whole, would be too large together."""
    waiting, members, values = list(groups), 0, 0.0
    while waiting:
        group = waiting.pop()
        for name in group:
            if (members := members + 1) > _MOST_MEMBERS:
                raise InputError(f"{path} has over {_MOST_MEMBERS} members, which is the limit.")
            if isinstance(item := group[name], Group):
                waiting.append(item)
            elif hasattr(item, "shape"):
                check_size(path, name, item.shape, item.dtype.itemsize)
                values += math.prod(item.shape or ()) * max(item.dtype.itemsize / 8, 1)
    check_size(path, "its content", (int(values),))


def unit_of(data: Any) -> str:
    """What a data set's attribute says, if it has one."""
    stated = getattr(data, "attrs", {}).get("units", "")
    if hasattr(stated, "ravel"):
        stated = next(iter(stated.ravel()), "")
    return stated.decode(errors="replace") if isinstance(stated, bytes) else str(stated)
