"""The paper's distributions, for use in any PyMC model."""

from epgig_pymc.distributions._epgig import EPGIG, EPGamma
from epgig_pymc.distributions._exponential_power import ExponentialPower
from epgig_pymc.distributions._generalized_t import GeneralizedT
from epgig_pymc.distributions._gig import GIG

__all__ = ["EPGIG", "GIG", "EPGamma", "ExponentialPower", "GeneralizedT"]
