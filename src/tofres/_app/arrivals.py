"""What new files are, and which measurement each belongs to."""

from collections.abc import Sequence
from functools import cache
from math import inf
from pathlib import Path
from typing import Literal

import tofres
from tofres._app.data import Entry
from tofres._app.folder import Folder
from tofres._base.errors import InputError, collected
from tofres._base.schema import read_toml
from tofres._reduction.pairing import unlikeness
from tofres._runs.readers import is_raw
from tofres._runs.recording import ALIGNMENT_DEG, Recording, recording_of

Kind = Literal["run", "direct", "curve", "model", "instrument"]


def kind_of(name: str, instrument: str | None) -> Kind:
    """A run that does not give its angle is taken for a direct beam if its name says so."""
    if Path(name).suffix.lower() == ".toml":
        return "instrument" if "disk" in map(str.lower, read_toml(name)) else "model"
    if not (Path(name).is_file() and (name.lower().endswith(".npy") or is_raw(Path(name)))):
        return "curve"
    angle = None
    with collected():
        try:
            run = recording_of(tofres.Run.load(name, instrument))
            motors = run.motors
            angle = (
                min(motors.grazing_deg, motors.deflection_deg, key=abs) if motors else run.angle_deg
            )
        except InputError:  # its entry will say why
            pass
    is_direct = "direct" in Path(name).name.lower() if angle is None else abs(angle) < ALIGNMENT_DEG
    return "direct" if is_direct else "run"


def with_files(
    entries: Sequence[Entry], kinds: dict[str, Kind], folder: Folder
) -> tuple[list[Entry], list[str]]:
    """With what was guessed. Runs that come together are one measurement.

    Direct beams that no run takes wait in an entry without files.
    """
    there = {name for one in entries if not one.dataset for name in one.files}
    told = [f"{Path(name).name} is in the project already." for name in kinds if name in there]
    runs, beams, instruments, curves = (
        tuple(name for name, own in kinds.items() if own == kind and name not in there)
        for kind in ("run", "direct", "instrument", "curve")
    )
    found = [*(one for one in entries if one.files), *(Entry(files=(name,)) for name in curves)]
    waiting = [name for one in entries if not one.files for name in one.direct]
    instrument = instruments[-1] if instruments else last_instrument(entries)
    if runs:
        found.append(Entry(raw=True, files=runs, instrument=instrument))
    raw = [n for n, one in enumerate(found) if one.raw]
    if instruments and raw:
        found[raw[-1]] = found[raw[-1]].replace(instrument=instrument)

    taken = [name for one in found for name in one.direct]
    lacking = [n for n in raw if not found[n].direct]
    for n in raw[-1:] if runs else (lacking or raw[-1:]) if beams else ():
        entry, offered = found[n], [*found[n].direct, *beams, *waiting]
        own = _suited(entry, offered, folder, exactly=bool(runs and not beams))
        if runs and not own and (own := _suited(entry, taken, folder, exactly=True)):
            names = ", ".join(Path(name).name for name in dict.fromkeys(own))
            told.append(f"{entry.title} is divided by {names}, which is at the same setting.")
        own = own or _suited(entry, offered, folder)
        # Beams that came with their runs are paired in any case, so that the error says why not.
        found[n] = entry.replace(direct=own or (beams if runs else entry.direct))
    used = {name for one in found for name in one.direct}
    if left := tuple(
        name for name in dict.fromkeys([*waiting, *beams, *taken]) if name not in used
    ):
        found.append(Entry(raw=True, direct=left, instrument=instrument))
    return found, told


def last_instrument(entries: Sequence[Entry]) -> str | None:
    return next((one.instrument for one in reversed(entries) if one.raw), None)


def _suited(
    entry: Entry, beams: Sequence[str], folder: Folder, *, exactly: bool = False
) -> tuple[str, ...]:
    """The beams whose settings are nearest to those of its runs, in the order of those."""

    @cache
    def read(name: str) -> Recording:
        instrument = entry.instrument and folder.instrument(entry.instrument)
        return recording_of(tofres.Run.load(folder.readable(name), instrument))

    beams, best = list(dict.fromkeys(beams)), []
    with collected():
        try:
            for run in map(read, entry.files):
                apart = {name: unlikeness(run, read(name)) for name in beams}
                least = min(apart.values(), default=inf)
                # A text file has no settings of its own to agree in.
                if least == inf or (exactly and (least or not is_raw(run.path))):
                    return ()
                best.append([name for name in beams if apart[name] == least])
        except InputError:  # its entry will say why
            return () if exactly else tuple(beams)
    is_polarised = any(read(name).polarisation != "unpolarized" for name in entry.files)
    if is_polarised or all(own == best[0] for own in best):
        return tuple(dict.fromkeys(name for own in best for name in own))
    return tuple(own[best[:n].count(own) % len(own)] for n, own in enumerate(best))
