"""Triangular roots of cross-products."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg import lapack

from epgig_pymc._utils.types import Floats

_PIVOT = 1e-9  # Cholesky has lost this share of a diagonal's digits: QR loses only its root
_PANEL = 32  # columns that LAPACK takes at a time


def triangular_root(Z: Floats, ridge: float, gram: Floats | None = None) -> Floats:
    """Return the upper triangle R with ``R'R = Z'Z + ridge * I``, overwriting `gram`."""
    if gram is None:
        gram = (Z.T @ Z).T  # unlike SciPy's BLAS, this lets other threads run
    root = cholesky(gram, ridge)
    if root is not None:
        return root
    stacked = np.vstack([Z, math.sqrt(ridge) * np.eye(Z.shape[1])]) if ridge else Z.copy("F")
    return np.asfortranarray(triangle(stacked))


def cholesky(gram: Floats, ridge: float) -> Floats | None:
    """Return that root from `gram` alone, which is overwritten; None if it would lose digits."""
    diagonal = gram.diagonal() + ridge
    np.fill_diagonal(gram, diagonal)
    root, failed = lapack.dpotrf(gram, overwrite_a=True)
    return None if failed or (root.diagonal() ** 2 < _PIVOT * diagonal).any() else root


def triangle(matrix: Floats) -> Floats:
    """Return the R of a QR factorisation of `matrix`, which may be overwritten."""
    work = np.require(matrix, float, ["F", "A", "W"])
    height, width = work.shape
    if panel := min(_PANEL, height, width):
        m, n, nb, info = (np.array(size, np.intc) for size in (height, width, panel, 0))
        reflectors, scratch = np.empty((2, panel * width))
        _geqrt()(*(each.ctypes for each in (m, n, nb, work, m, reflectors, nb, scratch, info)))
    return np.triu(work[:width])


@cache
def _geqrt() -> Callable[..., None]:
    """Return LAPACK's recursive QR, which on tall blocks is over twice as fast as NumPy's.

    SciPy's Python wrapper holds the GIL, and so would stall Dask's other threads.
    """
    from numba.extending import get_cython_function_address

    address = get_cython_function_address("scipy.linalg.cython_lapack", "dgeqrt")
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 9)(address)
