"""How the scalar kernels are compiled and cached."""

from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
import pytensor


@cache
def kernel_version(*more_files: str) -> int:
    """Return a hash of the kernels' source, and of any files that build on them."""
    names = "_bessel.py", "_broadcast.py", "_integrals.py", "_jit.py", "_variates.py"
    paths = [*map(Path(__file__).with_name, names), *map(Path, more_files)]
    return int(sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12], 16)


def kernel(function: Callable[..., Any], files: tuple[str, ...] = (), **options: Any) -> Any:
    """Compile `function` at first use; keep it on disk until a kernel or `files` change."""
    # Numba expires a cached function when its own file changes, but not when a callee's does.
    # The cache file is named after the function, so the version goes into the name.
    function.__qualname__ += f"_{kernel_version(*files):x}"
    # Without an explicit fastmath=False a kernel inherits the setting of its first caller, and
    # reassociation undoes the rearrangements that avoid cancellation.
    return cached(function, **{"error_model": "numpy", "fastmath": False, "nogil": True} | options)


def cached(function: Callable[..., Any], **options: Any) -> Any:
    """Return ``njit(cache=True)`` of `function`, also if the package and home are read-only."""
    chosen = numba.config.CACHE_DIR
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Numba found no folder, but PyMC does not run without this one
        numba.config.CACHE_DIR = str(pytensor.config.compiledir / "epgig_pymc")
        return numba.njit(cache=True, **options)(function)
    finally:
        numba.config.CACHE_DIR = chosen


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only other kernels may call. Wrappers would double the time."""
    return kernel(function, no_cpython_wrapper=True, no_cfunc_wrapper=True)
