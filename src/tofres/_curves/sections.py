"""Several curves in one text: under headers of their own, marked in a column, or just appended."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tofres._base.types import Floats, Ints
from tofres._curves.headings import read_headings
from tofres._curves.plausibility import Numbers
from tofres._formats.spin import polarisation_code, spin_code
from tofres._formats.table import bare_line

_STATE_KEY = r"polari[sz]ation(?: state)?|spin[ _]?state|spin|cross[ _-]?section|extracted states"
_NAME_KEY = r"name|entry|data[ _]?set|sample|contrast"
_NUMBER = r"[-+−]?[.,]?\d[\d.,]*([ed][-+−]?\d+)?|nan"
_ROW = re.compile(rf"""[\s"']*({_NUMBER})["']?[\s,;]+["']?({_NUMBER})(?![\w:/-])""", re.I)
_SAME_RANGE = 0.8  # of the wider range of q; neighbouring angles share far less
_MOST_CURVES = 1000


class Section(NamedTuple):
    text: str
    first_line: int


class Rows(NamedTuple):
    label: str
    rows: Ints


def entry(header: Sequence[str], keys: str) -> str | None:
    """The text of the last header line such as `polarization: ++` or `"name": "film"`."""
    for line in reversed(header):
        if found := re.fullmatch(rf"""["']?(?:{keys})["']?(?:\s*[:=]\s*|\s+)(.*)""", line, re.I):
            return found[1].strip(" \t\"',")
    return None


def stated_state(header: Sequence[str]) -> str | None:
    """The spin state under a key, or alone on a line such as `# spin up`."""
    if (said := entry(header, _STATE_KEY)) is not None:
        return polarisation_code(said)
    alone = (spin_code(line) for line in reversed(header[-3:]) if len(line.strip()) > 1)
    return next(filter(None, alone), None)


def stated_label(header: Sequence[str]) -> str | None:
    return stated_state(header) or entry(header, _STATE_KEY) or entry(header, _NAME_KEY)


def sections(text: str) -> Iterator[Section]:
    """Cut the text wherever a header between the rows declares another state, name or columns."""
    lines = text.split("\n")
    start = gap_start = rows = 0
    declared: dict[str, object] = {}
    header: list[str] = []
    for n, line in enumerate(lines):
        if not _ROW.match(line[:200]):
            header += [bare_line(line)] if line.strip(' \t,;"') else []
            continue
        if header:
            new = _declarations(header[-200:])
            begun = rows > 1 or (rows and declared)  # a lone line of numbers may give the size
            if begun and any(declared.get(key) != value for key, value in new.items()):
                yield Section("\n".join(lines[start:gap_start]), start + 1)
                start = gap_start
            declared |= new
        header, gap_start, rows = [], n + 1, rows + 1
    yield Section("\n".join(lines[start:]), start + 1)


def _declarations(header: list[str]) -> dict[str, object]:
    found: dict[str, object] = {
        "state": stated_state(header) or entry(header, _STATE_KEY),
        **{key: entry(header, key) for key in _NAME_KEY.split("|")},
    }
    for line in header[-2:]:
        headings = [h[:2] for h in read_headings(re.split(r"[\s,;]+", line.lower())[:50]) if h.role]
        if {"q", "r"} <= {role for role, _ in headings}:
            found["columns"] = headings
    return {key: value for key, value in found.items() if value}


def marked_rows(marks: Sequence[str], q: Floats, *, named: bool) -> list[Rows] | None:
    """The curves that a column marks, if it is named so, holds spin states, or parts q so."""
    labels = list(dict.fromkeys(marks))
    if len(labels) > min(_MOST_CURVES, len(marks) if named else len(marks) / 2):
        return None
    every = np.array(marks)
    groups = [Rows(label, np.flatnonzero(every == label)) for label in labels]
    spins = all(map(spin_code, labels)) and labels not in (["-"], ["--"])  # or empty cells
    if spins or (len(groups) > 1 and (named or _cover_one_range([q[g.rows] for g in groups]))):
        return groups
    return None


def appended_rows(numbers: Numbers, lines: Sequence[int]) -> list[Rows] | None:
    """Curves that nothing marks: q goes over the same range again.

    Several angles of one curve overlap only in part. Repeats that agree within their error bars,
    with nothing between them in the file, are one curve too.
    """
    known = np.flatnonzero(np.isfinite(numbers.q))
    groups = [known[rows] for rows in _passes(numbers.q[known])]
    if len(groups) < 2:
        return None
    usual_step = np.min(np.diff(lines))
    parted = all(lines[b[0]] - lines[a[-1]] > usual_step for a, b in pairwise(groups))
    if not parted and all(_agree(numbers, groups[0], other) for other in groups[1:]):
        return None
    return [Rows("", rows) for rows in groups]


def _passes(q: Floats) -> list[Ints]:
    """The rows of each pass over the range of q."""
    distinct, repeats = np.unique(q, return_counts=True)
    if len(distinct) > 1 and 1 < repeats.min() == repeats.max() <= _MOST_CURVES:
        return [np.sort(rows) for rows in np.argsort(q, kind="stable").reshape(len(distinct), -1).T]
    if len(q) < 4:
        return []
    steps = np.diff(q) * (1 if np.median(np.diff(q)) >= 0 else -1)
    restarts = np.flatnonzero(steps < -_SAME_RANGE * np.ptp(q)) + 1
    groups = np.split(np.arange(len(q)), restarts)
    orderly = np.mean(steps >= 0) > 0.6  # shuffled rows jump back by chance
    return groups if orderly and _cover_one_range([q[rows] for rows in groups]) else []


def _cover_one_range(parts: list[Floats]) -> bool:
    parts = [abs(part[np.isfinite(part) & (part != 0)]) for part in parts]
    if min(map(len, parts)) < 2:
        return False
    lows, highs = np.log([(part.min(), part.max()) for part in parts]).T
    return bool(highs.min() - lows.max() > _SAME_RANGE * (highs.max() - lows.min()))


def _agree(numbers: Numbers, first: Ints, second: Ints) -> bool:
    q, values = numbers.q, numbers.reflectivity
    sigma = np.zeros(len(q)) if numbers.sigma is None else numbers.sigma
    first = first[np.argsort(q[first])]
    theirs, their_sigma = (np.interp(q[second], q[first], x[first]) for x in (values, sigma))
    with np.errstate(all="ignore"):
        pulls = np.nan_to_num((values[second] - theirs) / np.hypot(sigma[second], their_sigma))
        return bool(np.mean(pulls**2) < 1 + 3 * np.sqrt(2 / len(second)))
