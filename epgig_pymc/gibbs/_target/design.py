"""The weighted working design, dense or sparse."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from epgig_pymc._linalg.gaussian import (
    CholeskyForm,
    ConjugateGradientForm,
    DualForm,
)
from epgig_pymc._linalg.metric import Metric
from epgig_pymc._linalg.roots import triangular_root
from epgig_pymc._utils.types import Floats, Ints, Matrix
from epgig_pymc.gibbs._loops.collapse import CompressedColumns, fill_squares, weigh
from epgig_pymc.gibbs._target.operations import BLOCKED, INDEXED, INTERPRETED, NEGLIGIBLE

_PRODUCTS = 50  # with X, that conjugate gradients usually take


class DenseWorkingDesign:
    """Columns of X as the rows of `Xt`, each times any `root`; and the response `y`."""

    is_dense = True

    def __init__(self, Xt: Floats, y: Floats, root: Floats | None = None) -> None:
        self.Xt, self.y, self.root = Xt, y, root
        self.n_stored = Xt.size

    def reduced(self) -> DenseWorkingDesign:
        """Return a design with the same sums of squares, in as few rows as will do."""
        if len(self.y) <= 1.5 * (len(self.Xt) + 1):
            return self
        both = np.empty((len(self.Xt) + 1, len(self.y)))
        np.multiply(self.Xt, 1.0 if self.root is None else self.root, out=both[:-1])
        both[-1] = self.y
        both = triangular_root(both.T, 0.0).T
        return DenseWorkingDesign(both[:-1], both[-1])

    def _scaled(self, values: Floats) -> Floats:
        return values if self.root is None else values * self.root

    @property
    def operations(self) -> float:
        """The count for a product with X."""
        return self.n_stored

    @property
    def posterior_operations(self) -> float:
        """The count for `posterior`."""
        (p, n), short = self.Xt.shape, min(self.Xt.shape)
        products = short**3 / 3 + (n < p) * n * n * p
        return INTERPRETED / 4 + BLOCKED * products + 4 * p * short

    def weighted(self, weights: Floats, y: Floats) -> DenseWorkingDesign:
        """Return a design with the same weighted sums of squares."""
        root = np.sqrt(weights)
        return DenseWorkingDesign(self.Xt, root * y, self._scaled(root)).reduced()

    def contrasted(self, metric: Metric) -> DenseWorkingDesign:
        """Return the design of the contrasts between rows that `metric` weighs."""
        if metric.is_diagonal:
            return self
        contrasts = metric.contrast(self._scaled(self.Xt).T).T
        return DenseWorkingDesign(np.ascontiguousarray(contrasts), 0 * metric.weights)

    def predict(self, b: Floats, which: slice | Ints = slice(None)) -> Floats:
        """Return ``X[:, which] @ b``."""
        return self._scaled(b @ self.Xt[which])

    def correlate(self, residual: Floats) -> Floats:
        """Return each column's product with `residual`."""
        return self.Xt @ self._scaled(residual)

    def root_over(self, other: WorkingDesign) -> Floats | float | None:
        """Return the factors that turn the fit of `other` into this one's, if there are any."""
        if other is self:
            return 1.0
        plain = isinstance(other, DenseWorkingDesign) and other.Xt is self.Xt and other.root is None
        return self.root if plain else None

    def take(self, which: Ints) -> Floats:
        """Return these columns as the rows of an array."""
        return self._scaled(self.Xt[which])

    @cached_property
    def squares(self) -> Floats:
        """Each column's sum of squares."""
        if self.root is None:
            return np.einsum("ij,ij->i", self.Xt, self.Xt)
        fill_squares(columns := self.columns())
        return columns.squares

    @cached_property
    def gram(self) -> Floats:
        """``X'X``."""
        return (Xt := self._scaled(self.Xt)) @ Xt.T

    def columns(self) -> CompressedColumns:
        """Return them for compiled loops, without a pass over X for their `squares`."""
        p, n = self.Xt.shape
        layout = self.Xt.ravel(), np.empty(0, np.uint32), n * np.arange(p + 1)
        if self.root is None:
            return CompressedColumns(*layout, self.squares)
        return CompressedColumns(*layout, np.full(p, math.nan), self.root)

    def open(
        self, b: Floats, fitted: Floats, v: Floats, variance: float
    ) -> tuple[CompressedColumns, Floats]:
        """Return the columns and the residual for a scan, which `close` must follow."""
        return self.columns()._replace(squares=self.squares), self.y - fitted

    def close(self, b: Floats) -> None:
        """End a scan."""

    def posterior(self, v: Floats, variance: float) -> CholeskyForm | DualForm:
        """Return the Gaussian posterior of the coefficients."""
        p, n = self.Xt.shape
        if p <= n:
            return CholeskyForm(self._scaled(self.Xt), self.y, self.gram, v, variance)
        return DualForm(self.Xt, self.y, v, variance, 1.0 if self.root is None else self.root)


class ByClassDesign(DenseWorkingDesign):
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


class SparseWorkingDesign:
    """``root * (X - centre)`` for a sparse X, which is never centred itself.

    A scan works on the raw columns, weighted into `out`, with the intercept at X = 0. `X` has room
    for one more row, every entry stored. There `open` puts `centre`, with 1 for the intercept: an
    observation that states the prior of the real intercept.
    """

    is_dense = False

    def __init__(
        self, X: Matrix, centre: Floats, has_intercept: bool, root: Floats, y: Floats, out: Floats
    ) -> None:
        self._X, self._centre, self._has_intercept, self._root = X, centre, has_intercept, root
        self.y, self.n_stored = y, X.nnz
        rows = X.indices.astype(np.int32, copy=False).view(np.uint32)
        raw, cross = np.empty((2, len(centre)))
        unweighted = CompressedColumns(X.data, rows, X.indptr.astype(np.intp), raw)
        weigh(unweighted, np.append(root, 0.0), out, cross)
        self._columns = unweighted._replace(values=out)
        self.squares = np.maximum(raw - centre * (2 * cross - centre * (root @ root)), 1e-16 * raw)

    @classmethod
    def build(
        cls, X: Matrix, centre: Floats, has_intercept: bool, y: Floats
    ) -> SparseWorkingDesign:
        """Return the unweighted design of the columns `X`, followed by an intercept if asked."""
        X = sparse.csc_array(X)
        if has_intercept:
            X = sparse.hstack([X, sparse.csc_array(np.ones((len(y), 1)))], format="csc")
        X.sort_indices()
        ends, index = X.indptr[1:], np.int32 if X.nnz + X.shape[1] < 2**31 else np.int64
        starts = (X.indptr + np.arange(len(X.indptr))).astype(index)
        rows = np.insert(X.indices.astype(index, copy=False), ends, len(y))
        X = sparse.csc_array((np.insert(X.data, ends, 0.0), rows, starts), (len(y) + 1, len(ends)))
        centre = np.append(centre, np.zeros(int(has_intercept)))
        return cls(X, centre, has_intercept, np.ones(len(y)), y, X.data)

    @property
    def operations(self) -> float:
        """The count for a product with X."""
        return INDEXED * self.n_stored

    @property
    def posterior_operations(self) -> float:
        """The count for a draw from `posterior`."""
        return NEGLIGIBLE + _PRODUCTS * self.operations

    def weighted(self, weights: Floats, y: Floats) -> SparseWorkingDesign:
        """Return the design under these row weights."""
        root, out = np.sqrt(weights), np.empty(self.n_stored)
        return SparseWorkingDesign(self._X, self._centre, self._has_intercept, root, root * y, out)

    def contrasted(self, metric: Metric) -> SparseWorkingDesign:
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

    def root_over(self, other: WorkingDesign) -> Floats | float | None:
        """Return the factors that turn the fit of `other` into this one's, if there are any."""
        if other is self:
            return 1.0
        if isinstance(other, SparseWorkingDesign) and other._X is self._X:
            return self._root / other._root
        return None

    def take(self, which: Ints) -> Floats:
        """Return these columns as the rows of a dense array."""
        return self._root * (self._X[:, which].T.toarray()[:, :-1] - self._centre[which, None])

    def correlate(self, residual: Floats) -> Floats:
        """Return each column's product with `residual`."""
        weighted = self._root * residual
        return self._X.T @ np.append(weighted, 0.0) - self._centre * weighted.sum()

    def open(
        self, b: Floats, fitted: Floats, v: Floats, variance: float
    ) -> tuple[CompressedColumns, Floats]:
        """Return the columns and the residual for a scan, which `close` must follow."""
        columns, last = self._columns, math.sqrt(variance / v[-1]) * self._has_intercept
        residual, row = np.append(self.y - fitted, -last * b[-1]), last * self._centre
        if self._has_intercept:
            b[-1] -= self._centre @ b
            v[-1], row[-1] = 1e300, last  # flat
        columns.values[columns.starts[1:] - 1] = row
        return columns._replace(squares=columns.squares + row**2), residual

    def close(self, b: Floats) -> None:
        """End a scan."""
        b[-1] += self._centre @ b

    def posterior(self, v: Floats, variance: float) -> ConjugateGradientForm:
        """Return the Gaussian posterior of the coefficients."""
        return ConjugateGradientForm(self, v, variance)


WorkingDesign = DenseWorkingDesign | SparseWorkingDesign
