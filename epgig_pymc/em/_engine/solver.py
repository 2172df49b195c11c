"""What all fits on one set of row weights share."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from epgig_pymc._leastsquares.columns import products
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._utils.types import Bools, Floats
from epgig_pymc.em._engine.loop import Modes
from epgig_pymc.em._engine.reweighted import ReweightedSet
from epgig_pymc.em._engine.state import Rules, Schedule
from epgig_pymc.em._engine.working_set import Point, Sample, WorkingSet

PRUNED = 1e-6  # with q > 1, effects below this fraction of y's spread are reported as zero,
_FAINT = 0.1  # if they are also below this many standard errors
_ROUNDING = 1e-12
FEW = 100  # columns that are cheaper to keep than to screen
_SMALL = 800, 2e8  # the same for a fold, and the products in its Gram matrix


class Segment(NamedTuple):
    """Consecutive modes that share a working set."""

    working_set: WorkingSet
    modes: Modes

    def point(self, i: int) -> Point:
        """Return mode `i`."""
        return Point(self.working_set.members, self.modes.b[i], float(self.modes.variance[i]))

    def take(self, part: slice) -> Segment:
        """Return some of the modes."""
        rows: list[Any] = [values[part] for values in self.modes[:-1]]
        return Segment(self.working_set, Modes._make([*rows, self.modes.trace]))

    def pruned(self) -> Floats:
        """Return the modes' coefficients as they are reported."""
        problem, members = self.working_set.sample.problem, self.working_set.members
        b = self.modes.b.copy()
        if problem.sparse.mixing.q > 1:
            effect = b[:, : len(members)] * problem.scaling.x_spread[problem.penalized[members]]
            variance = problem.known_variance or np.maximum(self.modes.rss, 0.0) / problem.n
            level = np.minimum(
                PRUNED * problem.scaling.y_spread, _FAINT * (variance / problem.n) ** 0.5
            )
            seen = (
                np.abs(effect) >= np.maximum(level, _ROUNDING * problem.scaling.y_spread)[..., None]
            )
            # A group's weight depends on all of its columns, so it is pruned whole.
            group = self.working_set.density.group[: len(members)]
            in_group = sparse.csr_array(
                (np.ones(len(group)), (np.arange(len(group)), group)),
                (len(group), len(self.working_set.density.gamma)),
            )
            b[:, : len(members)] *= (seen @ in_group)[..., group] > 0
        return b + 0.0  # no negative zeros


class Solver:
    """EM for one set of row weights, at any hyperparameters.

    `share` is the part of the weight that is real, in a fold whose weights were scaled up. With
    `afresh`, each point of a path starts where the path did, rather than at the mode before it.
    With `is_fold`, paths know their end beforehand, so small ones get there in one call.
    """

    def __init__(
        self,
        problem: Problem,
        max_iter: int,
        share: float = 1.0,
        afresh: bool = False,
        is_fold: bool = False,
    ) -> None:
        self.problem, self.sample = problem, Sample(problem)
        sample, p, mixing = self.sample, len(problem.penalized), problem.sparse.mixing
        self.curvature = problem.n * problem.scaling.x_spread[problem.penalized] ** 2
        self.bound = self.curvature * problem.information
        self.kind = WorkingSet if problem.likelihood.is_quadratic else ReweightedSet
        self.orders = mixing.gamma - problem.sparse.group_sizes / mixing.q
        tall = p <= min(problem.n / 4, self.kind.most_unscreened)
        cheap = len(sample.rows) * p**2 <= _SMALL[1] and mixing.q <= 1
        self.in_one_go = is_fold and cheap and p <= min(_SMALL[0], self.kind.most_unscreened)
        # A fresh start must see every column, or its mode would depend on the points before it.
        self.screens = not (mixing.q > 1 or p <= FEW or tall or afresh or self.in_one_go)
        self.rules = Rules(
            n=max(round(problem.n * share, 6), float(len(sample.rows))),
            unit=math.sqrt(problem.n * sample.bounds[0]) * self.kind.unit,
            slack=1e-13 * math.sqrt(sample.total),
            max_iter=min(max_iter, 10**8),  # the trace is allocated at this length
            max_support=p,
            must_gain=not (sample.pole or (mixing.q > 1 and mixing.beta != 0)),
            afresh=afresh,
            trace=False,
        )
        self.max_support: int | None = None

    def working_set(self, chosen: Bools) -> WorkingSet:
        """Return the model on these groups."""
        return self.kind(self.sample, chosen)

    @cached_property
    def everything(self) -> WorkingSet:
        """The model on all groups."""
        return self.working_set(np.ones(len(self.orders), bool))

    def forget_columns(self) -> None:
        """Free the copy of X that `everything` holds."""
        vars(self).pop("everything", None)

    @cached_property
    def empty(self) -> Segment:
        """The fit with no penalized column."""
        nothing = self.working_set(np.zeros(len(self.orders), bool))
        variance = self.sample.variance_at(self.sample.total)
        start = Point(nothing.members, np.zeros(nothing.size), variance)
        schedule = Schedule.single(1.0, 1.0, 1e-11)
        return Segment(nothing, nothing.solve(start, schedule, self.rules._replace(max_iter=200)))

    @cached_property
    def null_gradients(self) -> Floats:
        """The size of each penalized column's slope at `empty`."""
        return self.gradients(self.empty.working_set, self.empty.modes)[0]

    @property
    def capacity(self) -> int:
        """The number of nonzero penalized coefficients at which a path is saturated."""
        problem = self.problem
        if problem.sparse.mixing.q > 1:
            return len(problem.penalized)
        spare = self.rules.n - len(problem.free) - problem.fit_intercept - 1
        # A Gram matrix may be as large as X, and a small one always fits.
        room = self.max_support or max(2000, math.sqrt(problem.data.X.size))
        return max(1, int(min(spare, room)))

    def gradients(self, working_set: WorkingSet, modes: Modes) -> Floats:
        """Return the size of every penalized column's slope, at each of the `modes`."""
        residuals, linear = (
            np.zeros((len(modes.b), len(self.problem.y))),
            working_set.linear(modes.b),
        )
        residuals[:, self.sample.rows] = self.sample.residuals(linear, modes.variance)
        gradients = products(self.problem, residuals)
        np.abs(gradients, out=gradients)
        penalized = self.problem.penalized
        return gradients if len(penalized) == gradients.shape[1] else gradients[:, penalized]
