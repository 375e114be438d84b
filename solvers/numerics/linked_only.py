"""A numba pipeline for functions that only compiled code calls.

Numba optimises each function and makes machine code of it, and then does both again for every caller into
which it is linked. A function that Python never calls needs neither, and that is a third of a first solve.
"""

from __future__ import annotations

from typing import Any

import llvmlite.binding
import numba
from numba.core import codegen, compiler

# The library below overrides private methods. Under a later numba, helpers are compiled the slow way.
_LAST_CHECKED_VERSION = (0, 68)


class _LinkedOnlyLibrary(codegen.JITCodeLibrary):
    """Keeps its LLVM module for the callers to link, and gives the JIT engine none of its functions."""

    _final_module: Any

    def _optimize_final_module(self) -> None:
        """Leave it to the outermost caller, which optimises all that it has linked."""

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # is remembered
        # Numba writes the address of the function's environment into a global variable, which must exist.
        names = [variable.name for variable in self._final_module.global_variables]
        variables = [f'@"{name}" = common global i8* null' for name in names if "NumbaEnv" in name]
        empty = str(self._codegen._create_empty_module(self.name))
        self._final_module = llvmlite.binding.parse_assembly("\n".join([empty, *variables]))
        super()._finalize_final_module()


class _LinkedOnlyCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkedOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


PIPELINE = _LinkedOnlyCompiler if numba.version_info.short <= _LAST_CHECKED_VERSION else compiler.Compiler
