"""Two Numba pipelines that shorten the wait for a first call.

Numba optimises each function and turns it into machine code, then does both again inside each
caller. Our kernels call each other five deep, so most of that work would be thrown away.
"""

from __future__ import annotations

import gc
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class Outer(Compiler):
    """The usual pipeline, without garbage collections: each scans all that PyMC has imported."""

    def compile_extra(self, func: Any) -> Any:
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(func)
        finally:
            if collecting:
                gc.enable()


class _Linked(Compiler):
    """The pipeline of a function that becomes machine code only as a part of its callers."""

    def compile_extra(self, func: Any) -> Any:
        self.state.library = _LinkedLibrary(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


class _LinkedLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0  # as Numba's own answer is for a function without wrappers

    @property
    def codegen(self) -> Any:
        return self  # Numba asks for it only to call `set_env`

    def set_env(self, *_: Any) -> None:
        """Leave the environment unset. Only code that needs Python objects reads it."""


# `_LinkedLibrary` overrides private methods. A newer Numba compiles the same code more slowly.
_TESTED = numba.version_info.short <= (0, 68)
# The options of a function that only compiled code may call.
UNWRAPPED: dict[str, Any] = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": _Linked if _TESTED else Compiler,
}
