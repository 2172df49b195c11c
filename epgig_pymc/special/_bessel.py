r"""The Bessel function K as an integral around its peak.

With :math:`c = \sqrt{\nu^2 + x^2}` and the peak at :math:`t_0 = \log((\nu + c) / x)`,

.. math:: 2 K_\nu(x) = \int e^{\nu t - x \cosh t} dt = e^{\nu t_0 - c} \, W(\nu, x).

Everything huge is in the elementary factor. The width W is near :math:`\sqrt{2\pi / c}` and is
finite at x = 0. Its integrand is entire and log-concave, so the trapezoid rule converges
geometrically, and the moments of t, which are the derivatives in the order, come with it.
Orders are non-negative throughout this module.
"""

import math

from epgig_pymc.special._jit import inner

# Longer finite sums are slower than the quadrature, and no more accurate.
_MAX_SUM_ORDER = 40.0
# Terms below exp(-42) = 6e-19 of the peak are dropped.
_NEGLIGIBLE = -42.0
# The longest tail, at the smallest float, takes 3000 pairs of nodes.
_MAX_NODES = 10_000


@inner
def has_finite_sum(nu: float) -> bool:
    """Return whether `nu` is a half-integer with a short finite sum."""
    return nu < _MAX_SUM_ORDER and nu - int(nu) == 0.5


@inner
def curvature(nu: float, x: float) -> float:
    """Return ``hypot(nu, x)``, by the much faster square root when no square leaves the range."""
    square = nu * nu + x * x
    return math.sqrt(square) if 1e-290 < square < 1e290 else math.hypot(nu, x)


@inner
def log_quotient(a: float, b: float) -> float:
    """Return ``log(a / b)`` even if the quotient overflows or underflows."""
    quotient = a / b
    return math.log(quotient) if 1e-300 < quotient < 1e300 else math.log(a) - math.log(b)


@inner
def exp_remainder(s: float) -> float:
    """Return ``exp(s) - 1 - s`` to full relative precision."""
    if abs(s) > 0.1:
        return math.expm1(s) - s
    total = 1.0
    for k in range(11, 2, -1):
        total = 1.0 + total * s * (1.0 / k)
    return 0.5 * s * s * total


@inner
def peak(nu: float, x: float) -> float:
    """Return the maximiser of the integrand, ``asinh(nu / x)``."""
    return math.asinh(nu / x) if nu < 1e8 * x else log_quotient(2.0 * nu, x)


@inner
def quadrature(nu: float, x: float) -> tuple[float, float, float]:
    """Return log W and the mean and variance of t; at x = 0, the mean of t less its peak.

    Needs finite arguments, with x > 0 or nu >= 1. Nodes are taken in mirrored pairs, so that the
    mean is a sum of terms of one sign and keeps its relative precision however small it is.
    """
    c = curvature(nu, x)
    if not c < math.inf:
        return math.nan, math.nan, math.nan
    excess = x * (x / (c + nu))  # c - nu
    # The rule's error is the integrand's Fourier transform at 2 pi / h: under 1e-15 for this h.
    h = 0.72 / math.sqrt(8.0 + c)
    sinh_h = math.sinh(0.5 * h)
    cosh_h = math.sqrt(1.0 + sinh_h * sinh_h)
    sinh_s, cosh_s = 0.0, 1.0  # at s / 2, by the addition formulas
    top = peak(nu, x) if x > 0.0 else 0.0
    # Below order 1 the left tail is long, and it is cheaper to mirror about t = 0.
    centred = nu >= 1.0
    height = 0.0 if centred else nu * top - nu * (nu / (c + x))
    root = math.sqrt(2.0) * math.sqrt(excess if centred else x)
    # exp(+-s) - 1 and exp(+-s) - 1 -+ s, by recurrences that have only positive terms.
    up_h, down_h = exp_remainder(h), exp_remainder(-h)
    up, down = 0.0, 0.0
    total, first, second = math.exp(-height), 0.0, 0.0
    k = 0.0
    for _ in range(_MAX_NODES):
        if centred:
            up += up_h + (up + k * h) * (up_h + h)
            down += down_h + (k * h - down) * (h - down_h)
        k += 1.0
        s = k * h
        sinh_s, cosh_s = sinh_s * cosh_h + cosh_s * sinh_h, cosh_s * cosh_h + sinh_s * sinh_h
        log_heavy = (-nu * down if centred else nu * s - height) - (root * sinh_s) ** 2
        if not log_heavy > _NEGLIGIBLE and (centred or not s < top):
            break
        heavy = math.exp(log_heavy)
        log_odds = nu * (up - down if centred else 2.0 * s)
        if log_odds < 0.05:
            gap = -heavy * math.expm1(-log_odds)
        elif log_heavy - log_odds > _NEGLIGIBLE:
            gap = heavy * (1.0 - math.exp(-log_odds))
        else:
            gap = heavy
        pair = 2.0 * heavy - gap
        total += pair
        first += k * gap
        second += k * k * pair
    else:
        return math.nan, math.nan, math.nan
    first /= total
    mean = top - h * first if centred else h * first
    return math.log(h * total), mean, h * h * (second / total - first * first)


@inner
def log_width(nu: float, x: float) -> float:
    """Return log W for finite arguments; infinite if both are 0."""
    if has_finite_sum(nu):
        c = curvature(nu, x)
        unit = 1.0 / (nu + c)
        term, total = 1.0, 1.0
        for k in range(1, int(nu) + 1):
            term *= (nu + k - 0.5) * (nu - k + 0.5) / (2.0 * k) * unit
            total = total * (x * unit) + term
        return math.log(total * math.sqrt(2.0 * math.pi * unit)) + nu * nu / (c + x)
    if x == 0.0 and nu < 20.0:  # above, lgamma would cancel against the other terms
        return math.lgamma(nu) + nu * (1.0 - math.log(nu)) if nu > 0.0 else math.inf
    return quadrature(nu, x)[0]


@inner
def half_integer_ratio(nu: float, x: float) -> float:
    """Return ``x K(nu + 1, x) / K(nu, x)`` at nu = 1/2, 3/2, ... by the upward recurrence."""
    ratio = 1.0 + x
    for k in range(1, int(nu) + 1):
        ratio = 2.0 * k + 1.0 + x * (x / ratio)
    return ratio
