"""The one reader of text tables: counts, spectra and curves, however they were saved or typed."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from tofres import _limits
from tofres._errors import InputError, warn
from tofres._files import read_text
from tofres._types import Floats, PathLike

_COMMENT = re.compile(r"""\s*["']?(#|%|!|//)""")
_STARTS_WITH_NUMBER = re.compile(r"""[\s"',;]*([-+−]?[.,]?\d|[-+]?(nan|inf|n/?a)\b)""", re.I)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?(nan|inf|infinity)")
_MISSING = {"", "na", "n/a", "#n/a", "#num!", "#div/0!", "-", "--", "null", "none"}
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ",."}
_UNIT = r"(?:\s*(?:\([^)]*\)|\[[^\]]*\]))*"
_MOST_COLUMNS = 1000
_MOST_TEXT_LINES = 50_000

Row = tuple[int, list[str]]  # a line's number and its cells


@dataclass(frozen=True)
class Table:
    source: str
    values: Floats  # NaN where a cell was empty
    lines: list[int]  # the line number of each row
    header: list[str]  # the text above the numbers, without comment marks

    def headings(self) -> Iterator[list[str]]:
        """Each way to read a header line as one name a column, the nearest line first."""
        for line in reversed(self.header[-200:]):
            line = re.sub(r"""^["']?columns["']?\s*[:=]?\s*\[?(.*?)\]?$""", r"\1", line, flags=re.I)
            splits = [line.split(mark) for mark in ";\t,"]
            splits += [re.split(r"\s{2,}", line), re.findall(r"[^\s(\[]+" + _UNIT, line)]
            for cells in splits:
                names = [name for cell in cells if (name := cell.strip(" \t\"',").lower())]
                if len(names) == self.values.shape[1]:
                    yield names
                elif len(names) == self.values.shape[1] - 1 and not cells[0].strip(" \"'"):
                    yield ["", *names]  # an unnamed index column

    def columns(self, patterns: Mapping[str, str]) -> tuple[dict[str, int], list[str]]:
        """The column whose name fits each role's pattern, and all the names.

        A name is matched in lower case, without its units, spaces or punctuation.
        """
        best: tuple[dict[str, int], list[str]] = {}, []
        for names in self.headings():
            roles: dict[str, int] = {}
            for column, name in enumerate(names):
                bare = re.sub(r"\([^)]*\)|\[[^\]]*\]|/\s*(1/)?(å|a|ang\w*|nm)\b.*", "", name)
                bare = re.sub(r"[^\w/]|_", "", bare)
                for role, pattern in patterns.items():
                    if role not in roles and re.fullmatch(pattern, bare):
                        roles[role] = column
                        break
            if len(roles) > len(best[0]):
                best = roles, names
        return best

    def setting(self, key: str) -> float | None:
        """The number on a header line such as "monitor = 12000"."""
        for line in self.header:
            if found := re.fullmatch(rf"""{key}["']?\s*[=:;,\t][\s"';,]*(.*)""", line, re.I):
                cell = _tidy(found[1].split("#")[0].strip(" \t\"';,"))
                numbers = _column([(0, cell)], self.source, decimal_comma=None, key=line)
                return float(numbers[0])
        return None


def read_table(path: PathLike, *, counts: bool = False) -> Table:
    """Among `counts`, which are whole, even 1.234 may be a thousand and more."""
    return parse_table(read_text(path), str(path), counts=counts)


def parse_table(text: str, source: str, first_line: int = 1, *, counts: bool = False) -> Table:
    """The block of numbers in a text, and what stands above it."""
    if text.count("\n") > 2 * _limits.CHANNELS + _MOST_TEXT_LINES:
        raise InputError(f"{source} has too many lines. The limit is {_limits.CHANNELS} rows.")
    lines = [
        (n, line) for n, line in enumerate(text.split("\n"), first_line) if line.strip(' \t,;"')
    ]
    maybe = [(n, _uncommented(line)) for n, line in lines if _STARTS_WITH_NUMBER.match(line)]
    if len(maybe) > _limits.CHANNELS + 100:  # a few may be titles
        raise InputError(f"{source} has over {_limits.CHANNELS} rows, which is the limit.")
    if any(len(line) > 40 * _MOST_COLUMNS for _, line in maybe):
        raise InputError(
            f"{source} has a line far too long for a table. Put one point on each row."
        )
    numbers, values = (None if counts else _plain(maybe)) or _numbers(maybe, source, counts)
    header = [_bare(line) for n, line in lines if n < numbers[0]]
    taken = set(numbers)
    for n, line in lines:
        stray = numbers[0] < n < numbers[-1] and n not in taken and not _COMMENT.match(line)
        if stray and _bare(line) not in header:
            raise InputError(_not_a_row(source, n, line))
    return Table(source, values, numbers, header)


def _plain(lines: list[tuple[int, str]]) -> tuple[list[int], Floats] | None:
    """The usual case of numbers between spaces, twenty times faster."""
    try:
        values = np.loadtxt([line for _, line in lines] or ["none"], comments=None, ndmin=2)
    except ValueError:
        return None
    return [n for n, _ in lines], values


def _numbers(lines: list[tuple[int, str]], source: str, counts: bool) -> tuple[list[int], Floats]:
    """The line numbers and values of the rows, in whichever dialect they are."""
    delimiter = _delimiter([line for _, line in lines[len(lines) // 2 :][:20]])
    rows = _block([(n, _split(line, delimiter)) for n, line in lines], source)
    cells = [cell for _, row in rows for cell in row]
    decimal_comma = True if any(map(_surely_decimal_comma, cells)) else None
    if decimal_comma is None and any("." in c and not _GROUPED["."].fullmatch(c) for c in cells):
        decimal_comma = False
    if (
        decimal_comma is None
        and delimiter != ";"
        and not counts
        and not any("," in cell for cell in cells)
    ):
        decimal_comma = False
    columns = [
        _column([(n, row[k]) for n, row in rows], source, decimal_comma)
        for k in range(len(rows[0][1]))
    ]
    return [n for n, _ in rows], np.column_stack(columns)


def _bare(line: str) -> str:
    return re.sub(r"""^\s*["']?(#|%|!|//)+\s*""", "", line)[:2000].rstrip(" \t,;")


def _uncommented(line: str) -> str:
    if "#" in line or "!" in line or "//" in line:
        return re.split(r"\s(?:#(?!N/A|NUM|DIV)|//|!)", line, maxsplit=1)[0]
    return line


def _delimiter(lines: list[str]) -> str | None:
    """The mark between cells, or None for runs of white space."""

    def most(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line.strip())) for line in lines) > len(lines)

    if most(";"):
        return ";"
    if most(r""",\s|\s,|",|,"|,,""") or (most(",") and not most(r"\S\s+\S")):
        return ","
    return "\t" if most("\t") and not most(r"[\d.] +[-+]?(\d{1,2}|\d{4,})\b|\.\d+ +\S") else None


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        cells = [cell.strip("\"'") for cell in line.split()]
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [_tidy(cell) for cell in cells]


def _tidy(cell: str) -> str:
    cell = cell.strip().lower()
    if not cell.isascii() or " " in cell or "'" in cell:
        cell = re.sub(r"(?<=\d)[\s'’](?=\d{3}(\D|$))", "", cell.replace("−", "-")).strip("'")
    return cell


def _is_number(cell: str) -> bool:
    return bool(
        _NUMBER.fullmatch(cell) or _NUMBER.fullmatch(re.sub("[,.]", "", cell).replace("d", "e"))
    )


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _block(rows: list[Row], source: str) -> list[Row]:
    """The rows that make up the table, without empty columns."""
    numeric = {n: cells for n, cells in rows if all(_is_number(c) or c in _MISSING for c in cells)}
    if not numeric:
        for n, cells in rows:
            if sum(map(_is_number, cells)) >= 2:
                raise InputError(_not_a_row(source, n, " ".join(cells)))
        raise InputError(f"{source} holds no table of numbers. Check that it is the file meant.")
    widths = Counter(map(_filled, numeric.values()))
    width = max(widths, key=lambda count: (widths[count], count))
    whole = [n for n, cells in numeric.items() if _filled(cells) >= width]
    length = Counter(len(numeric[n]) for n in whole).most_common(1)[0][0]
    if length > _MOST_COLUMNS:
        raise InputError(f"{source} has over {_MOST_COLUMNS} columns. Put one point on each row.")
    block = []
    for n, cells in rows:
        inside = whole[0] <= n <= whole[-1]
        if n not in numeric:  # a title, unless it lies among the rows or is a damaged one
            if inside or _nearly_a_row(cells, length):
                raise InputError(_not_a_row(source, n, " ".join(cells), width))
        elif _filled(cells) == width == len(cells) or (
            len(cells) >= length
            and not any(cells[length:])
            and (inside or _filled(cells) >= min(2, width))
        ):
            block.append((n, cells[:length]))
        elif n >= whole[0]:
            raise InputError(_not_a_row(source, n, " ".join(cells), width))
        elif _filled(cells) > 1:
            warn(f"{source}, line {n}: taken as part of the header, as it is not a whole row.")
    return _aligned(block, width, source)


def _nearly_a_row(cells: list[str], length: int) -> bool:
    words = [cell for cell in cells if cell and not _is_number(cell)]
    return len(cells) == length > 1 and len(words) == 1 and bool(re.search(r"\d", words[0]))


def _aligned(block: list[Row], width: int, source: str) -> list[Row]:
    if not block:
        raise InputError(f"{source} holds no table of numbers. Check that it is the file meant.")
    if len({len(cells) for _, cells in block}) > 1:  # padded unevenly
        block = [(n, [cell for cell in cells if cell]) for n, cells in block]
        for n, cells in block:
            if len(cells) != width:
                raise InputError(_not_a_row(source, n, " ".join(cells), width))
    used = [k for k in range(len(block[0][1])) if any(cells[k] for _, cells in block)]
    return [(n, [cells[k] for k in used]) for n, cells in block]


def _not_a_row(source: str, number: int, line: str, width: int | None = None) -> str:
    return (
        f"{source}, line {number}: {line.strip()[:60]!r} is not a row of {width or 'just'} numbers."
        " Mend the line, or start it with # to skip it."
    )


def _surely_decimal_comma(cell: str) -> bool:
    return (
        cell.count(",") == 1
        and cell.rfind(",") > cell.rfind(".")
        and not _GROUPED[","].fullmatch(cell)
    )


def _column(
    cells: list[tuple[int, str]], source: str, decimal_comma: bool | None, key: str = ""
) -> Floats:
    """Numbers from cells. Where nothing else shows the decimal mark, 1,234 is refused."""
    values = np.empty(len(cells))
    if decimal_comma is None:
        marked = [cell for _, cell in cells]
        if any(c.count(".") > 1 or _surely_decimal_comma(c) for c in marked):
            decimal_comma = True
        elif any(
            c.count(",") > 1 or ("." in c and (key or not _GROUPED["."].fullmatch(c)))
            for c in marked
        ):
            decimal_comma = False
    group, point = (".", ",") if decimal_comma else (",", ".")
    for row, (n, cell) in enumerate(cells):
        place = f"{source}, {f'line {n}' if n else repr(key[:60])}"
        if decimal_comma is None and ("," in cell or "." in cell):
            raise InputError(
                f"{place}: the mark in {cell!r} could be a decimal one or group thousands. "
                "Save the numbers without grouping and with a decimal point."
            )
        whole, *rest = cell.split(point, 1)
        if group in whole and _GROUPED[group].fullmatch(whole):
            whole = whole.replace(group, "")
        text = ".".join([whole, *rest]).replace("d", "e")
        if cell in _MISSING and not key:
            values[row] = np.nan
        elif _NUMBER.fullmatch(text):
            values[row] = float(text)
        else:
            raise InputError(f"{place}: {cell[:40]!r} is not a number. Mend it.")
    return values
