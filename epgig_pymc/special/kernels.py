"""The special functions on single floats, for calling from Numba code.

They take the arguments of their namesakes in `epgig_pymc.special`, without ``size``. Pass floats:
every other type is compiled anew. Outside their domain the functions return NaN and the variates
raise ValueError.
"""

from epgig_pymc.special._integrals import (
    epgig_penalty,
    gig_inverse_mean,
    gig_log_mean,
    log_bessel_k,
    log_gig_integral,
)
from epgig_pymc.special._variates import draw_epgig, draw_exponential_power, draw_gig, draw_log_gig

__all__ = [
    "draw_epgig",
    "draw_exponential_power",
    "draw_gig",
    "draw_log_gig",
    "epgig_penalty",
    "gig_inverse_mean",
    "gig_log_mean",
    "log_bessel_k",
    "log_gig_integral",
]
