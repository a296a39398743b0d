"""How kernels are compiled, and how work is spread over threads.

Kernels are serial and release the GIL, and plain threads run them. numba's own `parallel=True`
would abort under concurrent calls or after a fork.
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


@cache
def as_kernel(function: Any) -> Any:
    """An `inner` function as a kernel that Python can call. A kernel is returned as it is."""
    return function if is_jitted(function) else kernel(function)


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
