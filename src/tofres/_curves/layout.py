"""Which columns of a table are q, R, its error and the resolution.

Names decide, and the usual order where there are none. That reading is then tested against the
numbers. If it is impossible and exactly one other passes, that one is taken, unless it goes against
a name. If it is only unlikely, it stands with a warning, unless another passes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import permutations

import numpy as np

from tofres._base.errors import InputError
from tofres._base.types import Floats
from tofres._curves.headings import REFLECTIVITIES, WIDTHS, Heading, given_headings
from tofres._curves.plausibility import Numbers, Objection, objections
from tofres._formats.table import is_index, is_mark

_USUAL_ORDER = ("q", "r", "dr", "dq")
_MOST_UNNAMED = 5  # the usual four, and one that is ignored
_SPELLED = {"r": "R", "dr": "the error of R", "dq": "the resolution", "log10r": "log10 R"}


@dataclass(frozen=True)
class Layout:
    """The column of each role, for one curve."""

    columns: dict[str, int]
    tag: str = ""
    warnings: tuple[str, ...] = field(default=(), compare=False)

    def column(self, roles: tuple[str, ...]) -> int | None:
        return next((self.columns[role] for role in roles if role in self.columns), None)

    def numbers(self, table: Floats) -> Numbers:
        """The columns in their plain form: R itself, and the resolution in the unit of q."""
        taken = {role: table[:, column] for role, column in self.columns.items()}
        q, sigma, width = taken["q"], taken.get("dr"), taken.get("dq")
        with np.errstate(all="ignore"):
            if "log10r" in taken:
                values = 10 ** taken["log10r"]
                sigma = None if sigma is None else sigma * values * np.log(10)
            elif "rq4" in taken:
                values, sigma = taken["rq4"] / q**4, None if sigma is None else sigma / q**4
            else:
                values = taken["r"]
            for role, unit in (("dq/q", 1), ("dq/q%", 100)):
                width = taken[role] * q / unit if role in taken else width
        return Numbers(q, values, sigma, width)

    def option(self, count: int) -> str:
        roles = {column: role for role, column in self.columns.items()}
        return "--columns " + ",".join(roles.get(column, "-") for column in range(count))

    def describe(self, headings: list[Heading]) -> str:
        return ", ".join(
            f"{column + 1}{f' ({headings[column].name})' if headings[column].name else ''}"
            f" as {_SPELLED.get(role, role)}"
            for role, column in sorted(self.columns.items(), key=lambda item: item[1])
        )


def given_layouts(
    table: Floats, columns: Sequence[str], source: str
) -> tuple[list[Layout], list[Heading]]:
    """The user's word stands, so what speaks against it is only a warning."""
    headings, count = given_headings(columns), table.shape[1]
    if len(headings) > count:
        raise InputError(
            f"--columns has {len(headings)} names, but {source} has {count} columns of numbers."
        )
    headings += [Heading("-")] * (count - len(headings))
    layouts = _named_layouts(headings, source)
    return [with_warnings(one, table) for one in layouts], headings


def guessed_layouts(
    table: Floats, headings: list[Heading], source: str, *, needs_width: bool
) -> list[Layout]:
    """One layout for each curve in the table."""
    roles = [heading.role for heading in headings]
    if "angle" in roles and "q" not in roles:
        raise InputError(
            f"{source}: the column '{headings[roles.index('angle')].name}' is an angle, and none "
            "is named q. Convert it with q = 4π sin θ / λ, or name q's column with --columns."
        )
    if "log10r" in roles and "r" not in roles:
        raise InputError(
            f"{source}: the column '{headings[roles.index('log10r')].name}' is a logarithm. If "
            "its base is 10, name it log10r in --columns."
        )
    unnamed = [
        column
        for column, role in enumerate(roles)
        if role is None
        and not (is_index(table[:, column], first=column == 0) or is_mark(table[:, column]))
    ]
    if "q" in roles and sum(role in REFLECTIVITIES for role in roles) > 1:
        layouts, unnamed = _named_layouts(headings, source), []
    else:
        layouts = [_filled_in(headings, unnamed, source)]
    return [_tested(one, table, unnamed, source, needs_width) for one in layouts]


def _named_layouts(headings: list[Heading], source: str) -> list[Layout]:
    """Curves side by side take the columns with their tag, or else those in their place."""
    curves = [n for n, one in enumerate(headings) if one.role in REFLECTIVITIES]
    if any(headings[n].role == "r" for n in curves):
        curves = [n for n in curves if headings[n].role == "r"]
    layouts = []
    for place, own in enumerate(curves):
        tag, columns = headings[own].tag, {str(headings[own].role): own}
        for roles in (("q",), ("dr",), WIDTHS):
            offered = [n for n, one in enumerate(headings) if one.role in roles]
            tagged = [n for n in offered if headings[n].tag == tag]
            if tag and len(tagged) == 1:
                chosen = tagged
            elif len(offered) == len(curves):
                chosen = [offered[place]]
            elif len(offered) == 1 and roles != ("dr",):
                chosen = offered
            elif roles == ("q",) or any(not headings[n].tag for n in offered):
                raise InputError(
                    f"{source}: cannot tell which {roles[0]} goes with which R. Name the columns "
                    "with --columns, such as q,r+,dr+,r-,dr-, and '-' for those to skip."
                )
            else:
                chosen = []
            columns |= {str(headings[n].role): n for n in chosen}
        layouts.append(Layout(columns, tag))
    return layouts


def _filled_in(headings: list[Heading], unnamed: list[int], source: str) -> Layout:
    """Named columns go by their names, and the others take what is left, in the usual order."""
    columns: dict[str, int] = {}
    waiting = list(unnamed)
    crowded = len(unnamed) + sum(h.role not in (None, "-") for h in headings) > _MOST_UNNAMED
    for roles in (("q",), REFLECTIVITIES, ("dr",), WIDTHS):
        named = [n for n, one in enumerate(headings) if one.role in roles]
        if named:
            columns[str(headings[named[0]].role)] = named[0]
        elif waiting and not crowded:
            columns[roles[0]] = waiting.pop(0)
    own = Layout(columns).column(REFLECTIVITIES)
    if "q" not in columns or own is None:
        count = len(headings)
        indexed = sum(h.role is None for h in headings) > len(unnamed)
        raise InputError(
            f"{source} has {count} column{'s' * (count > 1)}{', one a row number' * indexed}, and "
            "it is not clear which are q and R. Name them in a header line, or with --columns, "
            "such as q,r,dr,dq and '-' for those to skip."
        )
    return Layout(columns, headings[own].tag)


def _tested(
    layout: Layout, table: Floats, unnamed: list[int], source: str, needs_width: bool
) -> Layout:
    faults = objections(layout.numbers(table))
    if not faults or all(fault.mend for fault in faults):
        return _warned(layout, faults)
    count, reasons = table.shape[1], " and ".join(fault.text for fault in faults)
    better = _passing(table, sorted({*layout.columns.values(), *unnamed}))
    named = {role: n for role, n in layout.columns.items() if n not in unnamed}
    impossible = any(fault.fatal for fault in faults)
    if impossible and len(better) == 1 and named.items() <= better[0].columns.items():
        said = f"in the usual order of columns {reasons}, so they were read as"
        return replace(better[0], warnings=(f"{said} {better[0].option(count)}",))
    if not better and not needs_width:
        faults = objections(layout.numbers(table)._replace(width=None))
    nameless = layout.columns.get("dr") in unnamed
    misplaced = not _is_sorted(table[:, layout.columns["q"]]) and any(
        _is_sorted(table[:, column]) for column in unnamed if layout.columns["q"] in unnamed
    )
    if not (better or misplaced or any(f.fatal or (f.second_curve and nameless) for f in faults)):
        return _warned(layout, faults)
    offers = " or ".join(one.option(count) for one in better[:3])
    raise InputError(
        f"{source}: read as {layout.option(count).split()[1]}, by "
        f"{'their names' if named else 'the usual order'}, {reasons}. "
        + (f"The numbers would fit {offers}. " if offers else "")
        + "Say what the columns are with --columns (columns= in Python); '-' skips one, and "
        "q,r+,dr+,r-,dr- reads two spin states."
    )


def _passing(table: Floats, columns: list[int]) -> list[Layout]:
    """Every reading of these columns to which the numbers have no objection."""
    if len(columns) > _MOST_UNNAMED:
        return []
    sets = [_USUAL_ORDER[: len(columns)], *[("q", "r", "dq")] * (len(columns) == 3)]
    layouts = (
        Layout(dict(zip(roles, order, strict=True)))
        for roles in sets
        for order in permutations(columns, len(roles))
    )
    return [
        one
        for one in layouts
        if _is_sorted(table[:, one.columns["q"]]) and not objections(one.numbers(table))
    ]


def _is_sorted(q: Floats) -> bool:
    """Whether a column steps one way, as q does but for a return at each new angle."""
    q = q[abs(q) < 1e100]
    steps = np.sign(np.diff(q))
    return bool(abs(steps.sum()) > 0.9 * np.count_nonzero(steps) and q.min() >= 0)


def with_warnings(layout: Layout, table: Floats) -> Layout:
    """A layout that is not in question, with whatever the numbers say against it."""
    return _warned(layout, objections(layout.numbers(table)))


def _warned(layout: Layout, faults: list[Objection]) -> Layout:
    usual = "Check the columns, and name them with --columns if they are wrong"
    return replace(layout, warnings=tuple(f"{f.text}. {f.mend or usual}" for f in faults))
