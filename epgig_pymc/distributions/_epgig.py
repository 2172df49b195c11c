"""The EP-GIG distribution and its gamma limit."""

from __future__ import annotations

import math
from functools import reduce
from typing import Any

import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous

from epgig_pymc._utils.types import Tensor
from epgig_pymc.distributions import _exponential_power, _generalized_t
from epgig_pymc.distributions._common import check_positive, fill, symmetric_logcdf
from epgig_pymc.distributions._gig import check_gig, typical_value
from epgig_pymc.distributions._random import EPGIGRV, EPGammaRV
from epgig_pymc.special._graphs import abs_power, as_float64, log_integral_ratio, single_value
from epgig_pymc.special.tensor import epgig_penalty

_MAX_TERMS = 16  # each is a Bessel function in the graph


class EPGIG(Continuous):
    r"""The EP-GIG distribution: an exponential power whose scale is GIG distributed.

    .. math:: f(x \mid \alpha, \beta, \gamma, q) =
              \frac{\alpha^{1/(2q)} (\beta + |x|^q)^{\nu/2}
                    K_\nu\big(\sqrt{\alpha(\beta + |x|^q)}\big)}
                   {2^{1 + 1/q} \Gamma(1 + 1/q) \beta^{\gamma/2} K_\gamma(\sqrt{\alpha\beta})},
              \qquad \nu = \gamma - 1/q

    ========  ==========================================================================
    Support   :math:`x \in \mathbb{R}`
    Mean      0, where it exists
    Variance  :math:`2^{2/q} E(\eta^{2/q}) \Gamma(3/q) / \Gamma(1/q)`, with
              :math:`\eta \sim GIG(\gamma, \beta, \alpha)`
    ========  ==========================================================================

    ``logcdf`` exists where it has a closed form: when `q` is one of the constants 1, 1/2, 1/3,
    ..., 1/16, when `alpha` is the constant 0, and where `EPGamma` has one.

    Parameters
    ----------
    alpha : tensor_like of float
        Cuts off the tails. Positive, or 0 if ``gamma < 0``, which gives `GeneralizedT`.
    beta : tensor_like of float
        Rounds the peak. Positive, or 0 if ``gamma > 0``, which gives `EPGamma`.
    gamma : tensor_like of float
        The order of the GIG. Smaller values give a sharper peak and heavier tails.
    q : tensor_like of float, default 1
        Positive exponent: 1 mixes Laplace distributions and 2 mixes normals.

    See Also
    --------
    epgig_pymc.sparse_coefficients : This prior in a form that NUTS samples well when it is sharp.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     gamma = pm.Normal("gamma")
    ...     y = EPGIG("y", alpha=1, beta=1, gamma=gamma, q=1, observed=[0.1, -0.4, 7.0])
    """

    rv_op = EPGIGRV()

    @classmethod
    def dist(
        cls, alpha: Tensor, beta: Tensor, gamma: Tensor, q: Tensor = 1.0, **kwargs: Any
    ) -> Tensor:
        """Return an unnamed variable, outside any model."""
        return super().dist([as_float64(value) for value in (alpha, beta, gamma, q)], **kwargs)

    def support_point(
        rv: Tensor, size: Tensor, alpha: Tensor, beta: Tensor, gamma: Tensor, q: Tensor
    ) -> Tensor:
        """Return 0, or a typical magnitude if the density has a pole there."""
        return fill(_support_point(alpha, beta, gamma, q), size)

    def logp(value: Tensor, alpha: Tensor, beta: Tensor, gamma: Tensor, q: Tensor) -> Tensor:
        """Return the log density."""
        result = _logp(value, alpha, beta, gamma, q)
        return check_positive(check_gig(result, gamma, beta, alpha), q=q)

    def logcdf(value: Tensor, alpha: Tensor, beta: Tensor, gamma: Tensor, q: Tensor) -> Tensor:
        """Return the log of the distribution function."""
        result = _logcdf(value, alpha, beta, gamma, q)
        return check_positive(check_gig(result, gamma, beta, alpha), q=q)

    def logccdf(value: Tensor, alpha: Tensor, beta: Tensor, gamma: Tensor, q: Tensor) -> Tensor:
        """Return the log of the survival function."""
        return EPGIG.logcdf(-value, alpha, beta, gamma, q)


class EPGamma(Continuous):
    r"""The EP-gamma distribution: an exponential power with a ``Gamma(gamma, alpha / 2)`` scale.

    .. math:: f(x \mid \alpha, \gamma, q) =
              \frac{\alpha^{(\gamma + 1/q)/2} |x|^{q\nu/2} K_\nu\big(\sqrt{\alpha |x|^q}\big)}
                   {2^{\gamma + 1/q} \Gamma(1 + 1/q) \Gamma(\gamma)},
              \qquad \nu = \gamma - 1/q

    It is ``EPGIG(alpha, 0, gamma, q)``, and the normal-gamma distribution at ``q=2``.

    ========  ==========================================================================
    Support   :math:`x \in \mathbb{R}`
    Mean      0
    Variance  :math:`(4/\alpha)^{2/q} \Gamma(\gamma + 2/q) \Gamma(3/q) /
              (\Gamma(\gamma) \Gamma(1/q))`
    ========  ==========================================================================

    ``logcdf`` exists where it has a closed form: when `q` is one of the constants 1, 1/2, 1/3,
    ..., 1/16, or `gamma` and `q` are constants with ``gamma = 1/2 + 1/q``.

    Parameters
    ----------
    alpha : tensor_like of float
        Positive inverse scale.
    gamma : tensor_like of float
        Positive shape. At or below ``1/q`` the density has a pole at 0.
    q : tensor_like of float, default 1
        Positive exponent.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     b = EPGamma("b", alpha=4, gamma=1.5, q=1, shape=3)  # the l1/2 prior
    """

    rv_op = EPGammaRV()

    @classmethod
    def dist(cls, alpha: Tensor, gamma: Tensor, q: Tensor = 1.0, **kwargs: Any) -> Tensor:
        """Return an unnamed variable, outside any model."""
        return super().dist([as_float64(value) for value in (alpha, gamma, q)], **kwargs)

    def support_point(rv: Tensor, size: Tensor, alpha: Tensor, gamma: Tensor, q: Tensor) -> Tensor:
        """Return 0, or a typical magnitude if the density has a pole there."""
        return fill(_support_point(alpha, as_float64(0), gamma, q), size)

    def logp(value: Tensor, alpha: Tensor, gamma: Tensor, q: Tensor) -> Tensor:
        """Return the log density."""
        result = _logp(value, alpha, as_float64(0), gamma, q)
        return check_positive(result, alpha=alpha, gamma=gamma, q=q)

    def logcdf(value: Tensor, alpha: Tensor, gamma: Tensor, q: Tensor) -> Tensor:
        """Return the log of the distribution function."""
        result = _logcdf(value, alpha, as_float64(0), gamma, q)
        return check_positive(result, alpha=alpha, gamma=gamma, q=q)

    def logccdf(value: Tensor, alpha: Tensor, gamma: Tensor, q: Tensor) -> Tensor:
        """Return the log of the survival function."""
        return EPGamma.logcdf(-value, alpha, gamma, q)


def _has_pole(beta: Tensor, gamma: Tensor, q: Tensor) -> Tensor:
    return pt.eq(beta, 0) & (gamma <= 1 / q)


def _support_point(alpha: Tensor, beta: Tensor, gamma: Tensor, q: Tensor) -> Tensor:
    magnitude = (2 * typical_value(gamma, beta, alpha) / q) ** (1 / q)
    return pt.switch(_has_pole(beta, gamma, q), magnitude, 0.0)


def _logp(value: Tensor, alpha: Tensor, beta: Tensor, gamma: Tensor, q: Tensor) -> Tensor:
    t = abs_power(as_float64(value), q)
    # Without beta the slope in t can be infinite at 0; symmetry makes 0 the gradient to report.
    t = pt.switch(pt.eq(beta + t, 0), 0.0, t)
    return -epgig_penalty(t, 1.0, gamma, beta, alpha, q)


def _logcdf(value: Tensor, alpha: Tensor, beta: Tensor, gamma: Tensor, q: Tensor) -> Tensor:
    # An infinite slope at a pole would spread NaN to the gradients at every other point.
    logp0 = -epgig_penalty(pt.switch(_has_pole(beta, gamma, q), 1, 0), 1, gamma, beta, alpha, q)
    return symmetric_logcdf(
        as_float64(value), lambda r: _log_tails(r, alpha, beta, gamma, q), logp0
    )


def _log_tails(r: Tensor, alpha: Tensor, beta: Tensor, gamma: Tensor, q: Tensor) -> Tensor:
    """Return ``log P(abs(X) > r)``."""
    if single_value(alpha) == 0:
        return _generalized_t.log_tails(r, -2 * gamma, -2 * gamma / beta, q)
    known_q, known_gamma = single_value(q), single_value(gamma)
    shape = 1 / known_q if known_q else math.inf
    for n in range(1, _MAX_TERMS + 1):
        if math.isclose(shape, n, rel_tol=1e-15):
            # Given eta the tail is a Poisson sum, and each of its terms is a GIG integral.
            t = r**q
            terms = (
                k * pt.log(t / 2)
                - math.lgamma(k + 1)
                + log_integral_ratio(gamma, beta, alpha, -k, t)
                for k in range(n)
            )
            return reduce(pt.logaddexp, terms)
    if single_value(beta) == 0 and math.isclose(known_gamma or 0, 0.5 + shape, rel_tol=1e-15):
        return _exponential_power.log_tails(r, 0.5 / pt.sqrt(alpha), q / 2)
    raise NotImplementedError(
        "The EP-GIG distribution function has a closed form only for these constants: "
        f"q = 1, 1/2, ..., 1/{_MAX_TERMS}; alpha = 0; or beta = 0 with gamma = 1/2 + 1/q."
    )
