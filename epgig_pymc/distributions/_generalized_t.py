"""The generalized t distribution."""

from __future__ import annotations

from typing import Any

import pytensor.tensor as pt
from pymc.distributions.dist_math import check_icdf_parameters, check_icdf_value
from pymc.distributions.distribution import Continuous

from epgig_pymc._utils.types import Tensor
from epgig_pymc.distributions._common import check_positive, fill, is_positive, symmetric_logcdf
from epgig_pymc.distributions._random import GeneralizedTRV
from epgig_pymc.special._graphs import abs_power, as_float64, single_value
from epgig_pymc.special.tensor import epgig_penalty


class GeneralizedT(Continuous):
    r"""The generalized t distribution: an exponential power with an inverse gamma scale.

    .. math:: f(x \mid \tau, \lambda, q, \mu) = \frac{q}{2}
              \frac{\Gamma(\tau/2 + 1/q)}{\Gamma(\tau/2) \Gamma(1/q)}
              \Big(\frac{\lambda}{\tau}\Big)^{1/q}
              \Big(1 + \frac{\lambda}{\tau} |x - \mu|^q\Big)^{-(\tau/2 + 1/q)}

    At ``mu=0`` it is ``EPGIG(alpha=0, beta=tau / lam, gamma=-tau / 2, q=q)``.

    ========  ==========================================================================
    Support   :math:`x \in \mathbb{R}`
    Mean      :math:`\mu`, if :math:`q\tau > 2`
    Variance  :math:`(\tau/\lambda)^{2/q} B(3/q, \tau/2 - 2/q) / B(1/q, \tau/2)`,
              if :math:`q\tau > 4`
    ========  ==========================================================================

    Parameters
    ----------
    tau : tensor_like of float
        Positive degrees of freedom.
    lam : tensor_like of float
        Positive inverse scale.
    q : tensor_like of float, default 1
        Positive exponent: 2 is Student's t, and 1 the generalized double Pareto.
    mu : tensor_like of float, default 0
        Location.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     lam = pm.Exponential("lam", 1)
    ...     y = GeneralizedT("y", tau=3, lam=lam, q=1, observed=[0.1, -0.4, 7.0])
    """

    rv_op = GeneralizedTRV()

    @classmethod
    def dist(
        cls, tau: Tensor, lam: Tensor, q: Tensor = 1.0, mu: Tensor = 0.0, **kwargs: Any
    ) -> Tensor:
        """Return an unnamed variable, outside any model."""
        return super().dist([as_float64(value) for value in (tau, lam, q, mu)], **kwargs)

    def support_point(
        rv: Tensor, size: Tensor, tau: Tensor, lam: Tensor, q: Tensor, mu: Tensor
    ) -> Tensor:
        """Return the mode."""
        return fill(mu, size, tau, lam, q)

    def logp(value: Tensor, tau: Tensor, lam: Tensor, q: Tensor, mu: Tensor) -> Tensor:
        """Return the log density."""
        decay = (tau / 2 + 1 / q) * pt.log1p(lam / tau * abs_power(value - mu, q))
        return check_positive(_log_peak(tau, lam, q) - decay, tau=tau, lam=lam, q=q)

    def logcdf(value: Tensor, tau: Tensor, lam: Tensor, q: Tensor, mu: Tensor) -> Tensor:
        """Return the log of the distribution function."""
        return _logcdf(value - mu, tau, lam, q)

    def logccdf(value: Tensor, tau: Tensor, lam: Tensor, q: Tensor, mu: Tensor) -> Tensor:
        """Return the log of the survival function."""
        return _logcdf(mu - value, tau, lam, q)

    def icdf(value: Tensor, tau: Tensor, lam: Tensor, q: Tensor, mu: Tensor) -> Tensor:
        """Return the quantile function."""
        tails = 2 * pt.minimum(value, 1 - value)
        outer = pt.betaincinv(tau / 2, 1 / q, tails)
        inner = pt.switch(tails < 0.5, 1 - outer, pt.betaincinv(1 / q, tau / 2, 1 - tails))
        result = mu + pt.sign(value - 0.5) * (tau / lam * inner / outer) ** (1 / q)
        return check_icdf_parameters(
            check_icdf_value(result, value),
            *map(is_positive, (tau, lam, q)),
            msg="tau > 0, lam > 0, q > 0",
        )


def log_tails(r: Tensor, tau: Tensor, lam: Tensor, q: Tensor) -> Tensor:
    """Return ``log P(abs(X - mu) > r)``."""
    z = lam / tau * r**q
    if single_value(q) == 1:
        return -tau / 2 * pt.log1p(z)
    # Near the centre 1 / (1 + z) rounds to 1, so integrate from the other end.
    near = (z < 1) & (z * tau * q < 2)
    a, b = pt.switch(near, 1 / q, tau / 2), pt.switch(near, tau / 2, 1 / q)
    area = pt.betainc(a, b, pt.switch(near, z, 1.0) / (1 + z))
    return pt.log(pt.switch(near, 1 - area, area))


def _log_peak(tau: Tensor, lam: Tensor, q: Tensor) -> Tensor:
    # The penalty keeps its digits at large tau, where two log gamma functions would cancel.
    return pt.log(lam) / q - epgig_penalty(0.0, 1.0, -tau / 2, tau, 0.0, q)


def _logcdf(x: Tensor, tau: Tensor, lam: Tensor, q: Tensor) -> Tensor:
    result = symmetric_logcdf(x, lambda r: log_tails(r, tau, lam, q), _log_peak(tau, lam, q))
    return check_positive(result, tau=tau, lam=lam, q=q)
