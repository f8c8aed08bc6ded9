"""The one reader of text tables: counts, spectra and curves, however they were saved or typed."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tofres import _limits
from tofres._errors import InputError, warn
from tofres._files import read_text
from tofres._formats.cells import (
    MISSING,
    decimal_mark,
    delimiter_of,
    is_number,
    numbers,
    split,
    tidy,
)
from tofres._types import Floats, PathLike

_COMMENT = re.compile(r"""\s*["']?(#(?!(N/A|NUM!|DIV/0!|VALUE!))|%|!|//)+\s*""")
_START = r"""[\s"',;]*([-+−]?[.,]?\d|[-+]?(nan|inf|n/?a)\b|\#(n/a|num!|div/0!|value!))"""
_STARTS_WITH_NUMBER = re.compile(_START, re.I)
_STARTS_WITH_LABEL = re.compile(r"[^#%!=,;\t]+([,;\t ]+[\"']?[-+−]?[.,]?\d[^,;\t ]*){2}")
_UNIT = r"(?:\s*(?:\([^)]*\)|\[[^\]]*\]))*"
_MOST_COLUMNS = 1000
_MOST_TEXT_LINES = 50_000

Line = tuple[int, str]  # with its number
Row = tuple[int, list[str]]


class _Block(NamedTuple):
    lines: list[int]
    values: Floats
    kept: list[int]  # which of the file's columns hold these numbers
    length: int  # how many columns the file has


@dataclass(frozen=True)
class Table:
    source: str
    values: Floats  # NaN where a cell was empty; columns of text are left out
    lines: list[int]  # the line number of each row
    header: list[str]  # the text above the numbers, without comment marks
    _kept: list[int]
    _length: int

    def _headings(self) -> Iterator[list[str]]:
        """Each way to read a header line as one name a column, the nearest line first."""
        for line in reversed(self.header[-200:]):
            line = re.sub(r"""^["']?columns["']?\s*[:=]?\s*\[?(.*?)\]?$""", r"\1", line, flags=re.I)
            splits = [line.split(mark) for mark in ";\t,"]
            splits += [re.split(r"\s{2,}", line), re.findall(r"[^\s(\[]+" + _UNIT, line)]
            for cells in splits:
                every = [cell.strip(" \t\"',").lower() for cell in cells]
                if self._kept[-1] < len(every) <= self._length:
                    yield [every[k] for k in self._kept]
                elif len(names := list(filter(None, every))) == len(self._kept):
                    yield names

    def columns(self, patterns: Mapping[str, str]) -> tuple[dict[str, int], list[str]]:
        """The column whose name fits each role's pattern, and all the names.

        A name is matched in lower case, without its units, spaces or punctuation.
        """
        best: tuple[dict[str, int], list[str]] = {}, []
        for names in self._headings():
            roles: dict[str, int] = {}
            for column, name in enumerate(names):
                bare = re.sub(r"\([^)]*\)|\[[^\]]*\]|/\s*(1/)?(å|a|ang\w*|nm)\b.*", "", name)
                bare = re.sub(r"[^\w/]|_", "", bare)
                for role, pattern in patterns.items():
                    if role not in roles and re.fullmatch(pattern, bare):
                        roles[role] = column
                        break
            if len(roles) > len(best[0]) and any(names):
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


def read_table(path: PathLike, *, counts: bool = False) -> Table:
    """Among `counts`, which are whole, even 1.234 may be a thousand and more."""
    return parse_table(read_text(path), str(path), counts=counts)


def parse_table(text: str, source: str, first_line: int = 1, *, counts: bool = False) -> Table:
    """The block of numbers in a text, and what stands above it."""
    too_long = InputError(f"{source} has over {_limits.CHANNELS} rows, which is the limit.")
    if text.count("\n") > 2 * _limits.CHANNELS + _MOST_TEXT_LINES:
        raise too_long
    lines = [(n, x) for n, x in enumerate(text.split("\n"), first_line) if x.strip(' \t,;"')]
    maybe = [line for line in lines if _STARTS_WITH_NUMBER.match(line[1])]
    maybe = maybe or [line for line in lines if _STARTS_WITH_LABEL.match(line[1][:500])]
    if len(maybe) > _limits.CHANNELS + 100:  # a few may be titles
        raise too_long
    if any(len(line) > 40 * _MOST_COLUMNS for _, line in maybe):
        raise InputError(f"{source} has a line far too long for a table. Put one point on each.")
    maybe = [(n, _uncommented(line)) for n, line in maybe]
    delimiter = delimiter_of([line for _, line in maybe[len(maybe) // 2 :][:20]])
    block = (None if counts else _plain(maybe)) or _in_dialect(maybe, delimiter, source, counts)
    header = [_bare(line) for n, line in lines if n < block.lines[0]]
    taken = set(block.lines)
    others = [line for line in lines if line[0] not in taken and not _COMMENT.match(line[1])]
    for n, line in others:
        if block.lines[0] < n < block.lines[-1]:
            damaged = _bare(line) not in header
        else:
            beside = n in (block.lines[0] - 1, block.lines[-1] + 1)
            damaged = beside and _nearly_a_row(split(line[:2000], delimiter), block.length)
        if damaged:
            raise _not_a_row(source, n, line, len(block.kept))
    return Table(source, block.values, block.lines, header, block.kept, block.length)


def _bare(line: str) -> str:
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
    rows = _rows(_without_labels([(n, split(line, delimiter)) for n, line in lines]), source)
    length = len(rows[0][1])
    kept = [k for k in range(length) if any(cells[k] for _, cells in rows)]
    if delimiter in (",", ";"):  # an empty column among the others keeps its place
        kept = list(range(kept[0], kept[-1] + 1))
    cells = [cell for _, row in rows for cell in row]
    mark = decimal_mark(cells)
    if mark is None and delimiter != ";" and not counts and not any("," in c for c in cells):
        mark = "."
    places = [f"{source}, line {n}" for n, _ in rows]
    columns = [numbers([row[k] for _, row in rows], mark, places) for k in kept]
    return _Block([n for n, _ in rows], np.column_stack(columns), kept, length)


def _without_labels(rows: list[Row]) -> list[Row]:
    """Empty the columns that hold only text, such as a remark or the sample's name."""
    typical = rows[len(rows) // 2][1] if len(rows) > 1 else []
    alike = [cells for _, cells in rows if len(cells) == len(typical)]
    labels = {
        k
        for k in range(min(len(typical), _MOST_COLUMNS))
        if len(alike) > 1 and not any(is_number(cells[k]) for cells in alike)
    }
    if not labels:
        return rows
    return [(n, ["" if k in labels else cell for k, cell in enumerate(row)]) for n, row in rows]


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
    if length > _MOST_COLUMNS:
        raise InputError(f"{source} has over {_MOST_COLUMNS} columns. Put one point on each row.")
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
