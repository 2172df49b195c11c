"""Move the parameters that a family's loss depends on, with any latents integrated out."""

from __future__ import annotations

import math

from epgig_pymc._typing import Floats
from epgig_pymc.gibbs._moves import hyper
from epgig_pymc.gibbs._moves.hyper import VARIANCE
from epgig_pymc.gibbs._moves.state import State
from epgig_pymc.gibbs._moves.target import Target

_REACH = 100.0  # on the log scale, far beyond the priors


def log_density(target: Target, state: State, fitted: Floats) -> float:
    """Return the log posterior of the log variance and the log shape, up to a constant."""
    if max(abs(state.log_shape), abs(state.theta[VARIANCE] - target.hyper.mu[VARIANCE])) > _REACH:
        return -math.inf
    likelihood, y, weights, offset = target.at(
        state.log_shape, math.exp(state.theta[VARIANCE])
    ).rows()
    total = likelihood.log_likelihood(y, weights, fitted + offset)
    if target.learns_shape and likelihood.own:
        total += likelihood.own.log_prior(state.log_shape)
    if target.known_variance is None:
        total += hyper.log_prior(target.hyper, state.theta, state.log_xi)
    return total
