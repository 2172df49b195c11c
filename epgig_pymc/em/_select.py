"""The rules that choose a threshold and a concavity."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from epgig_pymc._problem import Problem
from epgig_pymc._progress import Progress
from epgig_pymc._typing import Bools, Floats, Ints, Matrix
from epgig_pymc.em._criteria import adaptive_bic, bic, log_chance
from epgig_pymc.em._folds import Fold
from epgig_pymc.em._grid import Grid
from epgig_pymc.em._scores import Walk, score_folds, walk_all_rows
from epgig_pymc.em._solver import Solver, Stretch
from epgig_pymc.em._trail import Trail
from epgig_pymc.em._working_set import Point
from epgig_pymc.em.results import Selection

RULES = ("auto", "cv", "cv1se", "bic", "ebic")
ROUGH = 1e-4  # the tolerance of fits that are only scored, or only lead to another
# Held-out deviances this close count as tied. Similar fits have so small a paired error that the
# best of many would otherwise seem clearly best by chance.
_TIE = 8.0
_VISIBLE = 4.0  # a squared z-score
_CLEAR_LEAD = 4.0  # standard errors by which the best of all candidates must beat the empty model
_OPTIMISM = 2.5  # held-out error over the noise variance that a fit claims
_UNLIKELY = math.log(0.01)


class Candidates(NamedTuple):
    """The points of the grid that were reached with all rows and in every fold."""

    thresholds: Floats
    concavities: Floats
    beta: Floats
    alpha: Floats
    trail: Trail
    df: Floats
    unconverged: Ints
    n_folds: int
    is_joint: Bools
    loss: Floats  # the mean held-out loss
    covariance: Floats  # of those means


def default_folds(problem: Problem) -> int:
    """Return the number of folds: more where they are cheap, and rows are scarce."""
    return 10 if problem.n <= 200 and problem.likelihood.has_noise else 5


def survey(
    grid: Grid,
    rule: str,
    folds: list[Fold],
    joint: tuple[Point, Matrix] | None,
    n_jobs: int | None,
    progress: Progress,
) -> Candidates:
    """Fit and score the grid, deepening it until it reaches the noise.

    With a `joint` start and the contrasts that gave it, one more line begins there.
    """
    solver, problem = grid.solver, grid.solver.problem
    lines = [grid.line(concavity, ROUGH) for concavity in grid.concavities]
    walks, origins = [Walk(line.schedule, None) for line in lines], [None] * len(lines)
    if joint or (grid.spans > 1 and grid.sharpest):  # either has huge coefficients to carry
        origin, contrasts = joint or (None, None)
        lines.append(grid.line(grid.sharpest, ROUGH))
        walks, origins = [*walks, Walk(lines[-1].schedule, contrasts)], [*origins, origin]
    progress.total = progress.done + (len(folds) + 1) * len(lines) + 1
    sizes = [len(line.thresholds) for line in lines]
    starts, total = np.cumsum([0, *sizes]), sum(sizes)
    weight, loss, products = 0.0, np.zeros(total), np.zeros((total, total))
    unconverged = np.zeros(total, np.intp)
    for held in score_folds(problem, folds, walks, solver.rules, n_jobs if folds else 1):
        weight, loss, products = weight + held.weight, loss + held.loss, products + held.products
        unconverged += ~held.converged
        progress.done += len(lines)

    judge = None if folds else partial(bic, problem, extended=rule == "ebic")
    trails, dfs, kept = [], [], []
    for (schedule, _), origin, start, stop in zip(walks, origins, starts, starts[1:], strict=False):
        reached = int(np.isfinite(loss[start:stop]).sum())
        trail, df, last = walk_all_rows(solver, schedule.part(0, reached), origin, judge)
        if len(df) == stop and _is_shallow(solver, last) and grid.deepen():
            return survey(grid, rule, folds, joint, n_jobs, progress)
        trails.append(trail)
        dfs.append(df)
        kept.append(start + np.arange(len(df)))
        progress.done += 1
    at, trail = np.concatenate(kept), Trail.join(trails)
    loss = loss[at] / (weight or 1.0)
    covariance = products[np.ix_(at, at)] / (weight or 1.0) - np.outer(loss, loss)
    axes = np.hstack(
        [[x.thresholds, x.concavities, x.schedule.beta, x.schedule.alpha] for x in lines]
    )
    thresholds, concavities, beta, alpha = axes[:, at]
    return Candidates(
        thresholds,
        concavities,
        beta,
        alpha,
        trail,
        np.concatenate(dfs),
        unconverged[at] + ~trail.converged,
        len(folds),
        at >= starts[-2] if joint else np.zeros(len(at), bool),
        loss,
        # Repeated splits score a row many times, which adds no observations.
        covariance / max(min(weight, problem.n) - 1, 1.0),
    )


def _is_shallow(solver: Solver, last: Stretch) -> bool:
    """Tell whether the penalty at the end of a line still holds back a visible effect."""
    noise = solver.problem.known_variance or max(last.modes.rss[-1], 0.0) / solver.problem.n
    pulls = solver.pulls(last.working_set, last.modes.b[-1:])[0]
    return bool((pulls**2 > _VISIBLE * noise * solver.bound).any())


def choose(grid: Grid, found: Candidates, rule: str) -> Selection:
    """Apply `rule` to the candidates."""
    problem, sizes = grid.solver.problem, found.trail.n_nonzero()
    usable = found.unconverged == found.unconverged.min()
    errors = np.zeros(len(sizes))
    if found.n_folds:
        criterion = "mean squared error" if problem.likelihood.has_noise else "mean deviance"
        criterion, scores = f"cross-validated {criterion}", found.loss.copy()
        errors = np.sqrt(np.maximum(found.covariance.diagonal(), 0.0))
    else:
        criterion = rule.upper()
        scores = bic(problem, found.trail, found.df, extended=rule == "ebic")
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
        n_nonzero=sizes,
        unconverged=found.unconverged,
        chosen=chosen,
        n_folds=found.n_folds,
    )


def _paired_errors(found: Candidates, i: int) -> Floats:
    """Return the standard error of each held-out loss less candidate `i`'s."""
    spread = found.covariance.diagonal() - 2 * found.covariance[i] + found.covariance[i, i]
    return np.sqrt(np.maximum(spread, 0.0))


def _automatic(grid: Grid, found: Candidates, scores: Floats) -> int:
    """Return the best adaptive BIC among the candidates that the folds cannot tell apart."""
    problem, sizes = grid.solver.problem, found.trail.n_nonzero()
    if np.isnan(scores).all():
        return 0
    best = _first_minimum(scores)
    noise = scores[best] if problem.likelihood.has_noise else 1.0
    close = scores <= scores[best] + np.maximum(
        _paired_errors(found, best), _TIE * noise / problem.n
    )
    chosen = _first_minimum(np.where(close, found.df, math.nan))
    if (judged := close & _far_from_saturation(grid, found)).any():
        empty = grid.solver.empty.modes.rss[0]
        chosen = _first_minimum(adaptive_bic(problem, found.trail, found.df, empty, judged))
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
    n, df, loss = problem.n, found.df, found.trail.loss
    best = int(np.nanargmin(found.loss))
    lead = found.loss[0] - found.loss[best]
    if problem.known_variance is not None or lead > _CLEAR_LEAD * _paired_errors(found, best)[0]:
        return np.zeros(len(df), bool)
    claimed = loss / np.maximum(n - df, 1.0) * problem.scaling.y_scale**2
    apparent = min(claimed[0], found.loss[best]) if found.n_folds else claimed[0] / _OPTIMISM
    return (_OPTIMISM * claimed < apparent) & (log_chance(problem, found.trail, df) > _UNLIKELY)


def _far_from_saturation(grid: Grid, found: Candidates) -> Any:
    """Return where an information criterion holds: it is unbounded as a fit nears the data."""
    problem, n = grid.solver.problem, grid.solver.rules.n
    return (found.df <= n / 2) | (len(problem.penalized) + len(problem.free) <= 0.8 * n)


def _first_minimum(scores: Floats) -> int:
    """Return the first score that only rounding can tell from the smallest."""
    least = np.nanmin(scores)
    return int(np.argmax(scores <= least + 1e-9 * abs(least)))
