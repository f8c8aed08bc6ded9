"""Spin states as files spell them, and their ORSO codes."""

import re

_UP, _DOWN = r"\+|up|plus|u|p|↑", r"-|−|down|dn|minus|d|m|↓"
_ONE = f"(?:{_UP}|{_DOWN})"
# The polariser's state, and the analyser's if there is one
STATE = rf"(?:{_ONE}[_ ,/]?{_ONE}|(?:up|down)-(?:up|down)|[pm]o|o[pm]|{_ONE})"
_X_RAY_CODES = r"(pi|sigma)(_(pi|sigma))?|left|right"


def spin_code(text: str) -> str | None:
    """ORSO's code for "++", "up", "spin down", "R-+" and the like; None for any other text."""
    word = text.strip(" \t\"'()[]:").lower()
    if word in ("unpolarized", "unpolarised", "unpol", "oo"):
        return "unpolarized"
    word = re.sub(r"^(spin|r)[ _-]?(?=[a-z])|^(spin|r)[ _]?", "", word)
    word = re.sub(r"(?<=[pn])-(?=[ud])", "", word)  # the hyphen of up-down is no minus
    if re.fullmatch(r"[pm]o|o[pm]", word):
        return word
    if not (found := re.fullmatch(rf"({_ONE})(?:[_ ,/]?({_ONE}))?", word)):
        return None
    letters = ("o" if not s else "p" if re.fullmatch(_UP, s) else "m" for s in found.groups())
    return "".join(letters)


def polarisation_code(text: str) -> str | None:
    """The same for a header's entry, which may also be an X-ray's polarisation."""
    word = text.strip(" \t\"'").lower()
    return word if re.fullmatch(_X_RAY_CODES, word) else spin_code(word)


def probe_code(text: str) -> str | None:
    if re.fullmatch(r"x[- _]?rays?|xrr|photons?", word := text.strip(" \t\"'").lower()):
        return "x-ray"
    return "neutron" if word.startswith("neutron") else None
