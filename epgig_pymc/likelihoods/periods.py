"""The information in risk sets that rows both enter and leave."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky_banded
from scipy.linalg.lapack import dtbtrs

from epgig_pymc._linalg.metric import Metric
from epgig_pymc._utils.types import Floats, Ints, Matrix

_TURNOVER = 0.5  # entries and exits in a period, per row at risk: a row then lasts about four
_WORK = 2000  # per row, that the periods' factorisation may take
_RIDGE = 1e-9  # the share of its information that a column keeps if it is constant in risk sets


class Periods:
    """Runs of the `count` ties, during each of which the risk set hardly changes.

    Row i is at risk for the ties ``low[i] <= t < high[i]``. No period spans two strata.
    """

    def __init__(self, low: Ints, high: Ints, count: int) -> None:
        # Rows that are never at risk share one more tie.
        low, high = np.where(low < high, [low, high], [[count], [count + 1]])
        enter, leave = (np.bincount(end, minlength=count + 2)[:-1] for end in (low, high))
        at_risk = np.maximum(np.cumsum(enter - leave), 1)
        turnover = np.cumsum(enter / at_risk + leave / np.roll(at_risk, 1)) / _TURNOVER
        for halvings in range(64):
            starts = (np.diff(turnover // 2.0**halvings, prepend=-1) > 0) | (enter == at_risk)
            self._period = period = np.cumsum(starts) - 1
            spans = period[high - 1] - period[low] + 1
            if starts.sum() * float(spans.max()) ** 2 <= _WORK * len(low):
                break
        self._pointers, edges = np.append(0, np.cumsum(spans)), np.flatnonzero(np.append(starts, 1))
        self._rows = rows = np.repeat(np.arange(len(low)), spans)
        self._columns = own = np.arange(len(rows)) + (period[low] - self._pointers[:-1])[rows]
        self._low, self._high = (
            np.maximum(low[rows], edges[own]),
            high[rows].clip(0, edges[own + 1]),
        )

    def shares(self, hazard: Floats) -> Matrix:
        """Return each period's share of each row's exposure, under this `hazard` of each tie."""
        hazard = np.append(hazard, 1.0) + 1e-300
        totals = np.bincount(self._period, hazard)  # one long sum would lose the small periods
        running = np.append(0.0, np.cumsum(hazard / totals[self._period]))
        parts = (running[self._high] - running[self._low] + 1e-16) * totals[self._columns]
        parts /= np.bincount(self._rows, parts)[self._rows]
        shape = len(self._pointers) - 1, len(totals)
        return sparse.csr_array((parts, self._columns, self._pointers), shape)


class WithinPeriods(Metric):
    """Each row is compared with the mean of each period in which it has these `shares`.

    That is a close upper bound, even for columns that follow the time or the stratum. In units of
    the rows' own information it is ``I - A A'``, where A has a column for each period. With the
    banded ``L L' = I - A'A``, a root is ``I - A (I + L')^-1 A'``. The level is stretched first, so
    that the ridge alone gives it its whole information.
    """

    is_diagonal = False

    def __init__(self, shares: Matrix, curvature: Floats) -> None:
        super().__init__(curvature)
        scale = np.sqrt((1 - _RIDGE) / (curvature @ shares + 1e-300))
        self._spread, self._gather = shares.copy(), shares.copy()
        self._spread.data *= scale[shares.indices]
        self._gather.data = self._spread.data * np.repeat(curvature, np.diff(shares.indptr))
        gram = sparse.tril(self._spread.T @ self._gather, format="coo")
        bands = np.zeros((np.diff(shares.indptr).max(), len(scale)))
        bands[gram.row - gram.col, gram.col] = -gram.data
        bands[0] += 1
        self._lower = cholesky_banded(bands, lower=True)
        self._raised = self._lower + np.eye(len(bands), 1)
        self._level = curvature / curvature.sum()

    def contrast(self, Z: Floats) -> Floats:
        """Return ``C @ Z``."""
        Z = Z + (_RIDGE**-0.5 - 1) * (self._level @ Z)
        Z -= self._spread @ _solve(self._raised, self._gather.T @ Z, "T")
        return Z

    def _transposed(self, V: Floats) -> Floats:
        V = V - self._gather @ _solve(self._raised, self._spread.T @ V, "N")
        return V + np.multiply.outer(self._level, (_RIDGE**-0.5 - 1) * V.sum(axis=0))

    def _untransposed(self, score: Floats) -> Floats:
        score = score + (_RIDGE**0.5 - 1) * score.sum() * self._level
        inner = _solve(self._lower, self._spread.T @ score, "N")
        return score + self._gather @ _solve(self._raised, inner, "T")


def _solve(bands: Floats, values: Floats, transpose: str) -> Floats:
    if not values.size:
        return values
    return dtbtrs(bands, values.reshape(len(values), -1), "L", transpose)[0].reshape(values.shape)
