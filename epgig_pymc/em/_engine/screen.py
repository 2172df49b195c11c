"""Choose working sets, and check their modes against all columns."""

from __future__ import annotations

import math

import numpy as np

from epgig_pymc._typing import Bools, Floats, Ints
from epgig_pymc.em._engine.descent import entry_weight
from epgig_pymc.em._engine.loop import Climbs
from epgig_pymc.em._engine.solver import FEW, Solver
from epgig_pymc.em._engine.state import Schedule
from epgig_pymc.em._engine.working_set import Point, WorkingSet
from epgig_pymc.special import gig_inverse_mean

_POINTS_PER_PASS = 12


class Screen:
    """Chooses working sets for one walk, and finds the columns that they wrongly left out."""

    def __init__(self, solver: Solver, schedule: Schedule, start: Point | None) -> None:
        self.solver, self.schedule, problem = solver, schedule, solver.problem
        self.group_of, self.sizes, q = problem.group_of, problem.group_sizes, problem.mixing.q
        orders, kind = np.unique(solver.orders, return_inverse=True)
        self.kind = kind[self.group_of] if len(orders) > 1 else 0
        weights = gig_inverse_mean(orders, schedule.beta[:, None], schedule.alpha[:, None])
        # A zero coefficient moves in the M-step when its pull times `unit` passes the cut.
        self.cuts = weights ** (1 / (2 - q))
        self.curvature = solver.bound
        self.unit = entry_weight(np.ones(1), self.curvature, q) ** (1 / (2 - q))
        self.pull = solver.first_pulls if start is None else np.zeros(len(self.unit))
        # The pulls of a pass should be small beside a sparse X too.
        affordable = max(problem.data.X.size // 4, 1 << 19) // len(self.unit)
        self.points_per_pass = min(max(int(affordable), 1), _POINTS_PER_PASS)
        self.needed = np.zeros(len(self.sizes), bool)

    def plan(self, point: Point, at: int) -> tuple[WorkingSet, int]:
        """Return a working set for point `at`, and for how many points it is likely to last."""
        chosen, active = self.needed.copy(), point.members[point.b[: len(point.members)] != 0]
        chosen[self.group_of[active]] = True
        urgency = self.pull * self.unit / self.cuts[at][self.kind]
        rank = urgency if urgency.any() else self.pull**2 / self.curvature
        chosen |= self._strongest(rank, chosen, max(FEW, len(active) // 2))
        waiting = (self.pull * self.unit)[~chosen[self.group_of]].max(initial=0.0)
        count = int(np.count_nonzero(self.cuts[at:].min(axis=1) > 0.75 * waiting))
        return self.solver.working_set(chosen), min(max(count, 1), self.points_per_pass)

    def check(self, working_set: WorkingSet, modes: Climbs, at: int) -> int:
        """Return how many of `modes`, from the first, are modes on all columns too."""
        members = working_set.members
        if not len(modes.b):
            return 0
        for i, pull in enumerate(self.solver.pulls(working_set, modes.b)):
            self.pull = pull
            urgency = pull * self.unit / self.cuts[at + i][self.kind]
            zeros = members[modes.b[i, : len(members)] == 0]
            urgency = np.maximum(urgency, self._claims(pull, zeros, modes.rss[i], at + i))
            urgency[members] = 0.0
            if urgency.max() > 1 + 1e-9:
                # A point that failed twice keeps all it had, so that the search ends.
                self.needed = working_set.chosen.copy() if i == 0 else self.needed & False
                self.needed[self.group_of[members[modes.b[i, : len(members)] != 0]]] = True
                room = max(FEW, len(members) // 2)
                self.needed |= self._strongest(urgency * (urgency > 1), working_set.chosen, room)
                return i
        self.needed[:] = False
        return len(modes.b)

    def _claims(self, pull: Floats, refused: Ints, loss: float, at: int) -> Floats | float:
        """Return each column's claim to a new start; above 1 it has to be tried."""
        entry, evidence = self.schedule.entry[at], self.schedule.evidence[at]
        if min(entry, evidence) == math.inf:
            return 0.0
        solver = self.solver
        strength = pull**2 / self.curvature
        noise = solver.problem.known_variance or max(loss, 0.0) / solver.rules.n
        # Where a stronger column was refused, a weaker one would be too.
        bar = max(
            strength[refused].max(initial=0.0), (1e6 * solver.rules.slack) ** 2 / solver.rules.n
        )
        earned = (pull > entry) | (strength / evidence > noise)
        return earned * strength / bar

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
