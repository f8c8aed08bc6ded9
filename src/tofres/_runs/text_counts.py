"""Text files of counts: a row for each channel, with one count or one for each pixel."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from tofres._base import limits
from tofres._base.errors import InputError, warn
from tofres._base.files import PathLike, write_text
from tofres._base.types import Floats
from tofres._base.unused import unused_message
from tofres._formats.table import Table, read_table
from tofres._resolution.instrument import Instrument
from tofres._runs.images import of_array
from tofres._runs.recording import Recording
from tofres._sample.spin_states import UNPOLARISED

_HEADER_BYTES = 4000
_WIDEST_LIST = 8  # columns; a wider table with none named 'counts' can only be an image
_NAMES = {
    "channel": r"(tof|time)?(ch|chan|channel|bin|canal|kanal)s?(index|no|nr|num|number|id)?"
    r"|index|i|",
    "counts": r"(raw|detector|neutron|direct|reflected)?"
    r"(counts?|cts|cnts?|neutrons|intensity|signal|n)",
    "background": r"(background|bkg|bkgd|bg|bck)(counts?)?",
}


def holds_counts(path: Path) -> bool:
    """Whether its columns are headed as `write_counts` heads them."""
    with path.open("rb") as stream:
        return bool(
            re.search(rb"(?im)^#? *channel\W+(counts|pixel_0)\b", stream.read(_HEADER_BYTES))
        )


def read_counts(path: PathLike, instrument: Instrument) -> Recording:
    """A file of counts or an image, with what its header says."""
    table = read_table(path, counts=True, most_columns=limits.CHANNELS)
    is_image = _is_image(table, instrument)
    run = of_array(table.values, instrument, Path(path)) if is_image else _run(table, instrument)
    if run.background is None and _positive(table, "background_scale"):
        warn(unused_message(f"{path}: background_scale", "no column is named 'background'"))
    return replace(
        run,
        background_scale=_positive(table, "background_scale") or 1.0,
        monitor=_positive(table, "monitor"),
        time_s=_positive(table, "time_s"),
        angle_deg=table.setting("angle_deg"),
        simulated=any(line.lower().startswith("simulated") for line in table.header),
        polarisation=_spin_state(table),
    )


def _is_image(table: Table, instrument: Instrument) -> bool:
    width, pixels = table.values.shape[1], instrument.detector.pixels
    if "counts" in table.columns(_NAMES)[0]:
        return False
    return width > _WIDEST_LIST or (pixels is not None and width > 3 and width - pixels in (0, 1))


def _run(table: Table, instrument: Instrument) -> Recording:
    """Without pixels, and with the rows put in the order of the instrument's channels."""
    path, columns = table.source, _columns(table)
    count = len(instrument.channel_edges_deg) - 1
    order = np.arange(len(table.values))
    if len(order) != count:
        raise InputError(
            f"{path} has {len(order)} rows, but '{instrument.name}' has {count} channels. Give "
            "one row for each channel, or mend [channels] in the instrument file."
        )
    if "channel" in columns:
        index = table.values[:, columns["channel"]]
        order = np.argsort(index)
        expected = np.arange(count) + (1 if index[order[0]] == 1 else 0)
        if (wrong := np.flatnonzero(index[order] != expected)).size:
            row = order[wrong[0]]
            raise InputError(
                f"{path}, line {table.lines[row]}: channel {index[row]:g} where "
                f"{expected[wrong[0]]} is due. Number the channels from 0 to {count - 1}, each "
                "once, or name the columns 'channel' and 'counts'."
            )
    taken = {
        role: _counted(table, columns[role], role)[order] for role in columns.keys() - {"channel"}
    }
    return Recording(
        Path(path), taken["counts"][:, None], instrument, background=taken.get("background")
    )


def _spin_state(table: Table) -> str:
    """ORSO's code from a header line such as "polarisation = pm"."""
    for line in table.header:
        if found := re.fullmatch(r"polari[sz]ation\s*[=:]\s*([pm][pmo]|o[pm])\s*", line, re.I):
            return found[1].lower()
    return UNPOLARISED


def _columns(table: Table) -> dict[str, int]:
    roles, names = table.columns(_NAMES)
    width = table.values.shape[1]
    if "counts" in roles:
        return roles
    if width == 1:
        if "channel" in roles or np.array_equal(
            np.diff(table.values[:, 0]), [1] * (len(table.lines) - 1)
        ):
            raise InputError(f"{table.source} has channel numbers but no counts. Save it again.")
        return {"counts": 0}
    if width == 2:
        channel = roles.get("channel", 0)
        return {"channel": channel, "counts": 1 - channel}
    second, third = table.values[:, 1], table.values[:, 2]
    if width == 3 and not names and np.allclose(third, np.sqrt(abs(second)), rtol=0.01, atol=1.0):
        return {"channel": 0, "counts": 1}  # and their Poisson error
    raise InputError(
        f"{table.source} has {width} columns, and none is named 'counts'. Add a header line such "
        "as '# channel counts background'."
    )


def _counted(table: Table, column: int, role: str) -> Floats:
    values = table.values[:, column]
    if (bad := np.flatnonzero(~((values >= 0) & (values < 1e18)))).size:
        raise InputError(
            f"{table.source}, line {table.lines[bad[0]]}: {role} of {values[bad[0]]:g}. Give raw "
            "counts, from 0 up, with nothing subtracted."
        )
    return values


def _positive(table: Table, key: str) -> float | None:
    value = table.setting(key)
    if value is not None and not 0 <= value < 1e30:
        raise InputError(f"{table.source}: {key} is {value:g}. It must be a positive number.")
    return value or None


def write_counts(
    path: PathLike,
    counts: Floats,
    *,
    title: str,
    settings: Mapping[str, float | str],
    background: Floats | None = None,
) -> None:
    columns = [np.arange(len(counts)), counts, *([] if background is None else [background])]
    names = list(_NAMES)[: len(columns)]
    if counts.ndim == 2:
        names[1:] = [f"pixel_{n}" for n in range(counts.shape[1])]
    lines = [f"# {' '.join(title.split())}", *(f"# {k} = {v}" for k, v in settings.items())]
    lines.append("# " + " ".join(names))
    lines += [" ".join(f"{value:.0f}" for value in row) for row in np.column_stack(columns)]
    write_text(path, "\n".join(lines) + "\n")
