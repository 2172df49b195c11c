"""How the package's Numba functions are compiled and cached."""

import inspect
from collections.abc import Callable
from functools import cache, partial
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
import pytensor

# An option left unset is inherited from the first caller. Reassociation, for one, would undo the
# rearrangements that avoid cancellation.
_FIXED = {"error_model": "numpy", "fastmath": False, "forceinline": False, "_nrt": True}


@cache
def kernel_version(file: str = __file__) -> int:
    """Return a hash of the source in `special` and in the folder of `file`."""
    folders = dict.fromkeys([Path(__file__).parent, Path(file).parent])
    source = b"".join(path.read_bytes() for each in folders for path in sorted(each.glob("*.py")))
    # The EM loop links code that PyTensor writes.
    return int(sha256(source + pytensor.__version__.encode()).hexdigest()[:12], 16)


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile `function` at first use, and keep it on disk.

    It may call kernels of its own folder and of `special`: a change to either compiles it anew.
    """
    # Numba expires a cached function when its own file changes, but not when a callee's does.
    # The cache file is named after the function, so the version goes into the name.
    function.__qualname__ += f"_{kernel_version(inspect.getfile(function)):x}"
    compile_ = numba.njit(cache=True, nogil=True, **_FIXED | {"no_cfunc_wrapper": True} | options)
    chosen = numba.config.CACHE_DIR
    try:
        return compile_(function)
    except RuntimeError:  # Numba found no writable folder, but PyMC does not run without this one
        numba.config.CACHE_DIR = str(pytensor.config.compiledir / "epgig_pymc")
        return compile_(function)
    finally:
        numba.config.CACHE_DIR = chosen


# A kernel that allocates nothing need not count references to the arrays that it is passed. Numba
# has only a private option for that, without which a Gibbs sweep takes three times as long.
inner = partial(kernel, _nrt=False)
# One with an entry point for C too, as PyTensor's C backend and Numba's function values need.
scalar = partial(inner, no_cfunc_wrapper=False)
