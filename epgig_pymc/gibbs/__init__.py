"""A Gibbs sampler for the EP-GIG models, alone or as a PyMC step method."""

from epgig_pymc.gibbs.sample import sample_gibbs
from epgig_pymc.gibbs.step import Gibbs

__all__ = ["Gibbs", "sample_gibbs"]
