"""Moves of the parameters that a family's loss depends on, with any latents integrated out."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from epgig_pymc._utils.types import Floats
from epgig_pymc.gibbs._kernels.base import Kernel, StepSize, accepts
from epgig_pymc.gibbs._loops import hyper
from epgig_pymc.gibbs._loops.hyper import VARIANCE
from epgig_pymc.gibbs._target.density import TargetDensity
from epgig_pymc.gibbs._target.state import State

_REACH = 100.0  # on the log scale, far beyond the priors


class FamilyParameters(Kernel):
    """Make Metropolis steps of the log variance and the log shape, where they are learned."""

    def __init__(self, target: TargetDensity) -> None:
        axes = np.eye(1 + target.blocks.size)
        directions = list(axes[1:][target.shape_place])
        if target.known_variance is None:  # heavy tails go with a small scale
            directions += [axes[0]] + [axes[0] / 2 + each for each in directions]
        self._moves = [(each, StepSize()) for each in directions]
        self._moves *= 2 if len(directions) == 1 else 1

    def step(self, state: State, rng: Generator) -> None:
        density, point = _log_density(state), np.append(state.theta[VARIANCE], state.logs)
        current = density(point[0], point[1:])
        for direction, size in self._moves:
            new = point + size.draw(rng) * direction
            proposed = density(new[0], new[1:])
            if state.tune:
                size.adapt(proposed - current)
            if accepts(rng, proposed - current):
                point, current = new, proposed
        state.theta[VARIANCE], state.logs = point[0], point[1:]


def _log_density(state: State) -> Callable[[float, Floats], float]:
    """Return the log posterior of the log variance and `logs`, as far as the shape matters."""
    target = state.target
    (_, y, weights, offset), theta = state.rows(), state.theta.copy()
    linear, (count, squares) = state.fitted + offset, state.effects_statistics()

    def density(log_variance: float, logs: Floats) -> float:
        if np.abs(np.append(logs, log_variance - target.hyper.mu[VARIANCE])).max() > _REACH:
            return -math.inf
        likelihood = target.likelihood_at(logs, math.exp(log_variance))
        total = likelihood.log_likelihood(y, weights, linear) + target.blocks.log_prior(logs)
        if target.known_variance is None:
            theta[VARIANCE] = log_variance
            total += hyper.log_prior(target.hyper, theta, state.log_xi)
            total -= (count * log_variance + squares * math.exp(-log_variance)) / 2
        return total

    return density
