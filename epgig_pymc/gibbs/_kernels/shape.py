"""Moves of the parameters that a family's loss depends on, with any latents integrated out."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from epgig_pymc.gibbs._kernels.base import Kernel, StepSize, accepts
from epgig_pymc.gibbs._loops import hyper
from epgig_pymc.gibbs._loops.hyper import VARIANCE
from epgig_pymc.gibbs._target.density import TargetDensity
from epgig_pymc.gibbs._target.state import State

_REACH = 100.0  # on the log scale, far beyond the priors


class FamilyParameters(Kernel):
    """Make Metropolis steps of the log variance and the log shape, where they are learned."""

    def __init__(self, target: TargetDensity) -> None:
        scale, shape = target.known_variance is None, target.learns_shape
        # Heavy tails go with a small scale.
        directions = [(0.0, 1.0)] * shape + [(1.0, 0.0)] * scale + [(0.5, 1.0)] * (scale and shape)
        self._moves = [(np.array(each), StepSize()) for each in directions]
        self._moves *= 2 if len(directions) == 1 else 1

    def step(self, state: State, rng: Generator) -> None:
        density, point = log_density(state), np.array([state.theta[VARIANCE], state.log_shape])
        current = density(*point)
        for direction, size in self._moves:
            new = point + size.draw(rng) * direction
            proposed = density(*new)
            if state.tune:
                size.adapt(proposed - current)
            if accepts(rng, proposed - current):
                point, current = new, proposed
        state.theta[VARIANCE], state.log_shape = point


def log_density(state: State) -> Callable[[float, float], float]:
    """Return the log posterior of the log variance and the log shape, up to a constant."""
    target = state.target
    (_, y, weights, offset), theta, own = target.rows(), state.theta.copy(), target.likelihood.own
    linear = state.fitted + offset

    def density(log_variance: float, log_shape: float) -> float:
        if max(abs(log_shape), abs(log_variance - target.hyper.mu[VARIANCE])) > _REACH:
            return -math.inf
        likelihood = target.likelihood_at(log_shape, math.exp(log_variance))
        total = likelihood.log_likelihood(y, weights, linear)
        if target.learns_shape and own:
            total += own.log_prior(log_shape)
        if target.known_variance is None:
            theta[VARIANCE] = log_variance
            total += hyper.log_prior(target.hyper, theta, state.log_xi)
        return total

    return density
