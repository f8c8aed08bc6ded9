"""A project's data: their files and options, how they are read, and what that gave."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import tofres
from tofres._app.folder import Folder, Stamp
from tofres._base.errors import InputError, collected
from tofres._base.schema import Schema

Pair = tuple[float, float]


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

    @property
    def sources(self) -> tuple[str, ...]:
        return *self.files, *self.direct, *filter(None, [self.instrument])

    def stamps(self, folder: Folder) -> list[Stamp]:
        return [folder.stamp(name) for name in self.sources]

    def call(self, folder: Folder) -> Call:
        options = {key: value for key, value in self if value is not None}
        files, direct = ([*map(folder.readable, options.pop(key))] for key in ("files", "direct"))
        del options["raw"], options["fitted"]
        if self.instrument:
            options["instrument"] = folder.instrument(self.instrument)
        if not self.raw and len(files) > 1:
            raise InputError("A curve is one file. Give each its own [[data]] table.")
        if self.raw:
            return Call("reduce_all", (files, direct or None), options)
        return Call("load" if self.dataset else "load_all", (files[0],), options)


@dataclass
class Loaded:
    curves: list[tofres.Measurement] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    question: Literal["width", "direct", "instrument", "runs"] | None = None
    stamps: list[Stamp] = field(default_factory=list)  # of its files, when they were read
    digest: str = ""  # of the curves, to tell whether a fit is still of them
    images: dict[str, tofres.Run] = field(default_factory=dict)  # by file

    @property
    def ready(self) -> bool:
        return bool(self.curves) and self.question is None


def loaded(entry: Entry, folder: Folder, before: Loaded | None = None) -> Loaded:
    """`before` lends its images, if the files and the instrument are the same."""
    found = Loaded(images=before.images if before else {}, stamps=entry.stamps(folder))
    if not entry.files:
        return replace(found, question="runs")
    with collected() as messages:
        try:
            call = entry.call(folder)
            if entry.raw and not found.images:
                found.images = _images(call)
            found.curves = call()
            found.question = _question(entry, found.curves)
            found.digest = _digest(found.curves) if found.ready else ""
        except InputError as error:
            found.error = str(error)
            lacks = entry.raw and not entry.instrument and "--instrument" in found.error
            found.question = "instrument" if lacks and not found.images else None
    found.warnings = list(dict.fromkeys(messages))
    return found


def _digest(curves: Sequence[tofres.Measurement]) -> str:
    digest = hashlib.sha256()
    for one in curves:
        for column in (one.q, one.reflectivity, one.sigma_reflectivity, one.resolution.sigma_q):
            digest.update(column.astype("<f4").tobytes())
    return digest.hexdigest()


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
