"""Fit and score every candidate of the grid."""

from __future__ import annotations

import operator
from typing import NamedTuple

import numpy as np

from epgig_pymc._progress import Progress
from epgig_pymc._typing import Bools, Floats, Ints, Matrix
from epgig_pymc.em._engine.path import SolutionPath
from epgig_pymc.em._engine.walk import Walker
from epgig_pymc.em._engine.working_set import Point
from epgig_pymc.em._tuning.criteria import bic
from epgig_pymc.em._tuning.folds import Fold
from epgig_pymc.em._tuning.grid import Grid
from epgig_pymc.em._tuning.race import Leader, first_round, next_round
from epgig_pymc.em._tuning.scores import HeldOut, Standing, Trial, Walk, mapper, unit

_KEPT = 1 << 20  # rows and columns, over all folds, up to which their solvers are kept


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
    covariance: Floats  # of those means, each over `unit`
    unit: float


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
    lines = [grid.line(concavity, grid.rough) for concavity in grid.concavities]
    walks = [Walk(line.schedule, None) for line in lines]
    origins: list[Point | None] = [None] * len(lines)
    if joint or (grid.spans > 1 and grid.sharpest):  # either has huge coefficients to carry
        origin, contrasts = joint or (None, None)
        lines.append(grid.line(grid.sharpest, grid.rough))
        walks, origins = [*walks, Walk(lines[-1].schedule, contrasts)], [*origins, origin]
    starts = zip(walks, origins, strict=True)
    leaders = [Leader(solver, Walker(walk.schedule, origin)) for walk, origin in starts]
    keep = len(folds) * sum(problem.data.X.shape) <= _KEPT
    trials = [Trial(problem, fold, walks, solver.rules, keep) for fold in folds]
    held = _race(leaders, trials, rule, n_jobs, progress)
    if leaders[0].is_shallow() and grid.deepen():
        return survey(grid, rule, folds, joint, n_jobs, progress)
    path, df = _joined(leaders)
    weight = held.weight or 1.0
    loss = held.loss / weight
    spread = held.products / weight - np.outer(*[loss / unit(problem)] * 2)
    axes = [
        np.array([x.thresholds, x.concavities, x.schedule.beta, x.schedule.alpha])[:, : leader.end]
        for x, leader in zip(lines, leaders, strict=True)
    ]
    thresholds, concavities, beta, alpha = np.hstack(axes)
    return Candidates(
        thresholds,
        concavities,
        beta,
        alpha,
        path,
        df,
        (len(folds) - held.converged + ~path.converged).astype(np.intp),
        len(folds),
        np.arange(len(df)) >= len(df) - leaders[-1].end * bool(joint),
        loss,
        # Repeated splits score a row many times, which adds no observations.
        spread / max(min(held.weight, problem.n) - 1, 1.0),
        unit(problem),
    )


def _race(
    leaders: list[Leader], trials: list[Trial], rule: str, n_jobs: int | None, progress: Progress
) -> HeldOut:
    """Extend the lines in rounds, and return the sums over all folds at their ends."""
    problem, ends = leaders[0].solver.problem, first_round(leaders)
    standings: list[Standing | None] = [None] * len(trials)
    with mapper(n_jobs if trials else None) as each:
        # Each round but the last adds a point.
        for _ in range(sum(len(leader.walker.schedule.beta) for leader in leaders)):
            if trials and not trials[0].keep:
                leaders[0].solver.forget_columns()
            progress.total, count = progress.done + len(trials) + 1, ends.sum()
            total = HeldOut(0.0, np.zeros(count), np.zeros((count, count)), np.zeros(count, int))
            results = each(Trial.advance, trials, list(standings), [ends] * len(trials))
            for i, (standing, held) in enumerate(results):
                standings[i], total = standing, HeldOut(*map(operator.add, total, held))
                progress.done += 1
            if trials:
                loss = total.loss / total.weight
                noise = max(problem.likelihood.dispersion(np.nanmin(loss)), 1e-30 * loss[0], 1e-300)
                deviances = problem.n * loss / noise
            else:
                deviances = bic(problem, *_joined(leaders), extended=rule == "ebic")
            if np.array_equal(ends, ends := next_round(leaders, deviances)):
                break
    return total


def _joined(leaders: list[Leader]) -> tuple[SolutionPath, Floats]:
    df = np.concatenate([leader.df[: leader.end] for leader in leaders])
    return SolutionPath.join(leader.path for leader in leaders), df
