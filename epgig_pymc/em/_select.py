"""The rules that choose a threshold and a concavity."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from epgig_pymc._progress import Progress
from epgig_pymc._typing import Floats, Ints
from epgig_pymc.em._criteria import adaptive_bic, bic
from epgig_pymc.em._folds import make_folds
from epgig_pymc.em._grid import Grid
from epgig_pymc.em._scores import score_folds, walk_all_rows
from epgig_pymc.em._trail import Trail
from epgig_pymc.em.results import Selection

RULES = ("auto", "cv", "cv1se", "bic", "ebic")
ROUGH = 1e-4  # the tolerance of fits that are only scored, or only lead to another
# Held-out deviances this close count as tied. Similar fits have so small a paired error that the
# best of many would otherwise seem clearly best by chance.
_TIE = 8.0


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
    loss: Floats  # the mean held-out loss
    covariance: Floats  # of those means


def survey(
    grid: Grid,
    rule: str,
    cv: Any,
    n_jobs: int | None,
    rng: np.random.Generator,
    progress: Progress,
) -> Candidates:
    """Fit and score the grid."""
    solver, problem = grid.solver, grid.solver.problem
    lines = [grid.line(concavity, ROUGH) for concavity in grid.concavities]
    by_folds = rule not in ("bic", "ebic")
    count = 10 if problem.n <= 200 and problem.likelihood.has_noise else 5
    folds = make_folds(problem.data, cv, count, rng) if by_folds else []
    progress.total = (len(folds) + 1) * len(lines) + 1
    sizes = [len(line.thresholds) for line in lines]
    starts, total = np.cumsum([0, *sizes]), sum(sizes)
    weight, loss, products = 0.0, np.zeros(total), np.zeros((total, total))
    unconverged = np.zeros(total, np.intp)
    schedules = [line.schedule for line in lines]
    for held in score_folds(problem, folds, schedules, solver.rules, n_jobs if folds else 1):
        weight, loss, products = weight + held.weight, loss + held.loss, products + held.products
        unconverged += ~held.converged
        progress.done += len(lines)

    judge = None if by_folds else partial(bic, problem, extended=rule == "ebic")
    trails, dfs, kept = [], [], []
    for schedule, start, stop in zip(schedules, starts, starts[1:], strict=False):
        reached = int(np.isfinite(loss[start:stop]).sum())
        trail, df = walk_all_rows(solver, schedule.part(0, reached), judge)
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
        loss,
        # Repeated splits score a row many times, which adds no observations.
        covariance / max(min(weight, problem.n) - 1, 1.0),
    )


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
        spread = found.covariance.diagonal() - 2 * found.covariance[chosen]
        errors = np.sqrt(np.maximum(spread + found.covariance[chosen, chosen], 0.0))
        noise = scores[chosen] if problem.likelihood.has_noise else 1.0
        close = scores <= scores[chosen] + np.maximum(errors, _TIE * noise / problem.n)
        if (judged := close & _far_from_saturation(grid, found)).any():
            empty = grid.solver.empty.modes.rss[0]
            chosen = _first_minimum(adaptive_bic(problem, found.trail, found.df, empty, judged))
        else:
            chosen = _first_minimum(np.where(close, found.df, math.nan))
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


def _far_from_saturation(grid: Grid, found: Candidates) -> Any:
    """Return where an information criterion holds: it is unbounded as a fit nears the data."""
    problem, n = grid.solver.problem, grid.solver.rules.n
    return (found.df <= n / 2) | (len(problem.penalized) + len(problem.free) <= 0.8 * n)


def _first_minimum(scores: Floats) -> int:
    """Return the first score that only rounding can tell from the smallest."""
    least = np.nanmin(scores)
    return int(np.argmax(scores <= least + 1e-9 * abs(least)))
