"""How kernels are compiled, and how work is spread over threads.

Kernels are serial and release the GIL, and plain threads run them. numba's own `parallel=True`
would abort under concurrent calls or after a fork.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import Context, ContextVar, copy_context
from functools import cache, cached_property
from itertools import repeat
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from gmwb.errors import InputError
from gmwb.numerics.kernel_cache import KernelCache, can_replace

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Function = TypeVar("Function", bound=Callable[..., Any])
T = TypeVar("T")

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)

# Freeing one large block teaches glibc's malloc to keep smaller ones for reuse. Otherwise each
# date's arrays go back to the system, and faulting them in again can cost more than the sums.
np.empty(16_000_000, np.uint8)


_PLAIN: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},  # infinities keep their meaning
}
try:
    from gmwb.numerics import compiler

    _FOR_KERNELS = _PLAIN | compiler.OPTIONS | {"pipeline_class": compiler.KernelCompiler}
    _FOR_INNER = _FOR_KERNELS | {"pipeline_class": compiler.InnerCompiler}
except (ImportError, AttributeError, TypeError):  # a private part of numba has moved
    _FOR_KERNELS = _FOR_INNER = _PLAIN


def kernel(function: Function) -> Function:
    """Compile on first use, and cache on disk where some folder can be written."""
    compiled = numba.njit(nogil=True, **_FOR_KERNELS)(function)
    numbas_cache: Any = type(getattr(compiled, "_cache", None))
    if can_replace(numbas_cache):
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """A function that is compiled into the kernels that call it. From Python it stays Python."""
    return cast(Function, register_jitable(forceinline=False, **_FOR_INNER)(function))


def inline(function: Function) -> Function:
    """A small `inner` function for a hot loop."""
    return cast(Function, register_jitable(forceinline=True, **_FOR_INNER)(function))


@inline
def larger(a: float, b: float) -> float:
    """`max` with no care for NaN, which is quicker, and lets a loop vectorise."""
    return a if a > b else b


def thread_count() -> int:
    """The threads that one valuation may use: `GMWB_THREADS`, or else every core."""
    if limit := _limit.get():
        return limit
    if text := os.environ.get("GMWB_THREADS", "").strip():
        if not text.isdecimal() or int(text) < 1:
            raise InputError(f"GMWB_THREADS={text!r} is not allowed: give a whole number from 1.")
        return int(text)
    return _cores()


@cache
def _cores() -> int:
    """Those that this process may run on, within a container's quota."""
    from loky import cpu_count

    return int(cpu_count())


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Hold the valuations that this thread makes to `count` threads each."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


class _SerialBlas:
    """Holds BLAS to one thread while anybody is inside.

    On small matrices its threads gain nothing, and on a busy machine they cost tenfold.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0

    @cached_property
    def _libraries(self) -> Any:
        import scipy.linalg  # noqa: F401 (it has a BLAS of its own)
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limit = self._libraries.limit(limits=1, user_api="blas")
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limit.restore_original_limits()


serial_blas = _SerialBlas()


def in_order(task: Callable[[int], T], count: int) -> Iterator[T]:
    """task(0), ..., task(count - 1), computed on threads with few results held at a time."""
    workers = min(thread_count(), count)
    if workers <= 1:
        yield from map(task, range(count))
        return
    batch = 32 * workers

    def alone(index: int) -> T:
        with threads(1):
            return task(index)

    with ThreadPoolExecutor(workers) as pool:
        for first in range(0, count, batch):
            indices = range(first, min(first + batch, count))
            # Each takes its caller's context along, and so its listener for warnings.
            contexts = [copy_context() for _ in indices]
            yield from pool.map(Context.run, contexts, repeat(alone), indices)
