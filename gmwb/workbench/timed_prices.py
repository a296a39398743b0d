"""Timing a price in another process, which can be stopped if the call never returns."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from gmwb.contracts.base import BaseContract
from gmwb.errors import InputError, collected_warnings
from gmwb.induction.method import refine
from gmwb.markets.base import Market
from gmwb.numerics.compute import thread_count, threads
from gmwb.valuation.pricing import price
from gmwb.valuation.results import AnyMethod
from gmwb.workbench.method_names import label


class Timed(NamedTuple):
    """A price, or the `error` that stopped it."""

    settings: str = ""
    seconds: float = 0.0
    value: float = 0.0
    standard_error: float | None = None
    warning: str = ""
    error: str = ""
    refused: bool = False
    """Whether the error is an `InputError`."""


def is_built_in(method: AnyMethod) -> bool:
    return type(method).__module__.startswith("gmwb.")


class Job:
    """A case and a method. It keeps each refinement, and so whatever that has compiled."""

    def __init__(
        self, contract: BaseContract, market: Market, strategy: Any, method: AnyMethod
    ) -> None:
        self.method = method
        self._price = partial(price, contract, market, strategy=strategy)
        self._refined = {1.0: method}
        self._cores = thread_count()

    def compile(self, fee: float) -> None:
        """Our own kernels, by a coarse price."""
        if is_built_in(self.method):
            with suppress(Exception), collected_warnings():  # the timed price will report it
                self._price(fee=fee, method=type(self.method)().refined(0.1))

    def timed(self, factor: float, fee: float) -> Timed:
        """One price, by the method refined by `factor`."""
        settings = ""
        try:
            with threads(self._cores), collected_warnings() as warnings:
                if factor not in self._refined:
                    self._refined[factor] = refine(self.method, factor)
                method = self._refined[factor]
                settings = label(method)
                start = time.perf_counter()
                found = self._price(fee=fee, method=method)
                seconds = time.perf_counter() - start
        except InputError as error:
            return Timed(settings, error=str(error), refused=True)
        except BaseException as error:  # even sys.exit() must spoil no other method
            return Timed(settings, error=f"{type(error).__name__}: {error}")
        return Timed(settings, seconds, found.value, found.standard_error, " ".join(warnings))


class Timer:
    """Holds one worker process, and replaces it when a method has hung or killed it."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._pool: Any = None
        self._submit: Callable[[float, float], Future[Timed]]

    def prepare(self, job: Job, fee: float) -> None:
        """Before a method's first price, with no limit: start the worker, and compile.

        What cannot be sent to a process, such as a method with a lock, runs in a thread instead.
        """
        from loky import ProcessPoolExecutor

        self._pool = self._pool or ProcessPoolExecutor(1)
        try:
            self._pool.submit(_hold, job, fee).result()
            self._submit = partial(self._pool.submit, _time_held)
        except Exception:
            self.close()
            job.compile(fee)
            self._submit = partial(_in_thread, job.timed)

    def price(self, factor: float, fee: float) -> Timed:
        future = self._submit(factor, fee)
        if not wait([future], self._timeout).done:
            self.close()
            return Timed(
                error=f"It ran out of time: a price took over timeout={self._timeout:g} s."
            )
        if error := future.exception():
            self.close()
            return Timed(error=f"Its process died ({type(error).__name__}).")
        return future.result()

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=True)
        self._pool = None


def _in_thread(task: Callable[..., Timed], *arguments: Any) -> Future[Timed]:
    """A pool's thread that hung would keep Python from exiting, and a daemon does not."""
    future: Future[Timed] = Future()
    threading.Thread(target=lambda: future.set_result(task(*arguments)), daemon=True).start()
    return future


_held: list[Job] = []
"""In the worker, the job in hand."""


def _hold(job: Job, fee: float) -> None:
    _held[:] = [job]
    job.compile(fee)


def _time_held(factor: float, fee: float) -> Timed:
    return _held[0].timed(factor, fee)
