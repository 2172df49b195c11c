"""The exponential power distribution."""

from __future__ import annotations

from typing import Any

import pytensor.tensor as pt
from pymc.distributions.dist_math import check_icdf_parameters, check_icdf_value
from pymc.distributions.distribution import Continuous

from epgig_pymc._utils.types import Tensor
from epgig_pymc.distributions._common import (
    check_positive,
    fill,
    is_positive,
    log_upper_gamma,
    symmetric_logcdf,
)
from epgig_pymc.distributions._random import ExponentialPowerRV
from epgig_pymc.special._graphs import abs_power, as_float64, ep_log_normalizer


class ExponentialPower(Continuous):
    r"""The exponential power distribution, or generalized normal.

    .. math:: f(x \mid \mu, \eta, q) = \frac{q}{2} \frac{(2\eta)^{-1/q}}{\Gamma(1/q)}
              \exp\Big(-\frac{|x - \mu|^q}{2\eta}\Big)

    ========  ==========================================================
    Support   :math:`x \in \mathbb{R}`
    Mean      :math:`\mu`
    Variance  :math:`(2\eta)^{2/q} \, \Gamma(3/q) / \Gamma(1/q)`
    ========  ==========================================================

    Parameters
    ----------
    mu : tensor_like of float, default 0
        Location.
    eta : tensor_like of float, default 1
        Positive. It is the variance at ``q=2``, and half the Laplace scale at ``q=1``.
    q : tensor_like of float, default 1
        Positive exponent: 2 is the normal, 1 the Laplace, and below 1 a bridge distribution.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     q = pm.Uniform("q", 0.5, 2)
    ...     b = ExponentialPower("b", mu=0, eta=1, q=q, shape=3)
    """

    rv_op = ExponentialPowerRV()

    @classmethod
    def dist(cls, mu: Tensor = 0.0, eta: Tensor = 1.0, q: Tensor = 1.0, **kwargs: Any) -> Tensor:
        """Return an unnamed variable, outside any model."""
        return super().dist([as_float64(value) for value in (mu, eta, q)], **kwargs)

    def support_point(rv: Tensor, size: Tensor, mu: Tensor, eta: Tensor, q: Tensor) -> Tensor:
        """Return the mode."""
        return fill(mu, size, eta, q)

    def logp(value: Tensor, mu: Tensor, eta: Tensor, q: Tensor) -> Tensor:
        """Return the log density."""
        result = _log_peak(eta, q) - 0.5 * abs_power(value - mu, q) / eta
        return check_positive(result, eta=eta, q=q)

    def logcdf(value: Tensor, mu: Tensor, eta: Tensor, q: Tensor) -> Tensor:
        """Return the log of the distribution function."""
        return _logcdf(value - mu, eta, q)

    def logccdf(value: Tensor, mu: Tensor, eta: Tensor, q: Tensor) -> Tensor:
        """Return the log of the survival function."""
        return _logcdf(mu - value, eta, q)

    def icdf(value: Tensor, mu: Tensor, eta: Tensor, q: Tensor) -> Tensor:
        """Return the quantile function."""
        z = pt.gammainccinv(1 / q, 2 * pt.minimum(value, 1 - value))
        result = check_icdf_value(mu + pt.sign(value - 0.5) * (2 * eta * z) ** (1 / q), value)
        return check_icdf_parameters(result, is_positive(eta), is_positive(q), msg="eta > 0, q > 0")


def log_tails(r: Tensor, eta: Tensor, q: Tensor) -> Tensor:
    """Return ``log P(abs(X - mu) > r)``."""
    return log_upper_gamma(1 / q, 0.5 * r**q / eta)


def _log_peak(eta: Tensor, q: Tensor) -> Tensor:
    return -ep_log_normalizer(q) - pt.log(eta) / q


def _logcdf(x: Tensor, eta: Tensor, q: Tensor) -> Tensor:
    result = symmetric_logcdf(x, lambda r: log_tails(r, eta, q), _log_peak(eta, q))
    return check_positive(result, eta=eta, q=q)
