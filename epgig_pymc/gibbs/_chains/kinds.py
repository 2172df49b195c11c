"""The kind of chain that a likelihood needs."""

from __future__ import annotations

from numpy.random import Generator

from epgig_pymc.gibbs._chains.chain import Chain
from epgig_pymc.gibbs._chains.corrected import CorrectedChain
from epgig_pymc.gibbs._chains.latent import LatentChain, ReweightedChain
from epgig_pymc.gibbs._moves.target import Target


def make_chain(
    target: Target, rng: Generator, sweeps: int | None = None, joint: bool = False
) -> Chain:
    """Return a new chain."""
    kind, likelihood = Chain, target.likelihood
    if not likelihood.is_quadratic:
        kind = ReweightedChain if likelihood.has_noise else LatentChain
        kind = kind if likelihood.has_latents(target.weights) else CorrectedChain
    return kind(target, rng, sweeps, joint)
