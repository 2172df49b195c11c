"""Products with the working columns, which are never formed whole from a sparse X."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from epgig_pymc._linalg.metric import Metric
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.stacking import ByClass
from epgig_pymc._utils.types import Floats, Ints, Matrix

_BLOCK = 1 << 19  # elements of a temporary array
_FULL = 1 / 16  # the share of stored entries from which dense products are faster
_MOST_FILLED = 1 << 23  # entries of sparse columns that are made dense for an exact curvature
_SMALL = 1 << 16  # entries of a stacked X, up to which its zeros cost less than avoiding them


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
            size = np.prod(self.matrix.shape)
            # Sparse columns get only a bound on a pooled loss's curvature: a loose one if filled.
            filled = (2 * np.diff(block.indptr) > len(rows)).any() and size <= _MOST_FILLED
            if (problem.by_class and self.matrix.nnz >= _FULL * size) or (
                problem.family.pools_rows and filled
            ):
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


class ColumnsByClass:
    """The same for whole observations of stacked classes, from one copy of their features."""

    def __init__(self, classes: ByClass, rows: Ints, which: Ints) -> None:
        self.count = k = classes.count
        used, at = np.unique(which // k, return_inverse=True)
        self.features = classes.features[:, used][rows[::k] // k]
        self.is_sparse = sparse.issparse(self.features)
        if self.is_sparse and self.features.nnz >= _FULL * np.prod(self.features.shape):
            self.features, self.is_sparse = self.features.toarray(), False
        # Where each column stands in a table of features by classes, or by their contrasts.
        self._places, self._contrasts = at * k + which % k, classes.contrasts
        self._free = np.flatnonzero(classes.free[used])

    def times(self, b: Floats) -> Floats:
        """Return the fitted values for each row of `b`, or for a single vector."""
        (n, size), k, each = self.features.shape, self.count, np.atleast_2d(b)
        tables = np.zeros((len(each), size, k))
        tables.reshape(len(each), size * k)[:, self._places] = each
        tables[:, self._free] = tables[:, self._free] @ self._contrasts
        if self.is_sparse:
            fitted = np.array([self.features @ table for table in tables])
        else:
            fitted = self.features @ tables
        return fitted.reshape(*b.shape[:-1], n * k)

    def against(self, vector: Floats) -> Floats:
        """Return each column's product with `vector`."""
        table = self.features.T @ vector.reshape(-1, self.count)
        table[self._free] = table[self._free] @ self._contrasts.T
        return table.ravel()[self._places]

    def gram(self, metric: Metric) -> Floats:
        """Return the columns' products with each other, without a row for each class.

        An observation's information is a diagonal, which stays within classes, less rank one.
        """
        weights, size, k = (
            metric.weights.reshape(-1, self.count),
            self.features.shape[1],
            self.count,
        )
        totals = weights.sum(axis=1, keepdims=True)
        across = self._by_class(weights / np.sqrt(totals))
        gram = _dense(across.T @ across)
        gram *= -1.0
        # Subtracting within each row keeps the digits where one class is nearly certain.
        within = _dense(self.features.T @ self._by_class(weights * (1 - weights / totals)))
        blocks = within.reshape(size, size, k).transpose(2, 0, 1)
        gram.reshape(size, k, size, k)[:, range(k), :, range(k)] = blocks
        for j in self._free:
            part = slice(j * k, (j + 1) * k)
            gram[part] = self._contrasts @ gram[part]
            gram[:, part] = gram[:, part] @ self._contrasts.T
        gram = gram.take(self._places, axis=0)
        return gram.take(self._places, axis=1)

    def _by_class(self, factors: Floats) -> Matrix:
        """Return each feature times each column of `factors`."""
        (n, size), k = self.features.shape, self.count
        if not self.is_sparse:
            return np.einsum("ij,ik->ijk", self.features, factors, order="C").reshape(n, size * k)
        rows = self.features.tocsr()
        blocks = rows.data[:, None] * np.repeat(factors, np.diff(rows.indptr), axis=0)
        return sparse.bsr_array((blocks[:, None], rows.indices, rows.indptr), (n, size * k)).tocsr()


def _dense(matrix: Matrix) -> Floats:
    return matrix.toarray(order="C") if sparse.issparse(matrix) else np.ascontiguousarray(matrix)


def columns_of(
    problem: Problem, rows: Ints, which: Ints, ones: bool = False
) -> Columns | ColumnsByClass:
    """Return these columns for products alone. The `rows` must be whole observations."""
    if problem.by_class and problem.data.X.size > _SMALL:
        return ColumnsByClass(problem.by_class, rows, which)
    return Columns(problem, rows, which, ones)


def with_intercept(problem: Problem, which: Ints) -> Floats:
    """Return these working columns, and then a column of ones if the problem fits an intercept."""
    ones = np.ones((len(problem.y), int(problem.fit_intercept)))
    return np.hstack([problem.columns(which), ones])


def products(problem: Problem, vectors: Floats) -> Floats:
    """Return every working column's product with each row of `vectors`, in one pass over X."""
    if classes := problem.by_class:
        tables = np.empty((len(vectors), len(classes.free), classes.count))
        for table, vector in zip(tables, vectors, strict=True):
            table[:] = classes.features.T @ vector.reshape(-1, classes.count)
        tables[:, classes.free] = tables[:, classes.free] @ classes.contrasts.T
        return tables.reshape(len(vectors), problem.data.X.shape[1])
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
