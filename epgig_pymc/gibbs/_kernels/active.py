"""Scans of the active columns, which move the prior's scale and the noise without a pass over X."""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from epgig_pymc.gibbs._kernels.base import Kernel, averaging_rate, normal_error
from epgig_pymc.gibbs._loops import active
from epgig_pymc.gibbs._loops.collapse import Stack
from epgig_pymc.gibbs._loops.hyper import ALPHA, BETA, VARIANCE
from epgig_pymc.gibbs._target.density import TargetDensity
from epgig_pymc.gibbs._target.design import DenseWorkingDesign
from epgig_pymc.gibbs._target.operations import VARIATE
from epgig_pymc.gibbs._target.state import State

_ACTIVE = 0.3  # standard errors: the prior sd from which a column is active
_WIDE = 100, 0.5  # the fewest columns, and columns per observation, at which the scans pay
_MOST_SCANS = 24


class ActiveScans(Kernel):
    """Make `count` scans, which together take about as many operations as one full scan."""

    def __init__(self, target: TargetDensity) -> None:
        learned = target.learned
        directions = [[0.0, 0, 1, 1]] + [[0, 1, 1, 1], [0, 1, 0, 0]] * (ALPHA in learned)
        directions += [[8 / math.sqrt(target.n), 0, 0, 0]] * (VARIANCE in learned)
        self._directions, self._active, self._seen = np.array(directions), 0.0, 0
        self.count, self.error = 0, 1.0

    @staticmethod
    def suits(target: TargetDensity) -> bool:
        """Tell whether X is dense and wide, without groups, under one heavy-tailed prior."""
        p = target.n_penalized
        wide = target.design.is_dense and p >= max(_WIDE[0], _WIDE[1] * target.n)
        alike = len(target.gamma) == p and len(target.hyper.gammas) == 1
        return wide and alike and target.gamma[0] < 0 and BETA in target.learned

    def step(self, state: State, rng: Generator) -> None:
        if state.tune:
            self._adapt(state)
        target, design, scales = state.target, state.target.design, state.scales()
        assert isinstance(design, DenseWorkingDesign)
        residual = design.y - state.fitted
        stack = Stack.empty(design.columns(), state.variance, state.b, residual, 0)
        limits = target.log_scale_at(_ACTIVE * self.error), target.log_scale_at(self.error)
        settings = active.Settings(self.count, *limits, self._directions)
        active.run(rng, stack, design.y, scales, target.hyper, state.theta, target.n, settings)
        state.fitted = design.y - residual

    def _adapt(self, state: State) -> None:
        rate, p = averaging_rate(self._seen), state.target.n_penalized
        self.error *= (normal_error(state) / self.error) ** rate
        found = np.count_nonzero(state.prior_variances()[:p] > (_ACTIVE * self.error) ** 2)
        self._active += rate * (found - self._active)
        # An active column is read to be examined, to be set and to be held.
        each = max(self._active, 1.0) * (VARIATE + 3 * len(state.target.design.y))
        self.count = min(round(state.target.scan_operations / each), _MOST_SCANS)
        self._seen += 1
