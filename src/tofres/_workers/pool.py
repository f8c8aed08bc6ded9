"""Independent tasks on this machine's cores, or on a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from importlib import import_module
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from tofres._base.errors import InputError
from tofres._base.signals import follow_parent
from tofres._base.unused import accounting, not_used, used
from tofres._resolution.smearing import cores

Task = TypeVar("Task")
Result = TypeVar("Result")
_ONE_THREAD = dict.fromkeys(
    ("TOFRES_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)
_WORTH_PROCESSES = 16  # tasks
_QUEUED = 3  # for each worker
_LEAST_CLUSTER = 4  # threads to queue tasks for, as more workers may yet join


class Lost(Exception):
    """What was to run the tasks has gone. No ValueError, which SciPy's search would rewrap."""


class Pool(NamedTuple):
    submit: Callable[[Callable[[Any], Any], Any], Future[Any]] | None  # None runs the tasks here
    size: int
    joins_in: bool = False  # this process is one of the workers
    started: Future[None] | None = None  # and the only one, until this is done
    alarm: Future[None] | None = None  # fails when the workers can no longer be reached

    def run(
        self, function: Callable[[Task], Result], tasks: Iterable[Task]
    ) -> Iterator[tuple[int, Result]]:
        """Each task's number and result, as they finish. Only a few are in memory at once.

        If the workers are lost, `Lost` follows the last result that arrived.
        """
        if self.submit is None:
            yield from enumerate(map(function, tasks))
            return
        waiting = enumerate(tasks)
        running: dict[Future[Any], int] = {}
        alarms: list[Future[Any]] = [self.alarm] if self.alarm else []
        try:
            while True:
                if self.started is None or self.started.done():
                    for n, task in islice(waiting, _QUEUED * self.size - len(running)):
                        running[self.submit(function, task)] = n
                own = next(waiting, None) if self.joins_in else None
                if own is not None:
                    yield own[0], function(own[1])
                elif not running:
                    return
                for done in wait([*running, *alarms], 0 if own else None, FIRST_COMPLETED).done:
                    result = done.result()
                    yield running.pop(done), result
        except (Lost, BrokenExecutor) as error:
            for future, n in running.items():
                if future.done() and not future.cancelled() and future.exception() is None:
                    yield n, future.result()
            if isinstance(error, Lost):
                raise
            raise Lost(
                "A worker process was killed or crashed. If memory ran out, use fewer --workers."
            ) from None

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> list[Result]:
        return [result for _, result in sorted(self.run(function, tasks), key=lambda done: done[0])]


@contextmanager
def pool(tasks: int, workers: int | None, scheduler: str | None) -> Iterator[Pool]:
    """By default all cores, if there are enough tasks to pay for starting them.

    A `Lost` that the block does not catch leaves it as an InputError.
    """
    if workers is not None and workers < 1:
        raise InputError(f"Cannot use {workers} workers. Give 1 or more.")
    with accounting(workers=workers):
        if scheduler is None:
            used("workers")
        else:
            used("scheduler")
            not_used("workers", because="the cluster of --scheduler has its own workers")
    size = min(workers or (cores() if tasks >= _WORTH_PROCESSES else 1), max(tasks, 1))
    try:
        if scheduler is not None and tasks:
            from tofres._workers.cluster import connected

            with connected(scheduler) as (cluster, threads):
                yield Pool(cluster.submit, max(threads, _LEAST_CLUSTER), alarm=cluster.watch())
        elif size == 1:
            yield Pool(None, 1)
        else:
            with _processes(size - 1, asked_for=workers is not None) as local:
                yield local
    except Lost as error:
        raise InputError(str(error)) from None


@contextmanager
def _processes(count: int, *, asked_for: bool) -> Iterator[Pool]:
    from loky import ProcessPoolExecutor  # needs no `if __name__` guard in the user's script

    executor = ProcessPoolExecutor(count, env=_ONE_THREAD, initializer=follow_parent)
    try:
        # Left to choose, a short job is over before the workers are up, and need not wait.
        started = None if asked_for else executor.submit(_warm_up)
        yield Pool(executor.submit, count, True, started)
    finally:
        executor.shutdown(kill_workers=True)


def _warm_up() -> None:
    import tofres

    import_module("tofres._series.fitting")
    tofres.Resolution.gaussian(0.1, 0.0).smear(tofres.Sample.from_slabs([[0.0] * 4] * 2))
