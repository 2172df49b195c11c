"""Draws of the scales and the hyperparameters given the coefficients."""

from __future__ import annotations

from numpy.random import Generator

from epgig_pymc.gibbs._kernels.base import Kernel, StandardError
from epgig_pymc.gibbs._loops import hyper, local
from epgig_pymc.gibbs._target.state import State


class ConjugateScales(Kernel):
    """Draw xi and m exactly. Without an `error` it draws all; with one, not those of noise.

    A lone coefficient below its standard error says less about its scale than the prior does.
    """

    def __init__(self, error: StandardError | None = None) -> None:
        self._error = error

    def step(self, state: State, rng: Generator) -> None:
        floor = self._error(state) if self._error else 0.0
        local.redraw_scales(rng, state.scales(), state.b, floor)


class SliceHyperparameters(Kernel):
    """Slice sample each learned element of theta. A learned variance needs a normal target."""

    def step(self, state: State, rng: Generator) -> None:
        target = state.target
        if len(target.learned):
            rss = 0.0 if target.known_variance else state.rows().loss(state.fitted)
            arguments = state.theta, target.learned, state.log_xi, target.n, rss
            hyper.slice_theta(rng, target.hyper, *arguments)
