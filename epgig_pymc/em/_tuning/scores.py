"""Walk the grid on all rows and on each fold, and score every candidate."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from epgig_pymc._leastsquares.columns import Columns
from epgig_pymc._leastsquares.stepwise import find_joint
from epgig_pymc._problem import Problem
from epgig_pymc._typing import Bools, Floats, Ints, Matrix
from epgig_pymc.em._engine.first_point import joint_point
from epgig_pymc.em._engine.path import SolutionPath, degrees_of_freedom
from epgig_pymc.em._engine.solver import Segment, Solver
from epgig_pymc.em._engine.state import Rules, Schedule
from epgig_pymc.em._engine.walk import walk
from epgig_pymc.em._engine.working_set import Point
from epgig_pymc.em._tuning.folds import Fold

_BLOCK = 1 << 19
_WATCHED = 50  # no path ends early with fewer features


class Walk(NamedTuple):
    """A line of candidates. With `contrasts`, each fold looks for its own joint start."""

    schedule: Schedule
    contrasts: Matrix | None


class HeldOut(NamedTuple):
    """Weighted sums over a fold's held-out rows, for every point of every line."""

    weight: float
    loss: Floats  # NaN where the walk ended early
    products: Floats  # of every two points' losses, for paired standard errors
    converged: Bools


def _past_best(scores: Floats, sizes: Ints, margin: float) -> bool:
    """Return whether the last fit is much larger than the best, and worse."""
    best = int(np.argmin(scores))
    needed = 2 * sizes[best] + _WATCHED
    return bool(sizes[-1] >= (needed if scores[-1] > scores[best] + margin else 3 * needed))


def _losses(problem: Problem, path: SolutionPath, rows: Ints) -> Iterable[tuple[slice, Floats]]:
    """Yield each mode's loss at `rows`, in the user's units, a block of rows at a time."""
    height = max(1, _BLOCK // max(path.b.shape))
    for start in range(0, len(rows), height):
        part = rows[start : start + height]
        linear = Columns(problem, part, path.which).times(path.b)
        linear = linear + path.intercept[:, None] + problem.offset[part]
        loss = problem.likelihood.deviance(problem.y[part], linear) * problem.scaling.y_scale**2
        yield slice(start, start + height), loss


def score_fold(problem: Problem, fold: Fold, walks: Sequence[Walk], rules: Rules) -> HeldOut:
    """Make each walk with the fold's first weights, and score it with its second."""
    train, test = fold
    # At the full data's total weight, the same hyperparameters give the same threshold.
    share = train.sum() / problem.n
    problem = problem.reweighted(train / share)
    solver, rows = Solver(problem, rules.max_iter, share, rules.afresh), np.flatnonzero(test)
    weights = test[rows]
    watch = problem.mixing.q <= 1 and len(problem.penalized) > 2 * _WATCHED
    parts, reached = [], []
    for schedule, contrasts in walks:
        start = None if contrasts is None else joint_point(solver, find_joint(problem, contrasts))
        paths, scores, sizes, total = [], np.empty(0), np.empty(0, np.intp), len(schedule.beta)
        for segment in walk(solver, schedule, start):
            paths.append(path := SolutionPath.of(segment))
            if watch:
                new = sum(loss @ weights[part] for part, loss in _losses(problem, path, rows))
                scores, sizes = np.append(scores, new), np.append(sizes, path.n_nonzero())
                if _past_best(scores, sizes, 0.02 * scores.min()):
                    total = len(scores)
                    break
        path = SolutionPath.join(paths or [SolutionPath.of(solver.empty)])
        # A saturated fold keeps its last fit for the smaller thresholds.
        points = np.arange(len(schedule.beta))
        parts.append(path.take(np.minimum(points, len(path.b) - 1)))
        reached.append(points < total)
    path = SolutionPath.join(parts)
    sums, products = np.zeros(len(path.b)), np.zeros((len(path.b), len(path.b)))
    for part, loss in _losses(problem, path, rows):
        sums += loss @ weights[part]
        loss *= np.sqrt(weights[part])
        products += loss @ loss.T
    sums[~np.concatenate(reached)] = math.nan
    return HeldOut(float(weights.sum()), sums, products, path.converged)


def score_folds(
    problem: Problem,
    folds: Sequence[Fold],
    walks: Sequence[Walk],
    rules: Rules,
    n_jobs: int | None,
) -> Iterable[HeldOut]:
    """Return `score_fold` of each fold, in order, through joblib."""
    # Until joblib is imported no backend can be in force, and importing it takes time.
    if n_jobs is None and "joblib" not in sys.modules:
        return (score_fold(problem, fold, walks, rules) for fold in folds)
    from joblib import Parallel, delayed

    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # the backend cannot hand over results as they come
        parallel = Parallel(n_jobs=n_jobs)
    return parallel(delayed(score_fold)(problem, fold, walks, rules) for fold in folds)


def walk_all_rows(
    solver: Solver,
    schedule: Schedule,
    start: Point | None,
    judge: Callable[[SolutionPath, Floats], Floats] | None,
) -> tuple[SolutionPath, Floats, Segment]:
    """Return the modes, their degrees of freedom and the last segment.

    The walk ends when `judge` finds the modes past their best.
    """
    paths, df, scores, sizes = [], np.empty(0), np.empty(0), np.empty(0, np.intp)
    for segment in walk(solver, schedule, start):
        paths.append(path := SolutionPath.of(segment))
        new = degrees_of_freedom(segment, schedule.beta[len(df) :], schedule.alpha[len(df) :])
        df = np.append(df, new)
        if judge and solver.problem.mixing.q <= 1:
            scores, sizes = (
                np.append(scores, judge(path, new)),
                np.append(sizes, path.n_nonzero()),
            )
            if _past_best(scores, sizes, 10.0):
                break
    if not paths:
        return (
            SolutionPath.of(solver.empty),
            degrees_of_freedom(solver.empty, *schedule[:2]),
            solver.empty,
        )
    return SolutionPath.join(paths), df, segment
