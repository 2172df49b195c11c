"""Make the one float64 copy of X."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from epgig_pymc._utils.memory import require_memory
from epgig_pymc._utils.types import Floats, Matrix


def require_dense(n: int, p: int) -> None:
    """Raise MemoryError if an n by p array does not fit."""
    require_memory(
        8 * n * p,
        f"A float64 copy of X ({n:,} x {p:,})",
        "Pass a scipy.sparse matrix if most entries are 0, or use fewer rows or columns",
    )


def copy_matrix(X: Any) -> Matrix:
    """Return a float64 copy of a numeric array, or a canonical csc_array if it is sparse."""
    if not sparse.issparse(X):
        require_dense(*X.shape)
        return np.array(X, dtype=float, order="K")
    require_memory(
        12 * X.nnz + 8 * X.shape[1],
        f"A copy of the sparse X ({X.nnz:,} entries)",
        "Use fewer rows or columns",
    )
    if X.format == "coo":  # repeated entries must add up in float64, not in a narrow type
        X = sparse.coo_array((X.data.astype(float, copy=False), (X.row, X.col)), shape=X.shape)
    copy = sparse.csc_array(X.tocsc(copy=True))
    copy.data = copy.data.astype(float, copy=False)
    copy.sum_duplicates()
    copy.eliminate_zeros()
    return copy


def dense_column(X: Matrix, j: int) -> Floats:
    """Return a copy of one column."""
    return X[:, [j]].toarray()[:, 0] if sparse.issparse(X) else X[:, j].copy()


def freeze(X: Matrix) -> Matrix:
    """Make a dense or sparse array read-only, and return it."""
    for part in (X.data, X.indices, X.indptr) if sparse.issparse(X) else (X,):
        part.flags.writeable = False
    return X
