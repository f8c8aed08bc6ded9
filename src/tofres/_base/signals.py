"""SIGTERM, with which a batch queue ends a job, as a Ctrl-C."""

import _thread
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# `timeout` and some queues signal a process and then its group. The echo must not cut short the
# saving that the first signal began.
_ECHO_S = 5.0
_RETRY_S = 0.02  # ample for a finaliser to end
_PARENT_CHECK_S = 1.0  # the longest that a worker outlives the process it works for


class _Handler:
    """Python drops an interrupt that lands in a finaliser, and h5py runs many of those.

    A person would press Ctrl-C again, but a queue signals only once. So it is raised anew.
    """

    def __init__(self) -> None:
        self.raised_at = -math.inf
        self.other_hook = sys.unraisablehook

    def __call__(self, number: int, frame: object) -> None:
        if time.monotonic() - self.raised_at > _ECHO_S:
            self.raised_at = time.monotonic()
            raise KeyboardInterrupt

    def dropped(self, unraisable: Any) -> None:
        if not issubclass(unraisable.exc_type, KeyboardInterrupt):
            self.other_hook(unraisable)
            return
        self.raised_at = -math.inf
        threading.Timer(_RETRY_S, self._again).start()

    def _again(self) -> None:
        if signal.getsignal(signal.SIGTERM) is self:
            _thread.interrupt_main(signal.SIGTERM)


@contextmanager
def sigterm_as_ctrl_c() -> Iterator[None]:
    """Within the block, SIGTERM raises KeyboardInterrupt.

    A program that handles or ignores SIGTERM itself keeps its way, and so does an outer block.
    Only the main thread can receive signals, so in any other this does nothing.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    handler = _Handler()
    try:
        sys.unraisablehook = handler.dropped
        signal.signal(signal.SIGTERM, handler)
        yield
    finally:
        if signal.getsignal(signal.SIGTERM) is handler:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if sys.unraisablehook == handler.dropped:
            sys.unraisablehook = handler.other_hook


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
