"""Prior objects: each gives its penalty, its E-step weight and draws."""

from epgig_pymc.priors.base import Prior
from epgig_pymc.priors.families import (
    BridgePrior,
    EPGammaPrior,
    EPGIGPrior,
    GDPPrior,
    GeneralizedTPrior,
    JeffreysPrior,
)

__all__ = [
    "BridgePrior",
    "EPGIGPrior",
    "EPGammaPrior",
    "GDPPrior",
    "GeneralizedTPrior",
    "JeffreysPrior",
    "Prior",
]
