"""What warm-up learns about a likelihood that is not normal."""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from epgig_pymc.gibbs._kernels.base import Kernel
from epgig_pymc.gibbs._target.density import TargetDensity
from epgig_pymc.gibbs._target.state import State


class RowAverages(Kernel):
    """Average each row's `fitted` value, `curvature` and `score`, for other kernels to use.

    The `whole` fit includes the Gaussian terms.
    """

    def __init__(self, target: TargetDensity, whole: bool = False) -> None:
        self._whole = whole
        self.curvature = target.weights / target.weights.mean() * target.information
        self.fitted, self.score = np.zeros((2, len(target.weights)))
        squares = target.design.squares[: max(1, target.n_penalized)]
        self.count, self._mean_square = 0, squares.mean() / len(target.weights)

    def step(self, state: State, rng: Generator) -> None:
        if self.count and not state.tune:
            return
        rows, fitted = state.rows(), state.fitted
        rate = min(0.5, 4 / (self.count + 1)) if self.count else 1.0
        self.fitted = self.fitted + rate * (fitted + self._whole * state.rest - self.fitted)
        self.curvature = self.curvature + rate * (rows.curvature(fitted) - self.curvature)
        self.score = self.score + rate * (rows.score(fitted) - self.score)
        self.count += 1

    def error(self, state: State) -> float:
        """Return the `StandardError` under the likelihood itself."""
        return 1 / math.sqrt(self.curvature.sum() * self._mean_square)
