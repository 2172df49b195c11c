"""How the scalar kernels are compiled and cached."""

from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
import pytensor
from numba.core.registry import CPUDispatcher

from epgig_pymc.special._pipelines import UNWRAPPED, Outer


@cache
def kernel_version(*more_files: str) -> int:
    """Return a hash of the kernels' source, and of any files that build on them."""
    names = "bessel", "broadcast", "generator", "integrals", "jit", "pipelines", "variates"
    paths = [*(Path(__file__).with_name(f"_{name}.py") for name in names), *map(Path, more_files)]
    return int(sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12], 16)


def kernel(function: Callable[..., Any], files: tuple[str, ...] = (), **options: Any) -> Any:
    """Compile `function` at first use; keep it on disk until a kernel or `files` change."""
    # Numba expires a cached function when its own file changes, but not when a callee's does.
    # The cache file is named after the function, so the version goes into the name.
    function.__qualname__ += f"_{kernel_version(*files):x}"
    # Without an explicit fastmath=False a kernel inherits the setting of its first caller, and
    # reassociation undoes the rearrangements that avoid cancellation.
    usual = {"error_model": "numpy", "fastmath": False, "nogil": True, "no_cfunc_wrapper": True}
    return cached(function, **usual | options)


def cached(function: Callable[..., Any], **options: Any) -> Any:
    """Return ``njit(cache=True)`` of `function`, also if the package and home are read-only."""
    chosen = numba.config.CACHE_DIR
    try:
        return numba.njit(cache=True, pipeline_class=Outer, **options)(function)
    except RuntimeError:  # Numba found no folder, but PyMC does not run without this one
        numba.config.CACHE_DIR = str(pytensor.config.compiledir / "epgig_pymc")
        return numba.njit(cache=True, pipeline_class=Outer, **options)(function)
    finally:
        numba.config.CACHE_DIR = chosen


class _Interpreted(CPUDispatcher):
    """A function without an entry point. A call from Python would crash, so it runs the source."""

    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)


def inner(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that allocates nothing, for other compiled code to call."""
    # A user's cached function can hold older code, which must not share a symbol with this.
    function.__qualname__ += f"_{kernel_version():x}"
    # What is left unset is inherited from the caller, and compiles callees once for each.
    fixed = {"fastmath": False, "forceinline": False, "_nrt": False}
    compiled = numba.njit(function, **UNWRAPPED | fixed | options)
    if isinstance(compiled, CPUDispatcher):  # not under NUMBA_DISABLE_JIT
        compiled.__class__ = _Interpreted
    return compiled


@cache
def exposed(function: Any) -> Any:
    """Return an `inner` function as a `kernel`, which Python can call too."""
    return kernel(getattr(function, "py_func", function), no_cfunc_wrapper=False)
