"""The one reader of text tables: counts, spectra and curves, however they were saved or typed."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tofres._base import limits
from tofres._base.errors import InputError, warn
from tofres._base.files import PathLike, read_text
from tofres._base.types import Floats
from tofres._formats.cells import (
    MISSING,
    decimal_mark,
    delimiter_of,
    is_number,
    numbers,
    split,
    tidy,
)

_COMMENT = re.compile(r"""\s*["']?(#(?!(N/A|NUM!|DIV/0!|VALUE!))|%|!|//)+\s*""")
_START = r"""[\s"',;]*([-+−]?[.,]?\d|[-+]?(nan|inf|n/?a)\b|\#(n/a|num!|div/0!|value!))"""
_STARTS_WITH_NUMBER = re.compile(_START, re.I)
_STARTS_WITH_LABEL = re.compile(r"[^#%!=,;\t]+([,;\t ]+[\"']?[-+−]?[.,]?\d[^,;\t ]*){2}")
_UNIT = r"(?:\s*(?:\([^)]*\)|\[[^\]]*\]))*"
_MAYBE_GROUPED = re.compile(r"\.\d{3}(?![\deE])")
_MOST_COLUMNS = 1000
_MOST_TEXT_LINES = 50_000

Line = tuple[int, str]  # with its number
Row = tuple[int, list[str]]


class _Block(NamedTuple):
    lines: list[int]
    values: Floats
    kept: list[int]  # which of the file's columns hold these numbers
    length: int  # how many columns the file has
    labels: Mapping[int, list[str]] = {}  # the cells of its columns of text


@dataclass(frozen=True)
class Table:
    source: str
    values: Floats  # NaN where a cell was empty; columns of text are left out
    lines: list[int]  # the line number of each row
    header: list[str]  # the text above the numbers, without comment marks
    _kept: list[int]
    _length: int
    _labels: Mapping[int, list[str]]

    @cached_property
    def _index(self) -> int | None:
        """The place among the file's columns of one that numbers the rows."""
        columns = zip(self._kept, self.values.T, strict=True)
        return next((k for k, values in columns if is_index(values, first=k == 0)), None)

    def _header_cells(self) -> Iterator[list[str]]:
        """Each way to split each header line into names, the nearest line first."""
        for line in reversed(self.header[-200:]):
            line = re.sub(r"""^["']?columns["']?\s*[:=]?\s*\[?(.*?)\]?$""", r"\1", line, flags=re.I)
            line = re.sub(r"\b(2|two)[ *_-]+(?=theta|θ)", "2", line, flags=re.I)
            splits = [line.split(mark) for mark in ";\t,"]
            splits += [re.split(r"\s{2,}", line), re.findall(r"[^\s(\[]+" + _UNIT, line)]
            for cells in splits:
                yield [cell.strip(" \t\"',").lower() for cell in cells]

    def headings(self) -> Iterator[list[str]]:
        """The possible names of the columns of numbers. Some lists are too short or too long."""
        for every in self._header_cells():
            names = list(filter(None, every))
            if self._index is not None and len(every) + 1 == len({*self._kept, *self._labels}):
                every.insert(self._index, "")  # a column of row numbers often goes unnamed
            if self._kept[-1] < len(every) <= self._length:
                yield [every[k] for k in self._kept]
            elif len(names) == len(self._kept) + 1 and re.fullmatch(r"l|.*:", names[0]):
                yield names[1:]  # after a label, such as the "#L" of SPEC
            elif 0 < len(names) <= len(self._kept) + 2:
                yield names

    def labels(self) -> list[tuple[str, list[str]]]:
        """The name, if any, and the cells of each column of text."""
        fitting = (cells for cells in self._header_cells() if len(cells) == self._length)
        names = next(fitting, [""] * self._length) if self._labels else []
        return [(names[k], cells) for k, cells in self._labels.items() if k < len(names)]

    def columns(self, patterns: Mapping[str, str]) -> tuple[dict[str, int], list[str]]:
        """The column whose bare name fits each role's pattern, and all the names."""
        best: tuple[dict[str, int], list[str]] = {}, []
        for names in self.headings():
            roles: dict[str, int] = {}
            for column, name in enumerate(names):
                for role, pattern in patterns.items():
                    if role not in roles and re.fullmatch(pattern, bare_name(name)):
                        roles[role] = column
                        break
            if len(roles) > len(best[0]) and any(names) and len(names) == len(self._kept):
                best = roles, names
        return best

    def setting(self, key: str) -> float | None:
        """The number on a header line such as "monitor = 12000"."""
        for line in self.header:
            if found := re.fullmatch(rf"""{key}["']?\s*[=:;,\t][\s"';,]*(.*)""", line, re.I):
                cell = tidy(found[1].split("#")[0].strip(" \t\"';,"))
                mark = decimal_mark([cell]) or ("." if "." in cell else None)
                return float(numbers([cell], mark, [f"{self.source}, {line[:60]!r}"])[0])
        return None


def bare_name(name: str) -> str:
    """A column's name without its units, spaces or punctuation."""
    name = re.sub(r"\([^)]*\)|\[[^\]]*\]|/\s*(1/)?(å|a|ang\w*|nm)\b.*", "", name)
    return re.sub(r"[^\w/]|_", "", name)


def is_row_number(values: Floats) -> bool:
    ordered = np.sort(values[np.isfinite(values)])
    return len(ordered) > 1 and ordered[0] % 1 == 0 and bool((np.diff(ordered) == 1).all())


def is_index(values: Floats, *, first: bool) -> bool:
    """A row number; at the front also one with gaps or restarts, as joined tables have."""
    whole = len(values) > 2 and np.isfinite(values).all() and (values % 1 == 0).all()
    return is_row_number(values) or bool(first and whole and 1 <= np.median(np.diff(values)) <= 2)


def is_mark(values: Floats) -> bool:
    """A few small whole numbers that each repeat, as mark spin states or data sets."""
    marks, repeats = np.unique(values, return_counts=True)
    return bool(len(marks) > 1 and np.isin(marks, range(-1, 10)).all() and repeats.min() > 1)


def _too_long(source: str) -> InputError:
    return InputError(f"{source} has over {limits.CHANNELS} rows, which is the limit.")


def check_length(text: str, source: str) -> None:
    if text.count("\n") > 2 * limits.CHANNELS + _MOST_TEXT_LINES:
        raise _too_long(source)


def read_table(path: PathLike, *, counts: bool = False, most_columns: int = _MOST_COLUMNS) -> Table:
    """Among `counts`, which are whole, even 1.234 may be a thousand and more."""
    return parse_table(read_text(path), str(path), counts=counts, most_columns=most_columns)


def parse_table(
    text: str,
    source: str,
    first_line: int = 1,
    *,
    counts: bool = False,
    most_columns: int = _MOST_COLUMNS,
) -> Table:
    """The block of numbers in a text, and what stands above it."""
    check_length(text, source)
    lines = [(n, x) for n, x in enumerate(text.split("\n"), first_line) if x.strip(' \t,;"')]
    maybe = [line for line in lines if _STARTS_WITH_NUMBER.match(line[1])]
    maybe = maybe or [line for line in lines if _STARTS_WITH_LABEL.match(line[1][:500])]
    if len(maybe) > limits.CHANNELS + 100:  # a few may be titles
        raise _too_long(source)
    if any(len(line) > 40 * most_columns for _, line in maybe):
        raise InputError(f"{source} has a line far too long for a table. Put one point on each.")
    maybe = [(n, _uncommented(line)) for n, line in maybe]
    delimiter = delimiter_of([line for _, line in maybe[len(maybe) // 2 :][:20]])
    doubtful = counts and any(_MAYBE_GROUPED.search(line) for _, line in maybe)
    block = (None if doubtful else _plain(maybe)) or _in_dialect(maybe, delimiter, source, counts)
    if block.length > most_columns:
        raise InputError(f"{source} has over {most_columns} columns. Put one point on each row.")
    header = [bare_line(line) for n, line in lines if n < block.lines[0]]
    taken = set(block.lines)
    others = [line for line in lines if line[0] not in taken and not _COMMENT.match(line[1])]
    for n, line in others:
        if block.lines[0] < n < block.lines[-1]:
            damaged = bare_line(line) not in header
        else:
            beside = n in (block.lines[0] - 1, block.lines[-1] + 1)
            damaged = beside and _nearly_a_row(split(line[:2000], delimiter), block.length)
        if damaged:
            raise _not_a_row(source, n, line, len(block.kept))
    return Table(source, block.values, block.lines, header, block.kept, block.length, block.labels)


def bare_line(line: str) -> str:
    mark = _COMMENT.match(line)
    return line[mark.end() if mark else 0 :][:2000].rstrip(" \t,;")


def _uncommented(line: str) -> str:
    if "#" in line or "!" in line or "//" in line:
        return re.split(r"\s(?:#(?!N/A|NUM|DIV|VALUE)|//|!)", line, maxsplit=1)[0]
    return line


def _nearly_a_row(cells: list[str], length: int) -> bool:
    words = [cell for cell in cells if cell and not is_number(cell)]
    return len(cells) == length > 1 and len(words) == 1 and bool(re.search(r"\d", words[0]))


def _not_a_row(source: str, number: int, line: str, width: int) -> InputError:
    return InputError(
        f"{source}, line {number}: {line.strip()[:60]!r} is not a row of {width} numbers. "
        "Mend the line, or start it with # to skip it."
    )


def _plain(lines: list[Line]) -> _Block | None:
    """The usual case of numbers between spaces, twenty times faster."""
    try:
        values = np.loadtxt([line for _, line in lines] or ["none"], comments=None, ndmin=2)
    except ValueError:
        return None
    return _Block([n for n, _ in lines], values, list(range(values.shape[1])), values.shape[1])


def _in_dialect(lines: list[Line], delimiter: str | None, source: str, counts: bool) -> _Block:
    written = {n: split(line, delimiter) for n, line in lines}
    of_text = _label_columns(list(written.values()))
    emptied = [
        (n, ["" if k in of_text else cell for k, cell in enumerate(row)] if of_text else row)
        for n, row in written.items()
    ]
    rows = _rows(emptied, source)
    labels = {k: ["".join(written[n][k : k + 1]) for n, _ in rows] for k in of_text}
    labels = {k: cells for k, cells in labels.items() if any(cells)}
    length = len(rows[0][1])
    kept = [k for k in range(length) if any(cells[k] for _, cells in rows)]
    if delimiter in (",", ";"):  # an empty column among the others keeps its place
        kept = [k for k in range(kept[0], kept[-1] + 1) if set(labels.get(k, ())) <= MISSING]
    cells = [cell for _, row in rows for cell in row]
    mark = decimal_mark(cells)
    if mark is None and delimiter != ";" and not counts and not any("," in c for c in cells):
        mark = "."
    places = [f"{source}, line {n}" for n, _ in rows]
    columns = [numbers([row[k] for _, row in rows], mark, places) for k in kept]
    return _Block([n for n, _ in rows], np.column_stack(columns), kept, length, labels)


def _label_columns(rows: list[list[str]]) -> set[int]:
    """The columns that hold only text, such as a remark or the sample's name."""
    typical = rows[len(rows) // 2] if len(rows) > 1 else []
    alike = [cells for cells in rows if len(cells) == len(typical)]
    return {
        k
        for k in range(min(len(typical), _MOST_COLUMNS))
        if len(alike) > 1 and not any(is_number(cells[k]) for cells in alike)
    }


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _rows(rows: list[Row], source: str) -> list[Row]:
    """The rows that make up the table, all of one length."""
    numeric = {n: cells for n, cells in rows if all(is_number(c) or c in MISSING for c in cells)}
    widths = Counter(filter(None, map(_filled, numeric.values())))
    if not widths:
        raise InputError(f"{source} holds no table of numbers. Check that it is the file meant.")
    width = max(widths, key=lambda count: (widths[count], count))
    whole = [n for n, cells in numeric.items() if _filled(cells) >= width]
    length = Counter(len(numeric[n]) for n in whole).most_common(1)[0][0]
    block = []
    for n, cells in numeric.items():
        is_count = n < whole[0] and width > 1 and not any(cells[1:])  # of the rows that follow
        fits = len(cells) >= length and not any(cells[length:])
        if _filled(cells) == width or (fits and not is_count):
            block.append((n, cells[:length] if fits else cells))
        elif n >= whole[0]:
            raise _not_a_row(source, n, " ".join(cells), width)
        elif not is_count:
            warn(f"{source}, line {n}: taken as part of the header, as it is not a whole row.")
    if len({len(cells) for _, cells in block}) > 1:  # padded unevenly
        block = [(n, list(filter(None, cells))) for n, cells in block]
        for n, cells in block:
            if len(cells) != width:
                raise _not_a_row(source, n, " ".join(cells), width)
    return block
