"""Fit a few columns beside the Gaussian terms, whose sds come from the restricted likelihood.

A loss that is not quadratic is expanded at the fit, again and again. The fixed point maximises
Laplace's approximation: the slope of its determinant in the clusters' effects enters the working
response. Without that the result would be PQL's, whose sds are too small for small clusters.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from epgig_pymc._leastsquares.columns import combinations, with_intercept
from epgig_pymc._leastsquares.marginal import ClusterColumns, Marginal
from epgig_pymc._leastsquares.newton import Rows, finite
from epgig_pymc._linalg.metric import Metric
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.terms.gaussian import GaussianTerms
from epgig_pymc._utils.types import Floats, Ints
from epgig_pymc.likelihoods.estimation import estimate

_ITERATIONS = 300
_LONGEST = 2.0  # a step of the linear predictor, in units of y's spread or of the link
_LARGEST = 1e14  # a term's variance, over the noise in its best determined direction
_STEP = 1e-6  # of the finite differences, on the log scale
_STRIDE = 5.0  # the most that one search adds to a log variance


class Mixed(NamedTuple):
    """A fit in working units. `problem` is that `given`, at the family's estimated parameters."""

    given: Problem
    problem: Problem
    b: Floats  # one for every column of X
    intercept: float
    ratios: Floats
    effects: list[Floats]
    normal: Any = None  # the last expansion
    converged: bool = False

    @classmethod
    def empty(cls, problem: Problem, terms: GaussianTerms) -> Mixed:
        """Return one to start from."""
        effects, ratios = [np.zeros(size) for size in terms.sizes], np.full(len(terms), 0.5)
        return cls(problem, problem, np.zeros(problem.data.X.shape[1]), 0.0, ratios, effects)

    @property
    def terms(self) -> GaussianTerms:
        """The problem's."""
        assert self.problem.terms
        return self.problem.terms

    @property
    def estimated(self) -> tuple[bool, bool]:
        """Whether the loss has a shape, and a scale, to learn."""
        return self.given.learns_shape, self.given.learns_scale

    @property
    def fitted(self) -> Floats:
        """The linear predictor, without the offset."""
        fixed = combinations(self.problem, self.b[None])[0] + self.intercept
        return fixed + self.terms.times(self.effects)

    def marginal(self) -> tuple[Marginal, Floats]:
        """Return the information about the columns' part of the fit, and the whitened response."""
        metric = Marginal(self.normal.metric, self.terms, self.ratios)
        return metric, metric.decorrelate(self.normal.response)


def fit_mixed(
    start: Mixed, b: Floats, columns: Ints, precision: Floats, tol: float, learn: bool = True
) -> Mixed:
    """Refit these penalized `columns` under ridges, and the unpenalized ones. Others stay at `b`.

    It ends when no fitted value moves by `tol`. Without `learn`, all variances stay as they are.
    """
    problem, terms, ratios = start.problem, start.terms, start.ratios
    which, ones = np.append(columns, problem.free), int(problem.fit_intercept)
    F, prior = _design(problem, columns, precision)
    # Solving for the change keeps the digits of residuals that are tiny beside the fit.
    b, fitted, origin = b.copy(), start.fitted, np.append(b[which], [start.intercept] * ones)
    held = combinations(problem, b[None])[0] + start.intercept
    unit, damping, last = problem.scaling.y_spread, 1.0, 0 * fitted
    current, settled = problem, not (learn and any(start.estimated))
    for _ in range(_ITERATIONS):
        normal = _Normal(current, terms, F, prior, origin, fitted, held, ratios)
        ratios = normal.best(ratios) if learn else ratios
        coef, u = normal.solve(ratios)
        step = finite(held + F @ coef + terms.times(terms.split(u)), "a mixed model") - fitted
        size = float(np.abs(step[problem.data.weights > 0]).max()) / unit
        converged = problem.family.is_quadratic or size < tol
        if converged and settled:
            break
        overshot = step @ last < -0.5 * math.sqrt((step @ step) * (last @ last))
        damping = damping / 2 if overshot else min(1.25 * damping, 1.0)
        fitted, last = fitted + step * min(damping, _LONGEST / max(size, tol)), step
        if learn and any(start.estimated):
            rows = Rows.of(current)
            df = min(normal.degrees_of_freedom(ratios) + len(columns), problem.n - 2)
            best, gain = estimate(*rows[:3], fitted + rows.offset, df, *start.estimated)
            current, settled = start.given.at(best.shape, best.variance), gain < tol
    b[which] += coef[: len(which)]
    level, done = start.intercept + float(coef[len(which) :].sum()), converged and settled
    return Mixed(start.given, current, b, level, ratios, terms.split(u), normal, done)


def _design(problem: Problem, columns: Ints, precision: Floats) -> tuple[Floats, Floats]:
    """Return these columns, the unpenalized ones and any intercept's; and all their ridges."""
    which = np.append(columns, problem.free)
    vague = problem.unpenalized.sds(problem.fit_intercept) ** -2.0
    # Ridges are in units of the noise. With noise nothing separates, so a vague one can be 0.
    return with_intercept(problem, which), np.append(
        precision, vague * (not problem.family.has_noise)
    )


def surprise(fit: Mixed, at: Mixed) -> float:
    """Return minus twice the log posterior of the columns that `fit` keeps, up to a constant.

    They share a normal prior, and each of p groups has the prior odds 1 / p. The likelihood and
    its noise are those expanded `at` one fit, so that others can be compared.
    """
    problem, noise, fitted = at.problem, at.normal.noise(at.ratios), at.fitted
    kept = (b := fit.b[problem.penalized]) != 0
    ridges = np.full(kept.sum(), noise * kept.sum() / max(b @ b, 1e-300))
    F, prior = _design(problem, problem.penalized[kept], ridges)
    normal = _Normal(problem, at.terms, F, prior, 0 * prior, fitted, 0 * fitted, at.ratios)
    normal.variance = noise
    choice = len(set(problem.sparse.group_of[kept])) * math.log(len(problem.sparse.group_sizes))
    return normal.criterion(fit.ratios) - np.log(ridges).sum() + 2 * choice


class _Normal:
    """The linear mixed model that has the likelihood's score and curvature at `fitted`.

    The coefficients of `F` count from their `origin`, whose fit is part of what is `held`.
    """

    def __init__(
        self,
        problem: Problem,
        terms: GaussianTerms,
        F: Floats,
        prior: Floats,
        origin: Floats,
        fitted: Floats,
        held: Floats,
        ratios: Floats,
    ) -> None:
        rows, self._terms, self._prior = Rows.of(problem), terms, prior
        self.metric: Metric = rows.metric(fitted, sparse=bool(terms.clusters))
        self.variance = (
            problem.known_variance if problem.family.is_quadratic else rows.likelihood.variance
        )
        self._spare = max(problem.n - len(prior), 1.0)
        metric, skew = self.metric, np.zeros(len(fitted))
        self._clusters = ClusterColumns(terms, metric) if terms.clusters else None
        if self._clusters and not problem.family.has_noise:
            factor, scale = self._clusters.factor(ratios)
            skew = rows.likelihood.skewness(rows.y, rows.weights, fitted + rows.offset)
            skew = -skew * metric.root * factor.variances(self._clusters.contrasts @ scale) / 2
        residual = metric.residual(rows.score(fitted))
        self.response = metric.whiten(fitted) + residual + skew
        axes = [terms.background.Z] if terms.background else []
        dense = metric.whiten(np.column_stack([*axes, F, fitted - held, skew]))
        dense[:, -2], dense[:, -1] = dense[:, -2] + residual + skew, skew
        self._gram, self._rank = dense.T @ dense, dense.shape[1] - len(prior) - 2
        self._gram[self._rank : -2, -2] -= prior * origin
        self._gram[-2, -2] += prior @ origin**2
        self._cross = self._clusters.Z.T @ dense if self._clusters else None
        squares = self._clusters.Z.power(2).sum(axis=0) if self._clusters else np.empty(0)
        owners = self._clusters.owners if self._clusters else np.empty(0)
        largest = [squares[owners == t].max() for t in range(len(terms.clusters))]
        largest += [self._gram.diagonal()[: self._rank].max()] if terms.background else []
        self._noise = 1 / np.maximum(largest, 1e-100)

    def _factorise(self, ratios: Floats) -> tuple[float, Any, Any, Floats, Floats]:
        """Integrate out the clusters, and then the background and the columns."""
        gram, clusters, taken, total = self._gram.copy(), None, None, 0.0
        if self._clusters:
            clusters = factor, scale = self._clusters.factor(ratios)
            taken, total = factor.solve(scale @ self._cross), factor.log_determinant
            gram -= taken.T @ taken
        r, k = self._rank, len(gram) - 2
        gram[:r] *= ratios[-1]
        gram[:, :r] *= ratios[-1]
        # Copies of a column are held apart by a ridge that is far below any information.
        ridge = self._prior + 1e-12 * self._gram.diagonal()[r:k]
        gram[range(k), range(k)] += np.append(np.ones(r), ridge)
        root = linalg.cholesky(gram[:k, :k], lower=True, check_finite=False)
        solved = linalg.solve_triangular(root, gram[:k, k:], lower=True, check_finite=False)
        left = gram.diagonal()[k:] - (solved**2).sum(axis=0)
        return total + 2 * np.log(root.diagonal()).sum(), left, (clusters, taken), root, solved

    def criterion(self, ratios: Floats) -> float:
        """Return minus twice the restricted log likelihood, up to a constant."""
        total, (misfit, skew), *_ = self._factorise(ratios)
        if self._terms.background:  # it can fit every row, so only its prior bounds it
            log_ratio = math.log(ratios[-1] + 1e-100)
            total -= 2 * (self._terms.log_prior(log_ratio) - log_ratio)
        if self.variance:
            return total + (misfit - skew) / self.variance
        return total + self._spare * math.log(max(misfit, 1e-15 * self._gram[-2, -2], 1e-300))

    def best(self, start: Floats) -> Floats:
        """Return the ratios that minimise it. The scale is logarithmic, but reaches 0."""
        from scipy.optimize import minimize

        x, top = np.log1p(np.minimum(start**2 / self._noise, _LARGEST)), math.log(_LARGEST)
        # Rounding errors grow with the variances, and far above the optimum they hide the slope.
        for _ in range(math.ceil(top / _STRIDE)):
            highest = np.minimum(x + _STRIDE, top)
            step = max(_STEP, 1e-8 * math.exp(x.max() / 2))
            x = minimize(
                lambda x: self.criterion(np.sqrt(np.expm1(x) * self._noise)),
                x,
                method="L-BFGS-B",
                bounds=[(0, each) for each in highest],
                options={"eps": step, "gtol": 2e-3, "ftol": 1e-11, "maxiter": 60, "maxls": 10},
            ).x
            if (x < highest - 1).all():
                break
        return np.sqrt(np.expm1(x) * self._noise)

    def noise(self, ratios: Floats) -> float:
        """Return the noise variance: the known one, or its estimate."""
        least = 1e-14 * self._gram[-2, -2]
        return self.variance or max(self._factorise(ratios)[1][0], least) / self._spare

    def degrees_of_freedom(self, ratios: Floats) -> float:
        """Return those of the Gaussian terms."""
        low, high = (self._factorise(ratios * math.exp(step))[0] for step in (-1e-3, 1e-3))
        return (high - low) / 4e-3

    def solve(self, ratios: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients' change, and the mode of the effects beside them."""
        _, _, (clusters, taken), root, solved = self._factorise(ratios)
        dense = linalg.solve_triangular(root, solved[:, 0], 1, lower=True, check_finite=False)
        dense[: self._rank] *= ratios[-1]
        u = np.empty(0)
        if self._clusters:
            (factor, scale), u = clusters, np.empty(len(self._clusters.places))
            u[self._clusters.places] = scale @ factor.solve(
                taken @ np.append(-dense, [1, -1]), True
            )
        return dense[self._rank :], np.append(u, dense[: self._rank])

    def variances(self, ratios: Floats) -> Floats:
        """Return each effect's posterior variance at unit noise, given the coefficients."""
        _, _, (clusters, _), root, _ = self._factorise(ratios)
        r, found = self._rank, np.empty(0)
        if self._clusters:
            found = np.empty(len(self._clusters.places))
            found[self._clusters.places] = clusters[0].variances(sparse.csr_array(clusters[1]))
        inverse = linalg.solve_triangular(root[:r, :r], np.eye(r), lower=True)
        return np.append(found, ratios[-1] ** 2 * (inverse**2).sum(axis=0))
