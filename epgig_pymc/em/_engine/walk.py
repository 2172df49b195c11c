"""Walk along a schedule, one working set after another."""

from __future__ import annotations

from collections.abc import Iterator

from epgig_pymc._typing import Bools, Floats
from epgig_pymc.em._engine.screen import Screen
from epgig_pymc.em._engine.solver import FEW, Segment, Solver
from epgig_pymc.em._engine.state import Schedule
from epgig_pymc.em._engine.working_set import Point, WorkingSet

_POINTS_IF_LARGE = 4  # it comes back often, so that the caller can end a path that is past its best


def walk(
    solver: Solver, schedule: Schedule, start: Point | None = None, *, final: bool = False
) -> Iterator[Segment]:
    """Yield the modes in order, from `start` or the empty model.

    A `final` walk reaches the last point and records its trace. Any other ends at
    saturation, and sets `saturated`.
    """
    rules = solver.rules if final else solver.rules._replace(max_support=solver.capacity)
    point = first = start or solver.empty.point(0)
    done, total = 0, len(schedule.beta)
    screen = Screen(solver, schedule, start) if solver.screens else None
    solver.saturated = False
    while done < total and not solver.saturated:
        working_set, count = screen.plan(point, done) if screen else _plan_all(solver)
        stop = min(done + count, total)
        traced = rules._replace(trace=True) if final and stop == total else rules
        modes = working_set.climb(
            first if rules.afresh else point, schedule.part(done, stop), traced
        )
        good = len(modes.b)
        if screen:
            working_set.forget_curvature()
            good = screen.check(working_set, modes, done)
        solver.saturated = good == len(modes.b) < stop - done
        if not final and (exact := _interpolates(solver, modes.rss[:good])).any():
            good = int(exact.argmax()) + 1
            solver.saturated = done + good < total
        if good:
            segment = Segment(working_set, modes).take(slice(good))
            point, done = segment.point(-1), done + good
            yield segment


def _plan_all(solver: Solver) -> tuple[WorkingSet, int]:
    whole = solver.everything
    return whole, whole.points_at_once if whole.size <= FEW else _POINTS_IF_LARGE


def _interpolates(solver: Solver, losses: Floats) -> Bools:
    problem = solver.problem
    dense = problem.mixing.q > 1 and len(problem.penalized) >= solver.rules.n - 1
    share = max(problem.likelihood.saturation, 1e-8 * dense)
    return (share > 0) & (losses < share * solver.empty.modes.rss[0])
