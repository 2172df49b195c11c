"""The chain for a likelihood that is normal only given latent variables."""

from __future__ import annotations

import copy
import math

from numpy.random import Generator

from epgig_pymc._typing import Floats
from epgig_pymc.gibbs._chains.chain import Chain
from epgig_pymc.gibbs._chains.tuning import LatentTuning
from epgig_pymc.gibbs._moves import hamiltonian, local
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
    normal: Chain | None = None  # on a fixed normal approximation, which proposes for this one

    def sweep(self, tune: bool) -> tuple[float, int]:
        """Update everything once; with very many rows, mostly without the latents."""
        tuning, statistics = self.tuning, (0.0, 0)
        turn, tuning.turn = tuning.turn, tuning.turn + 1
        if self.normal is None or turn % tuning.latent_period == 0:
            statistics = super().sweep(tune)
        if tune and tuning.expands(turn):
            self.expand_at(self._fitted())
        return statistics if self.normal is None else self._follow(self.normal, tune)

    def expand_at(self, fitted: Floats) -> None:
        """Approximate the likelihood at this fit."""
        target = self.target.expanded_at(fitted)
        self.normal = self.normal or Chain(target, self.rng, 1)
        self.normal.target, self.normal.known_fit = target, None

    def _follow(self, normal: Chain, tune: bool) -> tuple[float, int]:
        """Offer the normal chain's moves, at the cost of one pass over the rows.

        They are reversible, so the ratio of the two likelihoods alone decides.
        """

        def excess(b: Floats, fitted: Floats) -> float:
            return self._rows.loss(fitted) - normal._rows.loss(normal.target.design.predict(b))

        normal.rng, normal.state = self.rng, copy.deepcopy(self.state)
        statistics, b = normal.there_and_back(tune), normal.state.b
        fitted = self.target.design.predict(b)
        log_ratio = (excess(self.state.b, self._fitted()) - excess(b, fitted)) / 2
        if accepted := self._accepts(log_ratio):
            self.state, self.known_fit = normal.state, (b.copy(), fitted)
        if tune:
            self.tuning.observe_normal(accepted)
        local.redraw_scales(self.rng, self._scales(), self.state.b, 0.0)
        self._update_theta(self._fitted())
        return statistics

    def _new_tuning(self, sweeps: int | None) -> LatentTuning:
        return LatentTuning(self.target, sweeps)

    def _working_design(self) -> Design:
        target, design = self.target, self.target.design
        linear = self._fitted() + target.offset
        weights, response = target.likelihood.working(self.rng, design.y, target.weights, linear)
        return design.weighted(weights, response - target.offset)

    def _without_latents(self, fitted: Floats, design: Design, tune: bool) -> tuple[Floats, float]:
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
