"""A fit in a process of its own, so that the page stays lively and the fit can be stopped."""

import multiprocessing
import threading
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from tofres._app.worker import Task, serve

_waiting: list[Connection] = []


def _started() -> Connection:
    """The worker ends by itself when this end is closed, or this process is gone."""
    ours, theirs = multiprocessing.Pipe()
    multiprocessing.get_context("spawn").Process(target=serve, args=(theirs,), daemon=True).start()
    theirs.close()
    return ours


def keep_one_ready() -> None:
    """A new process takes seconds to load tofres, which it can do before it is needed."""
    multiprocessing.active_children()  # which clears away those that have ended
    if not _waiting:
        _waiting.append(_started())


class Job:
    """Its attributes follow the worker's messages."""

    def __init__(self, task: Task) -> None:
        self.running, self.stopping = True, False
        self.stage, self.share = "starting", None
        self.result: dict[str, Any] | None = None
        self.error: str | None = None
        self._pipe, self._sending = _waiting.pop() if _waiting else _started(), threading.Lock()
        threading.Thread(target=self._follow, args=(task,), daemon=True).start()

    def _send(self, message: object) -> None:
        with self._sending:
            self._pipe.send(message)

    def _follow(self, task: Task) -> None:
        try:
            self._send(task)
            while (message := self._pipe.recv()) is not None:
                vars(self).update(message)
        except (EOFError, OSError):
            self.error = "The fit's process ended unexpectedly. It may have run out of memory."
        finally:
            self._pipe.close()
            self.running = False
            keep_one_ready()

    def stop(self) -> None:
        """As Ctrl-C, which keeps the best so far."""
        if self.running and not self.stopping and self.stage != "starting":
            self.stopping = True
            with suppress(OSError):
                self._send("stop")
