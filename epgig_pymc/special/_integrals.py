r"""Scalar kernels for the GIG integral, its ratios and its moments.

.. math:: I(\gamma, \beta, \alpha) = \int_0^\infty \eta^{\gamma - 1}
          e^{-(\alpha\eta + \beta/\eta) / 2} d\eta = e^{\gamma m - c} \, W(|\gamma|, \psi)

Here :math:`\psi = \sqrt{\alpha\beta}`, :math:`c = \sqrt{\gamma^2 + \psi^2}`, m is the mode of
:math:`\log\eta` and W is the width of `_bessel`. This form holds at alpha = 0 and beta = 0 too.
Arguments outside the domain give NaN, which callers turn into an error or a rejected point.
"""

import math

from epgig_pymc.special._bessel import (
    curvature,
    half_integer_ratio,
    has_finite_sum,
    log_quotient,
    log_width,
    quadrature,
)
from epgig_pymc.special._jit import scalar

LOG_2 = math.log(2.0)


@scalar
def in_domain(gamma: float, beta: float, alpha: float) -> bool:
    """Return whether all are finite and neither scale is negative."""
    scales = (beta >= 0.0) & (beta < math.inf) & (alpha >= 0.0) & (alpha < math.inf)
    return (abs(gamma) < math.inf) & scales


@scalar
def diverges(gamma: float, beta: float, alpha: float) -> bool:
    """Return whether the integral is infinite."""
    return ((beta == 0.0) & (gamma <= 0.0)) | ((alpha == 0.0) & (gamma >= 0.0))


@scalar
def concentration(beta: float, alpha: float) -> float:
    """Return psi, even if the product leaves the range of a float."""
    product = alpha * beta
    return math.sqrt(product) if 1e-300 < product < 1e300 else math.sqrt(alpha) * math.sqrt(beta)


@scalar
def log_mode(gamma: float, beta: float, alpha: float, c: float) -> float:
    """Return the mode of log(eta)."""
    return log_quotient(c + gamma, alpha) if gamma >= 0.0 else log_quotient(beta, c - gamma)


@scalar
def gig_log_width(gamma: float, beta: float, alpha: float) -> float:
    """Return log W: the one part of log I that needs a Bessel function."""
    if not in_domain(gamma, beta, alpha):
        return math.nan
    if diverges(gamma, beta, alpha):
        return math.inf
    return log_width(abs(gamma), concentration(beta, alpha))


@scalar
def log_scaled_integral(gamma: float, beta: float, alpha: float, scaled: float) -> float:
    """Return ``log I + scaled * psi``, where `scaled` is 0 or 1."""
    width = gig_log_width(gamma, beta, alpha)
    if not width < math.inf:
        return width
    psi = concentration(beta, alpha)
    c = curvature(gamma, psi)
    drop = gamma * (gamma / (c + psi)) if scaled else c
    return gamma * log_mode(gamma, beta, alpha, c) - drop + width


@scalar
def log_gig_integral(gamma: float, beta: float, alpha: float) -> float:
    """Return log I, which is infinite where the integral diverges."""
    return log_scaled_integral(gamma, beta, alpha, 0.0)


@scalar
def log_bessel_k(nu: float, x: float) -> float:
    """Return the log of the modified Bessel function of the second kind."""
    if x == math.inf and abs(nu) < math.inf:
        return -math.inf
    return log_scaled_integral(nu, x, x, 0.0) - LOG_2


@scalar
def log_integral_ratio(
    gamma: float, beta: float, alpha: float, shift: float, t: float, width: float
) -> float:
    """Return ``log I(gamma + shift, beta + t, alpha) - log I(gamma, beta, alpha)``.

    `width` is ``gig_log_width(gamma, beta, alpha)``, which many values of `t` can share.
    An infinite second integral is left out.
    """
    if math.isnan(width) or not t >= 0.0:
        return math.nan
    gamma1, beta1 = gamma + shift, beta + t
    if beta1 == math.inf:
        return -math.inf
    width1 = gig_log_width(gamma1, beta1, alpha)
    if not width1 < math.inf:
        return width1
    c1 = curvature(gamma1, concentration(beta1, alpha))
    mode1 = log_mode(gamma1, beta1, alpha, c1)
    if width == math.inf:
        return gamma1 * mode1 - c1 + width1
    # The changes in c and in the mode are formed directly: each is a small difference of
    # large numbers when psi or the order is large.
    c = curvature(gamma, concentration(beta, alpha))
    root = concentration(t, alpha)
    c_change = shift * ((gamma + gamma1) / (c + c1)) + root * (root / (c + c1))
    growth = (c_change + (shift if gamma > 0.0 else -shift)) / (c + abs(gamma))
    if gamma * gamma1 > 0.0 and abs(growth) < 0.5 and (gamma > 0.0 or t < beta):
        mode_change = math.log1p(growth)
        if gamma < 0.0:
            mode_change = math.log1p(t / beta) - mode_change
    else:
        mode_change = mode1 - log_mode(gamma, beta, alpha, c)
    return shift * mode1 + gamma * mode_change - c_change + (width1 - width)


@scalar
def _general_inverse_mean(gamma: float, beta: float, alpha: float) -> float:
    if not in_domain(gamma, beta, alpha):
        return math.nan
    if beta == 0.0:
        return 0.5 * alpha / (gamma - 1.0) if gamma > 1.0 else math.inf
    if alpha == 0.0:
        return -2.0 * gamma / beta if gamma < 0.0 else 0.0
    width = gig_log_width(gamma, beta, alpha)
    return math.exp(log_integral_ratio(gamma, beta, alpha, -1.0, 0.0, width))


@scalar
def gig_inverse_mean(gamma: float, beta: float, alpha: float) -> float:
    """Return E(1 / eta), or its limit where the distribution is improper."""
    if has_finite_sum(abs(gamma)) and 0.0 < beta < math.inf and 0.0 < alpha < math.inf:
        psi = concentration(beta, alpha)
        if gamma < 0.0:
            return half_integer_ratio(-gamma, psi) / beta
        return psi / beta if gamma == 0.5 else alpha / half_integer_ratio(gamma - 1.0, psi)
    return _general_inverse_mean(gamma, beta, alpha)


@scalar
def _log_moments(gamma: float, beta: float, alpha: float) -> tuple[float, float]:
    if not in_domain(gamma, beta, alpha) or diverges(gamma, beta, alpha):
        return math.nan, math.nan
    nu, psi, sign = abs(gamma), concentration(beta, alpha), math.copysign(1.0, gamma)
    if psi > 0.0:
        _, mean, variance = quadrature(nu, psi)
        return sign * mean + 0.5 * log_quotient(beta, alpha), variance
    # The digamma and trigamma functions, one order up, where the quadrature is short.
    _, mean, variance = quadrature(nu + 1.0, psi)
    mean += log_quotient(2.0 * (nu + 1.0), alpha if gamma > 0.0 else beta) - 1.0 / nu
    return sign * mean, variance + 1.0 / (nu * nu)


@scalar
def gig_log_mean(gamma: float, beta: float, alpha: float) -> float:
    """Return E(log eta), the derivative of log I in gamma."""
    return _log_moments(gamma, beta, alpha)[0]


@scalar
def gig_log_variance(gamma: float, beta: float, alpha: float) -> float:
    """Return Var(log eta), the second derivative of log I in gamma."""
    return _log_moments(gamma, beta, alpha)[1]


@scalar
def ep_log_normalizer(q: float) -> float:
    """Return the log of the integral of ``exp(-abs(b)**q / 2)``."""
    if q == 1.0:
        return 2.0 * LOG_2
    return (1.0 + 1.0 / q) * LOG_2 + math.lgamma(1.0 + 1.0 / q)


@scalar
def penalty_given_width(
    t: float, size: float, gamma: float, beta: float, alpha: float, q: float, width: float
) -> float:
    """Return `epgig_penalty`, given ``gig_log_width(gamma, beta, alpha)``."""
    if not (size >= 0.0 and 0.0 < q < math.inf):
        return math.nan
    return size * ep_log_normalizer(q) - log_integral_ratio(gamma, beta, alpha, -size / q, t, width)


@scalar
def epgig_penalty(
    t: float, size: float, gamma: float, beta: float, alpha: float, q: float
) -> float:
    """Return minus the log density of `size` coefficients whose ``abs(b)**q`` sum to `t`."""
    return penalty_given_width(t, size, gamma, beta, alpha, q, gig_log_width(gamma, beta, alpha))
