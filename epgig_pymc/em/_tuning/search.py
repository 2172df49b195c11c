"""One search: select the hyperparameters that are open, and find their mode."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from epgig_pymc._leastsquares.stepwise import Suspects
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._utils.progress import Progress
from epgig_pymc.em._engine.continuation import follow_path
from epgig_pymc.em._engine.first_point import first_point, joint_point
from epgig_pymc.em._engine.solver import Segment, Solver
from epgig_pymc.em._engine.state import Schedule
from epgig_pymc.em._engine.working_set import Point, WorkingSet
from epgig_pymc.em._to_result import height
from epgig_pymc.em._tuning.candidates import fit_candidates
from epgig_pymc.em._tuning.folds import Fold
from epgig_pymc.em._tuning.grid import Grid
from epgig_pymc.em._tuning.rules import choose
from epgig_pymc.em._tuning.selection import Selection
from epgig_pymc.priors import Prior


class Options(NamedTuple):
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


def search(problem: Problem, options: Options, progress: Progress, uneven: bool = False) -> Found:
    """Return the mode that `options` leads to. `uneven` is for the `Grid`."""
    name = options.init if isinstance(options.init, str) else None
    init, prior, tol = "zeros" if name == "cold" else options.init, problem.prior, options.tol
    grid = Grid(solver := Solver(problem, options.max_iter, afresh=name == "cold"), uneven)
    contrasts, joint = suspects = Suspects.of(problem)
    start = joint_point(solver, joint) if name == "auto" else None
    if problem.sparse.mixing.beta is None or problem.sparse.mixing.alpha is None:
        extra = start and (start, contrasts)
        found = fit_candidates(grid, options.select, options.folds, extra, options.n_jobs, progress)
        selection, noisy = choose(grid, found, options.select)
        at = selection.chosen
        prior = prior.with_scales(float(found.beta[at]), float(found.alpha[at]))
        # What was chosen stands: the final fit repeats that candidate's path.
        start = start if found.is_joint[at] else None
        segment = _final_fit(grid, prior, "path" if name == "auto" else init, start, tol, progress)
        return Found(segment, prior, suspects, selection, noisy)
    segment = _final_fit(grid, prior, init, None, tol, progress)
    if start:
        other = _final_fit(grid, prior, "path", start, tol, progress)
        # At a pole, zeros outweigh any fit.
        if solver.sample.pole or height(other, prior) > height(segment, prior):
            segment = other
    return Found(segment, prior, suspects)


def refit(found: Found, problem: Problem, options: Options, kept_only: bool = False) -> Found:
    """Return the mode that plain EM reaches from `found`, in a slightly different problem."""
    solver, (_, beta, alpha, _) = Solver(problem, options.max_iter), found.prior.gig_parameters()
    schedule = Schedule.single(beta, alpha, options.tol)
    start = found.segment.point(0)
    if problem.known_variance:
        start = start._replace(variance=problem.known_variance)
    if kept_only:
        smaller = _set_of(solver, start)
        return found._replace(
            segment=Segment(smaller, smaller.solve(start, schedule, solver.rules))
        )
    *_, segment = follow_path(solver, schedule, start, final=True)
    return found._replace(segment=_without_pruned(solver, segment, schedule))


def _set_of(solver: Solver, point: Point) -> WorkingSet:
    """Return the model on the groups that are nonzero at `point`."""
    kept = np.zeros(len(solver.problem.sparse.group_sizes), bool)
    kept[solver.problem.sparse.group_of[point.members[point.b[: len(point.members)] != 0]]] = True
    return solver.working_set(kept)


def _final_fit(
    grid: Grid, prior: Prior, init: Any, start: Point | None, tol: float, progress: Progress
) -> Segment:
    """Return the mode under `prior`, whose hyperparameters are all set.

    The paths of "auto" and "path" begin at `start`, or else at the empty model.
    """
    _, beta, alpha, _ = prior.gig_parameters()
    assert beta is not None and alpha is not None
    solver, schedule = grid.solver, grid.approach(beta, alpha, grid.rough).schedule
    schedule.tol[-1], last = tol, len(schedule.tol) - 1
    name = init if isinstance(init, str) else None
    if grid.scaleless:
        schedule.evidence[-1] = grid.chance
    elif name == "auto":
        schedule.evidence[-1] = min(schedule.evidence[-1], grid.significant)
    if name not in ("auto", "path"):
        start, schedule = first_point(solver, init), schedule.part(last, last + 1)
        if name != "zeros" and not grid.steep:  # plain EM, unless zero is absorbing
            schedule.entry[:] = schedule.evidence[:] = math.inf
    alone = progress.total is None  # after a selection, the whole final fit is the bar's last step
    if alone:
        progress.total = len(schedule.tol)
    for segment in follow_path(solver, schedule, start, final=True):
        if alone:
            progress.done += len(segment.modes.b)
    return _without_pruned(solver, segment.take(slice(-1, None)), schedule)


def _without_pruned(solver: Solver, segment: Segment, schedule: Schedule) -> Segment:
    """Refit without the pruned groups, so that the rest is a mode beside their zeros."""
    modes, members = segment.modes, segment.working_set.members
    if np.array_equal(b := segment.pruned()[0], modes.b[0]) or not modes.converged[0]:
        return segment
    start = Point(members, b, modes.variance[0])
    smaller = _set_of(solver, start)
    last = Schedule.single(schedule.beta[-1], schedule.alpha[-1], schedule.tol[-1])
    found = smaller.solve(start, last, solver.rules)
    b = segment.working_set.embed(Point(smaller.members, found.b[0], 0.0))
    polished = modes._replace(b=b[None], rss=found.rss, variance=found.variance)
    return segment._replace(modes=polished._replace(converged=found.converged))
