"""numba's compiler, without the work that kernels have no use for.

Left alone, numba optimises every function and makes machine code of it, and then does both again
within each caller. Here that is done once, for the whole kernel.
"""

import gc
from typing import Any

import numba
from numba.core import codegen, compiler

_KNOWN = numba.version_info.short <= (0, 68)
"""The libraries below override private steps, so a later numba takes its own, slower way."""


class _KernelLibrary(codegen.JITCodeLibrary):
    """The code of a kernel, and of all that it calls."""

    def _optimize_functions(self, module: Any) -> None:
        """Only our own: the rest are declarations, and the code that unpacks Python's objects."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration and module.name != "wrapper":
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _InnerLibrary(_KernelLibrary):
    """Code that is only ever linked into kernels."""

    def _optimize_final_module(self) -> None:
        """Set a copy aside for the kernels, and leave nothing to make machine code of."""
        self._shared_module = self._final_module.clone()
        _relink(self._shared_module, "linkonce_odr")
        _relink(self._final_module, "available_externally")


def _relink(module: Any, linkage: str) -> None:
    for function in module.functions:
        if not function.is_declaration:
            function.linkage = linkage


class KernelCompiler(compiler.Compiler):
    """For a function that Python calls."""

    library = _KernelLibrary

    def compile_extra(self, func: Any) -> Any:
        if _KNOWN:
            self.state.library = self.library(self.state.targetctx.codegen(), func.__qualname__)
            self.state.library.enable_object_caching()
        collecting = gc.isenabled()
        gc.disable()  # its passes over the compiler's objects free next to nothing
        try:
            return super().compile_extra(func)
        finally:
            if collecting:
                gc.enable()


class InnerCompiler(KernelCompiler):
    """For a function that only kernels call."""

    library = _InnerLibrary
