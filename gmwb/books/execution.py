"""Handing cases to an executor, and going on when a worker dies."""

import itertools
import multiprocessing
import os
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import ExitStack, contextmanager
from queue import SimpleQueue
from typing import Any

from loky import ProcessPoolExecutor

from gmwb.books.cases.case import Batch, Case
from gmwb.books.cases.worker import Rehearsals, outcome, serve
from gmwb.checks import MEMORY_LIMIT
from gmwb.numerics.threads import thread_count

IN_FLIGHT = 1000
"""Cases handed to the executor at a time: enough for a cluster, and few enough for memory."""

SHORT = 3.0
"""Seconds of work that are not worth starting processes for."""

TRIES = 3
"""A case that has a worker to itself this often, and kills it each time, fails."""

WORKERS = {
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")},
    "LOKY_MAX_MEMORY_LEAK_SIZE": str(MEMORY_LIMIT),  # one large case is no leak
}

Task = tuple[Any, Case | Batch]
"""The caller's label, and what to value."""
Finished = tuple[Any, dict[str, Any]]


class Workers(ExitStack):
    """Processes that start when they are first needed, and last from one chunk to the next."""

    _started: Executor | None = None

    def pool(self, count: int) -> Executor:
        self._started = self._started or self.enter_context(_pool(count))
        return self._started

    @property
    def started(self) -> bool:
        return self._started is not None

    def discard(self) -> None:
        """After one has died."""
        self.close()
        self._started = None


def outcomes(
    tasks: Iterator[Task], executor: Executor | None, workers: Workers
) -> Generator[Finished, None, None]:
    """Each task's label and outcome, as they finish."""
    cores = thread_count()
    first: list[Task] = []
    rehearse = Rehearsals()
    for task in tasks:
        first.append(task)
        if len(first) > 1 and sum(case.seconds for _, case in first) > SHORT:
            short = False
            break
    else:
        short = not workers.started or len(first) < 2
    tasks = itertools.chain(first, tasks)
    if multiprocessing.parent_process():  # a worker of some pool has its core, and may not fork
        cores = 1
    if executor:
        lost = yield from _submitted(tasks, executor)
        tasks = itertools.chain(lost, tasks)  # none, unless it has broken or lost some
        short = False  # what killed a worker must not be tried in this process
    if short or (cores == 1 and not executor):
        yield from ((label, outcome(case, cores)) for label, case in tasks)
    while first := list(itertools.islice(tasks, 1)):
        rehearsed = _rehearsed(itertools.chain(first, tasks), rehearse)
        lost = yield from _submitted(rehearsed, workers.pool(cores))
        if lost:
            workers.discard()
        # The earliest were the ones in hand, and one of them may be what kills.
        for task in lost[:cores]:
            yield from _alone(task)
        tasks = itertools.chain(lost[cores:], tasks)


def _rehearsed(tasks: Iterator[Task], rehearse: Rehearsals) -> Iterator[Task]:
    for label, case in tasks:
        rehearse(case)
        yield label, case


def _alone(task: Task) -> Iterator[Finished]:
    for _ in range(TRIES):
        with _pool(1) as pool:
            if not (yield from _submitted(iter([task]), pool)):
                return
    label, _ = task
    yield label, {"error": "This case kills its worker, as a lack of memory would: try it alone."}


class _Here(Executor):
    """Stands in where no process can be started, as without a writable /dev/shm."""

    def submit(self, function: Any, /, *arguments: Any, **_: Any) -> Future[Any]:
        future = Future[Any]()
        future.set_result(function(*arguments))
        return future


@contextmanager
def _pool(workers: int) -> Iterator[Executor]:
    # loky, unlike multiprocessing, works in notebooks and in scripts without a main guard.
    try:
        pool = ProcessPoolExecutor(workers, env=WORKERS, initializer=serve, initargs=(os.getpid(),))
    except (OSError, NotImplementedError):
        pool = None
    try:
        yield pool or _Here()
    except BaseException:
        if pool:
            pool.shutdown(kill_workers=True)
        raise
    if pool:
        pool.shutdown()


def _submitted(tasks: Iterator[Task], executor: Executor) -> Generator[Finished, None, list[Task]]:
    """Returns the tasks that the executor took, and then cancelled or lost by breaking."""
    running: dict[Future[dict[str, Any]], Task] = {}
    done: SimpleQueue[Future[dict[str, Any]]] = SimpleQueue()
    unsent: list[Task] = []
    cancelled: list[Task] = []

    def finished() -> Iterator[Finished]:
        future = done.get()
        # Dask reports a cancellation, or the death of its workers, as the task's own exception.
        failure = CancelledError() if future.cancelled() else future.exception()
        if isinstance(failure, CancelledError) or type(failure).__name__ == "KilledWorker":
            cancelled.append(running.pop(future))
            return
        if isinstance(failure, BrokenExecutor):
            raise failure
        error = {"error": f"{type(failure).__name__}: {failure}"}  # it could not be sent, say
        label, _ = running.pop(future)
        yield label, error if failure else future.result()

    try:
        for task in tasks:
            unsent = [task]
            _, case = task
            future = executor.submit(outcome, case, 1)
            running[future] = unsent.pop()
            future.add_done_callback(done.put)
            while len(running) >= IN_FLIGHT or not done.empty():
                yield from finished()
        while running:
            yield from finished()
    except BrokenExecutor:
        return [*running.values(), *unsent, *cancelled]
    finally:
        if not isinstance(executor, ProcessPoolExecutor):  # loky fails on killing cancelled work
            for future in running:
                future.cancel()
    return cancelled
