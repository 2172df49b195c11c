"""The chain for a likelihood that is normal only given latent variables."""

from __future__ import annotations

import math

from numpy.random import Generator

from epgig_pymc._typing import Floats
from epgig_pymc.gibbs._chains.chain import Chain
from epgig_pymc.gibbs._chains.tuning import LatentTuning
from epgig_pymc.gibbs._moves import hamiltonian
from epgig_pymc.gibbs._moves.design import Design
from epgig_pymc.gibbs._moves.target import Target


def make_chain(
    target: Target, rng: Generator, sweeps: int | None = None, joint: bool = False
) -> Chain:
    """Return the kind of chain that the target's likelihood needs."""
    return (Chain if target.likelihood.is_quadratic else LatentChain)(target, rng, sweeps, joint)


class LatentChain(Chain):
    """Draws the latents at the start of a sweep, and drops them for its last moves."""

    tuning: LatentTuning

    def _new_tuning(self, sweeps: int | None) -> LatentTuning:
        return LatentTuning(self.target, sweeps)

    def _working_design(self) -> Design:
        target, design = self.target, self.target.design
        linear = design.predict(self.state.b) + target.offset
        weights, response = target.likelihood.working(self.rng, design.y, target.weights, linear)
        return design.weighted(weights, response - target.offset)

    def _without_latents(
        self, fitted: Floats, information: float, tune: bool
    ) -> tuple[Floats, float]:
        fitted = self._hamiltonian(fitted, tune)
        return fitted, 1 / math.sqrt(self.tuning.curvature.sum() * self.tuning.mean_square)

    def _hamiltonian(self, fitted: Floats, tune: bool) -> Floats:
        """Move the large coefficients along a Hamiltonian path."""
        target, state, tuning = self.target, self.state, self.tuning
        if tune:
            tuning.observe_curvature(self._rows.curvature(fitted))
        v, step = target.variances(state.log_xi, state.log_m), tuning.leapfrog.draw(self.rng)
        b, proposed, log_ratio = hamiltonian.propose(
            self.rng, target, state.b, v, fitted, tuning.curvature, abs(step)
        )
        if tune and b is not state.b:
            tuning.leapfrog.adapt(log_ratio)
        if not self._accepts(log_ratio):
            return fitted
        state.b = b
        return proposed
