"""The one account of what a user gave and tofres did not use.

An entry point lists the options that it was given with `accounting`, as `options.takes` does. The
code that acts on one calls `used`, and code that knows why one cannot apply calls `not_used`.
Whatever nobody used is reported when the outermost entry point ends, so an option that was
forgotten is reported too, and one that served any of several files is not.
"""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from tofres._base.errors import warn


@dataclass
class _Account:
    given: dict[str, str] = field(default_factory=dict)  # each keyword's flag
    used: set[str] = field(default_factory=set)
    reasons: dict[str, str] = field(default_factory=dict)


_account: ContextVar[_Account | None] = ContextVar("account", default=None)


def accounting(**options: object) -> AbstractContextManager[None]:
    """Warn of each of these options that is not None and that the block does not use."""
    given = (name for name, value in options.items() if value is not None)
    return accounting_as({name: "--" + name.replace("_", "-") for name in given})


@contextmanager
def accounting_as(flags: Mapping[str, str]) -> Iterator[None]:
    """The same for options that are listed by keyword, each with its flag."""
    outer = _account.get()
    account = outer or _Account()
    account.given |= flags
    token = _account.set(account)
    try:
        yield
    finally:
        _account.reset(token)
    if outer is None:
        for name, flag in account.given.items():
            if name not in account.used:
                spelled = flag if flag == f"--{name}" else f"{flag} ({name})"
                warn(unused_message(spelled, account.reasons.get(name)))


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
