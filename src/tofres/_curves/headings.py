"""What the name of a column says that it holds."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from tofres._base.errors import InputError, suggest
from tofres._formats.spin import STATE, spin_code
from tofres._formats.table import bare_name

_Q = r"(qz?|qvalues?|momentumtransfer)(a|å|ang\w*|nm)?1?"
_R = r"(r|rq|refl?|reflectivity|reflectance)"
_COUNTS = r"(i|int|intensity|y|counts|cps|countsperincidentcount)"
_SPREAD = (
    r"(d|delta|δ|s|sd|sig|sigma|σ|std|stddev|e|err|errors?|unc|uncertainty"
    r"|res|resolution|fwhm|width)"
)
# In the order that they are tried. The first five are spelled as in `columns=`.
_PATTERNS = {
    "q": f"{_Q}|x",
    "r": _R,
    "dr": rf"{_SPREAD}({_R}|{_COUNTS})|({_R}|{_COUNTS}){_SPREAD}"
    r"|e|err|errors?|unc|uncertainty|sigma|sd",
    "dq/q": rf"{_SPREAD}{{1,2}}{_Q}(/|over)qz?{_SPREAD}?|rel(ative)?(res|resolution|dq){_SPREAD}?",
    "dq": rf"{_SPREAD}{{1,2}}{_Q}{_SPREAD}?|{_Q}{_SPREAD}{{1,2}}"
    rf"|dx|xerr|(res|resolution){_SPREAD}?|fwhm",
    "counts": _COUNTS,  # R, unless another column is named so
    "log10r": rf"(log10|log|lg)({_R}|{_COUNTS})?",
    "rq4": rf"{_R}x?qz?[4⁴]|qz?[4⁴]{_R}",
    "angle": r"(2|two)?(theta|θ|th)|tth|angle|incidentangle|omega|alphai?",
    "set": r"(data)?set|spin|(spin)?state|pol|polari[sz]ation|crosssection|sample|contrast",
    "-": rf"{_SPREAD}?(l|lambda|λ|wavelength|theta|θ)|index|idx|i?d|n|no|point|row|unnamed0|time"
    rf"|tof|({_R}|{_COUNTS})?(fit|fitted|model|theory|calc|sim|simulated)|fresnel|unsmeared"
    r"|residuals?|background|bkg|monitor|temperature|",
}
_GIVEN = ("q", "r", "dr", "dq", "dq/q", "dq/q%", "log10r", "rq4", "set", "-")
REFLECTIVITIES = ("r", "log10r", "rq4")
WIDTHS = ("dq", "dq/q", "dq/q%")


class Heading(NamedTuple):
    role: str | None  # None for a name that says nothing known
    tag: str = ""  # which of several curves side by side, as the spin state in "R++"
    name: str = ""


def read_headings(names: Sequence[str]) -> list[Heading]:
    found = [_heading(name) for name in names]
    if any(one.role == "r" and not one.tag for one in found):  # beside R, R_raw is no second curve
        found = [Heading("-", "", one.name) if _is_variant(one) else one for one in found]
    counts_role = "-" if any(one.role in REFLECTIVITIES for one in found) else "r"
    return [one._replace(role=counts_role) if one.role == "counts" else one for one in found]


def _is_variant(heading: Heading) -> bool:
    return heading.role == "r" and heading.tag.isalpha() and not spin_code(heading.tag)


def _role(name: str) -> str | None:
    bare = bare_name(name)
    role = next((role for role, p in _PATTERNS.items() if re.fullmatch(p, bare)), None)
    return "dq/q%" if role == "dq/q" and "%" in name else role


def _heading(name: str) -> Heading:
    """A name that is known as it stands, or once a spin state, number or word is taken out."""
    if signs := re.search(r"(?<=[a-zδσ])[ _^({\[]*([-+−]{1,2}|[↑↓]{1,2})(?![a-z\d])[)}\]]?", name):
        rest = name[: signs.start()] + name[signs.end() :]
        if (role := _role(rest)) not in (None, "-"):
            return Heading(role, spin_code(signs[1]) or "", name)
    if (word := re.search(rf"\(\s*({STATE})\s*\)", name)) and _role(name) in ("r", "dr", "counts"):
        return Heading(_role(name), spin_code(word[1]) or "", name)
    if role := _role(name):
        return Heading(role, "", name)
    plain = re.sub(r"\s*(\([^)]*\)|\[[^\]]*\])", "", name)
    spin = rf"(?:spin[_ ]?)?{STATE}"
    for pattern in (
        rf"(?P<before>.+?)[_. ]?(?P<tag>{spin})(?P<after>[_ ]?(err|error|sigma|std))?",
        r"(?P<before>.+?)[_. ]?(?P<tag>\d+)(?P<after>[_ ]?(err|error|sigma|std))?",
        r"(?P<before>.+?)[_ ](?P<tag>[^_ ]+)(?P<after>[_ ](err|error|sigma|std))?",
        rf"(?P<before>)(?P<tag>{spin})[_ ](?P<after>.+)",
    ):
        if parts := re.fullmatch(pattern, plain):
            role = _role(parts["before"] + (parts["after"] or ""))
            if role in ("q", "r", "counts", "dr", *WIDTHS):
                return Heading(role, spin_code(parts["tag"]) or parts["tag"], name)
    return Heading(None, "", name)


def given_headings(columns: Sequence[str]) -> list[Heading]:
    """The headings that `columns=` spells out, such as ("q", "r+", "dr+", "r-", "dr-")."""
    found = []
    for name in columns:
        word = str(name).strip().lower()
        heading = Heading(word) if word in _GIVEN else _heading(word)._replace(name="")
        if heading.role not in _GIVEN or (heading.role == "-" and word != "-"):
            raise InputError(f"--columns has the unknown name '{name}'. {suggest(word, _GIVEN)}")
        found.append(heading)
    roles = [heading.role for heading in found]
    if "q" not in roles or not any(role in REFLECTIVITIES for role in roles):
        raise InputError("--columns must name a q and an r, as in --columns q,r,dr,dq.")
    return found
