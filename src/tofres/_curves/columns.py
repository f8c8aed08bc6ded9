"""Reduced curves as text: plain tables, ILL's .mft and NIST's .refl."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from tofres._base.unused import used
from tofres._curves import sections
from tofres._curves.curve import Curve
from tofres._curves.headings import REFLECTIVITIES, WIDTHS, Heading, read_headings
from tofres._curves.layout import Layout, given_layouts, guessed_layouts
from tofres._curves.options import ReadingOptions
from tofres._curves.plausibility import Numbers
from tofres._curves.sections import Rows
from tofres._formats.spin import probe_code, spin_code
from tofres._formats.table import Table, check_length, is_mark, parse_table

_SIGMA = r"(?<![a-z])(sigma|sig|σ|sd|std|rms|standard deviation|sqz?)(qz?)?(?![a-z])"
_ABOUT_WIDTH = r"resolution|(?<![a-z])(dqz?|δq|q_?res|delta.?q)(?![a-z])|(4th|fourth) column"
_MINUS_ONE = r"\s*(\^|\*\*)?\s*[({]?[-−⁻]\s*[1¹]"
_ANGSTROM = r"(?<![a-z])(å|å|aa?|ang\w*)"
_UNITS = {
    "1/nm": rf"nm{_MINUS_ONE}|/\s*nm\b|inverse nanomet",
    "1/angstrom": rf"{_ANGSTROM}{_MINUS_ONE}|1\s*/\s*{_ANGSTROM}\b|inverse angstr",
}


def read_columns(text: str, path: Path, reading: ReadingOptions) -> list[Curve]:
    """Every curve in a text. Later sections have the first one's header, under their own."""
    check_length(text, str(path))
    curves: list[Curve] = []
    first_header: list[str] = []
    for section in sections.sections(text):
        table = parse_table(section.text, str(path), section.first_line)
        state, label = sections.stated_state(table.header), sections.stated_label(table.header)
        table = replace(table, header=first_header + table.header)
        first_header = first_header or table.header
        for curve in _curves(table, path, reading):
            curve.polarisation = curve.polarisation or state
            if not (curve.polarisation or reading["polarisation"]) and (
                said := sections.entry(table.header, "polari[sz]ation")
            ):
                curve.warnings.append(
                    f"its polarisation {said[:60]!r} is unknown, so none is assumed; pass "
                    f"--polarisation"
                )
            curve.label = curve.label or label
            curves.append(curve)
    return curves


def _curves(table: Table, path: Path, reading: ReadingOptions) -> Iterator[Curve]:
    named = _headings(table)
    if reading["columns"]:
        used("columns")
        layouts, headings = given_layouts(table.values, reading["columns"], table.source)
        how = "as given"
    else:
        needs_width = reading["instrument"] is None and reading["relative_fwhm"] is None
        layouts = guessed_layouts(table.values, named, table.source, needs_width=needs_width)
        headings, how = named, "by their names" if any(h.role for h in named) else "with no names"
    taken = {column for layout in layouts for column in layout.columns.values()}
    spare = [column for column in range(len(headings)) if column not in taken]
    for layout in layouts:
        numbers = layout.numbers(table.values)
        whole = _described(table, layout, named, path)
        listed = (
            re.match(r"theta \d+ \+.*?:\s*(-?\d+\.?\d*)", line, re.I) for line in table.header
        )
        whole.joined_deg = sorted({float(found[1]) for found in listed if found} - {0.0})  # of .mft
        whole.notes = [f"columns {layout.describe(headings)} ({how})"]
        whole.warnings = [*layout.warnings, *_second_curves(table, numbers, headings, spare)]
        for group in _groups(table, numbers, headings, spare):
            rows = (None if column is None else column[group.rows] for column in numbers)
            label = " ".join(filter(None, (group.label, layout.tag)))
            yield replace(
                whole,
                numbers=Numbers(*rows),  # type: ignore[arg-type]
                label=spin_code(label) or label,
                polarisation=_state(layout.tag) or _state(group.label),
            )


def _state(label: str) -> str | None:
    return spin_code(label) if label else None


def _headings(table: Table) -> list[Heading]:
    """The header line that names the most columns, the nearest one first."""
    count = table.values.shape[1]
    best, most = [Heading(None)] * count, 0
    for names in table.headings():
        headings = read_headings(names)
        roles = [heading.role for heading in headings]
        if len(names) != count:
            headings = _aligned(headings, table)
        known = sum(role not in (None, "-") for role in roles)
        if known > most and headings and {"q", "angle", *REFLECTIVITIES} & set(roles):
            best, most = headings, known
    return best


def _aligned(headings: list[Heading], table: Table) -> list[Heading]:
    """Too few or too many names still serve for the first columns, if each is known."""
    count, roles = table.values.shape[1], [heading[:2] for heading in headings]
    if len(set(roles)) < max(len(roles), 2) or any(role is None for role, _ in roles):
        return []
    return (headings + [Heading(None)] * count)[:count]


def _groups(
    table: Table, numbers: Numbers, headings: list[Heading], spare: list[int]
) -> list[Rows]:
    """The rows of each curve that shares these columns."""
    marks = [(cells, read_headings([name])[0].role == "set") for name, cells in table.labels()]
    for column in spare:
        values, named = table.values[:, column], headings[column].role == "set"
        if named or (headings[column].role is None and is_mark(values)):
            marks.append(([f"{value:g}" for value in values], named))
    for cells, named in marks:
        if groups := sections.marked_rows(cells, numbers.q, named=named):
            return groups
    return sections.appended_rows(numbers, table.lines) or [Rows("", np.arange(len(numbers.q)))]


def _second_curves(
    table: Table, numbers: Numbers, headings: list[Heading], spare: list[int]
) -> Iterator[str]:
    """A warning for each unknown column that is left out although it follows R."""
    for column in spare:
        values = table.values[:, column]
        both = (values > 0) & (values < 1e100) & (numbers.reflectivity > 0)
        both &= numbers.reflectivity < 1e100
        if headings[column].role is None and both.sum() > 2:
            ours, theirs = np.log(numbers.reflectivity[both]), np.log(values[both])
            if np.std(ours - theirs) < 0.3 * np.std(ours) and abs(np.median(ours - theirs)) < 2:
                yield (
                    f"column {column + 1} was left out, but looks like a second R. To read it, "
                    "name it r in --columns"
                )


def _described(table: Table, layout: Layout, named: list[Heading], path: Path) -> Curve:
    """The table's curve, with what the header says about it."""
    curve = Curve(path, layout.numbers(table.values))
    names = [heading.name for heading in named]
    remarks = [
        line
        for line in table.header
        if re.search(r"""\bqz?\b|^\W*(1\s*/|nm)|^["']?units""", line, re.I)
    ]
    curve.q_unit = _unit(names[layout.columns["q"]]) or _unit(*remarks)
    if (column := layout.column(WIDTHS)) is not None:
        name = names[column] if named[column].role in (*WIDTHS, None) else ""
        curve.width_is = _meaning(name) or _from_header(table, names)
        curve.usual_width = _from_format(table, path)
        curve.width_unit = _unit(name) if "dq" in layout.columns else None
    curve.probe = probe_code(sections.entry(table.header, "probe|radiation") or "")
    wavelength = sections.entry(table.header, "wavelength") or ""
    if curve.probe == "x-ray" and re.fullmatch(r"\d+\.?\d*", wavelength):
        curve.provenance["wavelength_angstrom"] = float(wavelength)
    return curve


def _unit(*texts: str) -> str | None:
    found = (unit for unit, p in _UNITS.items() if any(re.search(p, t, re.I) for t in texts))
    return next(found, None)


def _meaning(text: str) -> str | None:
    fwhm = bool(re.search("fwhm|full.width", text, re.I))
    sigma = bool(re.search(_SIGMA, text, re.I))
    return None if fwhm == sigma else "fwhm" if fwhm else "sigma"


def _from_format(table: Table, path: Path) -> str | None:
    first = table.header[0].strip().upper() if table.header else ""
    if path.suffix.lower() == ".mft" or first == "MFT":
        return "fwhm"
    if re.fullmatch(r"\.refl[a-d]?", path.suffix.lower()):
        return "sigma"
    return "sigma" if first.startswith(("RRF", '"TEMPLATE_DATA"')) else None


def _from_header(table: Table, names: list[str]) -> str | None:
    """From a remark about the resolution. The line of names may speak of R's sigma instead."""
    said = set()
    for line in table.header:
        if not (any(names) and all(name in line.lower() for name in names)) and len(line) < 300:
            clauses = [c for c in re.split(r"[;,]", line) if re.search(_ABOUT_WIDTH, c, re.I)]
            said |= {_meaning(clause) for clause in clauses} - {None}
    return said.pop() if len(said) == 1 else None
