"""A Dask cluster that is checked before it is used, and never waited for without a limit.

Dask's client runs on an event loop in a thread of its own, where every wait can be timed out.
Tasks travel as plain bytes, which the scheduler passes on unread. A worker compares its tofres with
ours before it opens one, so a wrong worker neither computes nor crashes, whenever it joined.
"""

import asyncio
import logging
import math
import os
import pickle
import pkgutil
import sys
import threading
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from tofres._base.errors import InputError
from tofres._base.identity import CODE, run_if_same

T = TypeVar("T")
_WAIT_VARIABLE = "TOFRES_CLUSTER_WAIT"
_WAIT_S = 30.0  # for a worker or an answer: time for Dask to restart one that died
_CONNECT_S = 10.0  # a scheduler that is up lets a client in at once
_SILENT_S = 2.0  # a longer pause gets a line that says why
_POLL_S = 0.25  # light on a scheduler, and quick beside a fit
_CLOSE_S = 3.0  # a dead scheduler never confirms a goodbye


class Lost(Exception):
    """What was to run the tasks has gone. No ValueError, which SciPy's search would rewrap."""


class _Sealed:
    """A call that is made by unpickling it."""

    def __init__(self, call: bytes) -> None:
        self._call = call

    def __reduce__(self) -> tuple[Any, ...]:
        return run_if_same, (CODE, self._call)


class Cluster:
    """`submit` and `watch` are for the caller's thread; the coroutines run on the loop."""

    def __init__(self, scheduler: str, loop: asyncio.AbstractEventLoop, wait_s: float) -> None:
        self._scheduler, self._loop, self._wait_s = scheduler, loop, wait_s
        self._name = f"the Dask scheduler at {scheduler}"
        self._client: Any = None

    def start(self, work: Coroutine[Any, Any, T]) -> Future[T]:
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    def submit(self, function: Callable[[Any], T], task: Any) -> Future[T]:
        return self.start(self._run(pickle.dumps(_Sealed(pickle.dumps((function, task))))))

    def watch(self) -> Future[None]:
        """A future that fails once the scheduler, or its last worker, has gone."""
        return self.start(self._watch())

    async def connect(self) -> int:
        """Connect, wait for a worker and check them all. Returns how many threads they have."""
        from distributed import Client

        key = "scheduler_file" if os.path.isfile(self._scheduler) else "address"
        limit = min(_CONNECT_S, self._wait_s)
        try:
            self._client = Client(
                **{key: self._scheduler}, timeout=limit, set_as_default=False, asynchronous=True
            )
            await _within(limit, self._client, self._name)
        except Exception as error:  # a wrong address or a stranger's answer fails in many ways
            why = f"no answer in {limit:g} s" if isinstance(error, TimeoutError) else error
            raise Lost(
                f"Cannot reach a Dask scheduler at {self._scheduler}: {why}. Check the address, "
                "and that the scheduler is running."
            ) from None
        demand = self._client.submit(int, pure=False)  # an adaptive cluster grows only for work
        threads = await self._workers()
        demand.release()
        await self._check(list(threads))
        return sum(threads.values())

    async def close(self) -> None:
        with suppress(Exception):
            await asyncio.wait_for(self._client.close(), _CLOSE_S)

    async def _threads(self) -> dict[str, int]:
        """The scheduler's workers, by address."""
        asking = asyncio.ensure_future(self._ask())
        deadline = time.monotonic() + self._wait_s
        notice = self._loop.call_later(_SILENT_S, _say, self._wait_s, self._name)
        try:
            while self._client.status == "running" and time.monotonic() < deadline:
                if (await asyncio.wait([asking], timeout=_POLL_S))[0]:
                    if (threads := asking.result()) is not None:
                        return threads
                    break
        finally:
            asking.cancel()
            notice.cancel()
        raise Lost(f"The Dask scheduler at {self._scheduler} stopped answering. Start it again.")

    async def _ask(self) -> dict[str, int] | None:
        with suppress(Exception):
            return dict(await self._client.nthreads())
        return None

    async def _workers(self) -> dict[str, int]:
        """As `_threads`, once there is a worker."""
        if threads := await self._threads():
            return threads
        _say(self._wait_s, f"a worker to join {self._name}")
        deadline = time.monotonic() + self._wait_s
        while time.monotonic() < deadline:
            await asyncio.sleep(_POLL_S)
            if threads := await self._threads():
                return threads
        raise Lost(
            f"The Dask scheduler at {self._scheduler} has had no worker for {self._wait_s:g} s. "
            f"Start one with `dask worker`, or set {_WAIT_VARIABLE} to more seconds."
        )

    async def _watch(self) -> None:
        while True:
            await self._workers()
            await asyncio.sleep(_POLL_S)

    async def _check(self, workers: list[str]) -> None:
        faults = dict(zip(workers, await asyncio.gather(*map(self._fault, workers)), strict=True))
        present = await self._threads()  # one that left meanwhile does no harm
        wrong = [f"{worker} {why}" for worker, why in faults.items() if why and worker in present]
        if wrong:
            others = f" ({len(wrong) - 1} more cannot be used either)" * (len(wrong) > 1)
            raise Lost(
                f"The Dask worker at {wrong[0]}{others}. Every worker needs the same tofres as "
                f"here, version {CODE}: install that, and restart the workers."
            )

    async def _fault(self, worker: str) -> str | None:
        async def look_up(name: str) -> object:
            # A function of Python's own, which a worker without tofres can run too
            asked = self._client.run(
                pkgutil.resolve_name, name, workers=[worker], on_error="return"
            )
            return (await _within(self._wait_s, asked, f"the Dask worker at {worker}"))[worker]

        try:
            code = await look_up("tofres._base.identity:CODE")
            if isinstance(code, str):
                return None if code == CODE else f"has tofres {code}"
            version = await look_up("tofres:__version__")
        except Exception:
            return "does not answer"
        if isinstance(version, str):
            return f"has another tofres, of version {version}"
        return "has no tofres" if isinstance(version, ImportError) else "does not answer"

    async def _run(self, sealed: bytes) -> Any:
        try:
            answer = await self._client.submit(pickle.loads, sealed, pure=False)
        except (Exception, asyncio.CancelledError) as failure:
            if (own := asyncio.current_task()) and own.cancelling():
                raise
            await self._check(list(await self._threads()))  # these name the likely causes
            raise Lost(
                f"The Dask cluster at {self._scheduler} could not run a task "
                f"({type(failure).__name__}: {str(failure)[:200]}). See its workers' logs."
            ) from None
        result, error = pickle.loads(answer)
        if error is not None:
            raise error
        return result


async def _within(seconds: float, answer: Awaitable[T], whose: str) -> T:
    notice = asyncio.get_running_loop().call_later(_SILENT_S, _say, seconds, whose)
    try:
        return await asyncio.wait_for(answer, seconds)
    finally:
        notice.cancel()


def _say(seconds: float, what: str) -> None:
    """At once, whereas the command keeps its warnings for the end."""
    print(f"tofres: waiting up to {seconds:g} s for {what}.", file=sys.stderr, flush=True)


def _patience() -> float:
    given = os.environ.get(_WAIT_VARIABLE) or _WAIT_S
    with suppress(ValueError):
        if 0 < float(given) < math.inf:
            return float(given)
    raise InputError(f"{_WAIT_VARIABLE} is '{given}'. Give a positive number of seconds.")


@contextmanager
def _event_loop() -> Iterator[asyncio.AbstractEventLoop]:
    """A loop in its own thread. What Dask logs there, tracebacks and all, `Lost` says plainly."""
    running: Future[tuple[asyncio.AbstractEventLoop, asyncio.Event]] = Future()

    async def serve() -> None:
        running.set_result((asyncio.get_running_loop(), finished := asyncio.Event()))
        await finished.wait()

    def from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread.ident

    thread = threading.Thread(target=lambda: asyncio.run(serve()), daemon=True)
    loggers = [
        logging.getLogger(name)
        for name in list(logging.root.manager.loggerDict)
        if name.startswith(("distributed", "tornado", "asyncio"))
    ]
    thread.start()
    loop, finished = running.result()
    try:
        for logger in loggers:
            logger.addFilter(from_elsewhere)
        yield loop
    finally:
        loop.call_soon_threadsafe(finished.set)
        thread.join(_CLOSE_S)
        for logger in loggers:
            logger.removeFilter(from_elsewhere)


@contextmanager
def connected(scheduler: str) -> Iterator[tuple[Cluster, int]]:
    """The checked cluster at an address or in a scheduler file, and its number of threads."""
    try:
        import distributed  # noqa: F401
    except ImportError:
        raise InputError("A scheduler needs Dask. Install tofres with its 'dask' extra.") from None
    with _event_loop() as loop:
        cluster = Cluster(os.fspath(scheduler), loop, _patience())
        try:
            yield cluster, cluster.start(cluster.connect()).result()
        finally:
            with suppress(TimeoutError):
                cluster.start(cluster.close()).result(_CLOSE_S)
