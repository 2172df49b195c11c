"""Data augmentation, for likelihoods that are normal given a latent variable per row."""

from __future__ import annotations

from numpy.random import Generator

from epgig_pymc.gibbs._kernels.base import Cycle, Kernel
from epgig_pymc.gibbs._target.density import TargetDensity
from epgig_pymc.gibbs._target.state import State
from epgig_pymc.likelihoods.augmentation import Augmentation


class GivenLatents(Cycle):
    """Draw the latents, run `kernels` on the normal linear model that results, and drop them."""

    def __init__(self, target: TargetDensity, kernels: list[Kernel]) -> None:
        super().__init__(kernels)
        self._own = target.reweighting_operations

    @property
    def operations(self) -> float:
        return super().operations + self._own

    def step(self, state: State, rng: Generator) -> None:
        likelihood, y, weights, offset = state.rows()
        assert isinstance(likelihood, Augmentation)
        precisions, response = likelihood.working(rng, y, weights, state.fitted + offset)
        given = state.under(state.target.design.weighted(precisions, response - offset))
        super().step(given, rng)
        state.accept(given)
