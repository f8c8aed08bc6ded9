"""Independent tasks on this machine's cores, or on a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from tofres._base.errors import InputError
from tofres._base.signals import follow_parent
from tofres._base.threads import cores
from tofres._base.unused import not_used, used
from tofres._workers.cluster import Lost, connected
from tofres._workers.options import WorkerOptions

Task = TypeVar("Task")
Result = TypeVar("Result")
_ONE_THREAD = dict.fromkeys(
    ("TOFRES_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)
_WORTH_PROCESSES = 16  # tasks
_QUEUED = 3  # for each worker
_LEAST_CLUSTER = 4  # threads to queue tasks for, as more workers may yet join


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


def _nothing() -> None:
    pass


@contextmanager
def pool(
    tasks: int, options: WorkerOptions, warm_up: Callable[[], None] = _nothing
) -> Iterator[Pool]:
    """By default all cores, if there are enough tasks to pay for starting them.

    `warm_up` loads in a new process what the tasks will need. A `Lost` that the block does not
    catch leaves it as an InputError.
    """
    workers, scheduler = options["workers"], options["scheduler"]
    if workers is not None and workers < 1:
        raise InputError(f"Cannot use {workers} workers. Give 1 or more.")
    used("scheduler" if scheduler else "workers")
    not_used("workers", because="the cluster of --scheduler has its own workers")
    size = min(workers or (cores() if tasks >= _WORTH_PROCESSES else 1), max(tasks, 1))
    try:
        if scheduler is not None and tasks:
            with connected(scheduler) as (cluster, threads):
                yield Pool(cluster.submit, max(threads, _LEAST_CLUSTER), alarm=cluster.watch())
        elif size == 1:
            yield Pool(None, 1)
        else:
            with _processes(size - 1, warm_up if workers is None else None) as local:
                yield local
    except Lost as error:
        raise InputError(str(error)) from None


@contextmanager
def _processes(count: int, warm_up: Callable[[], None] | None) -> Iterator[Pool]:
    from loky import ProcessPoolExecutor  # needs no `if __name__` guard in the user's script

    executor = ProcessPoolExecutor(count, env=_ONE_THREAD, initializer=follow_parent)
    try:
        # Left to choose, a short job is over before the workers are up, and need not wait.
        started = warm_up and executor.submit(warm_up)
        yield Pool(executor.submit, count, True, started)
    finally:
        executor.shutdown(kill_workers=True)
