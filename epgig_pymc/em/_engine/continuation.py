"""Follow a schedule with warm starts, one working set after another."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from epgig_pymc._utils.types import Bools, Floats
from epgig_pymc.em._engine.screen import Screen
from epgig_pymc.em._engine.solver import FEW, Segment, Solver
from epgig_pymc.em._engine.state import Schedule
from epgig_pymc.em._engine.working_set import Point, WorkingSet

_POINTS_IF_LARGE = 4  # it comes back often, so that the caller can end a path that is past its best


@dataclass
class Continuation:
    """How far a path has been followed. It holds no data, so it can go on in another process."""

    schedule: Schedule
    point: Point | None = None  # the start, then the last mode; None is the empty model
    gradient: Floats | None = None
    done: int = 0
    saturated: bool = False

    def advance(self, solver: Solver, until: int, final: bool = False) -> Iterator[Segment]:
        """Yield the modes in order, up to before point `until`.

        A `final` path gets there, and records its trace. Any other may end at saturation.
        """
        if self.done >= until or self.saturated:
            return
        rules = solver.rules if final else solver.rules._replace(max_support=solver.capacity)
        schedule, screen = self.schedule, None
        if solver.screens:
            screen = Screen(
                solver, schedule, self.gradient if self.point else solver.null_gradients
            )
        point = self.point = self.point or solver.empty.point(0)
        # A pass that gains no point adds a group to the working set.
        for _ in range((until - self.done) * (len(solver.orders) + 2) + 1):
            if (done := self.done) >= until or self.saturated:
                return
            working_set, count = screen.plan(point, done) if screen else _plan_all(solver)
            stop = min(done + count, until)
            traced = rules._replace(trace=True) if final and stop == until else rules
            modes = working_set.solve(self.point, schedule.part(done, stop), traced)
            good = len(modes.b)
            if screen:
                working_set.forget_curvature()
                good, self.gradient = screen.check(working_set, modes, done), screen.gradient
            self.saturated = good == len(modes.b) < stop - done
            if not final and (exact := _interpolates(solver, modes.rss[:good])).any():
                good = int(exact.argmax()) + 1
                self.saturated = done + good < len(schedule.beta)
            if good:
                segment = Segment(working_set, modes).take(slice(good))
                point, self.done = segment.point(-1), done + good
                self.point = self.point if rules.afresh else point
                yield segment
        raise RuntimeError("No working set holds the mode. Use init='cold', which needs none.")


def follow_path(
    solver: Solver, schedule: Schedule, start: Point | None = None, *, final: bool = False
) -> Iterator[Segment]:
    """Yield the modes of the whole schedule, from `start` or the empty model."""
    return Continuation(schedule, start).advance(solver, len(schedule.beta), final)


def _plan_all(solver: Solver) -> tuple[WorkingSet, int]:
    whole = solver.everything
    small = whole.size <= FEW or solver.in_one_go
    return whole, whole.points_at_once if small else _POINTS_IF_LARGE


def _interpolates(solver: Solver, losses: Floats) -> Bools:
    problem = solver.problem
    dense = problem.sparse.mixing.q > 1 and len(problem.penalized) >= solver.rules.n - 1
    share = max(problem.likelihood.saturation, 1e-8 * dense)
    return (share > 0) & (losses < share * solver.empty.modes.rss[0])
