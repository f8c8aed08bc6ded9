"""From lines of text to cells, and from cells to numbers, in whichever dialect they are."""

import csv
import re
from collections.abc import Iterable

import numpy as np

from tofres._base.errors import InputError
from tofres._base.types import Floats

MISSING = {"", "na", "n/a", "#n/a", "#num!", "#div/0!", "#value!", "-", "--", "null", "none"}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?(nan|inf|infinity)")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ",."}


def delimiter_of(lines: list[str]) -> str | None:
    """The mark between cells, or None for runs of white space."""

    def most(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line.strip())) for line in lines) > len(lines)

    if most(";"):
        return ";"
    if most(r""",\s|\s,|",|,"|,,""") or (most(",") and not most(r"\d\s+[-+−.,]?\d")):
        return ","
    spaces_too = most(r"[\d.] +[-+]?(\d{1,2}|\d{4,})\b|\.\d+ +\S")  # not as in 12 345
    return "\t" if most("\t") and not spaces_too else None


def split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        cells = [cell.strip("\"'") for cell in line.split()]
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [tidy(cell) for cell in cells]


def tidy(cell: str) -> str:
    cell = cell.strip().lower()
    if not cell.isascii() or " " in cell or "'" in cell:
        cell = re.sub(r"(?<=\d)[\s'’](?=\d{3}(\D|$))", "", cell.replace("−", "-")).strip("'")
    return cell


def is_number(cell: str) -> bool:
    return bool(
        _NUMBER.fullmatch(cell) or _NUMBER.fullmatch(re.sub("[,.]", "", cell).replace("d", "e"))
    )


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark, if some cell shows it beyond doubt."""
    point = False
    for cell in cells:
        if cell.rfind(",") > cell.rfind("."):
            if cell.count(",") > 1:
                point = True
            elif not _GROUPED[","].fullmatch(cell):
                return ","
        elif cell.count(".") > 1:
            return ","
        elif "." in cell and not _GROUPED["."].fullmatch(cell):
            point = True
    return "." if point else None


def numbers(cells: list[str], mark: str | None, places: list[str]) -> Floats:
    """Where nothing shows the decimal mark, 1,234 is refused. `places` name the cells."""
    values = np.empty(len(cells))
    group = "." if mark == "," else ","
    for n, (cell, place) in enumerate(zip(cells, places, strict=True)):
        if mark is None and ("," in cell or "." in cell):
            raise InputError(
                f"{place}: the mark in {cell!r} could be a decimal one or group thousands. "
                "Save the numbers without grouping and with a decimal point."
            )
        whole, *rest = cell.split(mark or ".", 1)
        if group in whole and _GROUPED[group].fullmatch(whole):
            whole = whole.replace(group, "")
        text = ".".join([whole, *rest]).replace("d", "e")
        if cell in MISSING:
            values[n] = np.nan
        elif _NUMBER.fullmatch(text):
            values[n] = float(text)
        else:
            raise InputError(f"{place}: {cell[:40]!r} is not a number. Mend it.")
    return values
