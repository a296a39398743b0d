"""numba's compiler, without the work that kernels have no use for.

Left alone, numba optimises every function and makes machine code of it, and then does both again
within each caller. Here that is done once, for the whole kernel. LLVM's first level of optimisation
gives code as fast as its third, since the hot loops are written in `lanes` or are plain sums.
"""

import gc
from typing import Any, ClassVar

import numba
from llvmlite import binding
from numba.core import codegen, compiler, typed_passes, untyped_passes
from numba.core.compiler_machinery import PassManager
from numba.core.targetconfig import ConfigStack

_KNOWN = numba.version_info.short == (0, 68)
"""The classes below override private steps, so any other numba takes its own, slower way."""


class _Passes(PassManager):
    """Those of numba's passes that loops over numbers and arrays need."""

    _flags: ClassVar[list[Any]] = []

    def __init__(self) -> None:
        super().__init__("kernel")
        for one in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.IRProcessing,
            untyped_passes.DeadBranchPrune,
            untyped_passes.GenericRewrites,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            typed_passes.PreLowerStripPhis,
            typed_passes.IRLegalization,
            typed_passes.AnnotateTypes,
            typed_passes.NativeLowering,
            typed_passes.NoPythonBackend,
        ):
            self.add_pass(one)
        self.finalize()

    def run(self, state: Any) -> None:
        """numba compiles a function anew for each caller's flags, so all callers show the same."""
        if not self._flags:
            self._flags.append(state.flags.copy())
        with ConfigStack().enter(self._flags[0]):
            super().run(state)


class _KernelLibrary(codegen.JITCodeLibrary):
    """The code of a kernel, and of all that it calls."""

    def _pass_builder(self) -> Any:
        options = binding.create_pipeline_tuning_options(speed_level=1)
        options.loop_vectorization = True
        return binding.create_pass_builder(self._codegen._tm, options)

    def _optimize_functions(self, module: Any) -> None:
        """Only put variables in registers, which leaves far less code to copy into the callers."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration and module.name != "wrapper":
                passes = binding.create_new_function_pass_manager()
                passes.add_sroa_pass()
                passes.add_simplify_cfg_pass()
                passes.add_instruction_combine_pass()
                passes.run(function, self._pass_builder())

    def _optimize_final_module(self) -> None:
        builder = self._pass_builder()
        builder.getModulePassManager().run(self._final_module, builder)

    def add_ir_module(self, module: Any) -> None:
        """The wrapper, which unpacks Python's objects, is long and runs once: leave it as it is."""
        for function in module.functions:
            if module.name == "wrapper" and not function.is_declaration:
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)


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

    def define_pipelines(self) -> Any:
        return [_Passes()] if _KNOWN else super().define_pipelines()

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
