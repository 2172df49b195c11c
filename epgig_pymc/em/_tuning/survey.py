"""Fit and score every candidate of the grid."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from epgig_pymc._progress import Progress
from epgig_pymc._typing import Bools, Floats, Ints, Matrix
from epgig_pymc.em._engine.path import SolutionPath
from epgig_pymc.em._engine.solver import Segment, Solver
from epgig_pymc.em._engine.working_set import Point
from epgig_pymc.em._tuning.criteria import bic
from epgig_pymc.em._tuning.folds import Fold
from epgig_pymc.em._tuning.grid import Grid
from epgig_pymc.em._tuning.scores import Walk, score_folds, walk_all_rows

ROUGH = 1e-4  # the tolerance of fits that are only scored, or only lead to another
_VISIBLE = 4.0  # a squared z-score


class Candidates(NamedTuple):
    """The points of the grid that were reached with all rows and in every fold."""

    thresholds: Floats
    concavities: Floats
    beta: Floats
    alpha: Floats
    path: SolutionPath
    df: Floats
    unconverged: Ints
    n_folds: int
    is_joint: Bools
    loss: Floats  # the mean held-out loss
    covariance: Floats  # of those means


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
    walks = [Walk(line.schedule, None) for line in lines]
    origins: list[Point | None] = [None] * len(lines)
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
    paths, dfs, kept = [], [], []
    for (schedule, _), origin, start, stop in zip(walks, origins, starts, starts[1:], strict=False):
        reached = int(np.isfinite(loss[start:stop]).sum())
        path, df, last = walk_all_rows(solver, schedule.part(0, reached), origin, judge)
        if len(df) == stop and _is_shallow(solver, last) and grid.deepen():
            return survey(grid, rule, folds, joint, n_jobs, progress)
        paths.append(path)
        dfs.append(df)
        kept.append(start + np.arange(len(df)))
        progress.done += 1
    at, path = np.concatenate(kept), SolutionPath.join(paths)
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
        path,
        np.concatenate(dfs),
        unconverged[at] + ~path.converged,
        len(folds),
        at >= starts[-2] if joint else np.zeros(len(at), bool),
        loss,
        # Repeated splits score a row many times, which adds no observations.
        covariance / max(min(weight, problem.n) - 1, 1.0),
    )


def _is_shallow(solver: Solver, last: Segment) -> bool:
    """Tell whether the penalty at the end of a line still holds back a visible effect."""
    noise = solver.problem.known_variance or max(last.modes.rss[-1], 0.0) / solver.problem.n
    pulls = solver.pulls(last.working_set, last.modes.b[-1:])[0]
    return bool((pulls**2 > _VISIBLE * noise * solver.bound).any())
