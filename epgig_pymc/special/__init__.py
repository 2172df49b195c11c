"""Bessel functions, GIG integrals and random variates on NumPy arrays.

`epgig_pymc.special.tensor` has the same functions as differentiable PyTensor graphs, and
`epgig_pymc.special.kernels` has them for Numba code.
"""

from epgig_pymc.special._draws import draw_exponential_power, draw_gig
from epgig_pymc.special._functions import (
    epgig_penalty,
    gig_inverse_mean,
    log_bessel_k,
    log_gig_integral,
)

__all__ = [
    "draw_exponential_power",
    "draw_gig",
    "epgig_penalty",
    "gig_inverse_mean",
    "log_bessel_k",
    "log_gig_integral",
]
