"""The chains for likelihoods that are normal given latent variables."""

from __future__ import annotations

import copy

from epgig_pymc._typing import Floats
from epgig_pymc.gibbs._chains.chain import Chain
from epgig_pymc.gibbs._chains.curved import CurvedChain
from epgig_pymc.gibbs._moves import local
from epgig_pymc.gibbs._moves.design import Design
from epgig_pymc.gibbs._moves.target import Target


def _given_latents(chain: Chain, target: Target) -> Design:
    linear = chain._fitted() + target.offset
    weights, response = target.likelihood.working(
        chain.rng, target.design.y, target.weights, linear
    )
    return target.design.weighted(weights, response - target.offset)


class ReweightedChain(Chain):
    """For noise that is a scale mixture of normals. Given the scales, the sweep is plain."""

    def sweep(self, tune: bool) -> tuple[float, int]:
        """Update everything once."""
        self._update_shape(tune)
        whole = self.target
        design = _given_latents(self, whole.at(self.state.log_shape, self._variance))
        self.target, self.known_fit = whole.normal(design), None
        try:
            return super().sweep(tune)
        finally:
            self.target, self.known_fit = whole, None


class LatentChain(CurvedChain):
    """Draws the latents at the start of a sweep, and drops them for its last moves."""

    normal: Chain | None = None  # on a fixed normal approximation, which proposes for this one

    def sweep(self, tune: bool) -> tuple[float, int]:
        """Update everything once; with very many rows, mostly without the latents."""
        tuning, statistics = self.tuning, (0.0, 0)
        turn, tuning.turn = tuning.turn, tuning.turn + 1
        if self.normal is None or turn % tuning.exact_period == 0:
            statistics = super().sweep(tune)
        if tune and tuning.expands(turn):
            self.expand_at(self._fitted())
        return statistics if self.normal is None else self._follow(self.normal, tune)

    def expand_at(self, fitted: Floats) -> None:
        """Approximate the likelihood at this fit."""
        design = self.target.parabola(
            fitted, self._rows.curvature(fitted), self._rows.score(fitted)
        )
        target = self.target.normal(design)
        target.joint = target.start = None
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

    def _working_design(self) -> Design:
        return _given_latents(self, self.target)
