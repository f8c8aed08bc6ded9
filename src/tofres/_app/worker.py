"""What the process of one fit does. It tells the page of its progress, and writes the files."""

import _thread
import os
import signal
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

import tofres
from tofres._app import results
from tofres._app.data import Call
from tofres._app.results import Outcome
from tofres._base.errors import InputError, collected
from tofres._base.signals import repeating_dropped

_TELL_EVERY_S = 0.1


class Task(NamedTuple):
    kind: str  # fit, search, discover, sample or compare
    options: dict[str, Any]
    model: dict[str, Any]
    curves: list[tofres.Measurement]
    calls: list[Call]  # that gave those
    digests: list[str]  # of those
    folder: Path


class _Page:
    """The other end of the pipe. A stop is a Ctrl-C, but only while there is work to cut short."""

    def __init__(self, pipe: Connection) -> None:
        self._pipe, self._told = pipe, 0.0
        self.may_stop, self._has_stopped = True, False
        signal.signal(signal.SIGINT, self._interrupt)
        threading.Thread(target=self._listen, daemon=True).start()

    def _interrupt(self, number: int, frame: object) -> None:
        if self.may_stop and not self._has_stopped:
            self._has_stopped = True
            raise KeyboardInterrupt

    def stop_again(self) -> None:
        self._has_stopped = False
        _thread.interrupt_main()

    def _listen(self) -> None:
        with suppress(EOFError, OSError):
            while self._pipe.recv():
                _thread.interrupt_main()
        os._exit(0)

    def tell(self, **news: Any) -> None:
        self._pipe.send(news)

    def progress(self, stage: str, share: float | None) -> None:
        if time.monotonic() - self._told > _TELL_EVERY_S:
            self._told = time.monotonic()
            self.tell(stage=stage, share=share)


def serve(pipe: Connection) -> None:
    os.environ["MPLBACKEND"] = "Agg"
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # one in the terminal is for the server
    tofres.Resolution.gaussian(0.1, 0.01).smear(tofres.Sample.from_slabs([[0.0] * 4] * 2))
    try:
        task = pipe.recv()
    except (EOFError, OSError):
        return
    page = _Page(pipe)
    try:
        with repeating_dropped(page.stop_again):
            _do(task, page)
    except KeyboardInterrupt:
        page.tell(error="Stopped before there was any result. The model is as it was.")
    except InputError as error:
        page.tell(error=str(error))
    except Exception as error:
        traceback.print_exc()
        page.tell(error=f"tofres failed: {error!r}. The terminal has the details.")
    pipe.send(None)


def _do(task: Task, page: _Page) -> None:
    page.tell(stage="fitting", share=None)
    with collected() as messages:
        outcome = _worked_out(task, page.progress)
        page.may_stop = False
        page.tell(stage="looking for rivals", share=None)
        shown = results.as_shown(outcome, messages) | {"data": task.digests}
        results.clear(task.folder)
        page.tell(result=shown, stage="writing the report")
        results.write(task.folder, outcome, shown, task.calls)


def _worked_out(task: Task, progress: Callable[[str, float | None], None]) -> Outcome:
    curves, options = task.curves, task.options
    if task.kind == "discover":
        found = tofres.discover(curves, **options, progress=progress)
        return Outcome(found.best, None, options, discovery=found)
    model = tofres.Model.from_dict(task.model)
    if task.kind == "compare":
        comparison = tofres.compare(curves, model, **options, progress=progress)
        return Outcome(comparison.results["exact"], model, options, comparison=comparison)
    outcome = Outcome(tofres.fit(curves, model, **options, progress=progress), model, options)
    if task.kind == "sample" and not outcome.fit.interrupted:
        with suppress(KeyboardInterrupt):  # before the first step, the fit stands alone
            return outcome._replace(posterior=outcome.fit.sample_posterior(progress=progress))
    return outcome
