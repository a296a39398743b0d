"""numba's compiler, without the work that kernels have no use for."""

import gc
from typing import Any

import numba
from numba.core import codegen, compiler

_KNOWN = numba.version_info.short <= (0, 68)
"""`_ForLinking` overrides a private step, so a later numba takes its own, slower way."""


class KernelCompiler(compiler.Compiler):
    """Pauses the collector, whose passes over the compiler's objects free next to nothing."""

    def compile_extra(self, func: Any) -> Any:
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(func)
        finally:
            if collecting:
                gc.enable()


class InnerCompiler(compiler.Compiler):
    """For a function that runs only within kernels, each of which optimises its own copy."""

    def compile_extra(self, func: Any) -> Any:
        if _KNOWN:
            self.state.library = _ForLinking(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


class _ForLinking(codegen.JITCodeLibrary):
    """Keeps its code as it is for the kernels, and makes no machine code of its own."""

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for function in self._shared_module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "linkonce_odr"
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
