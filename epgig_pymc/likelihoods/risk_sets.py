"""Who is at risk at each event, with Efron's rule for ties."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, wraps

import numpy as np
import pytensor.tensor as pt
from scipy.linalg.lapack import dtbtrs
from scipy.special import gammaln

from epgig_pymc._linalg.metric import Metric
from epgig_pymc._utils.types import Floats, Ints, Tensor
from epgig_pymc.likelihoods.intervals import Intervals

_MOST_TERMS = 1000  # of one tie, where weights alone would ask for more
_RANGE = 600.0  # of exponents, on each side of 0
Pair = tuple[Floats, Floats]


def remembered(method: Callable[..., Pair]) -> Callable[..., Pair]:
    """Keep the last result: the loss, its slope and its curvature are asked for in turn."""

    @wraps(method)
    def recall(self: RiskSets, linear: Floats) -> Pair:
        if linear.ndim > 1:
            return method(self, linear)
        last = self._last.get(method.__name__)
        if last is None or last[0] != linear.tobytes():
            last = self._last[method.__name__] = linear.tobytes(), method(self, linear)
        return last[1]

    return recall


class RiskSets:
    """The denominators of the partial likelihood.

    Rows are in `order` of falling time, with a time's events last. A tie of m events has m terms.
    Term l sums ``weight * exp(linear)`` over the rows before the tie, and ``1 - l / m`` of those
    in it. Whole weights count as repeated rows; other weights share their mean, as in R's coxph.
    """

    def __init__(self, y: Floats, weights: Floats) -> None:
        time, self.events = y[:, 0], weights * y[:, 1]
        self.weights, self.total = weights, max(float(self.events.sum()), 1e-300)
        self._last: dict[str, tuple[bytes, Pair]] = {}
        self.last_time = float(time[weights > 0].max())
        rows = np.flatnonzero((weights > 0) & (time >= time[self.events > 0].min(initial=np.inf)))
        self.order = order = rows[np.lexsort((y[rows, 1], -time[rows]))]
        self._log_weights = np.log(weights[order])
        self._at = at = np.flatnonzero(self.events[order])
        times, first, self._tie_at, counts = np.unique(-time[order[at]], True, True, True)
        self.times, self._starts, self._ends = -times, at[first], at[first] + counts
        self._tied = np.bincount(self._tie_at, self.events[order[at]])
        if not (weights % 1).any():
            counts = np.minimum(self._tied, np.maximum(counts, _MOST_TERMS)).astype(int)
        self._tie = tie = np.repeat(np.arange(len(counts)), counts)
        self._first_terms = np.cumsum(counts) - counts
        self._gone = (np.arange(len(tie)) - self._first_terms[tie]) / counts[tie]
        self.mass = (self._tied / counts)[tie]
        self._next = np.searchsorted(self._starts, np.arange(len(order)), "right")
        self._earlier = np.searchsorted(times, -time[order], "right")  # the first tie, strictly
        # The log denominators if only the tie itself is at risk, which is the best of all fits.
        self.least = np.log((1 - self._gone) * self._tied[tie])

    @remembered
    def _sums(self, linear: Floats) -> Pair:
        """Return the log of each tie's whole risk set, and each term's share of that."""
        running = np.logaddexp.accumulate(linear[..., self.order] + self._log_weights, axis=-1)
        whole = running[..., self._ends - 1]
        if len(self._tie) == len(self._ends):
            return whole, np.ones(len(self._ends))
        before = np.exp(running[..., np.maximum(self._starts - 1, 0)] - whole) * (self._starts > 0)
        return whole, 1 - self._gone * (1 - before[..., self._tie])

    def log_denominators(self, linear: Floats) -> Floats:
        """Return one for each term."""
        whole, shares = self._sums(linear)
        return whole[..., self._tie] + np.log(shares)

    def by_event(self, terms: Floats) -> Floats:
        """Return, for each row with an event, the mean of its tie's `terms`; 0 for the others."""
        means = self._by_tie(terms * self.mass) / self._tied
        found = np.zeros((*terms.shape[:-1], len(self.events)))
        found[..., self.order[self._at]] = means[..., self._tie_at]
        return found

    def _by_tie(self, terms: Floats) -> Floats:
        return np.add.reduceat(terms, self._first_terms, axis=-1)

    def baseline(self, linear: Floats, mass: Floats) -> Floats:
        """Return rising times, and the log of the sum of `mass` over the denominators till then."""
        logs = self._accumulate(*self._sums(linear), mass)
        times = np.append(self.last_time, self.times)
        return np.column_stack([times, np.append(logs[0], logs)])[::-1]

    def _accumulate(self, whole: Floats, shares: Floats, mass: Floats) -> Floats:
        steps = np.log(self._by_tie(mass / shares) + 1e-300) - whole
        return np.logaddexp.accumulate(steps[..., ::-1], axis=-1)[..., ::-1]

    @remembered
    def expected(self, linear: Floats) -> Pair:
        """Return each row's expected events at weight 1, and the `log_denominators`."""
        whole, shares = self._sums(linear)
        hazard = self._accumulate(whole, shares, self.mass)
        hazard = np.concatenate([hazard, np.full((*linear.shape[:-1], 1), -np.inf)], axis=-1)
        ordered, found = linear[..., self.order], np.zeros(linear.shape)
        counts = np.exp(ordered + hazard[..., self._next])
        own = self._by_tie(self.mass * (1 - self._gone) / shares)[..., self._tie_at]
        counts[..., self._at] += own * np.exp(ordered[..., self._at] - whole[..., self._tie_at])
        found[..., self.order] = counts
        return found, whole[..., self._tie] + np.log(shares)

    def graph(self, linear: Tensor) -> Tensor:
        """Return the log partial likelihood, in PyTensor."""
        ordered = linear[self.order].astype("float64")
        ordered -= ordered.max() - _RANGE
        running = pt.concatenate([np.zeros(1), pt.cumsum(pt.exp(ordered + self._log_weights))])
        before, whole = running[self._starts[self._tie]], running[self._ends[self._tie]]
        logs = pt.log(self._gone * before + (1 - self._gone) * whole)
        return pt.sum(self.events[self.order] * ordered) - pt.sum(self.mass * logs)

    def _exits(self) -> Ints:
        """Return, for each row in `order`, the first tie that comes before it enters."""
        return np.full(len(self.order), len(self.times))

    @cached_property
    def outlasting(self) -> Intervals:
        """The ties that each row in `order` is at risk for, and outlasts."""
        return Intervals(self._next, self._exits(), len(self.times))

    def concordance(self, linear: Floats) -> float | None:
        """Return the share of pairs in which the first to have its event has the higher risk.

        It is None if no row outlasts an event.
        """
        ranks = np.unique(linear[self.order], return_inverse=True)[1]
        weights, own = self.weights[self.order], ranks[self._at]
        if not (pairs := weights[self._at] @ self.outlasting.by_point(weights)[self._tie_at]):
            return None
        twice = np.tile(self._tie_at, 2), np.append(own, own + 1)  # equal risks count half
        below = self.outlasting.weight_below(ranks, weights, *twice)
        return float(np.tile(weights[self._at], 2) @ below / (2 * pairs))

    def sample_pairs(self) -> tuple[Ints, Ints]:
        """Return one event for each row that outlasts any, and those rows."""
        rows = np.flatnonzero(self._earlier < (exits := self._exits()))
        return self.order[self._starts[(self._earlier + exits)[rows] // 2]], self.order[rows]

    def log_chance(self, z: Floats) -> float:
        """Return the log probability that random events rank as high in `z` as these do.

        It is 0 if a row that outlasts an event ranks above it. One that is censored at the very
        time does not count, since rounded times hide which came first.
        """
        z, tie, exits = z[self.order], self._tie_at, self._exits()
        outlasting = Intervals(np.minimum(self._earlier, exits), exits, len(self.times))
        top, at_top = outlasting.highest(z)
        lowest = np.minimum.reduceat(z[self._at], np.searchsorted(self._at, self._starts))
        if (lowest < top).any():
            return 0.0
        # A tie's events must be the highest rows. There is choice only at its lowest value.
        taken, later = np.bincount(tie, z[self._at] == lowest[tie]), np.ones(len(z))
        ways = _log_ways(np.bincount(tie), outlasting.by_point(later))
        return float(np.sum(_log_ways(taken, at_top * (top == lowest)) - ways))

    def metric(self, linear: Floats, curvature: Floats) -> Metric:
        """Return the information about dense columns."""
        return AmongSurvivors(self, linear, curvature)

    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Return rows with an event, and rows at risk then: enough pairs to imply all others."""
        rows, ties, exits, heads = (
            np.arange(len(self.order)),
            self._next,
            self._exits(),
            self._starts,
        )
        higher, lower = [self._at, heads[self._tie_at]], [heads[self._tie_at], self._at]
        for _ in range(len(heads)):
            left = ties < exits[rows]
            if not left.any():
                break
            rows, events = rows[left], heads[ties[left]]
            higher.append(events)
            lower.append(rows)
            ties = exits[events]  # till then the event's own pairs imply the row's
        return self.order[np.concatenate(higher)], self.order[np.concatenate(lower)]


def _log_ways(taken: Floats | Ints, left: Floats) -> Floats:
    return gammaln(taken + left + 1) - gammaln(taken + 1) - gammaln(left + 1)


class AmongSurvivors(Metric):
    """Each row is compared with the weighted mean of those that outlast it.

    Summed in this way, the squares are the variances within the risk sets (Welford's recurrence).
    The longest survivor has no such mean, and its place holds the level.
    """

    is_diagonal = False

    def __init__(self, sets: RiskSets, linear: Floats, curvature: Floats) -> None:
        self._order = order = sets.order
        logs = linear[order] + np.log(sets.weights[order])
        running = np.logaddexp.accumulate(logs)
        # Each mean is a blend of its row and the mean before, so risks of any range can be held.
        self._new, self._old = np.exp(logs - running), np.exp(-np.diff(running))
        self._bands = np.column_stack([np.ones(len(order)), np.append(-self._old, 0.0)]).T
        self._level, weights = curvature / curvature.sum(), curvature.copy()
        weights[order[1:]] *= np.maximum(self._old, np.finfo(float).eps)
        weights[order[0]] = curvature.sum()
        super().__init__(weights)

    def contrast(self, Z: Floats) -> Floats:
        """Return ``C @ Z``."""
        found = Z.copy()
        found[self._order[1:]] -= self._recur((Z[self._order].T * self._new).T, "N")[:-1]
        found[self._order[0]] = self._level @ Z
        return found

    def _recur(self, terms: Floats, transpose: str) -> Floats:
        """Return ``x[i] = terms[i] + old[i - 1] * x[i - 1]``, or the same from the other end."""
        if not terms.size:
            return terms
        table = terms.reshape(len(terms), -1)
        return dtbtrs(self._bands, table, "L", transpose, "U")[0].reshape(terms.shape)

    def _transposed(self, V: Floats) -> Floats:
        found, order = V.copy(), self._order
        found[order[0]] = 0.0
        found[order] -= (self._recur(found[np.roll(order, -1)], "T").T * self._new).T
        return found + np.multiply.outer(self._level, V[order[0]])

    def _untransposed(self, score: Floats) -> Floats:
        found, order = score - score.sum() * self._level, self._order
        ordered = found[order]
        found[order[1:]] = ordered[1:] * self._old - self._new[1:] * np.cumsum(ordered)[:-1]
        found[order[0]] = score.sum()
        return found
