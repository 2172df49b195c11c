"""The weighted working design, dense or sparse."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from epgig_pymc._typing import Floats, Ints, Matrix
from epgig_pymc.gibbs._moves.collapse import Columns, weigh
from epgig_pymc.gibbs._moves.gaussian import (
    CholeskyForm,
    ConjugateGradientForm,
    DualForm,
    triangular_root,
)
from epgig_pymc.likelihoods.metric import Metric


class DenseDesign:
    """Columns of X as the rows of `Xt`, and the response `y`."""

    has_evidence = True

    def __init__(self, Xt: Floats, y: Floats) -> None:
        self.Xt, self.y = Xt, y
        self.n_stored = Xt.size

    def weighted(self, weights: Floats, y: Floats) -> DenseDesign:
        """Return a design with the same weighted sums of squares and as few rows as will do."""
        p, n = self.Xt.shape
        both, root = np.empty((p + 1, n)), np.sqrt(weights)
        np.multiply(self.Xt, root, out=both[:p])
        np.multiply(y, root, out=both[p])
        if n > 1.5 * (p + 1):
            both = triangular_root(both.T, 0.0).T
        return DenseDesign(both[:p], both[p])

    def contrasted(self, metric: Metric) -> DenseDesign:
        """Return the design of the contrasts between rows that `metric` weighs."""
        return DenseDesign(np.ascontiguousarray(metric.contrast(self.Xt.T).T), 0 * metric.weights)

    def predict(self, b: Floats, which: slice | Ints = slice(None)) -> Floats:
        """Return ``X[:, which] @ b``."""
        return b @ self.Xt[which]

    def take(self, which: Ints) -> Floats:
        """Return these columns as the rows of an array."""
        return self.Xt[which]

    @cached_property
    def squares(self) -> Floats:
        """Each column's sum of squares."""
        return np.einsum("ij,ij->i", self.Xt, self.Xt)

    @cached_property
    def gram(self) -> Floats:
        """``X'X``."""
        return self.Xt @ self.Xt.T

    def open(self, b: Floats, fitted: Floats, v: Floats, variance: float) -> tuple[Columns, Floats]:
        """Return the columns and the residual for a sweep, which `close` must follow."""
        p, n = self.Xt.shape
        columns = Columns(self.Xt.ravel(), np.empty(0, np.intp), n * np.arange(p + 1), self.squares)
        return columns, self.y - fitted

    def close(self, b: Floats) -> None:
        """End a sweep."""

    def posterior(self, v: Floats, variance: float) -> CholeskyForm | DualForm:
        """Return the Gaussian posterior of the coefficients."""
        p, n = self.Xt.shape
        if p <= n:
            return CholeskyForm(self.Xt, self.y, self.gram, v, variance)
        return DualForm(self.Xt, self.y, v, variance)


class ByClassDesign(DenseDesign):
    """Its first columns repeat each feature for `count` classes, each in its own class's rows."""

    def __init__(self, Xt: Floats, y: Floats, repeated: int, count: int) -> None:
        super().__init__(Xt, y)
        self._once, self._end = Xt[:repeated:count, ::count].copy(), repeated

    def predict(self, b: Floats, which: slice | Ints = slice(None)) -> Floats:
        """Return ``X[:, which] @ b``, without a pass over the zeros."""
        full, end = np.zeros(len(self.Xt)), self._end
        full[which] = b
        table = full[:end].reshape(len(self._once), -1)
        return (self._once.T @ table).ravel() + full[end:] @ self.Xt[end:]


class SparseDesign:
    """``root * (X - centre)`` for a sparse X, which is never centred itself.

    `X` has one row more than the data: `centre`, with 1 for the intercept, every entry stored. A
    sweep works on the raw columns, with the intercept at X = 0. The last row then acts as an
    observation that states the prior of the real intercept.
    """

    has_evidence = False

    def __init__(self, X: Matrix, has_intercept: bool, root: Floats, y: Floats) -> None:
        self._X, self._has_intercept, self._root, self.y = X, has_intercept, root, y
        self._centre = X.data[X.indptr[1:] - 1]
        self._centre[-1] -= has_intercept
        self.n_stored = X.nnz

    @classmethod
    def build(cls, X: Matrix, centre: Floats, has_intercept: bool, y: Floats) -> SparseDesign:
        """Return the unweighted design of the columns `X`, followed by an intercept if asked."""
        if has_intercept:
            X, centre = sparse.hstack([X, np.ones((len(y), 1))]), np.append(centre, 1.0)
        X = sparse.csc_array(sparse.vstack([X, np.ones((1, len(centre)))], format="csc"))
        X.sort_indices()
        X.indices, X.indptr = X.indices.astype(np.intp), X.indptr.astype(np.intp)
        X.data[X.indptr[1:] - 1] = centre
        return cls(X, has_intercept, np.ones(len(y)), y)

    def weighted(self, weights: Floats, y: Floats) -> SparseDesign:
        """Return the design under these row weights."""
        root = np.sqrt(weights)
        return SparseDesign(self._X, self._has_intercept, root, root * y)

    def contrasted(self, metric: Metric) -> SparseDesign:
        """Return the design of the contrasts between rows that `metric` weighs."""
        if metric.is_diagonal:
            return self
        return self.build(
            metric.contrast(self._X[:-1]), 0 * self._centre, False, 0 * metric.weights
        )

    def predict(self, b: Floats, which: slice | Ints = slice(None)) -> Floats:
        """Return ``X[:, which] @ b``."""
        X = self._X if isinstance(which, slice) and which == slice(None) else self._X[:, which]
        return self._root * ((X @ b)[:-1] - self._centre[which] @ b)

    def take(self, which: Ints) -> Floats:
        """Return these columns as the rows of a dense array."""
        return self._root * (self._X[:, which].T.toarray()[:, :-1] - self._centre[which, None])

    def correlate(self, residual: Floats) -> Floats:
        """Return each column's product with `residual`."""
        weighted = self._root * residual
        return self._X.T @ np.append(weighted, 0.0) - self._centre * weighted.sum()

    @cached_property
    def squares(self) -> Floats:
        """Each column's sum of squares."""
        X, centre, root = self._X, self._centre, np.append(self._root, 0.0)
        raw, cross = weigh(X.data, X.indices, X.indptr, root, np.empty(0))
        return np.maximum(raw - centre * (2 * cross - centre * (root @ root)), 1e-16 * raw)

    def open(self, b: Floats, fitted: Floats, v: Floats, variance: float) -> tuple[Columns, Floats]:
        """Return the columns and the residual for a sweep, which `close` must follow."""
        X, last = self._X, math.sqrt(variance / v[-1]) * self._has_intercept
        residual = np.append(self.y - fitted, -last * b[-1])
        if self._has_intercept:
            b[-1] -= self._centre @ b
            v[-1] = 1e300  # flat
        values = np.empty(X.nnz)
        squares = weigh(X.data, X.indices, X.indptr, np.append(self._root, last), values)[0]
        return Columns(values, X.indices, X.indptr, squares), residual

    def close(self, b: Floats) -> None:
        """End a sweep."""
        b[-1] += self._centre @ b

    def posterior(self, v: Floats, variance: float) -> ConjugateGradientForm:
        """Return the Gaussian posterior of the coefficients."""
        return ConjugateGradientForm(self, v, variance)


Design = DenseDesign | SparseDesign
