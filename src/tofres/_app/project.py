"""A project: a folder of ordinary files, and what the page holds of them.

NAME.tofres/project.toml    the data's files and options
NAME.tofres/model.toml      the last model that was valid
NAME.tofres/data/           dropped and simulated files
NAME.tofres/results/        of the last fit
"""

import json
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import Field

import tofres
from tofres._app.data import Entry, Kind, Loaded, kind_of, loaded, with_files
from tofres._app.draft import Draft, Table
from tofres._app.folder import PROJECT_SUFFIX, Folder
from tofres._app.jobs import Job
from tofres._app.results import RESULT_FILE
from tofres._app.worker import Task
from tofres._base import limits
from tofres._base.errors import InputError, collected
from tofres._base.files import read_text, write_text
from tofres._base.schema import Schema, checked, read_toml, toml_text
from tofres._gallery.starters import DataSet, starter, tables_for

FIRST_PROJECT = "untitled"


class _Stored(Schema):
    entries: tuple[Entry, ...] = Field((), alias="data", max_length=200)


def project_names(folder: Folder) -> list[str]:
    """The one that was changed last comes first."""
    found = [
        path
        for path in folder.root.glob(f"*{PROJECT_SUFFIX}")
        if path.is_dir() and _is_name(path.stem)
    ]
    return [path.stem for path in sorted(found, key=lambda path: -path.stat().st_mtime)]


def _is_name(name: str) -> bool:
    return bool(re.fullmatch(r"\w[\w .-]{0,79}", name))


def starter_table(kind: str, curves: Sequence[tofres.Measurement] = ()) -> Table:
    """As `tofres new` writes it, with tables for the data sets where they differ in anything."""
    sets = [
        DataSet(one.name, bool(one.resolution.sigma_q.any()), one.polarisation) for one in curves
    ]
    table = tomllib.loads(starter(kind, tables_for(kind, sets)))
    if all(len(own) == 1 for own in table.get("dataset", ())):
        table.pop("dataset", None)
    return table


class Project:
    """Nothing is written until something is changed. Each `…_revision` counts changes."""

    def __init__(self, folder: Folder, name: str) -> None:
        if not _is_name(name):
            raise InputError(
                "A project's name is up to 80 letters, digits, blanks, dots or hyphens."
            )
        self.folder, self.name = folder, name
        self.home = folder.inside(name + PROJECT_SUFFIX)
        self.entries: list[Entry] = []
        if (file := self.file("project.toml")).exists():
            self.entries = list(checked(_Stored, read_toml(file), str(file)).entries)
        table = starter_table("film")
        if (file := self.file("model.toml")).exists():
            with collected():
                table = tofres.Model.load(folder.readable(str(file))).to_dict()
        self.draft, self._saved_revision = Draft(table), 0
        self._loaded: dict[Entry, Loaded] = {}
        self.data_revision = self.result_revision = 0
        self.job: Job | None = None
        self._revision_at_start = 0
        self.result: dict[str, Any] | None = self._stored_result()

    def file(self, *names: str) -> Path:
        return self.folder.inside(self.home.joinpath(*names))

    def _stored_result(self) -> dict[str, Any] | None:
        try:
            found = json.loads(read_text(self.file("results", RESULT_FILE), 10 * limits.TOML_BYTES))
        except (InputError, ValueError):  # there is none, and a new fit replaces a damaged one
            return None
        return found if isinstance(found, dict) and found.get("choices") else None

    def read(self) -> None:
        """Reduce or load whatever has changed. It may take seconds."""
        known, entries = dict(self._loaded), list(self.entries)
        for entry in (entry for entry in entries if entry not in known):
            alike = (own for old, own in known.items() if _sources(old) == _sources(entry))
            known[entry] = loaded(entry, self.folder, next(alike, None))
        self._loaded = {entry: known[entry] for entry in entries}
        self.data_revision += 1

    def outcome(self, entry: Entry) -> Loaded | None:
        """None while it is being read."""
        return self._loaded.get(entry)

    def set_entries(self, entries: Sequence[Entry]) -> None:
        self.folder.made(self.home)
        stored = _Stored.model_validate({"data": entries}).model_dump(
            mode="json", by_alias=True, exclude_defaults=True
        )
        write_text(self.file("project.toml"), toml_text(stored))
        self.entries = list(entries)
        self.data_revision += 1

    def add_files(self, names: Sequence[str]) -> tuple[list[str], list[str]]:
        """Returns what became of those that are no data, and the errors. One stops no other."""
        told, errors, kinds = list[str](), list[str](), dict[str, Kind]()
        instrument = next((one.instrument for one in reversed(self.entries) if one.raw), None)
        # An instrument comes first, since runs may need it.
        for name in sorted(names, key=lambda name: not name.lower().endswith(".toml")):
            try:
                name = self.folder.readable(name)
                kinds[name] = kind_of(name, instrument and self.folder.instrument(instrument))
                if kinds[name] == "instrument":
                    instrument = name
                elif kinds[name] == "model":
                    self.draft.replace(tofres.Model.load(name).to_dict())
                    told.append(f"{Path(name).name} is now the model.")
            except InputError as error:
                errors.append(str(error))
        entries = with_files(self.entries, kinds)
        if instrument in kinds and not any(one.raw for one in entries):
            told.append(f"{Path(instrument).name} can now be chosen as an instrument.")
        self.set_entries(entries)
        return told, errors

    def fitted_entries(self) -> list[Entry]:
        return [
            one for one in self.entries if one.fitted and (own := self.outcome(one)) and own.ready
        ]

    def curves(self) -> list[tofres.Measurement]:
        return [curve for one in self.fitted_entries() for curve in self._loaded[one].curves]

    def save_model(self, model: tofres.Model, revision: int) -> None:
        if revision != self._saved_revision:
            self.folder.made(self.home)
            model.save(self.file("model.toml"))
            self._saved_revision = revision

    def start(self, kind: str, options: dict[str, Any]) -> None:
        if self.job and self.job.running:
            raise InputError("A fit is running. Stop it first.")
        for entry in self.entries:
            if entry.fitted and not ((own := self.outcome(entry)) and own.ready):
                state = "is still being read" if own is None else "needs attention under Data"
                raise InputError(f"{entry.title} {state}, or must be left out of the fit there.")
        if not (curves := self.curves()):
            raise InputError("There is nothing to fit. Add some data first.")
        calls = [entry.call(self.folder) for entry in self.fitted_entries()]
        results = self.folder.made(self.home / "results")
        for path in results.iterdir():
            self.folder.inside(path)
        self._revision_at_start = self.draft.revision
        self.job = Job(
            Task(
                kind,
                options,
                self.draft.table,
                curves,
                calls,
                [one.to_dict() for one in self.fitted_entries()],
                results,
            )
        )

    def result_is_of_data(self) -> bool:
        fitted = [one.to_dict() for one in self.entries if one.fitted]
        return bool(self.result and self.result.get("data") == fitted)

    def take_result(self) -> None:
        """A new fit becomes the model, unless that was edited meanwhile."""
        if self.job and (result := self.job.result) is not None and result is not self.result:
            is_new = not self.result or result["started"] != self.result.get("started")
            self.result = result
            self.result_revision += 1
            if is_new and self.draft.revision == self._revision_at_start:
                self.draft.replace(result["choices"][result["best"]]["model"])


def _sources(entry: Entry) -> tuple[object, ...]:
    return entry.files, entry.direct, entry.instrument
