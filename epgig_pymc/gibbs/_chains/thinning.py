"""How many sweeps make a draw."""

from __future__ import annotations

from array import array

import numpy as np

from epgig_pymc._utils.types import Floats
from epgig_pymc.gibbs._loops.hyper import ALPHA, BETA
from epgig_pymc.gibbs._target.density import TargetDensity
from epgig_pymc.gibbs._target.operations import NEGLIGIBLE
from epgig_pymc.gibbs._target.state import State

_WINDOW = 100  # draws between decisions
_WATCHED = 30  # coefficients whose autocorrelation is followed
_MOST_HISTORY = 5000  # sweeps from which it is estimated
_SLACK = 2.5  # the autocorrelation time to accept, in draws
_FORGOTTEN = 10  # autocorrelation times, after which a chain's start no longer matters
_MOST_SWEEPS = 4, 32  # where a sweep is dear, and where it is cheap


class Thinning:
    """Raises `sweeps` in warm-up until draws are nearly independent, unless it is given."""

    def __init__(self, target: TargetDensity, sweeps: int | None) -> None:
        self.sweeps, self._adapts, self._draws = sweeps or 1, sweeps is None, 0
        self._learned, self._n_logs = target.learned, target.blocks.size
        self._size, self._watched = np.zeros(target.n_columns), np.empty(0, np.intp)
        self.is_settled = False
        self._history = array("d")  # flat, since it is pickled with the chain in every round

    def observe(self, state: State) -> None:
        """Record a sweep of the warm-up."""
        if self._draws < _WINDOW:
            self._size += np.abs(state.b)
        elif self._adapts:
            row = np.concatenate([state.theta[self._learned], state.logs, state.b[self._watched]])
            self._history.frombytes(row.tobytes())

    def end_draw(self, operations: float) -> None:
        """Now and then, set `sweeps`, each of which takes so many `operations`."""
        self._draws += 1
        if self._draws == _WINDOW:
            self._watched = np.argsort(self._size)[-_WATCHED:]
        elif self._history and self._draws % _WINDOW == 0:
            width = len(self._learned) + self._n_logs + len(self._watched)
            del self._history[: -_MOST_HISTORY * width]
            needed = _autocorrelation_times(np.array(self._history).reshape(-1, width)) / _SLACK
            self.is_settled = bool(self._draws >= _FORGOTTEN * _SLACK * needed.max())
            free = NEGLIGIBLE / max(operations, 1.0)
            cheap = min(needed.max(), free / 2)
            # Beyond what costs nothing, less is asked of the hyperparameters.
            needed[: len(self._learned)][np.isin(self._learned, (ALPHA, BETA))] /= 2
            wanted = max(cheap, min(needed.max(), np.clip(2 * free, *_MOST_SWEEPS)))
            self.sweeps = max(1, round(min(wanted, _MOST_SWEEPS[1])))


def _autocorrelation_times(series: Floats) -> Floats:
    """Return each column's, from ranks, summing pairs of lags up to the first negative one."""
    n = len(series)
    ranks = series.argsort(axis=0).argsort(axis=0) - (n - 1) / 2
    covariance = np.fft.irfft(np.abs(np.fft.rfft(ranks, 2 * n, axis=0)) ** 2, axis=0)[: n // 2 * 2]
    pairs = (covariance[::2] + covariance[1::2]) / covariance[0]
    return 2 * np.minimum.accumulate(pairs).clip(0).sum(axis=0) - 1
