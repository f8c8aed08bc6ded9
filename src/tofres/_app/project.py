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

import tofres
from tofres._app.arrivals import Kind, kind_of, last_instrument, with_files
from tofres._app.contrasts import followed, owners_in
from tofres._app.data import Entry, Loaded, loaded
from tofres._app.draft import Draft, Table, without_none
from tofres._app.folder import PROJECT_SUFFIX, Folder
from tofres._app.jobs import Job
from tofres._app.results import RESULT_FILE
from tofres._app.store import DATA_FILE, MODEL_FILE, Store
from tofres._app.worker import Task
from tofres._base import limits
from tofres._base.errors import InputError
from tofres._base.files import read_text
from tofres._gallery.starters import DataSet, starter, tables_for

FIRST_PROJECT = "untitled"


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
        self._store = Store(folder, self.home)
        self.entries: list[Entry] = []
        self._aside: dict[str, Table] = {}  # the tables of data sets that are not being fitted
        self._owners: list[str] | None = None  # of the model's data sets, when last read
        self._loaded: dict[Entry, Loaded] = {}
        self.data_revision = self.result_revision = 0
        self.draft, self._saved_revision = Draft(starter_table("film")), 0
        self._take_edits()
        self.draft.past.clear()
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

    def _take_edits(self) -> None:
        if self._store.is_edited(DATA_FILE):
            self.entries, self._aside = self._store.data()
        if self._store.is_edited(MODEL_FILE):
            self.draft.replace(self._store.model())
            self._saved_revision = self.draft.revision

    def changed_on_disk(self) -> bool:
        return any(map(self._store.is_edited, (DATA_FILE, MODEL_FILE))) or any(
            own.stamps != entry.stamps(self.folder) for entry, own in self._loaded.items()
        )

    def read(self) -> list[str]:
        """Reduce or load whatever has changed, which may take seconds. Returns any guesses."""
        self._take_edits()
        entries = list(self.entries)
        known = {e: own for e, own in self._loaded.items() if own.stamps == e.stamps(self.folder)}
        for entry in (entry for entry in entries if entry not in known):
            alike = (own for old, own in known.items() if old.sources == entry.sources)
            known[entry] = loaded(entry, self.folder, next(alike, None))
        self._loaded = {entry: known[entry] for entry in entries}
        told = self._follow_curves() if entries == self.entries else []
        self.data_revision += 1
        return told

    def _follow_curves(self) -> list[str]:
        """If the model had a data set for each curve, it still has."""
        fitted = self.fitted_entries()
        owners = [name for one in fitted for name in owners_in(one, self._loaded[one].curves)]
        before, self._owners = self._owners, owners
        tables = without_none(self.draft.table.get("dataset", []))
        if before is None or before == owners or len(before) != len(tables):
            return []
        if not (tables or self._aside) or any(len(set(o)) < len(o) for o in (before, owners)):
            return []
        files = [Path(one.files[0]).name for one in self.entries if one.files]
        every = self._aside | dict(zip(before, tables, strict=True))
        tables, self._aside, told = followed(every, owners, files)
        self._store.save_data(self.entries, self._aside)
        rest = {key: own for key, own in self.draft.table.items() if key != "dataset"}
        self.draft.replace(rest | ({"dataset": tables} if tables else {}))
        return told

    def outcome(self, entry: Entry) -> Loaded | None:
        """None while it is being read."""
        return self._loaded.get(entry)

    def set_entries(self, entries: Sequence[Entry]) -> None:
        self._store.save_data(entries, self._aside)
        self.entries = list(entries)
        self.data_revision += 1

    def add_files(self, names: Sequence[str]) -> tuple[list[str], list[str]]:
        """Returns what became of any that the page does not show, and the errors."""
        told, errors, kinds = list[str](), list[str](), dict[str, Kind]()
        instrument = last_instrument(self.entries)
        # An instrument comes first, since runs may need it.
        for name in sorted(names, key=lambda name: not name.lower().endswith(".toml")):
            try:
                name = self.folder.readable(name)
                kinds[name] = kind_of(name, instrument and self.folder.instrument(instrument))
                if kinds[name] == "instrument":
                    instrument = name
                elif kinds[name] == "model":
                    self.start_from(tofres.Model.load(name).to_dict())
                    told.append(f"{Path(name).name} is now the model.")
            except InputError as error:  # one stops no other
                errors.append(str(error))
        entries, guesses = with_files(self.entries, kinds, self.folder)
        if instrument in kinds and not any(one.raw for one in entries):
            told.append(f"{Path(instrument).name} can now be chosen as an instrument.")
        self.set_entries(entries)
        return told + guesses, errors

    def start_from(self, table: Table) -> None:
        """Another model, to which no table of the last belongs."""
        self.draft.replace(table)
        self._aside, self._owners = {}, None if table.get("dataset") else self._owners

    def _wanted(self) -> list[Entry]:
        return [one for one in self.entries if one.fitted and one.files]

    def fitted_entries(self) -> list[Entry]:
        return [one for one in self._wanted() if (own := self.outcome(one)) and own.ready]

    def curves(self) -> list[tofres.Measurement]:
        return [curve for one in self.fitted_entries() for curve in self._loaded[one].curves]

    def _digests(self) -> list[str]:
        return [self._loaded[one].digest for one in self.fitted_entries()]

    def save_model(self, model: tofres.Model, revision: int) -> None:
        if revision > self._saved_revision:
            self._store.save_model(model)
            self._saved_revision = revision

    def start(self, kind: str, options: dict[str, Any]) -> None:
        if self.job and self.job.running:
            raise InputError("A fit is running. Stop it first.")
        for entry in self._wanted():
            if not ((own := self.outcome(entry)) and own.ready):
                state = "is still being read" if own is None else "needs attention under Data"
                raise InputError(f"{entry.title} {state}, or must be left out of the fit there.")
            if own.stamps != entry.stamps(self.folder):
                raise InputError(f"{entry.title} has changed, and is being read again.")
        if not (curves := self.curves()):
            raise InputError("There is nothing to fit. Add some data first.")
        calls = [entry.call(self.folder) for entry in self.fitted_entries()]
        results = self.folder.to_fill(self.home / "results")
        self._revision_at_start = self.draft.revision
        task = Task(kind, options, self.draft.table, curves, calls, self._digests(), results)
        self.job = Job(task)

    def result_is_of_data(self) -> bool:
        """It has the benefit of the doubt while they are being read."""
        is_read = all(map(self.outcome, self._wanted()))
        return not is_read or bool(self.result and self.result.get("data") == self._digests())

    def take_result(self) -> None:
        """A new fit becomes the model, unless that was edited meanwhile."""
        if self.job and (result := self.job.result) is not None and result is not self.result:
            self.result = result
            self.result_revision += 1
            if self.draft.revision == self._revision_at_start:
                self.draft.replace(result["choices"][result["best"]]["model"])
