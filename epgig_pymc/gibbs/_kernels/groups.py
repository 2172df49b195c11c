"""Moves of whole groups that need no normal model."""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from epgig_pymc._utils.types import Ints
from epgig_pymc.gibbs._kernels.base import Kernel, accepts
from epgig_pymc.gibbs._loops import hyper
from epgig_pymc.gibbs._target.state import State


class RescaleGroups(Kernel):
    """Scale each of these `groups` together with its xi. It serves those too big to collapse."""

    def __init__(self, groups: Ints) -> None:
        self._groups = groups

    def step(self, state: State, rng: Generator) -> None:
        target, fitted, loss = state.target, state.fitted, state.rows().loss
        scales, current = hyper.gig_scales(target.hyper, state.theta), loss(fitted)
        for group in self._groups:
            columns = slice(target.starts[group], target.starts[group + 1])
            part = target.design.predict(state.b[columns], columns)
            prior = target.gamma[group], *scales
            for _ in range(3):
                old, step = state.log_xi[group], 4 * 0.05 ** rng.random() * rng.normal()
                factor = math.exp(step / target.q)
                new = loss(proposed := fitted + (factor - 1) * part)
                gain = hyper.log_gig_kernel(old + step, *prior) - hyper.log_gig_kernel(old, *prior)
                if accepts(rng, gain - (new - current) / (2 * state.variance)):
                    state.log_xi[group] += step
                    state.b[columns] *= factor
                    fitted, part, current = proposed, factor * part, new
        state.fitted = fitted


class ShiftClasses(Kernel):
    """Draw each feature's common level over the classes, which only the prior constrains."""

    def step(self, state: State, rng: Generator) -> None:
        p, count = state.target.n_penalized, state.target.n_classes
        table, precision = state.b[:p].reshape(-1, count), 1 / state.prior_variances()[:p]
        total = precision.reshape(-1, count).sum(axis=1)
        mean = (table * precision.reshape(-1, count)).sum(axis=1) / total
        state.b[:p] += np.repeat(rng.standard_normal(len(total)) / np.sqrt(total) - mean, count)
