"""Whether a plain dense fit explains what a sparse one leaves."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from epgig_pymc._leastsquares.columns import Columns
from epgig_pymc._leastsquares.newton import Rows
from epgig_pymc._leastsquares.stepwise import Suspects
from epgig_pymc._linalg.spectrum import svd
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.units import features_of
from epgig_pymc._utils.types import Floats, Ints
from epgig_pymc.data.hashing import merge_copies

MOST_ROWS = 500  # ample to see a shortfall that matters, and it bounds the cost
_FAR_LESS = 0.2  # the share of the residual variance that has to be predictable
_CHANCE = 20.0  # in deviance; noise reaches about half of it under the best of the ridges
_SIGNIFICANT = 3.0  # twice a log likelihood ratio that noise passes about once in 25 times
_LEAST_SPARE = 0.15  # of the degrees of freedom
_EXACT = 1e-20  # of y's variance: a fit that leaves less has missed nothing
_RIDGES = 10.0 ** np.arange(-24, 1.1, 0.5)  # over the largest squared singular value

Folds = Sequence[tuple[Floats, Floats]]


class Shortfall(NamedTuple):
    """The `share` of the residual variance that is predictable, mostly from these `columns`."""

    share: float
    columns: Ints


def shortfall(
    problem: Problem, linear: Floats, variance: float, suspects: Suspects, folds: Folds = ()
) -> Shortfall | None:
    """Regress the residuals of a working linear predictor on all columns, by ridge regression.

    It is judged on rows that it has not seen: one at a time, and then in the user's `folds`, which
    know what rows belong together. `variance` is the noise variance that the fit claims.
    """
    if problem.background:  # it is the dense fit
        return None
    found = _residuals(problem, linear)
    rows, root, residual = found[:3]
    if (left := np.mean(residual**2)) <= _EXACT * problem.scaling.y_spread**2:
        return None
    for which in _column_sets(problem, suspects, len(rows)):
        Z = Columns(problem, rows, which)
        U, size = _spectrum(Z, root, problem.scaling.x_spread[which])
        ridge, error = _best_ridge(found, U, size)
        if left - error <= _bar(problem, found) * max(float(left), variance * found.noise):
            continue
        if folds and not _holds_in(folds, rows, U * size, residual, ridge):
            continue
        dual = U @ (residual @ U / (size**2 + ridge))
        effects = np.abs(Z.against(root * dual)) / problem.scaling.x_spread[which]
        order = np.argsort(-effects)[: np.count_nonzero(effects > effects.max() / 5)]
        return Shortfall(1 - error / left, which[order])
    return None


def has_dense_signal(problem: Problem, linear: Floats) -> bool:
    """Test the residuals of a working linear predictor for normal effects of all columns.

    Those miss a signal in the fine differences of collinear columns, which a ridge predicts.
    """
    found = _residuals(problem, linear)
    rows, root, residual = found[:3]

    def spectrum(which: Ints) -> tuple[Floats, Floats]:
        return _spectrum(Columns(problem, rows, which), root, problem.scaling.x_spread[which])

    U, size = spectrum(problem.penalized)
    spectra = [(U, size)]
    if len(problem.free):
        spectra.append(spectrum(np.append(problem.penalized, problem.free)))
    error = min(_best_ridge(found, *each)[1] for each in spectra)
    if error < (1 - _bar(problem, found)) * np.mean(residual**2):
        return True
    signal = size**2 / (_RIDGES[_RIDGES > 1e-7, None] * size.max(initial=0.0) ** 2)
    left = 1 - signal / (1 + signal) @ (residual @ U) ** 2 / max(residual @ residual, 1e-300)
    ratios = -(len(rows) - 1) * np.log(np.maximum(left, 1e-300)) - np.log1p(signal).sum(axis=1)
    return bool(ratios.max() > _SIGNIFICANT)


def _best_ridge(found: _Residuals, U: Floats, size: Floats) -> tuple[float, float]:
    """Return the ridge that best predicts each row from the others, and its mean squared error."""
    residual, ridges = found.values, _RIDGES[:, None] * size.max(initial=0.0) ** 2
    kept = size**2 / (size**2 + ridges + 1e-300)
    spare = 1 - kept @ U.T**2 - found.leverage
    misses = (residual - kept * (residual @ U) @ U.T) / np.maximum(spare, 1e-300)
    errors = np.mean(np.where(spare > 1e-9, misses, residual) ** 2, axis=1)
    # Near interpolation a few directions set every row's error, and can be small by chance.
    best = int(np.where(spare.mean(axis=1) < _LEAST_SPARE, math.inf, errors).argmin())
    return ridges[best, 0], errors[best]


def _bar(problem: Problem, found: _Residuals) -> float:
    """Return the share of the residual variance that a ridge has to predict."""
    return max(_FAR_LESS, -math.expm1(-_CHANCE / min(len(found.rows), problem.n)))


class _Residuals(NamedTuple):
    rows: Ints
    root: Floats  # of their weights
    values: Floats
    leverage: Floats | float  # of the intercepts
    noise: float  # their variance, over that of the working noise


def _residuals(problem: Problem, linear: Floats) -> _Residuals:
    rows = np.flatnonzero(problem.data.weights)
    if len(rows) > MOST_ROWS:
        rows = np.sort(np.random.default_rng(0).choice(rows, MOST_ROWS, replace=False))
    # A row must not be predicted from its own copy.
    data = problem.data
    first, weights = merge_copies(data.X[rows], data.y[rows], data.weights[rows])
    rows, root = rows[first], np.sqrt(weights / weights.mean())
    whole, fitted = Rows.of(problem), linear - problem.offset
    score, curvature = (
        f(fitted)[rows] / data.weights[rows] for f in (whole.score, whole.curvature)
    )
    # Large counts vary the most, and must not drown the other rows.
    extra = np.maximum(curvature / problem.information, 1.0)
    noise, residual = np.mean(root**2 * curvature / extra), root * score / np.sqrt(extra)
    # Unless a row's leverage counts its intercept, residuals that sum to 0 predict each other.
    level, leverage = rows % (problem.by_class.count if problem.by_class else 1), 0.0
    if problem.fit_intercept or problem.has_intercept:
        totals = np.bincount(level, root**2)[level]
        leverage = root**2 / totals
        if not problem.family.is_quadratic:
            residual -= root * np.bincount(level, root * residual)[level] / totals
    return _Residuals(rows, root, residual, leverage, float(noise))


def _column_sets(problem: Problem, suspects: Suspects, n: int) -> Iterator[Ints]:
    """Yield the columns to try. Beside many others, a ridge shrinks fine differences away."""
    live = np.flatnonzero(problem.scaling.live)
    live = live[features_of(problem, live) < problem.given.X.shape[1]]
    if suspects.joint and suspects.joint.n_kept:
        yield np.union1d(suspects.joint.columns, problem.free)
    if 0 < len(collinear := np.unique(suspects.contrasts.indices)) <= min(n, len(live)) / 2:
        yield collinear
    if len(live):
        yield live


def _spectrum(Z: Columns, root: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """Return the left singular vectors and values of the weighted columns at equal spread."""
    n, p = Z.matrix.shape
    if p <= n:
        dense = Z.matrix.toarray() - Z.center if Z.is_sparse else Z.matrix
        return svd(dense / spread * root[:, None])[:2]
    scaled = Z.matrix @ sparse.diags_array(1 / spread) if Z.is_sparse else Z.matrix / spread
    kernel, cross = scaled @ scaled.T, scaled @ (center := Z.center / spread)
    kernel = (
        (kernel.toarray() if Z.is_sparse else kernel) - cross - cross[:, None] + center @ center
    )
    squares, U = np.linalg.eigh(kernel * np.outer(root, root))
    kept = squares > 1e-13 * squares[-1]
    return U[:, kept], np.sqrt(squares[kept])


def _holds_in(folds: Folds, rows: Ints, scores: Floats, residual: Floats, ridge: float) -> bool:
    """Tell whether the ridge regression on these scores predicts far better than zero."""
    before = after = 0.0
    for train, test in ((a[rows] > 0, b[rows] > 0) for a, b in folds):
        U, size, V = svd(scores[train])
        fitted = scores[test] @ (size / (size**2 + ridge) * (residual[train] @ U) @ V)
        before += np.sum(residual[test] ** 2)
        after += np.sum((residual[test] - fitted) ** 2)
    return after < (1 - _FAR_LESS) * before
