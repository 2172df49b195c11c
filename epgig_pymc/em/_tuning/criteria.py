"""Information criteria of the modes along a path. Smaller is better."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import betainc, betaln, chdtrc

from epgig_pymc._leastsquares.columns import columns_of
from epgig_pymc._leastsquares.newton import Rows
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._utils.types import Bools, Floats
from epgig_pymc.em._engine.path import SolutionPath


def bic(problem: Problem, path: SolutionPath, df: Floats, extended: bool) -> Floats:
    """Return the BIC, or the extended BIC of Chen and Chen (2008) at their gamma = 1."""
    score = _misfit(problem, path)[0] + df * math.log(max(problem.n, 2.0))
    return score + _multiplicity(problem, path, df) if extended else score


def adaptive_bic(
    problem: Problem,
    path: SolutionPath,
    df: Floats,
    empty_loss: float,
    eligible: Bools,
    dispersion: float,
) -> Floats:
    """Return the criterion of ``select="auto"``: an extended BIC that adapts to the data.

    A term costs ``log(max(n, F))``, with F the F statistic of the best `eligible` fit at the
    price ``log(n)``. That is a g-prior's price with g estimated: beside strong signals a weak one
    is less credible. A kept group pays for all its columns. The extension has the least weight
    at which Chen and Chen prove consistency. A loss that is not quadratic is divided by its
    `dispersion`.
    """
    n, total = max(problem.n, 2.0), max(len(problem.sparse.live_groups), 2)
    misfit, noise = _misfit(problem, path)
    if not problem.family.is_quadratic:
        misfit, noise = path.loss / dispersion, dispersion
    terms = df - len(problem.free) - problem.fit_intercept
    if problem.sparse.mixing.q <= 1:
        groups, kept = path.kept_groups(problem)
        sizes = problem.sparse.group_sizes[np.searchsorted(problem.sparse.live_groups, groups)]
        terms = kept @ sizes.astype(float)
    weight = max(0.0, 1 - math.log(n) / (2 * math.log(total)))
    rest = np.where(eligible, misfit + weight * _multiplicity(problem, path, df), math.nan)
    f_statistics = (empty_loss - path.loss) / np.maximum(terms, 1) / noise
    return rest + terms * math.log(max(n, f_statistics[np.nanargmin(rest + terms * math.log(n))]))


def fitted_at(problem: Problem, path: SolutionPath, i: int) -> Floats:
    """Return the working linear predictor of mode `i`, without the offset."""
    everyone = np.arange(len(problem.y))
    return columns_of(problem, everyone, path.which).times(path.b[i]) + path.intercept[i]


def robust_dispersion(problem: Problem, path: SolutionPath, i: int) -> float:
    """Return how far a null column lowers a robust loss, by the sandwich formula at mode `i`.

    Outliers call for heavy tails, under which normal noise in the other rows passes for signal.
    """
    rows, fitted = Rows.of(problem), fitted_at(problem, path, i)
    step = 0.1 * math.sqrt(variance := rows.likelihood.variance)
    bend = np.sum(rows.score(fitted - step) - rows.score(fitted + step)) / (2 * step)
    squares = rows.score(fitted) ** 2 / np.where(rows.weights, rows.weights, 1.0)
    return max(squares.sum() / bend, variance) if bend > 0 else variance


def log_chance(problem: Problem, path: SolutionPath, df: Floats, dispersion: float) -> Floats:
    """Bound the log probability that some model of each size fits pure noise so well.

    The first mode is the empty model. A fit is judged by the share of the loss that it leaves, and,
    unless the noise is unknown, by the fall in the loss over its `dispersion`.
    """
    spare, used = np.maximum(problem.n - df, 0.5), np.maximum(df - df[0], 1.0)
    share = np.minimum(path.loss / max(path.loss[0], 1e-300), 1.0)
    tail = betainc(spare / 2, used / 2, share)
    if unit := problem.known_variance if problem.family.is_quadratic else dispersion:
        tail = np.minimum(tail, chdtrc(used, path.loss[0] * (1 - share) / unit))
    return _multiplicity(problem, path, df) / 2 + np.log(tail + 1e-300)


def _misfit(problem: Problem, path: SolutionPath) -> tuple[Floats, Floats | float]:
    """Return minus twice the log-likelihood, up to a constant, and the working noise variance."""
    if (known := problem.known_variance) is not None:
        return path.loss / known, known
    # Below the floor, the RSS is rounding error.
    noise = np.maximum(path.loss / problem.n, 1e-22 * problem.scaling.y_spread**2)
    return problem.n * np.log(noise * problem.scaling.y_scale**2), noise


def _multiplicity(problem: Problem, path: SolutionPath, df: Floats) -> Floats:
    """Return twice the log of the number of models of each size, held level beyond its peak."""
    total, kept = len(problem.sparse.live_groups), path.kept_groups(problem)[1].sum(axis=1)
    if problem.sparse.mixing.q > 1:  # a column that is shrunk to nearly nothing counts as little
        kept = np.minimum(kept, np.rint(df - len(problem.free) - problem.fit_intercept).astype(int))
    kept = np.minimum(kept, total // 2)
    return -2 * (np.log1p(total) + betaln(kept + 1, total - kept + 1))
