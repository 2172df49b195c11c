"""Metropolis steps of theta that take the local scales along, each at its prior quantile."""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from epgig_pymc._utils.types import Floats
from epgig_pymc.gibbs._kernels.base import Kernel, StandardError, StepSize, accepts
from epgig_pymc.gibbs._loops import hyper, transport
from epgig_pymc.gibbs._loops.hyper import ALPHA, BETA
from epgig_pymc.gibbs._target.density import TargetDensity
from epgig_pymc.gibbs._target.state import State


def prior_directions(target: TargetDensity) -> list[Floats]:
    """Return the step of theta that widens the prior, and that which changes its shape.

    Each is left out if what it needs is not learned.
    """
    alpha, beta = (float(i in target.learned) for i in (ALPHA, BETA))
    return [np.array([0, -alpha, beta]), np.array([0, alpha, beta])][: int(alpha + beta)]


def transported(state: State, theta: Floats, ceiling: float) -> tuple[Floats, float]:
    """Return log xi under a new `theta`, and the log ratio but for the likelihood.

    The scales above `ceiling` stay as they are.
    """
    log_xi, tables = state.log_xi.copy(), transport.empty_tables()
    jacobian = transport.transport(state.target.hyper, state.theta, theta, log_xi, ceiling, tables)
    return log_xi, jacobian + _log_prior_ratio(state, theta, log_xi)


def _log_prior_ratio(state: State, theta: Floats, log_xi: Floats) -> float:
    prior = state.target.hyper
    return hyper.log_prior(prior, theta, log_xi) - hyper.log_prior(prior, state.theta, state.log_xi)


class _Lifted(Kernel):
    """A step that keeps its sign until it is rejected (Gustafson 1998), and so travels further."""

    def __init__(self, direction: Floats) -> None:
        self._direction, self._size, self._sign = direction, StepSize(), 0.0

    def _draw(self, rng: Generator) -> float:
        step = self._size.draw(rng)
        return math.copysign(step, self._sign or step)

    def _decide(
        self, state: State, rng: Generator, step: float, new: State, log_ratio: float
    ) -> None:
        """Add the likelihood's part to `log_ratio`, and make the test."""
        rise = new.rows().loss(new.fitted) - state.rows().loss(state.fitted)
        log_ratio -= rise / (2 * state.variance)
        if state.tune:
            self._size.adapt(log_ratio)
        self._sign = -step
        if accepts(rng, log_ratio):
            self._sign = step
            state.accept(new)


class Noncentred(_Lifted):
    """Move theta along `direction`, and with it every scale below one standard `error`.

    Their coefficients keep their ratios to their prior sds.
    """

    def __init__(self, direction: Floats, error: StandardError) -> None:
        super().__init__(direction)
        self._error = error

    def step(self, state: State, rng: Generator) -> None:
        target, step, new = state.target, self._draw(rng), state.copy()
        new.theta += step * self._direction
        ceiling = target.log_scale_at(self._error(state))
        new.log_xi, log_ratio = transported(state, new.theta, ceiling)
        factors = np.exp((new.log_xi - state.log_xi) / target.q)
        new.b[: target.n_penalized] *= factors[target.group_of]
        self._decide(state, rng, step, new, log_ratio)


class RescalePredictor(_Lifted):
    """Multiply the linear predictor and the prior's scale by one factor.

    Near separation, other kernels hold the size of the linear predictor almost still.
    """

    def __init__(self, target: TargetDensity) -> None:
        super().__init__([*prior_directions(target), np.zeros(3)][0])

    def step(self, state: State, rng: Generator) -> None:
        target, step, new = state.target, self._draw(rng), state.copy()
        p, factor = target.n_penalized, math.exp(step / target.q)
        new.theta += step * self._direction
        new.log_xi += step
        new.b *= factor
        new.fitted = factor * state.fitted
        log_ratio = _log_prior_ratio(state, new.theta, new.log_xi)
        log_ratio += len(target.free_v) * step / target.q
        log_ratio -= float((new.b[p:] ** 2 - state.b[p:] ** 2) @ (0.5 / target.free_v))
        new.effects = tuple(factor * u for u in new.effects)
        new.parts = tuple(factor * part for part in new.parts)
        new.log_ratios[:] += step / target.q
        if target.likelihood.has_cutpoints:
            new.log_shape[:] += step / target.q
        log_ratio += target.blocks.log_prior(new.logs) - target.blocks.log_prior(state.logs)
        self._decide(state, rng, step, new, log_ratio)
