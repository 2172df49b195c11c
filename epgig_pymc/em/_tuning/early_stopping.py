"""How far to follow each line of the grid: while it can still hold the best candidate.

Large fits cost the most, and most of them are far worse than the best. So the lines go on in
rounds, between which their scores over all folds are compared.
"""

from __future__ import annotations

import math

import numpy as np

from epgig_pymc._utils.types import Floats, Ints
from epgig_pymc.em._engine.continuation import Continuation
from epgig_pymc.em._engine.path import SolutionPath, degrees_of_freedom
from epgig_pymc.em._engine.solver import FEW, Segment, Solver

_FIRST = 32  # features that the first round goes to
# Those that a line goes on beyond twice the best fit's, or its own best's if fewer. Effects
# that cancel show only once many of them are in, so it goes further while little is explained.
_BEYOND, _FURTHER, _LITTLE = 20, 100, 0.2
_NOTHING = 1.0  # in deviance
_SIGNIFICANT = 4.0  # a squared z-score


class FullPath:
    """A line's path on all rows. Its sizes say how far the folds have to follow."""

    def __init__(self, solver: Solver, continuation: Continuation) -> None:
        self.solver, self.continuation, self.end = solver, continuation, 0
        self.paths: list[SolutionPath] = []
        self.df, self.sizes = np.empty(0), np.empty(0, np.intp)
        self._shallow = self._spent = False

    def extend(self, size: float) -> None:
        """Move `end` past the next point that has `size` features, or as far as the line goes."""
        continuation, schedule = self.continuation, self.continuation.schedule
        segments = continuation.advance(self.solver, len(schedule.beta))
        for _ in range(len(schedule.beta) + 1):  # each pass but the last adds a point
            if (enough := self.sizes[self.end :] >= size).any():
                break
            if self._spent or (segment := next(segments, None)) is None:
                if self.paths:
                    self.end = len(self.df)
                    return
                segment = self.solver.empty  # it was saturated at once
            rest = slice(len(self.df), None)
            new = degrees_of_freedom(segment, schedule.beta[rest], schedule.alpha[rest])
            self.paths.append(SolutionPath.of(segment))
            self.df = np.append(self.df, new)
            self.sizes = np.append(self.sizes, self.paths[-1].n_nonzero())
            self._shallow = continuation.done == len(schedule.beta) and _holds_back(
                self.solver, segment
            )
            self._spent = _is_spent(self.solver, segment)
        self.end += int(enough.argmax()) + 1

    @property
    def path(self) -> SolutionPath:
        """The modes before `end`."""
        return SolutionPath.join(self.paths).take(np.arange(self.end))

    def is_shallow(self) -> bool:
        """Tell whether the line was followed to its end, and there still holds back an effect."""
        return self._shallow and self.end == len(self.continuation.schedule.beta)


def _holds_back(solver: Solver, last: Segment) -> bool:
    noise = solver.problem.known_variance or max(last.modes.rss[-1], 0.0) / solver.problem.n
    gradients = solver.gradients(*last.take(slice(-1, None)))[0]
    return bool((gradients**2 > _SIGNIFICANT * noise * solver.bound).any())


def _is_spent(solver: Solver, last: Segment) -> bool:
    """Tell whether even no penalty would fit hardly better, where each further point is dear."""
    whole, b, variance = last.working_set, last.modes.b[-1], last.modes.variance[-1]
    if solver.problem.family.is_quadratic or solver.screens or solver.problem.sparse.mixing.q > 1:
        return False
    slope = whole.state(b, variance, linear := whole.linear(b)).slope
    data, diagonal = whole.quadratic(linear)
    if whole.size > FEW or (slope**2 > _NOTHING * variance * diagonal).any():
        return False
    ridge = np.diag(1e-13 * diagonal + 1e-300)
    return bool(abs(slope @ np.linalg.solve(data[0] + ridge, slope)) < _NOTHING * variance)


def first_round(full_paths: list[FullPath]) -> Ints:
    """Extend the lines for the first time, and return their ends."""
    for full in full_paths:
        problem = full.solver.problem
        # Without exact zeros, all fits have one size.
        full.extend(math.inf if problem.sparse.mixing.q > 1 else _FIRST + len(problem.free))
    return np.array([full.end for full in full_paths])


def next_round(full_paths: list[FullPath], scores: Floats) -> Ints:
    """Extend the lines that may yet win, given the scores of all points, and return their ends."""
    sizes = np.concatenate([full.sizes[: full.end] for full in full_paths])
    best, ends = np.nanargmin(scores), np.cumsum([full.end for full in full_paths])
    losses = np.concatenate([full.path.loss for full in full_paths])
    beyond = _FURTHER if losses[best] > (1 - _LITTLE) * losses[0] else _BEYOND
    for full, line in zip(full_paths, np.split(scores, ends[:-1]), strict=True):
        wanted = 2 * min(sizes[best], full.sizes[line.argmin()]) + beyond
        if full.sizes[full.end - 1] < wanted:
            full.extend(wanted)
    return np.array([full.end for full in full_paths])
