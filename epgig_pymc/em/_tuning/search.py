"""One search: select the hyperparameters that are open, and climb to their mode."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from epgig_pymc._leastsquares.stepwise import Suspects
from epgig_pymc._problem import Problem
from epgig_pymc._progress import Progress
from epgig_pymc.em._engine.first_point import first_point, joint_point
from epgig_pymc.em._engine.solver import Segment, Solver
from epgig_pymc.em._engine.state import Schedule
from epgig_pymc.em._engine.walk import walk
from epgig_pymc.em._engine.working_set import Point, WorkingSet
from epgig_pymc.em._to_result import height
from epgig_pymc.em._tuning.folds import Fold
from epgig_pymc.em._tuning.grid import Grid
from epgig_pymc.em._tuning.rules import choose
from epgig_pymc.em._tuning.selection import Selection
from epgig_pymc.em._tuning.survey import survey
from epgig_pymc.priors import Prior


class Plan(NamedTuple):
    """The checked options of `find_map`."""

    select: str
    folds: list[Fold]
    init: Any
    tol: float
    max_iter: int
    n_jobs: int | None


class Found(NamedTuple):
    """A mode, the prior of which it is one, and how that was chosen."""

    segment: Segment
    prior: Prior
    suspects: Suspects
    selection: Selection | None = None
    fits_noise: bool = False

    @property
    def problem(self) -> Problem:
        """The problem that was searched."""
        return self.segment.working_set.sample.problem


def search(problem: Problem, plan: Plan, progress: Progress) -> Found:
    """Return the mode that `plan` leads to."""
    name = plan.init if isinstance(plan.init, str) else None
    init, prior, tol = "zeros" if name == "cold" else plan.init, problem.prior, plan.tol
    grid = Grid(solver := Solver(problem, plan.max_iter, afresh=name == "cold"))
    contrasts, joint = suspects = Suspects.of(problem)
    start = joint_point(solver, joint) if name == "auto" else None
    if problem.mixing.beta is None or problem.mixing.alpha is None:
        extra = start and (start, contrasts)
        found = survey(grid, plan.select, plan.folds, extra, plan.n_jobs, progress)
        selection, noisy = choose(grid, found, plan.select)
        at = selection.chosen
        prior = prior.with_scales(float(found.beta[at]), float(found.alpha[at]))
        # What was chosen stands: the final fit repeats that candidate's walk.
        start = start if found.is_joint[at] else None
        segment = _climb(grid, prior, "path" if name == "auto" else init, start, tol, progress)
        return Found(segment, prior, suspects, selection, noisy)
    segment = _climb(grid, prior, init, None, tol, progress)
    if start:
        other = _climb(grid, prior, "path", start, tol, progress)
        # At a pole, zeros outweigh any fit.
        if solver.sample.pole or height(other, prior) > height(segment, prior):
            segment = other
    return Found(segment, prior, suspects)


def climb_on(found: Found, problem: Problem, plan: Plan, kept_only: bool = False) -> Found:
    """Return the mode that plain EM reaches from `found`, in a slightly different problem."""
    solver, (_, beta, alpha, _) = Solver(problem, plan.max_iter), found.prior.gig_parameters()
    schedule = Schedule(*np.array([[beta], [alpha], [math.inf], [math.inf], [plan.tol]]))
    start = found.segment.point(0)._replace(variance=solver.sample.bounds[0])
    if kept_only:
        smaller = _set_of(solver, start)
        return found._replace(
            segment=Segment(smaller, smaller.climb(start, schedule, solver.rules))
        )
    *_, segment = walk(solver, schedule, start, final=True)
    return found._replace(segment=_without_pruned(solver, segment, schedule))


def _set_of(solver: Solver, point: Point) -> WorkingSet:
    """Return the model on the groups that are nonzero at `point`."""
    kept = np.zeros(len(solver.problem.group_sizes), bool)
    kept[solver.problem.group_of[point.members[point.b[: len(point.members)] != 0]]] = True
    return solver.working_set(kept)


def _climb(
    grid: Grid, prior: Prior, init: Any, start: Point | None, tol: float, progress: Progress
) -> Segment:
    """Return the mode under `prior`, whose hyperparameters are all set.

    The walks "auto" and "path" begin at `start`, or else at the empty model.
    """
    _, beta, alpha, _ = prior.gig_parameters()
    assert beta is not None and alpha is not None
    solver, schedule = grid.solver, grid.approach(beta, alpha, grid.rough).schedule
    schedule.tol[-1], last = tol, len(schedule.tol) - 1
    name = init if isinstance(init, str) else None
    if grid.scaleless:
        schedule.evidence[-1] = grid.chance
    elif name == "auto":
        bar = grid.chance + math.log(max(solver.problem.n, 1.0))
        schedule.evidence[-1] = min(schedule.evidence[-1], bar)
    if name not in ("auto", "path"):
        start, schedule = first_point(solver, init), schedule.part(last, last + 1)
        if name != "zeros" and not grid.steep:  # plain EM, unless zero is absorbing
            schedule.entry[:] = schedule.evidence[:] = math.inf
    alone = progress.total is None  # after a selection, the whole climb is the bar's last step
    if alone:
        progress.total = len(schedule.tol)
    for segment in walk(solver, schedule, start, final=True):
        if alone:
            progress.done += len(segment.modes.b)
    return _without_pruned(solver, segment.take(slice(-1, None)), schedule)


def _without_pruned(solver: Solver, segment: Segment, schedule: Schedule) -> Segment:
    """Climb on without the pruned groups, so that the rest is a mode beside their zeros."""
    modes, members = segment.modes, segment.working_set.members
    if np.array_equal(b := segment.pruned()[0], modes.b[0]) or not modes.converged[0]:
        return segment
    start = Point(members, b, modes.variance[0])
    never, smaller = np.array([math.inf]), _set_of(solver, start)
    last = Schedule(schedule.beta[-1:], schedule.alpha[-1:], never, never, schedule.tol[-1:])
    found = smaller.climb(start, last, solver.rules)
    b = segment.working_set.embed(Point(smaller.members, found.b[0], 0.0))
    polished = modes._replace(b=b[None], rss=found.rss, variance=found.variance)
    return segment._replace(modes=polished._replace(converged=found.converged))
