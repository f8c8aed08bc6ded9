"""Reduced curves as text: plain tables, ILL's .mft and NIST's .refl."""

import re
from pathlib import Path

from tofres._errors import InputError
from tofres._formats.curve import Curve
from tofres._formats.table import Table, parse_table

_Q = r"(qz?|qvalues?|momentumtransfer)(a|å|ang\w*|nm)?1?"
_R = r"(r|rq|refl?|reflectivity|reflectance|i|int|intensity|y)"
_SPREAD = (
    r"(d|delta|δ|s|sd|sig|sigma|σ|std|stddev|e|err|errors?|unc|uncertainty"
    r"|res|resolution|fwhm|width)"
)
_NAMES = {
    "q": f"{_Q}|x",
    "R": _R,
    "sigma": rf"{_SPREAD}{_R}|{_R}{_SPREAD}|e|err|errors?|unc|uncertainty|sigma|sd",
    "width": rf"{_SPREAD}?{_SPREAD}{_Q}(/qz?)?{_SPREAD}?|{_Q}{_SPREAD}{{1,2}}"
    rf"|dx|xerr|(res|resolution){_SPREAD}?|fwhm",
    "other": r"l|lambda|λ|wavelength|theta|θ|angle|index|i?d|n|no|point|",
}
_SIGMA = r"(?<![a-z])(sigma|sig|σ|sd|std|rms|standard deviation|sqz?)(qz?)?(?![a-z])"
_ABOUT_WIDTH = r"resolution|(?<![a-z])(dqz?|δq|q_?res|delta.?q)(?![a-z])|(4th|fourth) column"
_PER_NM = r"nm\s*\^?\s*[({]?[-−⁻]\s*[1¹]|/\s*nm\b|inverse nanomet"


def read_columns(text: str, path: Path) -> Curve:
    table = parse_table(text, str(path))
    roles, names = _roles(table)
    taken = {role: table.values[:, column] for role, column in roles.items()}
    curve = Curve(path, taken["q"], taken["R"], taken.get("sigma"), taken.get("width"))
    about_q = [names[roles["q"]]] if names else []
    about_q += [line for line in table.header if re.search(r"\bqz?\b|^\W*(1\s*/|nm)", line, re.I)]
    if any(re.search(_PER_NM, line, re.I) for line in about_q):
        curve.q_unit = "1/nm"
    if curve.width is not None:
        name = names[roles["width"]] if names else ""
        if re.search(r"/\s*qz?\b", name):
            curve.width = curve.width * curve.q * (0.01 if "%" in name else 1)
        curve.width_is = _meaning(name) or _from_format(table, path) or _from_header(table, names)
    return curve


def _roles(table: Table) -> tuple[dict[str, int], list[str]]:
    """Named columns go by their names, and the others in the usual order."""
    count = table.values.shape[1]
    roles, names = table.columns(_NAMES)
    if not {"q", "R"} & roles.keys():
        roles, names = {}, []
    if count < 2 or (count > 5 and not {"q", "R"} <= roles.keys()):
        raise InputError(
            f"{table.source} has {count} column{'s' * (count > 1)}. A curve has 2 to 5 (q, R, the "
            "error of R, the q resolution), or a header line that names them."
        )
    for column, role in enumerate(["q", "R", "sigma", "width"][:count]):
        if role not in roles and column not in roles.values() and count <= 5:
            roles[role] = column
    if not {"q", "R"} <= roles.keys():
        raise InputError(f"{table.source}: cannot tell which of {names} are q and R. Name them so.")
    return roles, names


def _meaning(text: str) -> str | None:
    fwhm = bool(re.search("fwhm|full.width", text, re.I))
    sigma = bool(re.search(_SIGMA, text, re.I))
    return None if fwhm == sigma else "fwhm" if fwhm else "sigma"


def _from_format(table: Table, path: Path) -> str | None:
    first = table.header[0].strip().upper() if table.header else ""
    if path.suffix.lower() == ".mft" or first == "MFT":
        return "fwhm"
    if path.suffix.lower() == ".refl" or first.startswith(("RRF", '"TEMPLATE_DATA"')):
        return _from_header(table, []) or "sigma"
    return None


def _from_header(table: Table, names: list[str]) -> str | None:
    """From a remark about the resolution. The line of names may speak of R's sigma instead."""
    said = set()
    for line in table.header:
        if not (names and all(name in line.lower() for name in names)) and len(line) < 300:
            clauses = [c for c in re.split(r"[;,]", line) if re.search(_ABOUT_WIDTH, c, re.I)]
            said |= {_meaning(clause) for clause in clauses} - {None}
    return said.pop() if len(said) == 1 else None
