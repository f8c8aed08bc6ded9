"""Interrupts that Python would drop, and a batch queue's SIGTERM as a Ctrl-C."""

import _thread
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

# `timeout` and some queues signal a process and then its group. The echo must not cut short the
# saving that the first signal began.
_ECHO_S = 5.0
_RETRY_S = 0.02  # ample for a finaliser to end
_PARENT_CHECK_S = 1.0  # the longest that a worker outlives the process it works for


@contextmanager
def repeating_dropped(again: Callable[[], None]) -> Iterator[None]:
    """Python drops an interrupt that lands in a finaliser, and h5py runs many of those.

    A person would press Ctrl-C again, but a queue or a Stop button signals only once. Within the
    block, `again` is called from another thread soon after each such loss.
    """
    other_hook = sys.unraisablehook

    def dropped(unraisable: Any) -> None:
        if issubclass(unraisable.exc_type, KeyboardInterrupt):
            threading.Timer(_RETRY_S, again).start()
        else:
            other_hook(unraisable)

    try:
        sys.unraisablehook = dropped
        yield
    finally:
        if sys.unraisablehook is dropped:
            sys.unraisablehook = other_hook


class _Held:
    """It stands in for a signal's handler, and notes whether the signal came."""

    def __init__(self, handler: Callable[[int, Any], Any]) -> None:
        self.handler, self.came = handler, False

    def __call__(self, number: int, frame: object) -> None:
        self.came = True


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Ctrl-C and SIGTERM wait for the end of this block, or of the next such block within it."""
    numbers = (signal.SIGINT, signal.SIGTERM) if _in_main_thread() else ()
    before = {n: handler for n in numbers if callable(handler := signal.getsignal(n))}
    held = {n: own if isinstance(own, _Held) else _Held(own) for n, own in before.items()}
    try:
        for number, holder in held.items():
            signal.signal(number, holder)
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        for number, holder in held.items():
            if holder.came:
                holder.came = False
                holder.handler(number, None)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


class _Handler:
    """Of SIGTERM."""

    def __init__(self) -> None:
        self.raised_at, self.in_use = -math.inf, True

    def __call__(self, number: int, frame: object) -> None:
        if time.monotonic() - self.raised_at > _ECHO_S:
            self.raised_at = time.monotonic()
            raise KeyboardInterrupt

    def again(self) -> None:
        if self.in_use:
            self.raised_at = -math.inf
            _thread.interrupt_main(signal.SIGTERM)


@contextmanager
def sigterm_as_ctrl_c() -> Iterator[None]:
    """Within the block, SIGTERM raises KeyboardInterrupt.

    A program that handles or ignores SIGTERM itself keeps its way, and so does an outer block.
    Only the main thread can receive signals, so in any other this does nothing.
    """
    if not _in_main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    handler = _Handler()
    try:
        with repeating_dropped(handler.again):
            signal.signal(signal.SIGTERM, handler)
            yield
    finally:
        handler.in_use = False
        if signal.getsignal(signal.SIGTERM) is handler:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


def raise_if_terminated() -> None:
    """Between tasks: raise the interrupt of a SIGTERM that a library took for some other error."""
    handler = signal.getsignal(signal.SIGTERM)
    if isinstance(handler, _Handler) and handler.raised_at > -math.inf:
        raise KeyboardInterrupt


def follow_parent() -> None:
    """In a worker: leave signals to the parent, which gets them too, and end when it has gone."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_PARENT_CHECK_S)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
