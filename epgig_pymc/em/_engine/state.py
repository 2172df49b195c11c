"""The arguments of the compiled EM steps."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from epgig_pymc._utils.types import Floats, Ints


class Density(NamedTuple):
    """The log posterior on a working set of columns, but for `beta`, `alpha` and the data.

    With ``t`` each group's sum of ``|b|**q`` and ``v`` the noise variance, it is::

        - (RSS + scatter) / (2 v) - power * log(v) - rate * v / 2
        - sum(penalty(max(t / v, floor))) - sum(precision * b**2) / 2

    for ``least <= v <= most``. The bounds meet if the variance is known.
    """

    group: Ints  # per column; arbitrary for an unpenalized one
    precision: Floats  # per column; positive for an unpenalized one, else 0
    gamma: Floats  # per group
    size: Floats  # per group
    q: float
    floor: float
    power: float
    scatter: float
    rate: float
    least: float
    most: float


class Iterate(NamedTuple):
    """A point of the EM iteration."""

    b: Floats
    slope: Floats  # each column's product with the residual
    rss: float
    variance: float


class Schedule(NamedTuple):
    """The densities to maximise in turn, one array element for each.

    A coefficient near zero is offered a new start if its slope passes `entry` or its squared
    z-score passes `evidence`.
    """

    beta: Floats
    alpha: Floats
    entry: Floats
    evidence: Floats
    tol: Floats

    @classmethod
    def single(cls, beta: Any, alpha: Any, tol: float) -> Schedule:
        """Return one density, with no new starts."""
        return cls(*np.array([[beta], [alpha], [math.inf], [math.inf], [tol]]))

    def part(self, start: int, stop: int) -> Schedule:
        """Return the points from `start` to before `stop`."""
        return Schedule(*(values[start:stop] for values in self))


class Rules(NamedTuple):
    """What stays the same along a schedule.

    EM has converged when no coefficient moves the fitted values by more than ``tol * unit``,
    and the variance changes by less than the fraction ``tol``.
    """

    n: float
    unit: float  # 0 stands for sqrt(RSS), which falls as the fit improves
    slack: float  # a move this small is rounding error
    max_iter: int
    max_support: int  # a path ends before a point with more nonzero penalized coefficients
    must_gain: bool  # whether a new start has to raise the posterior
    afresh: bool  # whether every point starts where the first did, not at the last mode
    trace: bool  # whether to record the log posterior at the last point
