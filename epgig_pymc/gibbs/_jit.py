"""How the sampler's kernels are compiled."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba

from epgig_pymc.special._jit import kernel_version

_FILES = "_jit.py", "collapse.py", "hyper.py", "local.py", "mixture.py", "polya_gamma.py"


def kernel(function: Callable[..., Any], fastmath: Any = False, **options: bool) -> Any:
    """Compile `function` on its first call, and keep it on disk until any kernel's file changes."""
    version = kernel_version(*(str(Path(__file__).with_name(name)) for name in _FILES))
    function.__qualname__ += f"_{version:x}"
    settings = {"cache": True, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
    return numba.njit(fastmath=fastmath, **settings, **options)(function)


# For what only other kernels call, millions of times. These allocate nothing, so they can do
# without reference counts, and a wrapper for Python would double their compile time.
inner = partial(kernel, no_cpython_wrapper=True, _nrt=False)
vectorized = partial(inner, fastmath={"reassoc", "contract"})
# For the sweep's inner loop, where a call would copy tuples of arrays of some 70 words each.
inlined = partial(inner, forceinline=True)
inlined_loop = partial(vectorized, forceinline=True)
