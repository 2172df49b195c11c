"""The rules that choose a threshold and a concavity."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from epgig_pymc._leastsquares.dense import MOST_ROWS, has_dense_signal
from epgig_pymc._utils.types import Bools, Floats
from epgig_pymc.em._tuning.candidates import Candidates
from epgig_pymc.em._tuning.criteria import (
    adaptive_bic,
    bic,
    fitted_at,
    log_chance,
    robust_dispersion,
)
from epgig_pymc.em._tuning.grid import Grid
from epgig_pymc.em._tuning.selection import Selection

RULES = ("auto", "cv", "cv1se", "bic", "ebic")
# Held-out deviances this close count as tied. Similar fits have so small a paired error that the
# best of many would otherwise seem clearly best by chance.
_TIE = 8.0
_CLEAR_LEAD = 4.0  # standard errors by which the best of all candidates must beat the empty model
_OPTIMISM = 2.5  # held-out error over the noise variance that a fit claims
_UNLIKELY, _SIGNIFICANT = math.log(0.01), math.log(0.05)


def choose(grid: Grid, found: Candidates, rule: str) -> tuple[Selection, bool]:
    """Apply `rule` to the candidates, and tell whether the one chosen seems to fit noise."""
    problem, sizes = grid.solver.problem, found.path.n_nonzero()
    usable = found.unconverged == found.unconverged.min()
    errors = np.zeros(len(sizes))
    if found.n_folds:
        criterion, scores = f"cross-validated {problem.family.criterion}", found.loss.copy()
        errors = found.unit * np.sqrt(np.maximum(found.covariance.diagonal(), 0.0))
    else:
        criterion = rule.upper()
        scores = bic(problem, found.path, found.df, extended=rule == "ebic")
        usable &= _far_from_saturation(grid, found) | (found.df == found.df[usable].min())
    scores[~usable] = math.nan
    chosen, noisy = _first_minimum(scores), _fits_noise(grid, found)
    if rule == "cv1se":
        close = scores <= scores[chosen] + errors[chosen]
        chosen = _first_minimum(np.where(close & (sizes == sizes[close].min()), scores, math.nan))
    elif rule == "auto":
        errors = _paired_errors(found, chosen)
        chosen = _automatic(grid, found, np.where(noisy, math.nan, scores))
        if chosen and usable[0] and _may_be_all_noise(grid, found):
            chosen = 0
    selection = Selection(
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
    return selection, bool(noisy[chosen])


def _paired_errors(found: Candidates, i: int) -> Floats:
    """Return the standard error of each held-out loss less candidate `i`'s."""
    spread = found.covariance.diagonal() - 2 * found.covariance[i] + found.covariance[i, i]
    return found.unit * np.sqrt(np.maximum(spread, 0.0))


def _dispersion(grid: Grid, found: Candidates, i: int) -> float:
    """Return how far a null column lowers a loss that is not quadratic, beside candidate `i`."""
    if grid.solver.sample.narrows:
        return robust_dispersion(grid.solver.problem, found.path, i)
    return grid.solver.problem.likelihood.dispersion(found.loss[i])


def _leads_clearly(found: Candidates) -> bool:
    """Tell whether the folds leave no doubt that some candidate beats the empty model."""
    best = int(np.nanargmin(found.loss))
    return bool(found.loss[0] - found.loss[best] > _CLEAR_LEAD * _paired_errors(found, best)[0])


def _may_be_all_noise(grid: Grid, found: Candidates) -> bool:
    """Tell whether small, wide data show no sign of any signal, sparse or dense.

    The adaptive BIC alone finds a feature in about one set of pure noise in five, and with so few
    rows it gives that feature a large coefficient. Only a search of concavities is sure to hold
    fits that are hardly shrunk, whose losses show what their columns explain.
    """
    problem, path = grid.solver.problem, found.path
    if not (grid.sharpest and _is_wide(grid)) or problem.n > MOST_ROWS or _leads_clearly(found):
        return False
    if np.nanmin(found.loss) < found.loss[0] / 2:
        return False
    if ((_log_chances(grid, found) < _SIGNIFICANT) & _far_from_saturation(grid, found)).any():
        return False
    return not has_dense_signal(problem, fitted_at(problem, path, 0) + problem.offset)


def _automatic(grid: Grid, found: Candidates, scores: Floats) -> int:
    """Return the best adaptive BIC among the candidates that the folds cannot tell apart."""
    problem = grid.solver.problem
    if np.isnan(scores).all():
        return 0
    best = _first_minimum(scores)
    tie = _TIE * problem.likelihood.dispersion(scores[best]) / problem.n
    close = scores <= scores[best] + np.maximum(_paired_errors(found, best), tie)
    if not (judged := close & _far_from_saturation(grid, found)).any():
        return _first_minimum(np.where(close, found.df, math.nan))
    empty, noise = grid.solver.empty.modes.rss[0], _dispersion(grid, found, best)
    return _first_minimum(adaptive_bic(problem, found.path, found.df, empty, judged, noise))


def _fits_noise(grid: Grid, found: Candidates) -> Bools:
    """Return where a fit claims far less noise than there seems to be, and chance explains that.

    With few rows and many columns, some columns fit pure noise closely, and by luck they can do
    well in the folds too.
    """
    problem, df = grid.solver.problem, found.df
    is_given = problem.family.is_quadratic and problem.known_variance is not None
    if is_given or not problem.family.has_noise or _leads_clearly(found):
        return np.zeros(len(df), bool)
    noise: Any = problem.likelihood.dispersion
    loss = found.path.loss * problem.scaling.y_scale**2
    # The mean loss on new rows, if the fit's columns had been chosen beforehand.
    claimed = (loss + df * noise(loss / np.maximum(problem.n - df, 1.0))) / problem.n
    apparent = min(claimed[0], np.nanmin(found.loss)) if found.n_folds else claimed[0] / _OPTIMISM
    too_good = apparent - claimed > (1 - 1 / _OPTIMISM) * noise(apparent)
    return too_good & (_log_chances(grid, found) > _UNLIKELY)


def _log_chances(grid: Grid, found: Candidates) -> Floats:
    return log_chance(grid.solver.problem, found.path, found.df, _dispersion(grid, found, 0))


def _far_from_saturation(grid: Grid, found: Candidates) -> Any:
    """Return where an information criterion holds: it is unbounded as a fit nears the data."""
    return (found.df <= grid.solver.rules.n / 2) | (not _is_wide(grid))


def _is_wide(grid: Grid) -> bool:
    problem = grid.solver.problem
    return len(problem.penalized) + len(problem.free) > 0.8 * grid.solver.rules.n


def _first_minimum(scores: Floats) -> int:
    """Return the first score that only rounding can tell from the smallest."""
    least = np.nanmin(scores)
    return int(np.argmax(scores <= least + 1e-9 * abs(least)))
