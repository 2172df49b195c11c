"""Risk sets that rows enter late, or that keep to a stratum (Andersen and Gill 1982)."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from epgig_pymc._linalg.metric import Metric
from epgig_pymc._utils.types import Floats, Ints, Tensor
from epgig_pymc.likelihoods.periods import Periods, WithinPeriods
from epgig_pymc.likelihoods.risk_sets import Pair, RiskSets, remembered

_TOP, _LEAST = 300.0, 1e-280  # the largest exponent, and the smallest sum of risks


class CountingRiskSets(RiskSets):
    """`y` has the columns stop, event, start and stratum.

    The strata are laid end to end on one axis, where each row is at risk over an interval.
    """

    def __init__(self, y: Floats, weights: Floats) -> None:
        self._clock, ranks = np.unique(y[:, [0, 2]], return_inverse=True)
        self._y, self.stratum = y, y[:, 3].astype(np.intp)
        stop, self._entry = ranks.reshape(-1, 2).T + self.stratum * len(self._clock)
        super().__init__(np.column_stack([stop, y[:, 1]]), weights)

    def _exits(self) -> Ints:
        return np.searchsorted(-self.times, -self._entry[self.order])

    def _risks(self, linear: Floats) -> Pair:
        ordered = linear[..., self.order]
        shift = ordered.max(axis=-1, keepdims=True, initial=-1e300) - _TOP
        return np.exp(ordered - shift), shift

    @remembered
    def _sums(self, linear: Floats) -> Pair:
        risks, shift = self._risks(linear)
        risks = risks * self.weights[self.order]
        firsts = np.searchsorted(self._at, self._starts)
        tied = np.add.reduceat(risks[..., self._at], firsts, axis=-1)
        whole = np.maximum(self.outlasting.by_point(risks) + tied, _LEAST)
        return np.log(whole) + shift, 1 - self._gone * (tied / whole)[..., self._tie]

    @remembered
    def expected(self, linear: Floats) -> Pair:
        (whole, shares), (risks, shift) = self._sums(linear), self._risks(linear)
        inverse, found = np.exp(shift - whole), np.zeros(linear.shape)
        hazard = self.outlasting.by_interval(self._by_tie(self.mass / shares) * inverse)
        own = self._by_tie(self.mass * (1 - self._gone) / shares) * inverse
        hazard[..., self._at] += own[..., self._tie_at]
        found[..., self.order] = risks * hazard
        return found, whole[..., self._tie] + np.log(shares)

    def baseline(self, linear: Floats, mass: Floats) -> Floats:
        whole, shares = self._sums(linear)
        steps = (np.log(self._by_tie(mass / shares) + 1e-300) - whole)[::-1]
        strata, ranks = np.divmod(self.times[::-1].astype(np.intp), len(self._clock))
        last = np.full(self.stratum.max() + 1, -np.inf)
        np.maximum.at(last, self.stratum[self.weights > 0], self._y[self.weights > 0, 0])
        tables, ends = [], np.searchsorted(strata, np.arange(len(last) + 1))
        for k, time in enumerate(last):
            own = slice(ends[k], ends[k + 1])
            logs = np.logaddexp.accumulate(np.append(steps[own], -np.inf))
            times = np.append(self._clock[ranks[own]], time)
            tables.append(np.column_stack([times, logs, np.full(len(logs), k)]))
        return np.vstack(tables)

    def graph(self, linear: Tensor) -> Tensor:
        ordered = linear[self.order].astype("float64")
        ordered -= ordered.max() - _TOP
        risks = pt.exp(ordered + self._log_weights)
        nodes, above = self.outlasting.nodes.tocoo(), self.outlasting.ancestors.tocoo()
        sums = pt.zeros(nodes.shape[1], "float64")[nodes.col].inc(risks[nodes.row])
        empty = pt.zeros(len(self.times), "float64")
        others, tied = (
            empty[above.row].inc(sums[above.col]),
            empty[self._tie_at].inc(risks[self._at]),
        )
        logs = pt.log(others[self._tie] + (1 - self._gone) * tied[self._tie])
        return pt.sum(self.events[self.order] * ordered) - pt.sum(self.mass * logs)

    @cached_property
    def _periods(self) -> Periods:
        low, high = np.zeros((2, len(self.weights)), np.intp)
        low[self.order], high[self.order] = self._next, self._exits()
        low[self.order[self._at]] -= 1  # its own tie
        return Periods(low, high, len(self.times))

    def metric(self, linear: Floats, curvature: Floats) -> Metric:
        inverse = np.exp(self._risks(linear)[1] - self._sums(linear)[0])
        return WithinPeriods(self._periods.shares(inverse * self._tied), curvature)
