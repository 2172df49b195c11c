"""EM on a subset of the groups, with all other coefficients held at zero."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from epgig_pymc._leastsquares.columns import Columns, columns_of
from epgig_pymc._leastsquares.newton import Rows, finite
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._utils.memory import require_memory
from epgig_pymc._utils.types import Bools, Floats, Ints
from epgig_pymc.em._engine.loop import Data, Modes, run_em
from epgig_pymc.em._engine.state import Density, Iterate, Rules, Schedule
from epgig_pymc.em._engine.wide import Factor
from epgig_pymc.special import gig_inverse_mean

POLE = 1e-30  # a density with a pole is capped at this value of sum(|b|**q) / variance
_STEADY, _NARROWER = 0.97, 0.8  # ratios of variances


class Point(NamedTuple):
    """Working coefficients, stored sparsely."""

    members: Ints  # ascending positions in ``problem.penalized``
    b: Floats  # the members', then the unpenalized ones, then any intercept that is fitted
    variance: float


class Sample:
    """The rows that count, and the parts of the posterior that no working set changes."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.rows = np.flatnonzero(problem.data.weights)
        self.likelihood, self.y, self.weights, self.offset = Rows.of(problem, self.rows)
        self.ones = problem.has_level
        # A narrow loss with many modes takes every row of a poor fit for an outlier. So its scale
        # starts wide, and follows the residuals down to the known one.
        self.narrows = self.likelihood.convex() is not self.likelihood
        self.precision = problem.unpenalized.sds(self.ones) ** -2.0
        self.total = problem.n * problem.scaling.y_spread**2
        mixing, known = problem.sparse.mixing, problem.known_variance
        index, scatter, rate = problem.variance_prior
        self.power = problem.n / 2 + len(problem.penalized) / mixing.q + 1 - index
        least = max(scatter, 1e-18 * self.total) / (4 * self.power)
        self.bounds = (least, math.inf) if known is None else (known, known)
        self.pole = bool(
            mixing.beta == 0 and (mixing.gamma <= problem.sparse.group_sizes / mixing.q).any()
        )
        scalars = mixing.q, POLE * self.pole, self.power, scatter, rate, *self.bounds
        self.scalars = tuple(map(float, scalars))

    def at(self, variance: float | None) -> Any:
        """Return the likelihood as wide as this noise variance, if that matters."""
        if self.narrows and variance and variance > self.bounds[0]:
            return replace(self.likelihood, variance=variance)
        return self.likelihood

    def residuals(self, linear: Floats, variance: Any = None) -> Floats:
        """Return the weighted residuals of a linear predictor, or of each row of `linear`."""
        if self.narrows and linear.ndim > 1:
            return np.array(list(map(self.residuals, linear, variance)))
        return self.at(variance).score(self.y, self.weights, linear)

    def loss(self, linear: Floats, variance: float | None = None) -> float:
        """Return the residual sum of squares, or the deviance."""
        return self.at(variance).loss(self.y, self.weights, linear)

    def variance_at(self, rss: float) -> float:
        """Return a variance to start from."""
        if self.narrows:
            return max(self.total / self.problem.n, self.bounds[0])
        return min(max(rss / (2 * self.power), self.bounds[0]), self.bounds[1])

    def narrowed(self, linear: Floats, variance: float, df: Any) -> float:
        """Return the variance that suits these residuals, if that is clearly smaller."""
        new, spare = variance, max(self.problem.n - df, 1.0)
        for _ in range(self.narrowings(variance)):
            if new <= self.bounds[0]:
                break
            last, new = new, self.residuals(linear, new) @ (self.y - linear) / spare
            if new > _STEADY * last:
                return new if new < _NARROWER * variance else variance
        return self.bounds[0]

    def narrowings(self, variance: float) -> int:
        """Return a bound on how often this variance can fall by more than `_STEADY`."""
        span = math.log(finite(variance, "EM")) - math.log(self.bounds[0])
        return max(math.ceil(span / -math.log(_STEADY)), 0) + 1


class WorkingSet:
    """A quadratic loss on the `chosen` groups and the unpenalized columns."""

    most_unscreened = 1000  # columns of tall data, whose one Gram matrix replaces every pass over X
    points_at_once = 61  # the RSS is updated in between, and keeps only so many digits of its fall
    room = 64  # zero columns that screening takes in, or half as many as there are others
    unit = 0.0  # `Rules.unit` per root of an observation

    def __init__(self, sample: Sample, chosen: Bools) -> None:
        problem, self.sample, self.chosen = sample.problem, sample, chosen
        self.members = np.flatnonzero(chosen[problem.sparse.group_of])
        self.which = np.concatenate([problem.penalized[self.members], problem.free])
        self.size = len(self.which) + sample.ones
        self.wide = problem.sparse.mixing.q > 1 and len(self.members) > max(len(sample.rows), 64)
        side = len(sample.rows) if self.wide else self.size
        cure = "use q <= 1, with a threshold and a start that leave fewer coefficients nonzero"
        require_memory(
            24 * side * (self.size if problem.by_class else side),  # classes fill in sparse columns
            f"EM's {side:,} x {side:,} system",
            f"merge rare classes, or {cure}" if problem.by_class else cure,
        )
        self.columns: Any = (Columns if self.wide else columns_of)(
            problem, sample.rows, self.which, sample.ones
        )
        group, precision = np.zeros(self.size, np.intp), np.zeros(self.size)
        group[: len(self.members)] = (np.cumsum(chosen) - 1)[problem.sparse.group_of[self.members]]
        precision[len(self.members) :] = sample.precision
        term = problem.sparse
        gamma, size = term.mixing.gamma[chosen], term.group_sizes[chosen].astype(float)
        if not len(gamma):  # unpenalized columns need some group to point at
            gamma, size = np.array([problem.sparse.mixing.index]), np.ones(1)
        self.density = Density(group, precision, gamma, size, *sample.scalars)
        self._quadratic: tuple[Data, Floats] | None = None

    def embed(self, point: Point) -> Floats:
        """Return the coefficients of `point`, whose nonzero ones must be in this set."""
        b, count = np.zeros(self.size), len(point.members)
        kept = np.flatnonzero(point.b[:count])
        b[np.searchsorted(self.members, point.members[kept])] = point.b[kept]
        b[len(self.members) :] = point.b[count:]
        return b

    def linear(self, b: Floats) -> Floats:
        """Return the linear predictor of a vector `b`, or of each row."""
        return self.columns.times(b) + self.sample.offset

    def weights(self, b: Floats, variance: float, beta: float, alpha: float) -> Floats:
        """Return the members' E-step weights, for reporting."""
        d, count = self.density, len(self.members)
        t = np.bincount(d.group[:count], np.abs(b[:count]) ** d.q, len(d.gamma)) / variance
        return gig_inverse_mean(d.gamma - d.size / d.q, beta + t, alpha)[d.group[:count]]

    def _form(self, linear: Floats, curvature: Floats) -> tuple[Data, Floats]:
        columns, sample = self.columns, self.sample
        metric = sample.likelihood.metric(sample.y, linear, curvature, columns.is_sparse)
        if not self.wide:
            gram = columns.gram(metric)
            return (gram,), gram.diagonal().copy()
        csc, center = sparse.csc_array(metric.contrast(columns.matrix)), columns.center
        weights = metric.weights
        diagonal = weights @ csc.power(2) + center * (center * weights.sum() - 2 * (weights @ csc))
        indices, indptr = csc.indices.astype(np.intp), csc.indptr.astype(np.intp)
        return Factor(csc.data, indices, indptr, center, metric.root), diagonal

    def quadratic(self, linear: Floats) -> tuple[Data, Floats]:
        """Return the loss's curvature, and its diagonal."""
        if self._quadratic is None:
            self._quadratic = self._form(linear, self.sample.weights)
        return self._quadratic

    def forget_curvature(self) -> None:
        """Free the matrix that `quadratic` keeps."""
        self._quadratic = None

    def state(self, b: Floats, variance: float, linear: Floats) -> Iterate:
        """Return the exact slope and loss at `b`, whose linear predictor is `linear`."""
        slope = self.columns.against(self.sample.residuals(linear, variance))
        return Iterate(b, slope, float(self.sample.loss(linear, variance)), float(variance))

    def solve(self, start: Point, schedule: Schedule, rules: Rules) -> Modes:
        """Return the mode at each point of `schedule`."""
        b = self.embed(start)
        linear = self.linear(b)
        state, restarted = self.state(b, start.variance, linear), np.zeros(self.size, bool)
        found = run_em(*self.quadratic(linear), state, self.density, schedule, rules, restarted)
        return found.checked()
