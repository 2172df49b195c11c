"""Keys that tell which rows are equal."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from epgig_pymc._utils.types import Floats, Ints, Matrix

_BLOCK = 1 << 18
_ODD = np.uint64(0x9E3779B97F4A7C15)


def hash_values(values: Floats) -> NDArray[np.uint64]:
    """Return a key per value."""
    bits = (values + 0.0).view(np.uint64)
    bits ^= bits >> np.uint64(32)
    bits *= _ODD
    bits ^= bits >> np.uint64(29)
    return bits


def hash_rows(X: Matrix) -> NDArray[np.uint64]:
    """Return a key per row. Integer sums are exact, so equal rows get equal keys."""
    n, p = X.shape
    salt = hash_values(np.arange(1.0, p + 1) * np.pi) | np.uint64(1)
    if sparse.issparse(X):
        return sparse.csc_array((hash_values(X.data), X.indices, X.indptr), shape=X.shape) @ salt
    starts: Ints = np.arange(0, n, height := max(1, _BLOCK // p))
    return np.concatenate([(hash_values(X[i : i + height]) * salt).sum(axis=1) for i in starts])


def hash_response(y: Floats) -> NDArray[np.uint64]:
    """Return a key per row of a response, which may have several columns."""
    return hash_values(y) if y.ndim == 1 else hash_values(hash_rows(y).astype(float))


def merge_copies(
    X: Matrix, y: Floats, weights: Floats, keep_order: bool = True
) -> tuple[Ints, Floats]:
    """Return the first of each set of equal rows that count, and the sets' weights.

    Without `keep_order`, their order depends on their values alone.
    """
    rows = np.flatnonzero(weights)
    keys = (hash_rows(X) + hash_response(y))[rows]
    _, first, copy_of = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first) if keep_order else np.arange(len(first))
    return rows[first[order]], np.bincount(copy_of, weights[rows])[order].astype(float)
