"""Independent tasks on this machine's cores, or on a Dask cluster."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from importlib import import_module
from itertools import islice
from typing import NamedTuple, TypeVar

from tofres._errors import InputError
from tofres._resolution.smearing import cores

Task = TypeVar("Task")
Result = TypeVar("Result")
_ONE_THREAD = dict.fromkeys(
    ("TOFRES_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)
_WORTH_PROCESSES = 16  # tasks
_QUEUED = 3  # for each worker


class Pool(NamedTuple):
    executor: Executor | None  # None runs the tasks here, in turn
    size: int
    joins_in: bool = False  # this process is one of the workers
    started: Future[None] | None = None  # and the only one, until this is done

    def run(
        self, function: Callable[[Task], Result], tasks: Iterable[Task]
    ) -> Iterator[tuple[int, Result]]:
        """Each task's number and result, as they finish. Only a few are in memory at once."""
        if self.executor is None:
            yield from enumerate(map(function, tasks))
            return
        waiting = enumerate(tasks)
        running: dict[Future[Result], int] = {}
        while True:
            if self.started is None or self.started.done():
                for n, task in islice(waiting, _QUEUED * self.size - len(running)):
                    running[self.executor.submit(function, task)] = n
            own = next(waiting, None) if self.joins_in else None
            if own is not None:
                yield own[0], function(own[1])
            elif not running:
                return
            for done in wait(running, 0 if own else None, FIRST_COMPLETED).done:
                yield running.pop(done), done.result()

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> list[Result]:
        return [result for _, result in sorted(self.run(function, tasks), key=lambda done: done[0])]


@contextmanager
def pool(tasks: int, workers: int | None, scheduler: str | None) -> Iterator[Pool]:
    """By default all cores, if there are enough tasks to pay for starting them."""
    if workers is not None and workers < 1:
        raise InputError(f"Cannot use {workers} workers. Give 1 or more.")
    size = min(workers or (cores() if tasks >= _WORTH_PROCESSES else 1), max(tasks, 1))
    if scheduler is not None:
        with _cluster(scheduler) as remote:
            yield remote
    elif size == 1:
        yield Pool(None, 1)
    else:
        from loky import ProcessPoolExecutor  # needs no `if __name__` guard in the user's script

        executor = ProcessPoolExecutor(size - 1, env=_ONE_THREAD, initializer=_start_worker)
        try:
            # Left to choose, a short job is over before the workers are up, and need not wait.
            started = executor.submit(_warm_up) if workers is None else None
            yield Pool(executor, size - 1, True, started)
        finally:
            executor.shutdown(kill_workers=True)


def _warm_up() -> None:
    import tofres

    import_module("tofres._series.fitting")
    tofres.Resolution.gaussian(0.1, 0.0).smear(tofres.Sample.from_slabs([[0.0] * 4] * 2))


def _start_worker() -> None:
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle


@contextmanager
def _cluster(scheduler: str) -> Iterator[Pool]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Install tofres with its 'dask' extra.") from None
    try:
        where = (
            {"scheduler_file": scheduler} if os.path.isfile(scheduler) else {"address": scheduler}
        )
        client = Client(**where, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        yield Pool(client.get_executor(pure=False), max(sum(client.nthreads().values()), 4))
