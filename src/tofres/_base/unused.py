"""The one account of what a user gave and tofres did not use.

An entry point lists the options that it was given with `accounting`. The code that acts on one
calls `used`, and code that knows why one cannot apply calls `not_used`. Whatever nobody used is
reported when the outermost entry point ends, so an option that was forgotten is reported too, and
one that served any of several files is not.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from tofres._base.errors import warn

# Where the command's flag is not the keyword with dashes
_FLAGS = {
    "angle_deg": "--angle",
    "background": "--no-background",
    "bin_width": "--bin",
    "max_footprint_mm": "--max-footprint",
    "q_range": "--q",
    "sample_length_mm": "--sample-length",
    "scales": "--scale",
    "wavelength_range": "--wavelength",
}


@dataclass
class _Account:
    given: dict[str, None] = field(default_factory=dict)  # a set that keeps its order
    used: set[str] = field(default_factory=set)
    reasons: dict[str, str] = field(default_factory=dict)


_account: ContextVar[_Account | None] = ContextVar("account", default=None)


@contextmanager
def accounting(**options: object) -> Iterator[None]:
    """Warn of each of these options that is not None and that the block does not use."""
    outer = _account.get()
    account = outer or _Account()
    account.given |= dict.fromkeys(name for name, value in options.items() if value is not None)
    token = _account.set(account)
    try:
        yield
    finally:
        _account.reset(token)
    if outer is None:
        for name in account.given:
            if name not in account.used:
                warn(unused_message(_spelled(name), account.reasons.get(name)))


@contextmanager
def own_account() -> Iterator[None]:
    """Let the block report for itself, as an item of a series must in any process."""
    token = _account.set(None)
    try:
        yield
    finally:
        _account.reset(token)


def used(*names: str) -> None:
    if (account := _account.get()) is not None:
        account.used.update(names)


def not_used(*names: str, because: str) -> None:
    """Give the reason to report, should these options have been given and serve nothing else."""
    if (account := _account.get()) is not None:
        for name in names:
            account.reasons.setdefault(name, because)


def discarded(name: str, *, because: str) -> None:
    """Take back `used`, for an option that was read into something that then played no part."""
    if (account := _account.get()) is not None:
        account.used.discard(name)
        not_used(name, because=because)


def unused_message(what: str, because: str | None) -> str:
    """The sentence for an option, or for a key of a file, that had no effect."""
    return f"{what} was not used: {because or 'it has no effect on this input'}."


def _spelled(name: str) -> str:
    flag = _FLAGS.get(name, "--" + name.replace("_", "-"))
    return flag if flag == f"--{name}" else f"{flag} ({name})"
