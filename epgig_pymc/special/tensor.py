"""The special functions as elementwise PyTensor graphs.

They run in the C, Numba and JAX backends, return float64, and can be differentiated twice in
every argument. Outside their domain they return NaN. See `epgig_pymc.special` for the definitions.
"""

from __future__ import annotations

import math

import pytensor.tensor as pt
from pytensor.tensor.elemwise import Elemwise

from epgig_pymc._utils.types import Tensor
from epgig_pymc.special import _derivatives
from epgig_pymc.special._graphs import (
    as_float64,
    ep_log_normalizer,
    log_integral_ratio,
    log_scaled_integral,
)

__all__ = ["epgig_penalty", "gig_inverse_mean", "log_bessel_k", "log_gig_integral"]


def log_bessel_k(nu: Tensor, x: Tensor) -> Tensor:
    r"""Return :math:`\log K_\nu(x)`.

    Examples
    --------
    >>> import pytensor.tensor as pt
    >>> nu = pt.dscalar("nu")
    >>> slope = pt.grad(log_bessel_k(nu, 2.0), nu)
    """
    x = as_float64(x)
    return pt.switch(pt.eq(x, math.inf), -math.inf, log_gig_integral(nu, x, x) - math.log(2))


def log_gig_integral(gamma: Tensor, beta: Tensor, alpha: Tensor) -> Tensor:
    r"""Return :math:`\log \int_0^\infty \eta^{\gamma-1} e^{-(\alpha\eta + \beta/\eta)/2} d\eta`.

    Examples
    --------
    >>> log_gig_integral([-0.5, 2.0], 1.0, 3.0).type.shape
    (2,)
    """
    return log_scaled_integral(gamma, beta, alpha, 0.0)


def gig_inverse_mean(gamma: Tensor, beta: Tensor, alpha: Tensor) -> Tensor:
    r"""Return :math:`E(1/\eta)` for :math:`\eta \sim GIG(\gamma, \beta, \alpha)`.

    Examples
    --------
    >>> import pytensor.tensor as pt
    >>> b = pt.dvector("b")
    >>> weights = gig_inverse_mean(-1.5, 0.1 + abs(b), 1.0)
    """
    return Elemwise(_derivatives.inverse_mean)(*map(as_float64, (gamma, beta, alpha)))


def epgig_penalty(
    t: Tensor, size: Tensor, gamma: Tensor, beta: Tensor, alpha: Tensor, q: Tensor
) -> Tensor:
    r"""Return minus the log density of `size` coefficients with :math:`t = \sum_j |b_j|^q`.

    Examples
    --------
    >>> import pytensor.tensor as pt
    >>> b = pt.dvector("b")
    >>> penalty = epgig_penalty(abs(b), 1, -0.5, 0.1, 1.0, 1).sum()
    """
    size, q = as_float64(size), as_float64(q)
    return size * ep_log_normalizer(q) - log_integral_ratio(gamma, beta, alpha, -size / q, t)
