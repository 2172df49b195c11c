"""The draw of all coefficients at once, under a normal linear model."""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from epgig_pymc.gibbs._kernels.base import Kernel, StepSize, accepts
from epgig_pymc.gibbs._kernels.hyperparameters import prior_directions, transported
from epgig_pymc.gibbs._loops.hyper import VARIANCE
from epgig_pymc.gibbs._target.density import TargetDensity
from epgig_pymc.gibbs._target.state import State

_SHARE = 0.5  # the work for joint draws, over that for the scans


class JointDraw(Kernel):
    """Move theta with all coefficients integrated out if X is dense, and then draw them all.

    That is dear, so it happens once per `period`. It serves many collinear columns that all matter,
    which `LocalScales` handles poorly.
    """

    def __init__(self, target: TargetDensity) -> None:
        directions = prior_directions(target) + [np.eye(3)[VARIANCE]] * (VARIANCE in target.learned)
        self.moves = [(each, StepSize()) for each in directions if target.design.is_dense]
        self._each = (1 + len(self.moves)) * target.design.posterior_operations
        self.period, self._waited = max(1, round(self._each / (_SHARE * target.scan_operations))), 0

    @property
    def operations(self) -> float:
        return self._each / self.period

    def step(self, state: State, rng: Generator) -> None:
        if self.is_due():
            self.draw(state, rng)

    def is_due(self) -> bool:
        """Begin a step, and tell whether it is to draw."""
        self._waited = self._waited + 1 if self._waited + 1 < self.period else 0
        return not self._waited

    def draw(self, state: State, rng: Generator) -> None:
        """Make the moves of theta forwards or backwards, which is reversible, and then the draw."""
        design = state.target.design
        current = design.posterior(state.prior_variances(), state.variance)
        for direction, size in self.moves[:: 1 if rng.random() < 0.5 else -1]:
            theta = state.theta + size.draw(rng) * direction
            log_xi, log_ratio = transported(state, theta, math.inf)
            if math.isfinite(log_ratio):
                new = design.posterior(state.prior_variances(log_xi), math.exp(theta[VARIANCE]))
                log_ratio += new.log_evidence - current.log_evidence
                log_ratio -= state.target.n / 2 * (theta[VARIANCE] - state.theta[VARIANCE])
                if accepts(rng, log_ratio):
                    state.theta, state.log_xi, current = theta, log_xi, new
            if state.tune:
                size.adapt(log_ratio)
        state.b = current.draw(rng)
