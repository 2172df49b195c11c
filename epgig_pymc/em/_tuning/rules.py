"""The rules that choose a threshold and a concavity."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from epgig_pymc._problem import Problem
from epgig_pymc._typing import Bools, Floats
from epgig_pymc.em._tuning.criteria import adaptive_bic, bic, log_chance, robust_dispersion
from epgig_pymc.em._tuning.grid import Grid
from epgig_pymc.em._tuning.selection import Selection
from epgig_pymc.em._tuning.survey import Candidates

RULES = ("auto", "cv", "cv1se", "bic", "ebic")
# Held-out deviances this close count as tied. Similar fits have so small a paired error that the
# best of many would otherwise seem clearly best by chance.
_TIE = 8.0
_CLEAR_LEAD = 4.0  # standard errors by which the best of all candidates must beat the empty model
_OPTIMISM = 2.5  # held-out error over the noise variance that a fit claims
_UNLIKELY = math.log(0.01)


def choose(grid: Grid, found: Candidates, rule: str) -> Selection:
    """Apply `rule` to the candidates."""
    problem, sizes = grid.solver.problem, found.path.n_nonzero()
    usable = found.unconverged == found.unconverged.min()
    errors = np.zeros(len(sizes))
    if found.n_folds:
        criterion, scores = f"cross-validated {problem.likelihood.criterion}", found.loss.copy()
        errors = found.unit * np.sqrt(np.maximum(found.covariance.diagonal(), 0.0))
    else:
        criterion = rule.upper()
        scores = bic(problem, found.path, found.df, extended=rule == "ebic")
        usable &= _far_from_saturation(grid, found) | (found.df == found.df[usable].min())
    scores[~usable] = math.nan
    chosen = _first_minimum(scores)
    if rule == "cv1se":
        close = scores <= scores[chosen] + errors[chosen]
        chosen = _first_minimum(np.where(close & (sizes == sizes[close].min()), scores, math.nan))
    elif rule == "auto":
        errors = _paired_errors(found, chosen)
        chosen = _automatic(grid, found, np.where(fits_noise(problem, found), math.nan, scores))
    return Selection(
        rule=rule,
        criterion=criterion,
        thresholds=found.thresholds,
        concavities=found.concavities,
        scores=scores,
        standard_errors=errors,
        n_nonzero=found.path.n_features(problem),
        unconverged=found.unconverged,
        chosen=chosen,
        n_folds=found.n_folds,
    )


def _paired_errors(found: Candidates, i: int) -> Floats:
    """Return the standard error of each held-out loss less candidate `i`'s."""
    spread = found.covariance.diagonal() - 2 * found.covariance[i] + found.covariance[i, i]
    return found.unit * np.sqrt(np.maximum(spread, 0.0))


def _automatic(grid: Grid, found: Candidates, scores: Floats) -> int:
    """Return the best adaptive BIC among the candidates that the folds cannot tell apart."""
    problem, sizes = grid.solver.problem, found.path.n_nonzero()
    if np.isnan(scores).all():
        return 0
    best = _first_minimum(scores)
    noise = problem.likelihood.dispersion(scores[best])
    close = scores <= scores[best] + np.maximum(
        _paired_errors(found, best), _TIE * noise / problem.n
    )
    chosen = _first_minimum(np.where(close, found.df, math.nan))
    if (judged := close & _far_from_saturation(grid, found)).any():
        empty = grid.solver.empty.modes.rss[0]
        if grid.solver.sample.narrows:
            noise = robust_dispersion(problem, found.path, best)
        chosen = _first_minimum(adaptive_bic(problem, found.path, found.df, empty, judged, noise))
    ordinary = np.where(found.is_joint, math.nan, scores)
    if np.array_equal(ordinary, scores, equal_nan=True) or np.isnan(ordinary).all():
        return chosen
    # A stepwise start flatters the BIC, so it must predict clearly better, or be far sparser.
    other = _automatic(grid, found, ordinary)
    margin = _paired_errors(found, other)[chosen] * (1 if 2 * sizes[chosen] <= sizes[other] else -1)
    return chosen if found.is_joint[chosen] and scores[chosen] < scores[other] + margin else other


def fits_noise(problem: Problem, found: Candidates) -> Bools:
    """Return where a fit claims far less noise than there seems to be, and chance explains that.

    With few rows and many columns, some columns fit pure noise closely, and by luck they can do
    well in the folds too.
    """
    n, df, loss = problem.n, found.df, found.path.loss
    best = int(np.nanargmin(found.loss))
    lead = found.loss[0] - found.loss[best]
    if problem.known_variance is not None or lead > _CLEAR_LEAD * _paired_errors(found, best)[0]:
        return np.zeros(len(df), bool)
    claimed = loss / np.maximum(n - df, 1.0) * problem.scaling.y_scale**2
    apparent = min(claimed[0], found.loss[best]) if found.n_folds else claimed[0] / _OPTIMISM
    return (_OPTIMISM * claimed < apparent) & (log_chance(problem, found.path, df) > _UNLIKELY)


def _far_from_saturation(grid: Grid, found: Candidates) -> Any:
    """Return where an information criterion holds: it is unbounded as a fit nears the data."""
    problem, n = grid.solver.problem, grid.solver.rules.n
    return (found.df <= n / 2) | (len(problem.penalized) + len(problem.free) <= 0.8 * n)


def _first_minimum(scores: Floats) -> int:
    """Return the first score that only rounding can tell from the smallest."""
    least = np.nanmin(scores)
    return int(np.argmax(scores <= least + 1e-9 * abs(least)))
