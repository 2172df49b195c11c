"""The special functions on NumPy arrays."""

from __future__ import annotations

from numpy.typing import ArrayLike

from epgig_pymc._utils.types import Floats
from epgig_pymc.special import _integrals
from epgig_pymc.special._broadcast import at, run
from epgig_pymc.special._jit import kernel


def log_bessel_k(nu: ArrayLike, x: ArrayLike) -> Floats:
    r"""Return :math:`\log K_\nu(x)`, the log modified Bessel function of the second kind.

    Parameters
    ----------
    nu : array_like
        The order: any real number.
    x : array_like
        Non-negative. The result is finite for every finite ``x > 0``.

    Examples
    --------
    >>> log_bessel_k([0.5, 200], 1.0).round(4)
    array([-7.742000e-01,  9.958687e+02])
    """
    return run(_bessel_loop, nu=nu, x=x)


def log_gig_integral(gamma: ArrayLike, beta: ArrayLike, alpha: ArrayLike) -> Floats:
    r"""Return the log normaliser of the generalized inverse Gaussian distribution.

    .. math:: \log \int_0^\infty \eta^{\gamma - 1} e^{-(\alpha\eta + \beta/\eta) / 2} d\eta
              = \log \big( 2 (\beta/\alpha)^{\gamma/2} K_\gamma(\sqrt{\alpha\beta}) \big)

    Parameters
    ----------
    gamma : array_like
    beta, alpha : array_like
        Non-negative. The result is infinite where a zero makes the integral diverge.

    Examples
    --------
    >>> log_gig_integral([3, -3], 0, 2).round(4)  # log Gamma(3), and a divergent integral
    array([0.6931,    inf])
    """
    return run(_integral_loop, gamma=gamma, beta=beta, alpha=alpha)


def gig_inverse_mean(gamma: ArrayLike, beta: ArrayLike, alpha: ArrayLike) -> Floats:
    r"""Return :math:`E(1/\eta)` under the generalized inverse Gaussian distribution.

    .. math:: E(1/\eta) = \sqrt{\alpha/\beta} \,
              K_{\gamma - 1}(\sqrt{\alpha\beta}) / K_\gamma(\sqrt{\alpha\beta})

    The mean of :math:`\eta` is ``gig_inverse_mean(-gamma, alpha, beta)``.

    Parameters
    ----------
    gamma : array_like
    beta, alpha : array_like
        Non-negative. A zero gives the limit, which is infinite for ``beta=0, gamma <= 1``.

    Examples
    --------
    >>> gig_inverse_mean(-0.5, [1, 4], [4, 0])
    array([3.  , 0.25])
    """
    return run(_inverse_mean_loop, gamma=gamma, beta=beta, alpha=alpha)


def epgig_penalty(
    t: ArrayLike, size: ArrayLike, gamma: ArrayLike, beta: ArrayLike, alpha: ArrayLike, q: ArrayLike
) -> Floats:
    r"""Return minus the log density of a group of coefficients that share one GIG variable.

    .. math:: -\log \int \prod_{j=1}^{\text{size}} EP(b_j \mid 0, \eta, q) \,
              GIG(\eta \mid \gamma, \beta, \alpha) \, d\eta

    Parameters
    ----------
    t : array_like
        The sum of :math:`|b_j|^q` over the group.
    size : array_like
        The number of coefficients in the group.
    gamma, beta, alpha : array_like
        The GIG's parameters. If it is improper, as the Jeffreys prior
        ``gamma = beta = alpha = 0`` is, its infinite normaliser is left out.
    q : array_like
        The positive exponent.

    Examples
    --------
    >>> epgig_penalty([1, 4, 9], 1, 1.5, 0, 4, 1).round(8)  # the l1/2 penalty
    array([2., 4., 6.])
    """
    return run(_penalty_loop, t=t, size=size, gamma=gamma, beta=beta, alpha=alpha, q=q)


@kernel
def _bessel_loop(out: Floats, nu: Floats, x: Floats) -> None:
    for i in range(len(out)):
        out[i] = _integrals.log_bessel_k(at(nu, i), at(x, i))


@kernel
def _integral_loop(out: Floats, gamma: Floats, beta: Floats, alpha: Floats) -> None:
    for i in range(len(out)):
        out[i] = _integrals.log_gig_integral(at(gamma, i), at(beta, i), at(alpha, i))


@kernel
def _inverse_mean_loop(out: Floats, gamma: Floats, beta: Floats, alpha: Floats) -> None:
    for i in range(len(out)):
        out[i] = _integrals.gig_inverse_mean(at(gamma, i), at(beta, i), at(alpha, i))


@kernel
def _penalty_loop(
    out: Floats, t: Floats, size: Floats, gamma: Floats, beta: Floats, alpha: Floats, q: Floats
) -> None:
    shared = len(gamma) == len(beta) == len(alpha) == 1
    width = 0.0
    for i in range(len(out)):
        g, b, a = at(gamma, i), at(beta, i), at(alpha, i)
        if i == 0 or not shared:
            width = _integrals.gig_log_width(g, b, a)
        out[i] = _integrals.penalty_given_width(at(t, i), at(size, i), g, b, a, at(q, i), width)
