r"""Scalar kernels for random variates.

The logarithm of a GIG variate has a log-concave density. Measured from its mode, and mirrored
if the order is negative, that density is proportional to :math:`e^{-g(s)}` with

.. math:: g(s) = a (e^s - 1 - s) + b (e^{-s} - 1 + s), \quad a - b = \nu, \quad 4ab = \psi^2.

As in Devroye (2014), the rejection hat is flat in the middle and follows a tangent of g on each
side. Touching where g is near 1 bounds the rejection rate for all parameters, the gamma and
inverse gamma limits (b = 0) included. The orders -1/2 and 1/2, the most used, need no rejection.
"""

import math
import sys

from numpy.random import Generator

from epgig_pymc.special._bessel import curvature, exp_remainder
from epgig_pymc.special._generator import normal, uniform
from epgig_pymc.special._integrals import LOG_2, concentration, diverges, in_domain, log_mode
from epgig_pymc.special._jit import scalar

_TINY, _HUGE = sys.float_info.min, sys.float_info.max


@scalar
def _log_b(a: float, psi: float) -> float:
    """Return log(b), which is needed where b itself may underflow."""
    return 2.0 * (math.log(psi) - LOG_2) - math.log(a) if psi > 0.0 else -math.inf


@scalar
def _potential(s: float, a: float, b: float, psi: float) -> tuple[float, float]:
    """Return g(s) and its slope."""
    if abs(s) > 30.0:  # exp(s) may overflow and b underflow while their product does neither
        up, down = math.exp(math.log(a) + s) - a, math.exp(_log_b(a, psi) - s) - b
        return up + down - (a - b) * s, up - down
    r = abs(s)
    rising = exp_remainder(r)
    grown = rising + r
    shrunk = grown / (1.0 + grown)
    falling = grown * shrunk - rising if r < 1.0 else r - shrunk
    if s > 0.0:
        return a * rising + b * falling, a * grown + b * shrunk
    return a * falling + b * rising, -a * shrunk - b * grown


@scalar
def _reach(weight: float) -> float:
    """Return about the s > 0 at which ``weight * (exp(s) - 2 + exp(-s))`` is 1."""
    if weight < 0.01:
        return -math.log(weight)
    half = 0.5 / math.sqrt(weight)
    return 2.0 * half if half < 0.5 else 2.0 * math.log(half + math.sqrt(1.0 + half * half))


@scalar
def _is_inverse_gaussian(gamma: float, beta: float, alpha: float) -> bool:
    return (abs(gamma) == 0.5) & (1e-70 < beta < 1e70) & (1e-70 < alpha < 1e70)


@scalar
def _draw_inverse_gaussian(rng: Generator, gamma: float, beta: float, alpha: float) -> float:
    """Choose between the two roots of a chi-square variate (Michael, Schucany and Haas, 1976)."""
    psi = math.sqrt(alpha * beta)
    y = 0.5 * normal(rng) ** 2 / psi
    # The smaller root is the reciprocal of the larger; its own formula would cancel to 0.
    root = 1.0 + y + math.sqrt(y * (y + 2.0))
    usual = uniform(rng) * (1.0 + root) >= 1.0
    return psi / alpha * (root if usual == (gamma > 0.0) else 1.0 / root)


@scalar
def draw_log_gig(rng: Generator, gamma: float, beta: float, alpha: float) -> float:
    """Return the logarithm of one GIG variate."""
    if _is_inverse_gaussian(gamma, beta, alpha):
        return math.log(_draw_inverse_gaussian(rng, gamma, beta, alpha))
    if not in_domain(gamma, beta, alpha) or diverges(gamma, beta, alpha):
        raise ValueError(
            "GIG needs finite gamma, beta >= 0 and alpha >= 0, with gamma > 0 if beta = 0 "
            "and gamma < 0 if alpha = 0."
        )
    psi = concentration(beta, alpha)
    nu = abs(gamma) if psi > 0.0 else max(abs(gamma), 1e-300)
    c = curvature(nu, psi)
    a = 0.5 * c + 0.5 * nu
    b = 0.25 * psi * (psi / a)
    right = _reach(a)
    left = min(_reach(b) if b > _TINY else -_log_b(a, psi), 1.0 / nu + math.sqrt(2.0 / nu))
    # Each tangent meets the flat top at `start` or `end`; its tail's area is 1 / slope.
    height, right_slope = _potential(right, a, b, psi)
    end = right - height / right_slope
    height, left_slope = _potential(-left, a, b, psi)
    start = -left - height / left_slope
    middle, right_tail = end - start, 1.0 / right_slope
    area = middle + right_tail - 1.0 / left_slope
    for _ in range(1000):  # over half of all proposals are accepted
        u = area * uniform(rng)
        if u < middle:
            s, drop = start + u, 0.0
        else:
            drop = -math.log(1.0 - uniform(rng))
            s = end + drop / right_slope if u < middle + right_tail else start + drop / left_slope
        if uniform(rng) < math.exp(drop - _potential(s, a, b, psi)[0]):
            return log_mode(gamma, beta, alpha, c) + (s if gamma >= 0.0 else -s)
    raise ValueError("The GIG parameters are too close to the limits of float64 to draw from.")


@scalar
def _positive_exp(x: float) -> float:
    return min(max(math.exp(x), _TINY), _HUGE)


@scalar
def draw_gig(rng: Generator, gamma: float, beta: float, alpha: float) -> float:
    """Return one GIG variate, rounded into the positive, finite floats."""
    if _is_inverse_gaussian(gamma, beta, alpha):
        return _draw_inverse_gaussian(rng, gamma, beta, alpha)
    return _positive_exp(draw_log_gig(rng, gamma, beta, alpha))


@scalar
def _draw_signed_power(rng: Generator, log_eta: float, q: float) -> float:
    if not 0.0 < q < math.inf:
        raise ValueError("The exponent q must be positive and finite.")
    # abs(b)**q / eta is gamma distributed with shape 1 / q and rate 1 / 2.
    if q == 1.0:
        log_power = math.log(-2.0 * math.log(1.0 - uniform(rng)))
    elif q == 2.0:
        log_power = 2.0 * math.log(abs(normal(rng)))
    else:
        log_power = draw_log_gig(rng, 1.0 / q, 0.0, 1.0)
    magnitude = _positive_exp((log_eta + log_power) / q)
    return magnitude if uniform(rng) < 0.5 else -magnitude


@scalar
def draw_exponential_power(rng: Generator, eta: float, q: float) -> float:
    """Return one variate with density proportional to ``exp(-abs(b)**q / (2 eta))``."""
    if not 0.0 < eta < math.inf:
        raise ValueError("The exponential power's eta must be positive and finite.")
    return _draw_signed_power(rng, math.log(eta), q)


@scalar
def draw_epgig(rng: Generator, gamma: float, beta: float, alpha: float, q: float) -> float:
    """Return one EP-GIG variate. The mixing variable may lie outside the range of a float."""
    return _draw_signed_power(rng, draw_log_gig(rng, gamma, beta, alpha), q)
