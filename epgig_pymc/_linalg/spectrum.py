"""Singular values and their axes."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from epgig_pymc._utils.types import Floats

# Eigenvalues of a Gram matrix, over the largest, that are neither 0 nor sure.
_BLURRED = 1e-14, 1e-9


def svd(X: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the thin decomposition."""
    try:
        return np.linalg.svd(X, full_matrices=False)
    except np.linalg.LinAlgError:  # the fast driver can fail on very singular columns
        return linalg.svd(X, full_matrices=False, lapack_driver="gesvd")


def principal_axes(X: Floats) -> tuple[Floats, Floats]:
    """Return the right singular vectors, as columns, and the singular values that are not 0.

    They come from the smaller Gram matrix, unless that would blur them.
    """
    wide = X.shape[1] > len(X)
    values, vectors = np.linalg.eigh(X @ X.T if wide else X.T @ X)
    low, high = np.multiply(_BLURRED, values.max(initial=0.0))
    if ((values > low) & (values < high)).any():
        _, sizes, axes = svd(X)
        kept = sizes > 100 * _BLURRED[0] * sizes[0]
        return axes[kept].T, sizes[kept]
    sizes, axes = np.sqrt(values[values > low]), vectors[:, values > low]
    return X.T @ (axes / sizes) if wide else axes, sizes


def orthonormal_basis(Z: Floats, least: float) -> Floats:
    """Return columns for the directions of Z that are longer than `least`."""
    vectors, sizes, _ = svd(Z)
    return vectors[:, sizes > least]


def without(basis: Floats, vectors: Floats) -> Floats:
    """Return what is left of each row of `vectors` beside the orthonormal rows of `basis`."""
    for _ in range(2):  # the second pass removes the rounding errors of the first
        vectors = vectors - vectors @ basis.T @ basis
    return vectors
