"""The cells of each point as a line of text, such as "40:28-31 41:29-35" (channel:first-last)."""

import re
from collections.abc import Sequence

import numpy as np

from tofres._base.errors import InputError
from tofres._instrument.hardware import Hardware
from tofres._resolution.cells import Cells

_STRIP = re.compile(r"(\d{1,9}):(\d{1,9})-(\d{1,9})")


def as_lines(cells: Cells) -> list[str]:
    lines: list[list[str]] = [[] for _ in range(cells.points)]
    for point, channel, first, stop in np.transpose(cells).tolist():
        lines[point].append(f"{channel}:{first}-{stop - 1}")
    return [" ".join(line) for line in lines]


def from_lines(lines: Sequence[str], instrument: Hardware) -> Cells:
    strips = [
        (n, _STRIP.fullmatch(word)) for n, line in enumerate(lines) for word in line.split() or [""]
    ]
    if strips and all(found for _, found in strips):
        point, channel, first, last = np.array(
            [(n, *map(int, m.groups())) for n, m in strips if m]
        ).T
        channels, pixels = len(instrument.channel_edges_deg) - 1, instrument.detector.pixels or 0
        if ((channel < channels) & (first <= last) & (last < pixels)).all():
            return Cells(point, channel, first, last + 1)
    raise InputError("its cells are damaged, or do not lie on its detector. Copy it again.")
