"""Products with the working columns, which are never formed whole from a sparse X."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from epgig_pymc._problem import Problem
from epgig_pymc._typing import Floats, Ints
from epgig_pymc.likelihoods.metric import Metric

_BLOCK = 1 << 19  # elements of a temporary array
_FULL = 1 / 16  # the share of stored entries from which dense products are faster


class Columns:
    """Some working columns at some rows: ``matrix - center``, then ones if `ones`."""

    def __init__(self, problem: Problem, rows: Ints, which: Ints, ones: bool = False) -> None:
        X, scaling = problem.data.X, problem.scaling
        center, scale = scaling.x_center[which], scaling.x_scale[which]
        self.is_sparse = sparse.issparse(X)
        self.center = np.zeros(len(which) + ones)
        if self.is_sparse:
            # Implicit centring cancels digits in a column far from zero. Such a column is
            # nearly full, so it costs no memory to centre it here.
            far = np.abs(center) > 4 * scale * scaling.x_spread[which]
            block = X[:, which]
            block = block if len(rows) == X.shape[0] else block[rows]
            full = np.ones((len(rows), 1))
            if far.any():
                block = block - sparse.csc_array(full) @ sparse.csc_array((center * far)[None])
            block = sparse.csc_array(block)
            block.data = block.data / np.repeat(scale, np.diff(block.indptr))
            self.matrix = sparse.hstack([block, sparse.csc_array(full)], "csc") if ones else block
            self.center[: len(which)] = ~far * center / scale
            if problem.by_class and self.matrix.nnz >= _FULL * np.prod(self.matrix.shape):
                self.matrix, self.is_sparse = self.matrix.toarray() - self.center, False
                self.center[:] = 0.0
            return
        self.matrix = np.empty((len(rows), len(which) + ones))
        self.matrix[:, len(which) :] = 1.0
        height = max(1, _BLOCK // max(1, len(which)))
        for start in range(0, len(rows), height):
            part = rows[start : start + height]
            if X.flags.f_contiguous and len(part) * 2 > len(X):
                block = X.T[which][:, part].T
            elif len(part) * 2 > len(X):
                block = X.take(which, axis=1)[part]
            elif 4 * len(which) > X.shape[1]:
                block = X[part].take(which, axis=1)
            else:
                block = X[part[:, None], which]
            block -= center
            np.divide(block, scale, out=self.matrix[start : start + height, : len(which)])

    def times(self, b: Floats) -> Floats:
        """Return the fitted values for each row of `b`, or for a single vector."""
        if self.is_sparse:
            return (self.matrix @ b.T - self.center @ b.T).T
        return b @ self.matrix.T

    def against(self, vector: Floats) -> Floats:
        """Return each column's product with `vector`."""
        products = vector @ self.matrix
        return products - self.center * vector.sum() if self.is_sparse else products

    def gram(self, metric: Metric) -> Floats:
        """Return the columns' products with each other."""
        matrix, weights = metric.contrast(self.matrix), metric.weights
        if self.is_sparse:
            weighted = matrix.copy()
            weighted.data *= weights[weighted.indices]
            gram = (matrix.T @ weighted).toarray(order="C")
            half = weights @ matrix - weights.sum() / 2 * self.center
            height = max(1, _BLOCK // max(1, len(half)))
            for start in range(0, len(half), height):
                part = slice(start, start + height)
                gram[part] -= np.outer(half[part], self.center) + np.outer(self.center[part], half)
            return gram
        count = self.matrix.shape[1]
        height = max(count, _BLOCK // max(1, count))
        parts = (slice(start, start + height) for start in range(0, len(weights), height))
        blocks = (matrix[part] * metric.root[part, None] for part in parts)
        gram = (first := next(blocks, matrix)).T @ first
        for block in blocks:
            gram += block.T @ block
        return gram


def products(problem: Problem, vectors: Floats) -> Floats:
    """Return every working column's product with each row of `vectors`, in one pass over X."""
    X, scaling = problem.data.X, problem.scaling
    found = (X.T @ vectors.T).T if sparse.issparse(X) else vectors @ X
    for row, total in zip(found, vectors.sum(axis=1), strict=True):
        row -= total * scaling.x_center
    found /= scaling.x_scale
    return found


def combinations(problem: Problem, b: Floats) -> Floats:
    """Return the working columns' sum under each row of `b`, which has an entry for every one."""
    raw = b / problem.scaling.x_scale
    return (problem.data.X @ raw.T - raw @ problem.scaling.x_center).T
