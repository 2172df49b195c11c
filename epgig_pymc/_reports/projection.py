"""Fit a subset of the features to the posterior's own predictions."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from epgig_pymc._leastsquares.columns import combinations, with_intercept
from epgig_pymc._leastsquares.newton import Rows, newton
from epgig_pymc._posterior.problem import QUADRATIC
from epgig_pymc._posterior.units import to_user, to_working
from epgig_pymc._reports.reading import Sampled
from epgig_pymc._utils.memory import require_memory
from epgig_pymc._utils.types import Floats, Ints

_MAX_DRAWS = 1000  # ample for the mean and variance of a fitted value
_RIDGE = 1e-16  # per unit of a column's sum of squares: copies of a column share its effect


class Projection(NamedTuple):
    """Coefficients in the user's units, and their relative excess loss."""

    coef: Floats
    intercept: Any
    excess: float


class Predictions:
    """The posterior's prediction of each training row, and its expected loss there.

    That is the log loss for classes. Otherwise it is the squared error of the linear predictor,
    weighted by each row's information.
    """

    def __init__(self, sampled: Sampled) -> None:
        self.problem = problem = sampled.problem
        self._mean = sampled.coef.mean(axis=0), sampled.intercept.mean(axis=0)
        b, level = to_working(problem, *self._mean)
        self._seen, centre = sampled.within_periods(), combinations(problem, b[None])[0] + level
        self.fitted = self._seen(centre)
        rows, sums = Rows.of(problem), np.zeros((3, len(self.fitted)))
        # Clusters keep their mean effects, as an offset.
        u = sampled.effects
        self.effects = None if u is None else np.array([u.mean(0), u.std(0)])
        rest = 0.0 if self.effects is None else sampled.clustered(self.effects[0])
        shares = problem.family.shares if problem.family.is_categorical else np.zeros_like
        for count, fitted in enumerate(sampled.fitted(_MAX_DRAWS), 1):  # noqa: B007
            sums += (
                shares(fitted + rows.offset),
                rows.curvature(fitted),
                self._seen(fitted - rest - centre) ** 2,
            )
        mean, self.weights, variance = sums / count
        if problem.family.is_categorical:
            self._rows = rows._replace(y=mean, offset=rows.offset + rest)
            best = problem.family.link(mean) - self._rows.offset
            self._least = self._loss = self._rows.loss(best)
        else:
            self._rows = Rows(QUADRATIC, self.fitted, self.weights, 0 * mean)
            noise = np.mean((sampled.sigma / problem.scaling.y_scale) ** 2)
            # Rare counts and censored times are less than a whole observation each.
            observations = np.minimum(self.weights, rows.weights).sum()
            self._least, self._loss = 0.0, noise * observations + self.weights @ variance

    def posterior_mean(self) -> Projection:
        """Return the posterior mean coefficients, which for squared error lose nothing."""
        return Projection(*self._mean, self._excess(self.fitted))

    def _excess(self, fitted: Floats) -> float:
        return max(self._rows.loss(fitted) - self._least, 0.0) / self._loss

    def project(self, support: Ints) -> Projection:
        """Return the fit on these columns with the least expected loss."""
        problem, n = self.problem, len(self.fitted)
        require_memory(
            40 * n * len(support), f"a summary on {len(support):,} features", "Raise tolerance"
        )
        Z = with_intercept(problem, support)
        Z[:, : len(support)] = self._seen(Z[:, : len(support)])
        mode = newton(self._rows, Z, _RIDGE * (self.weights @ Z**2) + 1e-300, 1e-10 * self._loss)
        working = np.zeros(problem.data.X.shape[1])
        working[support] = mode.b[: len(support)]
        coef, intercept = to_user(problem, working, mode.b[len(support) :].sum())
        return Projection(coef, intercept, self._excess(mode.fitted))
