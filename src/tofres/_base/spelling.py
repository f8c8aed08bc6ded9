"""Symbols spelled out, where the output's encoding lacks them."""

import functools
import sys
import unicodedata
from collections.abc import Callable
from typing import TextIO, TypeVar

T = TypeVar("T")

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


def spell_out(error: UnicodeError) -> tuple[str, int]:
    """An error handler for a stream's encoding."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def printable(represent: Callable[[T], str]) -> Callable[[T], str]:
    """For a `__repr__` with symbols, so that `print` works whatever the output's encoding."""
    return functools.wraps(represent)(lambda self: spelled(represent(self)))


def spelled(text: str, stream: TextIO | None = None) -> str:
    """The text as a stream, by default standard output, can show it."""
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"
    lacking = {ord(c): _in_ascii(c) for c in set(text) if not c.encode(encoding, "ignore")}
    return text.translate(lacking)
