"""A project's data: which files go together, how they are read, and what that gave."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import tofres
from tofres._app.folder import Folder
from tofres._base.errors import InputError, collected
from tofres._base.schema import Schema, read_toml
from tofres._runs.readers import is_raw

Pair = tuple[float, float]
Kind = Literal["run", "direct", "curve", "model", "instrument"]
_STRAIGHT_DEG = 0.05  # a sample at a smaller angle reflects nothing


class Call(NamedTuple):
    """Of a public function. The page makes it, and the exported script spells it out."""

    function: str
    arguments: tuple[Any, ...]
    options: dict[str, Any]

    def __call__(self) -> list[tofres.Measurement]:
        found = getattr(tofres, self.function)(*self.arguments, **self.options)
        return found if isinstance(found, list) else [found]


class Entry(Schema):
    """One curve's file, or the raw runs of one measurement. The rest are tofres's own options."""

    files: tuple[str, ...] = ()
    raw: bool = False
    direct: tuple[str, ...] = ()
    fitted: bool = True
    instrument: str | None = None
    angle_deg: tuple[float, ...] | None = None
    bin_width: float | None = None
    wavelength_range: Pair | None = None
    summing: Literal["q"] | None = None
    waviness: Literal["measured"] | None = None
    pixels: Pair | None = None
    direct_pixels: Pair | None = None
    sample_length_mm: float | None = None
    width_is: Literal["sigma", "fwhm"] | None = None
    relative_fwhm: float | None = None
    columns: tuple[str, ...] | None = None
    q_unit: Literal["1/nm"] | None = None
    q_range: Pair | None = None
    probe: Literal["x-ray"] | None = None
    dataset: str | None = None

    @property
    def title(self) -> str:
        names = [Path(name).name for name in self.files or self.direct] or ["no files"]
        return names[0] + f" and {len(names) - 1} more" * bool(names[1:])

    def call(self, folder: Folder) -> Call:
        options = {key: value for key, value in self if value is not None}
        files, direct = ([*map(folder.readable, options.pop(key))] for key in ("files", "direct"))
        del options["raw"], options["fitted"]
        if self.instrument:
            options["instrument"] = folder.instrument(self.instrument)
        if not files:
            raise InputError("Which are the reflected runs? Drop them, or choose them here.")
        if self.raw:
            return Call("reduce_all", (files, direct or None), options)
        return Call("load" if self.dataset else "load_all", (files[0],), options)


@dataclass
class Loaded:
    curves: list[tofres.Measurement] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    question: Literal["width", "direct", "instrument"] | None = None
    images: dict[str, tofres.Run] = field(default_factory=dict)  # by file

    @property
    def ready(self) -> bool:
        return bool(self.curves) and self.question is None


def loaded(entry: Entry, folder: Folder, before: Loaded | None = None) -> Loaded:
    """`before` lends its images, if the files and the instrument are the same."""
    found = Loaded(images=before.images if before else {})
    with collected() as messages:
        try:
            call = entry.call(folder)
            if entry.raw and not found.images:
                found.images = _images(call)
            found.curves = call()
            found.question = _question(entry, found.curves)
        except InputError as error:
            found.error = str(error)
            lacks = entry.raw and not entry.instrument and "--instrument" in found.error
            found.question = "instrument" if lacks and not found.images else None
    found.warnings = list(dict.fromkeys(messages))
    return found


def _images(call: Call) -> dict[str, tofres.Run]:
    files, direct = call.arguments
    with collected():  # the reduction says it all again
        runs = {
            name: tofres.Run.load(name, call.options.get("instrument"))
            for name in files + (direct or [])
        }
    return {name: run for name, run in runs.items() if run.counts.shape[1] > 1}


def _question(
    entry: Entry, curves: Sequence[tofres.Measurement]
) -> Literal["width", "direct"] | None:
    try:
        for curve in curves:
            len(curve.resolution)
    except InputError:
        return "width"
    return "direct" if entry.raw and not entry.direct else None


def kind_of(name: str, instrument: str | None) -> Kind:
    """A run that does not give its angle is taken for a direct beam if its name says so."""
    if Path(name).suffix.lower() == ".toml":
        return "instrument" if "disk" in map(str.lower, read_toml(name)) else "model"
    if not (Path(name).is_file() and (name.lower().endswith(".npy") or is_raw(Path(name)))):
        return "curve"
    angle = None
    with collected():
        try:
            about = tofres.Run.load(name, instrument).to_dict()
            angle = (
                about["angle_deg"]
                if about["deflection_deg"] is None
                else min(abs(about["angle_deg"]), abs(about["deflection_deg"]))
            )
        except InputError:  # its entry will say why
            pass
    is_direct = "direct" in Path(name).name.lower() if angle is None else abs(angle) < _STRAIGHT_DEG
    return "direct" if is_direct else "run"


def with_files(entries: Sequence[Entry], kinds: dict[str, Kind]) -> list[Entry]:
    """Runs that come together are one measurement. Whatever the last one lacks goes to that."""
    runs, beams, instruments, curves = (
        tuple(name for name, own in kinds.items() if own == kind)
        for kind in ("run", "direct", "instrument", "curve")
    )
    found = [*entries, *(Entry(files=(name,)) for name in curves)]
    last = next((n for n in reversed(range(len(found))) if found[n].raw), None)
    old = Entry(raw=True) if last is None else found[last]
    if last is not None and (not runs or not old.files):
        more = tuple(name for name in beams if name not in old.direct)
        found[last] = old.replace(files=old.files or runs, direct=old.direct + more)
    elif runs or beams:
        found.append(Entry(raw=True, files=runs, direct=beams, instrument=old.instrument))
    if instruments and (raw := [n for n, one in enumerate(found) if one.raw]):
        found[raw[-1]] = found[raw[-1]].replace(instrument=instruments[-1])
    return found
