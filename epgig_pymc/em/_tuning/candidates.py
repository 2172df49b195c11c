"""Fit and score every candidate of the grid."""

from __future__ import annotations

import operator
from typing import NamedTuple

import numpy as np

from epgig_pymc._utils.progress import Progress
from epgig_pymc._utils.types import Bools, Floats, Ints, Matrix
from epgig_pymc.em._engine.continuation import Continuation
from epgig_pymc.em._engine.path import SolutionPath
from epgig_pymc.em._engine.working_set import Point
from epgig_pymc.em._tuning.criteria import bic
from epgig_pymc.em._tuning.early_stopping import FullPath, first_round, next_round
from epgig_pymc.em._tuning.folds import Fold
from epgig_pymc.em._tuning.grid import Grid
from epgig_pymc.em._tuning.scores import FoldFit, FoldState, HeldOut, PathSpec, mapper, unit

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


def fit_candidates(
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
    specs = [PathSpec(line.schedule, None) for line in lines]
    origins: list[Point | None] = [None] * len(lines)
    if joint or (grid.spans > 1 and grid.sharpest):  # either has huge coefficients to carry
        origin, contrasts = joint or (None, None)
        lines.append(grid.line(grid.sharpest, grid.rough))
        specs, origins = [*specs, PathSpec(lines[-1].schedule, contrasts)], [*origins, origin]
    starts = zip(specs, origins, strict=True)
    full_paths = [FullPath(solver, Continuation(spec.schedule, origin)) for spec, origin in starts]
    keep = len(folds) * sum(problem.data.X.shape) <= _KEPT
    fold_fits = [FoldFit(problem, fold, specs, solver.rules, keep) for fold in folds]
    held = _score_in_rounds(full_paths, fold_fits, rule, n_jobs, progress)
    if full_paths[0].is_shallow() and grid.deepen():
        return fit_candidates(grid, rule, folds, joint, n_jobs, progress)
    path, df = _joined(full_paths)
    weight = held.weight or 1.0
    loss = held.loss / weight
    spread = held.products / weight - np.outer(*[loss / unit(problem)] * 2)
    axes = [
        np.array([x.thresholds, x.concavities, x.schedule.beta, x.schedule.alpha])[:, : full.end]
        for x, full in zip(lines, full_paths, strict=True)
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
        np.arange(len(df)) >= len(df) - full_paths[-1].end * bool(joint),
        loss,
        # Repeated splits score a row many times, which adds no observations.
        spread / max(min(held.weight, problem.n) - 1, 1.0),
        unit(problem),
    )


def _score_in_rounds(
    full_paths: list[FullPath],
    fold_fits: list[FoldFit],
    rule: str,
    n_jobs: int | None,
    progress: Progress,
) -> HeldOut:
    """Extend the lines in rounds, and return the sums over all folds at their ends."""
    problem, ends = full_paths[0].solver.problem, first_round(full_paths)
    states: list[FoldState | None] = [None] * len(fold_fits)
    with mapper(n_jobs if fold_fits else None) as each:
        # Each round but the last adds a point.
        for _ in range(sum(len(full.continuation.schedule.beta) for full in full_paths)):
            if fold_fits and not fold_fits[0].keep:
                full_paths[0].solver.forget_columns()
            progress.total, count = progress.done + len(fold_fits) + 1, ends.sum()
            total = HeldOut(0.0, np.zeros(count), np.zeros((count, count)), np.zeros(count, int))
            results = each(FoldFit.advance, fold_fits, list(states), [ends] * len(fold_fits))
            for i, (state, held) in enumerate(results):
                states[i], total = state, HeldOut(*map(operator.add, total, held))
                progress.done += 1
            scores = total.loss
            if not fold_fits:
                scores = bic(problem, *_joined(full_paths), extended=rule == "ebic")
            if np.array_equal(ends, ends := next_round(full_paths, scores)):
                break
    return total


def _joined(full_paths: list[FullPath]) -> tuple[SolutionPath, Floats]:
    df = np.concatenate([full.df[: full.end] for full in full_paths])
    return SolutionPath.join(full.path for full in full_paths), df
