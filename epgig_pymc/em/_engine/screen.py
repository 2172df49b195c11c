"""Choose working sets, and check their modes against all columns."""

from __future__ import annotations

import math

import numpy as np

from epgig_pymc._utils.types import Bools, Floats, Ints
from epgig_pymc.em._engine.descent import entry_weight
from epgig_pymc.em._engine.loop import Modes
from epgig_pymc.em._engine.solver import Solver
from epgig_pymc.em._engine.state import Schedule
from epgig_pymc.em._engine.working_set import Point, WorkingSet
from epgig_pymc.special import gig_inverse_mean

_POINTS_PER_PASS = 16
_HOPE = 0.75  # the share of its gradient that a column left out is taken to keep


class Screen:
    """Chooses working sets for one path, and finds the columns that they wrongly left out."""

    def __init__(self, solver: Solver, schedule: Schedule, gradient: Floats | None) -> None:
        self.solver, self.schedule, problem = solver, schedule, solver.problem
        term = problem.sparse
        self.group_of, self.sizes, q = term.group_of, term.group_sizes, term.mixing.q
        orders, kind = np.unique(solver.orders, return_inverse=True)
        self.kind = kind[self.group_of] if len(orders) > 1 else slice(1)
        weights = gig_inverse_mean(orders, schedule.beta[:, None], schedule.alpha[:, None])
        # A zero coefficient moves in the M-step when its gradient times `unit` passes the cut.
        self.cuts = weights ** (1 / (2 - q))
        self.curvature = solver.bound
        self.unit = entry_weight(np.ones(1), self.curvature, q) ** (1 / (2 - q))
        self.gradient = np.zeros(len(self.unit)) if gradient is None else gradient
        # The gradients of a pass should be small beside a sparse X too.
        affordable = max(problem.data.X.size // 4, 1 << 19) // len(self.unit)
        self.points_per_pass = min(max(int(affordable), 1), _POINTS_PER_PASS)
        self.needed = np.zeros(len(self.sizes), bool)
        # Points to try at least: collinear columns' gradients fall as fast as the cuts.
        self.stride = 1

    def plan(self, point: Point, at: int) -> tuple[WorkingSet, int]:
        """Return a working set for point `at`, and for how many points it is likely to last."""
        chosen, active = self.needed.copy(), point.members[point.b[: len(point.members)] != 0]
        chosen[self.group_of[active]] = True
        urgency = self.gradient * self.unit / self.cuts[at][self.kind]
        rank = urgency if urgency.any() else self.gradient**2 / self.curvature
        chosen |= self._strongest(rank, chosen, max(self.solver.kind.room, len(active) // 2))
        waiting = (self.gradient * self.unit)[~chosen[self.group_of]].max(initial=0.0)
        count = int(np.count_nonzero(self.cuts[at:].min(axis=1) > _HOPE * waiting))
        return self.solver.working_set(chosen), min(max(count, self.stride), self.points_per_pass)

    def check(self, working_set: WorkingSet, modes: Modes, at: int) -> int:
        """Return how many of `modes`, from the first, are modes on all columns too."""
        members, count = working_set.members, len(modes.b)
        if not count:
            return 0
        gradients, zero = self.solver.gradients(working_set, modes), modes.b[:, : len(members)] == 0
        points = slice(at, at + count)
        urgency = gradients * self.unit
        urgency /= self.cuts[points][:, self.kind]
        if min(self.schedule.entry[points].min(), self.schedule.evidence[points].min()) < math.inf:
            np.maximum(
                urgency, self._claims(gradients, members, zero, modes.rss, points), out=urgency
            )
        urgency[:, members] = 0.0
        i = int(np.append(urgency.max(axis=1) > 1 + 1e-9, True).argmax())
        self.gradient = gradients[min(i, count - 1)].copy()
        # A point that failed twice keeps all it had, so that the search ends.
        self.needed = working_set.chosen & (i == 0)
        self.stride = 2 * count if i == count else max(i, 1)
        if i < count:
            self.needed[self.group_of[members[~zero[i]]]] = True
            rank, room = (
                urgency[i] * (urgency[i] > 1),
                max(self.solver.kind.room, len(members) // 2),
            )
            self.needed |= self._strongest(rank, working_set.chosen, room)
        return i

    def _claims(
        self, gradients: Floats, members: Ints, zero: Bools, losses: Floats, points: slice
    ) -> Floats:
        """Return each column's claim to a new start at each point; above 1 it has to be tried."""
        solver, strength = self.solver, gradients**2 / self.curvature
        entry, evidence = self.schedule.entry[points, None], self.schedule.evidence[points, None]
        noise = solver.problem.known_variance or np.maximum(losses, 0.0)[:, None] / solver.rules.n
        # Where a stronger column was refused, a weaker one would be too.
        rounding = (1e6 * solver.rules.slack) ** 2 / solver.rules.n
        bar = (strength[:, members] * zero).max(axis=1, initial=rounding, keepdims=True)
        return ((gradients > entry) | (strength / evidence > noise)) * strength / bar

    def _strongest(self, rank: Floats, taken: Bools, room: int) -> Bools:
        """Return the groups of highest positive rank, not `taken`, that about fill `room`."""
        by_group = np.zeros(len(self.sizes))
        np.maximum.at(by_group, self.group_of, rank)
        by_group[taken] = 0.0
        best = np.argpartition(-by_group, min(room, len(by_group) - 1))[:room]
        best = best[np.argsort(-by_group[best], kind="stable")]
        best = best[(np.cumsum(self.sizes[best]) - self.sizes[best] < room) & (by_group[best] > 0)]
        found = np.zeros(len(self.sizes), bool)
        found[best] = True
        return found
