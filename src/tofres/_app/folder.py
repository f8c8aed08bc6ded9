"""The folder that the app was started in. Every path that it reads or writes is checked here."""

import filecmp
import os
from itertools import count, islice
from pathlib import Path

from tofres._base.errors import InputError
from tofres._base.files import make_folder
from tofres._base.schema import read_toml
from tofres._base.several import summands
from tofres._instrument.hardware import PRESETS

Stamp = tuple[int, int] | None  # a file's time and size, if it is there
PROJECT_SUFFIX = ".tofres"
_MOST_LISTED, _DEEPEST = 3000, 4  # more would be no help in a menu; a pattern finds the rest
_MOST_AT_ONCE = 200
_NO_DATA = ".py", ".pyc", ".html", ".png", ".pdf", ".svg", ".jpg", ".json", ".md", ".ipynb"
_SKIPPED = "__pycache__", "node_modules", "results"


class Folder:
    def __init__(self, root: Path) -> None:
        self.root = root.resolve()

    def inside(self, name: str | Path) -> Path:
        """The path from the root, with links followed. One that leaves the folder is refused."""
        try:
            path = (self.root / name).resolve()
        except (OSError, ValueError, RuntimeError):
            raise InputError(f"{str(name)[:200]!r} is no name of a file.") from None
        if not path.is_relative_to(self.root):
            raise InputError(
                f"{name} lies outside the folder that the app was started in. Drop the file on the "
                "page, or start the app in a folder that holds it."
            )
        return path.relative_to(self.root)

    def readable(self, name: str) -> str:
        """The same for a file that is to be read, in the form that a project stores."""
        if (path := self.inside(name)).suffix.lower() == ".py" or name.lower().endswith(".py"):
            raise InputError(
                f"{Path(name).name} is a program, and the app runs none. Fit a model in Python "
                "with `tofres fit`."
            )
        if len(summands(path.as_posix())) > 1:  # the sum could name any file
            raise InputError(f"{name}: no such file. To add runs, give them all.")
        return path.as_posix()

    def stamp(self, name: str | Path) -> Stamp:
        try:
            about = (self.root / name).stat()
        except (OSError, ValueError):
            return None
        return about.st_mtime_ns, about.st_size

    def instrument(self, name: str) -> str:
        """A preset, or a file whose spectrum is inside too."""
        if name in PRESETS and not os.path.lexists(self.root / name):
            return name
        path = self.readable(name)
        try:
            tables = read_toml(path)  # an instrument's file need not end in .toml
        except InputError:
            if Path(path).suffix.lower() == ".toml":
                raise
            return path
        for key, table in tables.items():
            files = table.items() if key.lower() == "spectrum" and isinstance(table, dict) else ()
            for file in (value for own, value in files if own.lower() == "file"):
                self.inside(Path(path).parent / str(file))
        return path

    def listing(self) -> list[str]:
        """The files that may be data, models or instruments."""
        found: list[str] = []
        for place, folders, files in os.walk(self.root):
            own = Path(place).relative_to(self.root)
            deeper = len(own.parts) < _DEEPEST
            folders[:] = sorted(f for f in folders if deeper and f[0] != "." and f not in _SKIPPED)
            found += [
                (own / name).as_posix()
                for name in sorted(files)
                if name[0] != "."
                and name.isprintable()
                and not name.lower().endswith(_NO_DATA)
                and not (own.suffix == PROJECT_SUFFIX and name == "project.toml")
            ]
            if len(found) > _MOST_LISTED:
                break
        return found[:_MOST_LISTED]

    def matching(self, pattern: str) -> list[str]:
        """The files of a name, or of a pattern with * or ?."""
        path = self.inside(pattern)
        if (self.root / path).exists() or not any(mark in pattern for mark in "*?["):
            return [self.readable(pattern)]
        found = sorted(
            islice((p for p in self.root.glob(path.as_posix()) if p.is_file()), _MOST_AT_ONCE + 1)
        )
        if not 0 < len(found) <= _MOST_AT_ONCE:
            raise InputError(
                f"{f'Over {_MOST_AT_ONCE} files match' if found else 'No file matches'} {pattern}."
            )
        return [self.readable(str(one)) for one in found]

    def made(self, name: Path) -> Path:
        """A folder, which is made if need be."""
        make_folder(self.root / (path := self.inside(name)))
        return path

    def to_fill(self, name: Path) -> Path:
        """As `made`, where any file may be written: no link in it may lead outside."""
        for own in (path := self.made(name)).iterdir():
            self.inside(own)
        return path

    def keep(self, arrived: Path, place: Path, name: str) -> str:
        """Move an upload into place. It replaces nothing, and is dropped if it is there already."""
        plain = "".join(letter if letter.isprintable() else "_" for letter in Path(name).name)
        stem, dot, suffix = (plain.lstrip(".")[-150:] or "upload").partition(".")
        for n in count(1):
            path = self.readable(str(self.made(place) / f"{stem}{f'-{n}' * (n > 1)}{dot}{suffix}"))
            if not (self.root / path).exists():
                arrived.replace(self.root / path)
            if not arrived.exists() or filecmp.cmp(arrived, self.root / path, shallow=False):
                break
        arrived.unlink(missing_ok=True)
        return path
