"""A quicker way through numba's compiler, which leaves out the work that kernels do not need.

Left alone, numba optimises every function and makes machine code of it, and then does both again
within each caller. Here that is done once, for the whole kernel. LLVM's first level of optimisation
gives code as fast as its third, since the hot loops are plain sums or use the vectors of `lanes`.

`compute.py` hands `KernelCompiler` and `InnerCompiler` to numba. They override private parts of
numba, and their only purpose is to save compile time. So numba's own compiler takes over in three
cases: this module fails to import, numba is not the version that the module was written for, or a
function fails to compile here.
"""

import gc
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar

import numba
from llvmlite import binding
from numba.core import codegen, compiler, typed_passes, untyped_passes
from numba.core.compiler_machinery import PassManager
from numba.core.cpu import CPUTargetOptions
from numba.core.targetconfig import ConfigStack

_KNOWN = numba.version_info.short == (0, 68)
"""Whether numba is the version whose private parts this module was written for."""

OPTIONS = {
    name: value
    for name, value in {"_nrt": False, "no_cfunc_wrapper": True}.items()
    if hasattr(CPUTargetOptions, name)
}
"""Options for `numba.njit` that drop reference counts and the wrapper for callers in C.

Kernels allocate nothing, so they need no reference counts, which are slow to compile and to run."""


class _Passes(PassManager):
    """The few of numba's compiler passes that loops over numbers and arrays need."""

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
        """Run the passes under the flags of the first function that was compiled.

        numba compiles a function again for each caller whose flags differ. If all callers show the
        same flags, a function that they share is compiled only once.
        """
        if not self._flags:
            self._flags.append(state.flags.copy())
        with ConfigStack().enter(self._flags[0]):
            super().run(state)


class _KernelLibrary(codegen.JITCodeLibrary):
    """The LLVM code of a kernel and of all that it calls, which is optimised as one whole."""

    def _pass_builder(self) -> Any:
        options = binding.create_pipeline_tuning_options(speed_level=1)
        options.loop_vectorization = True
        return binding.create_pass_builder(self._codegen._tm, options)

    def _optimize_functions(self, module: Any) -> None:
        """Do little but put variables in registers, which leaves far less to copy into callers."""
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
        """Add LLVM code to the library, and exempt numba's wrapper from optimisation.

        The wrapper unpacks Python's objects. It is long, and runs only once in a call.
        """
        for function in module.functions:
            if module.name == "wrapper" and not function.is_declaration:
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)


class _InnerLibrary(_KernelLibrary):
    """The LLVM code of a function that is only ever linked into kernels."""

    def _optimize_final_module(self) -> None:
        """Set a copy aside for kernels to link, and leave nothing to be made into machine code."""
        self._shared_module = self._final_module.clone()
        _relink(self._shared_module, "linkonce_odr")
        _relink(self._final_module, "available_externally")


def _relink(module: Any, linkage: str) -> None:
    """Set the LLVM linkage of every function that a module defines."""
    for function in module.functions:
        if not function.is_declaration:
            function.linkage = linkage


class _QuickCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        return [_Passes()]


class KernelCompiler(compiler.Compiler):
    """The compiler for kernels. It tries the quick passes first, and then numba's own."""

    library = _KernelLibrary

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._quick = partial(_QuickCompiler, *arguments, **options)

    def compile_extra(self, func: Any) -> Any:
        collecting = gc.isenabled()
        gc.disable()  # collections during a compilation take time, and free next to nothing
        try:
            if _KNOWN:
                with suppress(Exception):  # a real fault is raised again by numba's compiler below
                    return self._compiled_quickly(func)
            return super().compile_extra(func)
        finally:
            if collecting:
                gc.enable()

    def _compiled_quickly(self, function: Any) -> Any:
        quick = self._quick()
        quick.state.library = self.library(quick.state.targetctx.codegen(), function.__qualname__)
        quick.state.library.enable_object_caching()
        return quick.compile_extra(function)


class InnerCompiler(KernelCompiler):
    """The compiler for functions that only kernels call. It makes no machine code for them."""

    library = _InnerLibrary
