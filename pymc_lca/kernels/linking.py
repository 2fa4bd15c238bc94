"""Make each kernel call its own copies of inner kernels, so that a seed fixes the draws.

Numba copies a callee into every caller and optimises it again, which can reorder its sums. All
copies share a name, and the process runs whichever it loaded first: one copy after compiling,
another after reading the cache.
"""

from typing import Any, ClassVar

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _PrivateCopies(JITCodeLibrary):
    def _finalize_final_module(self) -> None:
        functions = self._final_module.functions
        copies = [function for function in functions if function.linkage == Linkage.linkonce_odr]
        for function in copies:
            function.linkage = Linkage.internal
        super()._finalize_final_module()  # emits the machine code
        for function in copies:  # so that a later caller still takes in only one of each
            function.linkage = Linkage.linkonce_odr


class _BarelyOptimised(_PrivateCopies):
    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager(
            opt=1, loop_vectorize=False, slp_vectorize=False
        )
        passes.run(self._final_module, builder)


class PrivateCopiesCompiler(Compiler):
    """A ``pipeline_class`` for `numba.njit`."""

    library: ClassVar[type] = _PrivateCopies

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class ColdCompiler(PrivateCopiesCompiler):
    """For code that takes little of a run's time, or is optimised again in its callers."""

    library = _BarelyOptimised
