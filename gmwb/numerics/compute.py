"""The decorators that compile Python functions with numba, and the package's array types.

    @kernel   A compiled function that Python calls. Its machine code is cached on disk.
    @inner    A function that kernels call, and that is compiled into each of them.
    @inline   A small inner function, whose body is copied to each place that calls it.

Compiled code cannot allocate arrays, so the caller passes in the arrays for results and scratch.

Kernels are serial and release the GIL, and the plain threads of `threads.py` run them side by side.
numba's own `parallel=True` would abort under concurrent calls or after a fork.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import is_jitted, register_jitable
from numpy.typing import NDArray

from gmwb.numerics.kernel_cache import KernelCache, can_replace

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Function = TypeVar("Function", bound=Callable[..., Any])


# This array is freed at once. Freeing one large block teaches glibc's malloc to keep smaller ones
# for reuse. Otherwise each date's arrays go back to the operating system, and the page faults on
# allocating them again can cost more than the arithmetic.
np.empty(16_000_000, np.uint8)


_PLAIN: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},  # no "ninf": infinities keep their meaning
}
try:
    from gmwb.numerics import compiler

    _FOR_KERNELS = _PLAIN | compiler.OPTIONS | {"pipeline_class": compiler.KernelCompiler}
    _FOR_INNER = _FOR_KERNELS | {"pipeline_class": compiler.InnerCompiler}
except (ImportError, AttributeError, TypeError):  # a private part of numba has moved
    _FOR_KERNELS = _FOR_INNER = _PLAIN


def kernel(function: Function) -> Function:
    """Compile a function on first use, and cache its code on disk if some folder can be written."""
    compiled = numba.njit(nogil=True, **_FOR_KERNELS)(function)
    numbas_cache: Any = type(getattr(compiled, "_cache", None))
    if can_replace(numbas_cache):
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


@cache
def as_kernel(function: Any) -> Any:
    """Compile an `inner` function so that Python can call it. A kernel is returned unchanged."""
    return function if is_jitted(function) else kernel(function)


def inner(function: Function) -> Function:
    """Let kernels call a function. When Python calls the function, it runs as plain Python."""
    return cast(Function, register_jitable(forceinline=False, **_FOR_INNER)(function))


def inline(function: Function) -> Function:
    """Like `inner`, but the function is always inlined. Use it for small ones in hot loops."""
    return cast(Function, register_jitable(forceinline=True, **_FOR_INNER)(function))


@inline
def larger(a: float, b: float) -> float:
    """The larger of two numbers. Unlike `max` it takes no care of NaN, so a loop can vectorise."""
    return a if a > b else b
