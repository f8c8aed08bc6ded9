"""A project's two files: what tofres wrote to them, and whether anyone has edited them since."""

import os
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from pydantic import Field

import tofres
from tofres._app.data import Entry
from tofres._app.draft import Table
from tofres._app.folder import Folder, Stamp
from tofres._base.errors import collected
from tofres._base.files import write_text
from tofres._base.schema import Schema, checked, read_toml, toml_text
from tofres._instrument.hardware import PRESETS

DATA_FILE, MODEL_FILE = "project.toml", "model.toml"


class _Stored(Schema):
    entries: tuple[Entry, ...] = Field((), alias="data", max_length=200)
    aside: dict[str, dict[str, Any]] = Field(default_factory=dict)


class Store:
    """Paths are stored from the project's own folder, so that this can be renamed or copied."""

    def __init__(self, folder: Folder, home: Path) -> None:
        self._folder, self._home = folder, home
        self._stamps: dict[str, Stamp] = {}
        self._writing = threading.Lock()

    def is_edited(self, name: str) -> bool:
        with self._writing:
            return self._folder.stamp(self._home / name) not in (None, self._stamps.get(name))

    def _to_read(self, name: str) -> Path:
        self._stamps[name] = self._folder.stamp(self._home / name)
        return self._folder.inside(self._home / name)

    def _write(self, name: str, save: Callable[[Path], object]) -> None:
        with self._writing:
            save(self._folder.inside(self._folder.made(self._home) / name))
            self._stamps[name] = self._folder.stamp(self._home / name)

    def data(self) -> tuple[list[Entry], dict[str, Table]]:
        """The entries, and the data sets' tables that are set aside."""
        file = self._to_read(DATA_FILE)
        stored = checked(_Stored, read_toml(file), str(file))
        entries = [
            _moved(one, lambda name: os.path.normpath(self._home / name)) for one in stored.entries
        ]
        return entries, dict(stored.aside)

    def save_data(self, entries: Sequence[Entry], aside: dict[str, Table]) -> None:
        own = [_moved(one, lambda name: os.path.relpath(name, self._home)) for one in entries]
        stored = _Stored.model_validate({"data": own, "aside": aside})
        text = toml_text(stored.model_dump(mode="json", by_alias=True, exclude_defaults=True))
        self._write(DATA_FILE, lambda file: write_text(file, text))

    def model(self) -> Table:
        with collected():  # the plots say them
            return tofres.Model.load(
                self._folder.readable(str(self._to_read(MODEL_FILE)))
            ).to_dict()

    def save_model(self, model: tofres.Model) -> None:
        self._write(MODEL_FILE, model.save)


def _moved(entry: Entry, path_of: Callable[[str], str]) -> Entry:
    def moved(name: str) -> str:
        return Path(path_of(name)).as_posix()

    own = entry.instrument
    return entry.replace(
        files=tuple(map(moved, entry.files)),
        direct=tuple(map(moved, entry.direct)),
        instrument=own if own is None or own in PRESETS else moved(own),
    )
