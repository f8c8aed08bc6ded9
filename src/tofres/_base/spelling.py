"""Symbols spelled out, where the output's encoding lacks them."""

import codecs
import functools
import sys
import unicodedata
from collections.abc import Callable
from typing import TextIO, TypeVar

T = TypeVar("T")
SPELL_OUT = "tofres-spell-out"  # the name of an error handler for `str.encode`

_SYMBOLS = {
    "±": "+/-", "²": "^2", "³": "^3", "⁴": "^4", "⁶": "6", "¹": "1", "⁻": "^-", "−": "-", "–": "-",
    "—": "-", "×": "x", "·": "*", "Å": "A", "°": " deg", "µ": "u", "…": "...", "∞": "inf",
    "→": "->", "≤": "<=", "≥": ">=", "≈": "~", "√": "sqrt", "λ": "lambda", "\u0302": "-hat",
    "‘": "'", "’": "'", "“": '"', "”": '"',
}  # fmt: skip


def _in_ascii(character: str) -> str:
    """A symbol's usual spelling, a Greek letter's name, a letter without its accent, or a code."""
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    words = unicodedata.name(character, "").split()
    if len(words) == 4 and words[0] == "GREEK":
        return words[-1].title() if words[1] == "CAPITAL" else words[-1].lower()
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore")
    return (plain or character.encode("ascii", "backslashreplace")).decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


codecs.register_error(SPELL_OUT, _spell_out)


def printable(represent: Callable[[T], str]) -> Callable[[T], str]:
    """For a `__repr__` with symbols, so that `print` works whatever the output's encoding."""
    return functools.wraps(represent)(lambda self: spelled(represent(self)))


def spelled(text: str, stream: TextIO | None = None) -> str:
    """The text as a stream, by default standard output, can show it."""
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)
