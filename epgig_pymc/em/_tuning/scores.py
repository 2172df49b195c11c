"""Follow the lines of the grid on a fold, and score the modes on its held-out rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from epgig_pymc._leastsquares.columns import columns_of
from epgig_pymc._leastsquares.stepwise import find_joint
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._utils.types import Bools, Floats, Ints, Matrix
from epgig_pymc.em._engine.continuation import Continuation
from epgig_pymc.em._engine.first_point import joint_point
from epgig_pymc.em._engine.path import SolutionPath
from epgig_pymc.em._engine.solver import Solver
from epgig_pymc.em._engine.state import Rules, Schedule
from epgig_pymc.em._tuning.folds import Fold

_BLOCK = 1 << 19


class PathSpec(NamedTuple):
    """A line of candidates. With `contrasts`, each fold looks for its own joint start."""

    schedule: Schedule
    contrasts: Matrix | None


class FoldState(NamedTuple):
    """How far a fold has come on each line."""

    continuations: list[Continuation]
    paths: list[SolutionPath]


class HeldOut(NamedTuple):
    """Weighted sums over a fold's held-out rows, for the points reached, line after line."""

    weight: float
    loss: Floats
    products: Floats  # of every two points' losses over `unit`, for paired standard errors
    converged: Bools | Ints  # or in how many folds


@dataclass
class FoldFit:
    """One fold of a problem. With `keep`, its solver lasts from one round to the next."""

    whole: Problem
    fold: Fold
    specs: Sequence[PathSpec]
    rules: Rules
    keep: bool
    _solver: Solver | None = None

    def advance(self, state: FoldState | None, ends: Ints) -> tuple[FoldState, HeldOut]:
        """Follow each line up to before its end, and score all points so far."""
        # At the full data's total weight, the same hyperparameters give the same threshold.
        share, rules = self.fold[0].sum() / self.whole.n, self.rules
        solver = self._solver or Solver(
            self.whole.reweighted(self.fold[0] / share),
            rules.max_iter,
            share,
            rules.afresh,
            is_fold=True,
        )
        self._solver = solver if self.keep and solver.screens else None
        continuations = (
            state.continuations if state else [_continuation(solver, *each) for each in self.specs]
        )
        paths = []
        for i, (continuation, end) in enumerate(zip(continuations, ends, strict=True)):
            new = map(SolutionPath.of, continuation.advance(solver, end))
            parts = [*(state.paths[i : i + 1] if state else ()), *new]
            path = SolutionPath.join(parts or [SolutionPath.of(solver.empty)])
            # A saturated fold keeps its last fit for the smaller thresholds.
            paths.append(path.take(np.minimum(np.arange(end), len(path.b) - 1)))
        held = _score(solver.problem, SolutionPath.join(paths), self.fold, unit(self.whole))
        return FoldState(continuations, paths), held


def unit(problem: Problem) -> float:
    """Return a typical loss in the user's units, where its square could overflow."""
    return (problem.scaling.y_scale * problem.scaling.y_spread) ** 2


def _continuation(solver: Solver, schedule: Schedule, contrasts: Matrix | None) -> Continuation:
    joint = None if contrasts is None else find_joint(solver.problem, contrasts)
    return Continuation(schedule, joint_point(solver, joint))


def _score(problem: Problem, path: SolutionPath, fold: Fold, unit: float) -> HeldOut:
    """Return the losses in the user's units, working on a block of rows at a time."""
    weights, count = fold[1], len(path.b)
    sums, products = np.zeros(count), np.zeros((count, count))
    for part, loss in (_pooled if problem.family.pools_rows else _separate)(problem, path, fold):
        loss *= problem.scaling.y_scale**2
        sums += loss @ weights[part]
        loss *= np.sqrt(weights[part]) / unit
        products += loss @ loss.T
    return HeldOut(float(weights.sum()), sums, products, path.converged)


def _separate(problem: Problem, path: SolutionPath, fold: Fold) -> Iterator[tuple[Ints, Floats]]:
    rows = np.flatnonzero(fold[1])
    width = problem.by_class.count if problem.by_class else 1  # an observation's rows stay together
    height = width * max(1, _BLOCK // max(len(path.b) * width, len(path.which)))
    for start in range(0, len(rows), height):
        part = rows[start : start + height]
        linear = columns_of(problem, part, path.which).times(path.b)
        linear = linear + path.intercept[:, None] + problem.offset[part]
        yield part, problem.likelihood.deviance(problem.y[part], linear)


def _pooled(problem: Problem, path: SolutionPath, fold: Fold) -> Iterator[tuple[Ints, Floats]]:
    """Judge the held-out rows beside all the others: a few alone would say little."""
    rows = np.flatnonzero(weights := fold[0] + fold[1])
    y, held = problem.likelihood.prepare(problem.y[rows], weights[rows]), fold[1][rows] > 0
    columns, losses = columns_of(problem, rows, path.which), []
    for b in np.array_split(path.b, min(1 + len(path.b) * len(rows) // _BLOCK, len(path.b))):
        losses.append(
            problem.likelihood.deviance(y, columns.times(b) + problem.offset[rows])[:, held]
        )
    yield rows[held], np.vstack(losses)


@contextmanager
def mapper(n_jobs: int | None) -> Iterator[Callable[..., Iterable[Any]]]:
    """Yield a `map` that works through joblib."""
    from joblib import Parallel, delayed

    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # the backend cannot hand over results as they come
        parallel = Parallel(n_jobs=n_jobs)
    with parallel:
        yield lambda task, *lists: parallel(map(delayed(task), *lists))
