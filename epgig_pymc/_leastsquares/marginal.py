"""The information about a linear predictor once its Gaussian terms are integrated out."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from epgig_pymc._linalg.cholesky import BlockCholesky
from epgig_pymc._linalg.metric import Metric
from epgig_pymc._posterior.terms.gaussian import GaussianTerms
from epgig_pymc._utils.types import Floats, Matrix


class ClusterColumns:
    """All clusters' columns under a `metric`, in the order in which they are eliminated."""

    def __init__(self, terms: GaussianTerms, metric: Metric) -> None:
        order = np.argsort(-np.array(terms.levels), kind="stable")
        starts, count = np.cumsum([0, *terms.sizes]), len(terms.clusters)
        self.places = np.concatenate([np.arange(starts[t], starts[t + 1]) for t in order])
        self.owners = np.repeat(np.arange(count), terms.sizes[:count])[self.places]
        self._sizes = [terms.levels[t] for t in order for _ in range(terms.count)]
        self.contrasts = metric.contrast(sparse.hstack([terms.clusters[t] for t in order], "csr"))
        self.Z = sparse.csr_array(sparse.diags_array(metric.root) @ self.contrasts)
        self._gram = sparse.csr_array(self.Z.T @ self.Z)

    def factor(self, ratios: Floats) -> tuple[BlockCholesky, Matrix]:
        """Return that of the effects over their prior sds, and those sds as a diagonal matrix."""
        scale = sparse.diags_array(ratios[self.owners])
        return BlockCholesky(sparse.csr_array(scale @ self._gram @ scale), self._sizes), scale


class Marginal(Metric):
    """Rows that are independent under the `metric` and terms with these `ratios` of sds.

    With ``L L' = I + Z'Z``, the matrix ``I - Z (L + I)'^-1 L^-1 Z'`` whitens ``I + Z Z'``. It keeps
    the number of rows, and changes each as little as a root can, so folds still apply.
    """

    is_diagonal = False

    def __init__(self, metric: Metric, terms: GaussianTerms, ratios: Floats) -> None:
        super().__init__(np.ones(len(metric.weights)))
        self._metric, self._stages = metric, list[tuple[Matrix, BlockCholesky]]()
        if terms.clusters:
            columns = ClusterColumns(terms, metric)
            factor, scale = columns.factor(ratios)
            self._stages.append((columns.Z @ scale, factor))
        if terms.background and ratios[-1]:
            Z = ratios[-1] * self.contrast(terms.background.Z)
            self._stages.append((Z, BlockCholesky(Z.T @ Z)))

    def contrast(self, Z: Floats) -> Floats:
        """Return the whitened columns."""
        return self.decorrelate(self._metric.whiten(Z))

    def decorrelate(self, A: Floats) -> Floats:
        """Finish the work of `contrast`, on columns that the plain metric has whitened."""
        if (
            A.ndim == 2
            and A.shape[1] > len(A)
            and any(not sparse.issparse(Z) for Z, _ in self._stages)
        ):
            return self.decorrelate(np.eye(len(A))) @ A
        for Z, factor in self._stages:
            A = A - Z @ factor.solve(factor.solve(Z.T @ A), True, 1.0)
        return A

    def centred(self, X: Floats, intercept: bool) -> Floats:
        """Return whitened columns, with any `intercept` integrated out too."""
        return self.without_level(self.contrast(X)) if intercept else self.contrast(X)

    def without_level(self, A: Floats) -> Floats:
        """Take from whitened columns, in place, what an intercept can fit."""
        ones = self.contrast(np.ones(len(A)))
        A -= np.multiply.outer(ones, ones @ A / (ones @ ones))
        return A

    def _transposed(self, V: Floats) -> Floats:
        for Z, factor in self._stages[::-1]:
            V = V - Z @ factor.solve(factor.solve(Z.T @ V, False, 1.0), True)
        return self._metric.adjoint(V)
