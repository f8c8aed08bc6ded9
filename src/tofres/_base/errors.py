"""The error and the warning that tofres gives its users."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class InputError(ValueError):
    """Bad input. The message names the file, the place, the cause and the fix.

    Example:
        >>> try:
        ...     tofres.Instrument.load("hermes-hrr")
        ... except tofres.InputError as error:
        ...     print(error)
        'hermes-hrr' is no file and no preset. Did you mean 'hermes-hr'?
    """


class ImpossibleError(InputError):
    """Values that describe no sample, such as a negative thickness. A fit avoids them."""


class UserCodeError(InputError):
    """An exception in a model that a user wrote in Python. No fit may pass over it."""


class TofresWarning(UserWarning):
    """The work went on, but its result needs a second look.

    Example:
        >>> import warnings
        >>> widths = tofres.Resolution.gaussian([0.05], [0.001])
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     same = widths.using("exact")
        >>> caught[0].category is tofres.TofresWarning
        True
    """


_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


def warn(message: str) -> None:
    if (messages := _collector.get()) is not None:
        messages.append(message)
    else:
        warnings.warn(message, TofresWarning, stacklevel=3)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Gather this thread's warnings in a list, which `warnings.catch_warnings` cannot do."""
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)


def warnings_so_far() -> list[str]:
    """Those that the innermost `collected` has gathered."""
    return _collector.get() or []


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    choices = list(known)
    near = difflib.get_close_matches(word, choices, n=1)
    near = near or [choice for choice in choices if choice.startswith(word + "_")]
    if near:
        return f"Did you mean '{near[0]}'?"
    return f"Choose from: {', '.join(choices[:20])}{', …' if len(choices) > 20 else ''}."
