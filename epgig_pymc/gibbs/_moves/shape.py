"""Move the parameters that a family's loss depends on, with any latents integrated out."""

from __future__ import annotations

import math
from collections.abc import Callable

from epgig_pymc._typing import Floats
from epgig_pymc.gibbs._moves import hyper
from epgig_pymc.gibbs._moves.hyper import VARIANCE
from epgig_pymc.gibbs._moves.state import State
from epgig_pymc.gibbs._moves.target import Target

_REACH = 100.0  # on the log scale, far beyond the priors


def log_density(target: Target, state: State, fitted: Floats) -> Callable[[float, float], float]:
    """Return the log posterior of the log variance and the log shape, up to a constant."""
    (_, y, weights, offset), theta, own = target.rows(), state.theta.copy(), target.likelihood.own
    linear = fitted + offset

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
