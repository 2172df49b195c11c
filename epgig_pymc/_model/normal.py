"""A normal approximation of the likelihood at a pilot fit, for `whitening`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from epgig_pymc._leastsquares.columns import Columns, combinations, products
from epgig_pymc._leastsquares.mixed import Mixed
from epgig_pymc._leastsquares.newton import Rows
from epgig_pymc._linalg.metric import Metric
from epgig_pymc._linalg.spectrum import svd, without
from epgig_pymc._model.whitening import Conditional, Quadratic
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.units import features_of
from epgig_pymc._utils.types import Bools, Floats, Ints
from epgig_pymc.data.scaling import column_moments

_AFFORDABLE = 8e6  # columns times directions squared: about a millisecond per gradient
_MOST_ELEMENTS = 2e7  # of a dense copy of X
_MOST_FACTORS, _MOST_COLUMNS = 16, 64
_EASY = 0.1, 4.0  # eigenvalues of the columns' correlations that NUTS copes with unaided
_CLEAR, _SURE = 4.0, 6.0  # standard errors
_DECISIVE = 30.0  # a log likelihood ratio
_LEAST_CURVATURE = 0.04  # of the typical one, up to 1: separable classes would leave none at all
_ROUNDING = 1e-13  # of a column's sum of squares; it bounds the condition of the Cholesky factor


class Normal(NamedTuple):
    """Each block is conditional on those before it, with those after it integrated out."""

    penalized: Quadratic
    free: Conditional
    intercept: Conditional
    clear: Bools  # the penalized coefficients that are far from 0

    @classmethod
    def placeholder(cls, problem: Problem) -> Normal:
        """Return one with the right shapes, and no knowledge of the data."""
        free, level = (
            Conditional(np.zeros(k), np.zeros((k, 0)), np.eye(k), np.zeros(k))
            for k in (len(problem.free), 1)
        )
        p = len(problem.penalized)
        return cls(Quadratic.independent(np.ones(p)), free, level, np.zeros(p, bool))


def approximate(
    problem: Problem, b: Floats, intercept: float, variance: float, mixed: Mixed | None = None
) -> Normal:
    """Expand the log-likelihood at these working coefficients, one for every column.

    The terms of a `mixed` fit are integrated out.
    """
    rows, penalized = Rows.of(problem), problem.penalized
    fitted = combinations(problem, b[None])[0] + intercept
    least = _LEAST_CURVATURE * min(problem.information, 1.0) * rows.weights
    if rows.likelihood.has_noise:  # an outlier has none, and should not be given any
        least = 0 * least
    curvature = np.maximum(rows.curvature(fitted), least)
    metric = rows.metric(fitted, curvature, sparse.issparse(problem.data.X))
    residual = metric.residual(rows.score(fitted))
    if mixed:
        metric, response = mixed.marginal()
        residual = response - metric.whiten(fitted)
    root = metric.root
    taken = np.empty((0, len(root)))  # an orthonormal basis of what is integrated out

    def integrate(columns: Floats, at: Floats, prior_sd: Floats, given: Ints) -> Conditional:
        nonlocal taken
        columns = without(taken, metric.whiten(columns * prior_sd).T)
        axes, size, basis = np.linalg.svd(columns, full_matrices=len(at) > len(root))
        size = np.append(size, np.zeros(len(at) - len(size)))
        axes, rank = prior_sd[:, None] * axes, _rank(size)
        inverse, basis = axes[:, :rank] / size[:rank], basis[:rank]
        slopes = inverse @ _overlaps(problem, metric, basis)[:, given]
        taken = np.vstack([taken, basis])
        centre = at + inverse @ (basis @ residual) + slopes @ b[given]
        return Conditional(centre, slopes, axes, size**2)

    _, free, level, _ = Normal.placeholder(problem)
    if problem.fit_intercept:
        ones, sd = np.ones((len(root), 1)), np.array([problem.unpenalized.intercept_sd])
        level = integrate(ones, np.array([intercept]), sd, np.append(penalized, problem.free))
    if len(problem.free):
        free = integrate(
            problem.columns(problem.free), b[problem.free], problem.unpenalized.sd, penalized
        )

    squares = _squares(problem, metric)
    basis = _directions(problem, b, np.sqrt(variance), metric, taken, np.sqrt(squares))
    known = np.vstack([taken, basis])
    vectors = np.vstack([known, without(known, residual[None])])
    overlaps, b = _overlaps(problem, metric, vectors)[:, penalized], b[penalized]
    diagonal = np.maximum(squares - (overlaps[:-1] ** 2).sum(axis=0), _ROUNDING * squares)
    factor = np.ascontiguousarray(overlaps[len(taken) : -1].T)
    target = basis @ residual + b @ factor
    quadratic = Quadratic(diagonal, overlaps[-1] + diagonal * b, factor, target)
    return Normal(quadratic, free, level, _clear(quadratic, b / np.sqrt(variance), problem.n))


def _clear(known: Quadratic, b: Floats, n: float) -> Bools:
    """Tell which coefficients stay far from 0 even if other columns may take over their effect.

    The nulls must also rule out a prior that gives all coefficients that size, since it would tie
    the scales together in a funnel. Each null counts against it by the log of the size.
    """
    norms = np.sqrt(known.diagonal + (known.factor**2).sum(axis=1))
    sizes, clear = np.abs(b) * norms, np.zeros(len(b), bool)
    if len(rivals := np.argsort(-sizes, kind="stable")[: min(2 * _MOST_COLUMNS, int(n / 3))]):
        unit = known.factor[rivals] / norms[rivals, None]
        own = known.diagonal[rivals] / norms[rivals] ** 2 + _ROUNDING * len(rivals)
        inflation = np.sqrt(np.linalg.inv(np.diag(own) + unit @ unit.T).diagonal())
        least = max(_SURE, np.exp(_DECISIVE / (np.count_nonzero(sizes < 2) or 0.5)))
        clear[rivals] = sizes[rivals] > inflation * least
    return clear


def _overlaps(problem: Problem, metric: Metric, vectors: Floats) -> Floats:
    """Return every whitened column's product with each row of `vectors`."""
    return products(problem, metric.adjoint(vectors.T).T)


def _squares(problem: Problem, metric: Metric) -> Floats:
    """Return each penalized column's sum of squares, once whitened."""
    if not metric.is_diagonal:
        columns = Columns(problem, np.arange(len(metric.root)), problem.penalized)
        matrix = problem.columns(problem.penalized) if problem.has_terms else columns.matrix
        return metric.weights @ metric.contrast(matrix) ** 2
    mean, sd = column_moments(problem.data.X, metric.weights)
    spread = np.hypot(sd, mean - problem.scaling.x_center) / problem.scaling.x_scale
    return (metric.weights.sum() * spread**2)[problem.penalized]


def _rank(singular_values: Floats) -> int:
    return int(np.count_nonzero(singular_values > 1e-9 * singular_values.max(initial=0.0)))


def _directions(
    problem: Problem, b: Floats, sigma: float, metric: Metric, taken: Floats, norms: Floats
) -> Floats:
    """Return an orthonormal basis, over the rows, of the directions to treat exactly.

    These are all if that is affordable and needed. Otherwise they are any factors that many
    columns share, and the strongest columns of the fit if they are collinear.
    """
    penalized, root = problem.penalized, metric.root
    n, p = int(np.count_nonzero(root)), len(penalized)
    if not p:
        return taken[:0]
    if min(n, p) ** 2 * p <= _AFFORDABLE and len(root) * p <= _MOST_ELEMENTS:
        unit = without(taken, metric.whiten(problem.columns(penalized)).T / norms[:, None])
        _, size, basis = svd(unit)
        easy = p < n and _EASY[0] < size[-1] ** 2 and size[0] ** 2 < _EASY[1]
        return basis[: 0 if easy else min(_rank(size), int(np.sum(size**2 > _ROUNDING / 100)))]

    basis = np.random.default_rng(0).normal(size=(min(_MOST_FACTORS, n, p), len(root)))
    mixed = np.zeros((len(basis), len(b)))
    for _ in range(4):  # power iterations
        mixed[:, penalized] = _overlaps(problem, metric, basis)[:, penalized] / norms**2
        image = without(taken, metric.whiten(combinations(problem, mixed).T).T)
        _, eigenvalues, basis = svd(image)
    by_chance = (1 + np.sqrt(p / n)) ** 2  # the largest eigenvalue of independent columns
    factors = basis[eigenvalues > _EASY[1] / 2 * by_chance]
    strongest = np.argsort(-np.abs(b[penalized]) * norms)[:_MOST_COLUMNS]
    strongest = strongest[(np.abs(b[penalized]) * norms)[strongest] > _CLEAR * sigma]
    features = features_of(problem, penalized)  # a feature's classes are collinear
    strongest = np.flatnonzero(np.isin(features, features[strongest]))[: 2 * _MOST_COLUMNS]
    columns = metric.whiten(problem.columns(penalized[strongest])).T / norms[strongest, None]
    columns = without(taken, columns)
    if np.linalg.svd(columns, compute_uv=False).min(initial=1.0) ** 2 > _EASY[0]:
        return factors
    _, size, basis = svd(np.vstack([factors, columns]))
    return basis[: _rank(size)]
