"""Handing cases to an executor."""

import itertools
import os
from collections.abc import Generator, Iterator
from concurrent.futures import Executor, Future
from queue import SimpleQueue
from typing import Any

from loky import ProcessPoolExecutor

from gmwb.cases.case import Case
from gmwb.cases.worker import outcome, serve
from gmwb.checks import MEMORY_LIMIT
from gmwb.compute import thread_count

IN_FLIGHT = 1000
"""Cases handed to the executor at a time: enough for a cluster, and few enough for memory."""

FEW = 4
"""Up to this many cases are not worth starting processes for."""

WORKERS = {
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")},
    "LOKY_MAX_MEMORY_LEAK_SIZE": str(MEMORY_LIMIT),  # one large case is no leak
}

Task = tuple[Any, Case]
Finished = tuple[Any, dict[str, Any]]


def outcomes(tasks: Iterator[Task], executor: Executor | None) -> Generator[Finished, None, None]:
    """Each task's label and outcome, as they finish."""
    cores, first = thread_count(), list(itertools.islice(tasks, FEW + 1))
    tasks = itertools.chain(first, tasks)
    if executor:
        yield from _submitted(tasks, executor)
    elif cores == 1 or len(first) <= FEW:
        yield from ((label, outcome(case, cores)) for label, case in tasks)
    else:
        # loky, unlike multiprocessing, works in notebooks and in scripts without a main guard.
        pool = ProcessPoolExecutor(cores, env=WORKERS, initializer=serve, initargs=(os.getpid(),))
        try:
            yield from _submitted(tasks, pool)
        except BaseException:
            pool.shutdown(kill_workers=True)
            raise
        pool.shutdown()


def _submitted(tasks: Iterator[Task], executor: Executor) -> Iterator[Finished]:
    running: dict[Future[dict[str, Any]], Any] = {}
    done: SimpleQueue[Future[dict[str, Any]]] = SimpleQueue()
    try:
        for label, case in tasks:
            running[future := executor.submit(outcome, case, 1)] = label
            future.add_done_callback(done.put)
            while len(running) >= IN_FLIGHT or not done.empty():
                yield running.pop(future := done.get()), future.result()
        while running:
            yield running.pop(future := done.get()), future.result()
    finally:
        if not isinstance(executor, ProcessPoolExecutor):  # loky fails on killing cancelled work
            for future in running:
                future.cancel()
