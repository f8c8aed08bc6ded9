"""Do these numbers look like q, R, the error of R and the q resolution?

Every test compares medians over many rows, so that noise, fringes and a few bad points pass.
"""

from typing import NamedTuple

import numpy as np

from tofres._base.types import Floats
from tofres._formats.table import is_row_number

_MOST_ROWS = 2000  # enough for a median
_RISE = 1.5  # from the lowest third of q to the highest, beyond what noise and fringes do
_FALL = 3.0
_WIDEST = 0.5  # of q; the most relaxed instruments have a FWHM of a quarter
_RELATIVE_WIDTHS = (0.002, 0.3)  # the dq/q that instruments have
_LARGE_ERROR = 0.2  # of R, where R is largest; more is rare, and must show as scatter
_LARGEST_ERROR = (
    2.5  # of R there; even a single count has an error of only 1.4 with its direct beam
)
# Critical edges above any material's, with room for a film's interference (1/Å)
_HIGHEST_EDGE = {"neutron": 0.04, "x-ray": 0.13}
_HIGHEST_BACKGROUND = 2e-3


class Numbers(NamedTuple):
    q: Floats
    reflectivity: Floats
    sigma: Floats | None = None
    width: Floats | None = None


class Objection(NamedTuple):
    text: str
    fatal: bool = False  # no real curve is like this
    mend: str | None = None  # where the columns are in place, but one is in another form
    second_curve: bool = False  # in the error bars' place


def objections(numbers: Numbers) -> list[Objection]:
    known = [None if c is None or not np.nan_to_num(c).any() else c for c in numbers[2:]]
    whole = np.isfinite(numbers.q)
    for column in (numbers.reflectivity, *known):
        whole &= True if column is None else abs(column) < 1e100
    rows = np.flatnonzero(whole & (abs(numbers.q) < 1e100))
    if is_row_number(numbers.q[rows]):
        return [Objection("q would be the row's number", fatal=True)]
    rows = rows[numbers.q[rows] != 0][:: len(rows) // _MOST_ROWS + 1]
    if not len(rows):
        return []
    in_order = _orderliness(numbers.q[rows]) >= _orderliness(numbers.reflectivity[rows])
    rows = rows[np.argsort(abs(numbers.q[rows]), kind="stable")]
    q, values = abs(numbers.q[rows]), numbers.reflectivity[rows]
    sigma, width = (None if column is None else column[rows] for column in known)
    found = [
        _of_reflectivity(q, values, in_order),
        None if sigma is None else _of_error(q, values, sigma),
        None if width is None else _of_width(q, abs(width)),
    ]
    return [objection for objection in found if objection]


def _orderliness(values: Floats) -> float:
    """1 for a column that only rises or only falls, and near 0 for noise."""
    return float(abs(np.sign(np.diff(values)).sum()) / max(len(values) - 1, 1))


def _growth(values: Floats) -> float:
    """How many times larger the values are in the highest third of q than in the lowest."""
    third = max(len(values) // 3, 1)
    low, high = np.median(abs(values[:third])), np.median(abs(values[-third:]))
    return float((high + 1e-100) / (low + 1e-100))


def _of_reflectivity(q: Floats, values: Floats, in_order: bool) -> Objection | None:
    if np.median(values) < -0.05 and np.mean(values < 0) > 0.6:
        return Objection(
            "R is mostly negative and looks like a logarithm",
            mend="If it is log10 R, name that column log10r in --columns",
        )
    growth, reach = _growth(values), _growth(q)
    if growth > _RISE and growth > np.sqrt(reach):
        return Objection("R rises with q")
    # Above its edge R falls as q⁻⁴. With the two exchanged, it would fall as q^(−1/4).
    if reach > 5 and 1 / growth < np.sqrt(reach) and q[-1] > _HIGHEST_EDGE["x-ray"]:
        return Objection("R hardly falls with q")
    if not in_order and growth < 1 and 1 / growth < reach:
        return Objection("the rows are in the order of R rather than of q")
    return None


def _of_error(q: Floats, values: Floats, sigma: Floats) -> Objection | None:
    if (sigma < 0).any():
        return Objection(f"there is a negative error bar at q = {q[sigma < 0][0]:g}", fatal=True)
    if _growth(sigma) > _RISE and _growth(values) < 1 / _FALL and _orderliness(sigma) > 0.8:
        return Objection("the error of R rises with q as a resolution does", fatal=True)
    if (values < 0).all():
        return None
    strong = np.argsort(-np.maximum(abs(values), sigma))[: max(len(q) // 2, 1)]
    share = float(np.median(sigma[strong] / (abs(values[strong]) + 1e-100)))
    if share > _LARGEST_ERROR:
        return Objection(f"the error bars are {share:.0f} times the largest R", second_curve=True)
    if _is_second_curve(values, sigma):
        return Objection(
            "the error bars are far larger than the scatter of R, and fall as a second curve would",
            second_curve=True,
        )
    return None


def _is_second_curve(values: Floats, sigma: Floats) -> bool:
    """True error bars fall more slowly than R. Large ones vary against R, and show as scatter."""
    both = (values > 0) & (sigma > 0)
    if both.sum() < 3 or _growth(sigma) > min(_growth(values) ** 0.55, 1 / _FALL):  # counts: 0.5
        return False
    logs, relative = np.log(values[both]), sigma[both] / values[both]
    low, high = np.quantile(relative, [0.25, 0.75])
    if low > _LARGE_ERROR and high < 1.3 * low:
        return True
    # Among all points a half must have large errors; among the stronger half, a tenth.
    scatter = abs(np.diff(logs, 2)) / relative[1:-1]  # its median is 1.6 for independent points
    large, strong = relative[1:-1] > _LARGE_ERROR, logs[1:-1] >= np.median(logs)
    return any(
        rows.sum() > max(least, 2) and np.median(scatter[rows]) < 0.5
        for rows, least in ((large, len(large) / 2), (large & strong, strong.sum() / 10))
    )


def _of_width(q: Floats, width: Floats) -> Objection | None:
    q, width = q[width > 0], width[width > 0]
    if not len(q):
        return None
    growth, typical = _growth(width), float(np.median(width))
    at_low_q = float(np.median((width / q)[: max(len(q) // 10, 1)]))
    narrow, wide = np.quantile(width, [0.1, 0.9])
    steady = 1 / _FALL < growth < max(np.sqrt(_growth(q)), 1.1) and wide < 2 * _FALL * narrow
    if steady and at_low_q > 0.8 * _WIDEST:
        for name, unit in (("dq/q", 1.0), ("dq/q%", 100.0)):
            if _RELATIVE_WIDTHS[0] < typical / unit < _RELATIVE_WIDTHS[1]:
                return Objection(
                    f"the resolution is {at_low_q:.0%} of q at low q, and looks like {name}",
                    mend=f"If it is, name that column {name} in --columns",
                )
    if (share := float(np.quantile(width / q, 0.75))) > _WIDEST:
        return Objection(f"the resolution would be {share:.0%} of q", fatal=True)
    if growth < 1 / _FALL:
        return Objection("the resolution falls with q as R does", fatal=True)
    return None


def too_bright(q: Floats, values: Floats, probe: str) -> bool:
    """Whether a normalised curve stays higher than any material's could, were q in 1/Å."""
    edge = _HIGHEST_EDGE[probe]
    beyond = np.flatnonzero(q > 2 * edge)
    beyond = beyond[q[beyond] <= 3 * q[beyond].min(initial=np.inf)]
    if not len(beyond) or not 0.3 < values.max() < 3:
        return False
    fresnel = np.maximum((edge / (2 * q[beyond])) ** 4, _HIGHEST_BACKGROUND)
    return bool(np.median(values[beyond] / fresnel) > 1)
