"""How the sampler's kernels are compiled."""

import numba

_OPTIONS = {"cache": True, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}

kernel = numba.njit(fastmath=False, **_OPTIONS)

# For what only other kernels call, millions of times. These allocate nothing, so they can do
# without reference counts, and a wrapper for Python would double their compile time.
_INNER = {**_OPTIONS, "no_cpython_wrapper": True, "_nrt": False}
inner = numba.njit(fastmath=False, **_INNER)
vectorized = numba.njit(fastmath={"reassoc", "contract"}, **_INNER)
