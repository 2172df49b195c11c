"""The special functions on single floats, for calling from Numba code.

They take the arguments of their namesakes in `epgig_pymc.special`, without ``size``. Pass floats:
every other type is compiled anew. Outside their domain the functions return NaN and the variates
raise ValueError.
"""

from epgig_pymc.special import _integrals, _variates
from epgig_pymc.special._jit import exposed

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

draw_epgig = exposed(_variates.draw_epgig)
draw_exponential_power = exposed(_variates.draw_exponential_power)
draw_gig = exposed(_variates.draw_gig)
draw_log_gig = exposed(_variates.draw_log_gig)
epgig_penalty = exposed(_integrals.epgig_penalty)
gig_inverse_mean = exposed(_integrals.gig_inverse_mean)
gig_log_mean = exposed(_integrals.gig_log_mean)
log_bessel_k = exposed(_integrals.log_bessel_k)
log_gig_integral = exposed(_integrals.log_gig_integral)
