"""Fit a few dense columns under normal priors, by Newton's method."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from epgig_pymc._linalg.metric import Metric
from epgig_pymc._linalg.roots import triangle
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._utils.types import Floats
from epgig_pymc.likelihoods.loss import Loss

_FLATTEST = 1e-12  # a row's curvature, which keeps its working response finite


class Rows(NamedTuple):
    """A response, its weights and offset, and their likelihood at unit noise."""

    likelihood: Loss
    y: Any  # as `Loss.prepare` returns it
    weights: Floats
    offset: Floats

    @classmethod
    def of(cls, problem: Problem, rows: slice | np.ndarray = slice(None)) -> Rows:
        """Return these rows of the working data."""
        y, weights = problem.y[rows], problem.data.weights[rows]
        likelihood = problem.likelihood
        return cls(likelihood, likelihood.prepare(y, weights), weights, problem.offset[rows])

    def loss(self, fitted: Floats) -> float:
        """Return the residual sum of squares, or the deviance."""
        return self.likelihood.loss(self.y, self.weights, fitted + self.offset)

    def score(self, fitted: Floats) -> Floats:
        """Return the weighted residuals: the slope of the log-likelihood in each fitted value."""
        return self.likelihood.score(self.y, self.weights, fitted + self.offset)

    def curvature(self, fitted: Floats) -> Floats:
        """Return each row's information about its fitted value."""
        found = self.likelihood.curvature(self.y, self.weights, fitted + self.offset)
        return np.maximum(found, _FLATTEST * self.weights)

    def metric(
        self, fitted: Floats, curvature: Floats | None = None, sparse: bool = False
    ) -> Metric:
        """Return the information about all fitted values: their own, or under this `curvature`."""
        curvature = self.curvature(fitted) if curvature is None else curvature
        return self.likelihood.metric(self.y, fitted + self.offset, curvature, sparse)


class Mode(NamedTuple):
    """Coefficients, their fitted values and loss, and an upper triangular root of the curvature."""

    b: Floats
    fitted: Floats
    loss: float
    root: Floats


def finite(values: Any, method: str) -> Any:
    """Return `values`, or raise: every test for convergence misreads a NaN."""
    if not np.isfinite(values).all():
        raise FloatingPointError(
            f"A value in {method} is not finite. Look for extreme values in X, y, weights and "
            "offset, and use standardize=True."
        )
    return values


def newton(rows: Rows, Z: Floats, precision: Floats, tol: float = 1e-3) -> Mode:
    """Minimise ``loss(Z @ b) + precision @ b**2`` from zero, until a step gains under `tol`.

    QR factors keep the digits of nearly collinear columns. A squared error takes one step.
    """
    n, k = Z.shape
    b, stacked, prior = np.zeros(k), np.zeros((n + k, k + 1), order="F"), np.sqrt(precision)
    fitted, root = np.zeros(n), np.zeros((0, 0))
    for _ in range(rows.likelihood.newton_steps * bool(k)):
        metric = rows.metric(fitted)
        stacked[:n, :k], stacked[n:, :k] = metric.whiten(Z), np.diag(prior)
        stacked[:n, k], stacked[n:, k] = metric.residual(rows.score(fitted)), -prior * b
        factor = triangle(stacked.copy("F"))
        root, gain = factor[:k, :k], factor[:k, k] @ factor[:k, k]
        step = solve_triangular(root, factor[:k, k], check_finite=False)
        if not rows.likelihood.is_quadratic:
            step = _shortened(
                step, lambda s, b=b: rows.loss(Z @ (b + s)) + precision @ (b + s) ** 2
            )
        b = finite(b + step, "Newton's method")
        fitted = Z @ b
        if gain < tol:
            break
    return Mode(b, fitted, rows.loss(fitted), root)


def _shortened(step: Floats, objective: Callable[..., float]) -> Floats:
    start = objective(0 * step)
    for halvings in range(40):
        if objective(trial := step * math.ldexp(1.0, -halvings)) <= start:
            return trial
    return 0 * step
