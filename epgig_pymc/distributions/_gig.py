"""The generalized inverse Gaussian distribution."""

from __future__ import annotations

import math
from typing import Any

import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous

from epgig_pymc._utils.types import Tensor
from epgig_pymc.distributions._common import check, fill, is_positive, log_upper_gamma
from epgig_pymc.distributions._random import GIGRV
from epgig_pymc.special._graphs import as_float64, log_scaled_integral, single_value


class GIG(PositiveContinuous):
    r"""The generalized inverse Gaussian distribution.

    .. math:: f(x \mid \gamma, \beta, \alpha) =
              \frac{(\alpha/\beta)^{\gamma/2}}{2 K_\gamma(\psi)}
              x^{\gamma - 1} e^{-(\alpha x + \beta/x) / 2}, \qquad \psi = \sqrt{\alpha\beta}

    ========  ==========================================================================
    Support   :math:`x \in (0, \infty)`
    Moments   :math:`E(x^k) = (\beta/\alpha)^{k/2} K_{\gamma + k}(\psi) / K_\gamma(\psi)`
    ========  ==========================================================================

    ``logcdf`` exists where it has a closed form: when `beta` or `alpha` is the constant 0, or
    `gamma` is the constant -1/2 or 1/2.

    Parameters
    ----------
    gamma : tensor_like of float
        The order. -1/2 gives the inverse Gaussian distribution.
    beta : tensor_like of float
        Positive, or 0 if ``gamma > 0``, which gives ``Gamma(gamma, alpha / 2)``.
    alpha : tensor_like of float
        Positive, or 0 if ``gamma < 0``, which gives ``InverseGamma(-gamma, beta / 2)``.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     eta = GIG("eta", gamma=-0.5, beta=1, alpha=2, shape=3)
    """

    rv_op = GIGRV()

    @classmethod
    def dist(cls, gamma: Tensor, beta: Tensor, alpha: Tensor, **kwargs: Any) -> Tensor:
        """Return an unnamed variable, outside any model."""
        return super().dist([as_float64(value) for value in (gamma, beta, alpha)], **kwargs)

    def support_point(
        rv: Tensor, size: Tensor, gamma: Tensor, beta: Tensor, alpha: Tensor
    ) -> Tensor:
        """Return the mode on the log scale that samplers work on. The mean can be infinite."""
        return fill(typical_value(gamma, beta, alpha), size)

    def logp(value: Tensor, gamma: Tensor, beta: Tensor, alpha: Tensor) -> Tensor:
        """Return the log density."""
        if single_value(beta) == 0:
            scaled, energy = 0.0, alpha * value
        elif single_value(alpha) == 0:
            scaled, energy = 0.0, beta / value
        else:
            # At large psi, alpha x + beta / x and the normaliser share the leading term 2 psi.
            # Completing the square removes it from both. The choice is per parameter, not per x.
            scaled = alpha * beta > 1
            a, b = (scaled * pt.sqrt(pt.switch(scaled, v, 1.0)) for v in (alpha, beta))
            inverse = 1 / value
            energy = (a * value - b) * (a - b * inverse)
            energy += pt.switch(scaled, 0.0, alpha) * value + pt.switch(scaled, 0.0, beta) * inverse
        normalizer = log_scaled_integral(gamma, beta, alpha, scaled)
        result = (gamma - 1) * pt.log(value) - 0.5 * energy - normalizer
        outside = (value <= 0) | pt.isinf(value)
        return check_gig(pt.switch(outside, -math.inf, result), gamma, beta, alpha)

    def logcdf(value: Tensor, gamma: Tensor, beta: Tensor, alpha: Tensor) -> Tensor:
        """Return the log of the distribution function."""
        return _log_probability(value, gamma, beta, alpha, below=True)

    def logccdf(value: Tensor, gamma: Tensor, beta: Tensor, alpha: Tensor) -> Tensor:
        """Return the log of the survival function."""
        return _log_probability(value, gamma, beta, alpha, below=False)


def typical_value(gamma: Tensor, beta: Tensor, alpha: Tensor) -> Tensor:
    """Return the exponential of the mode of log(x)."""
    total = pt.abs(gamma) + pt.sqrt(gamma**2 + alpha * beta)
    return pt.switch(gamma < 0, beta, total) / pt.switch(gamma < 0, total, alpha)


def check_gig(result: Tensor, gamma: Tensor, beta: Tensor, alpha: Tensor) -> Tensor:
    """Return `result`, guarded by a check that the GIG is a proper distribution."""
    return check(
        result,
        pt.abs(gamma) < math.inf,
        is_positive(beta) | (pt.eq(beta, 0) & (gamma > 0)),
        is_positive(alpha) | (pt.eq(alpha, 0) & (gamma < 0)),
        msg="beta > 0 (or 0 if gamma > 0), alpha > 0 (or 0 if gamma < 0)",
    )


def _log_probability(
    value: Tensor, gamma: Tensor, beta: Tensor, alpha: Tensor, below: bool
) -> Tensor:
    outside = (value <= 0) | pt.isinf(value)
    x = pt.switch(outside, 1.0, value)
    if single_value(beta) == 0:
        result = _log_gamma_probability(gamma, alpha * x / 2, below)
    elif single_value(alpha) == 0:
        result = _log_gamma_probability(-gamma, beta / x / 2, not below)
    elif (order := single_value(gamma)) in (-0.5, 0.5):
        a, b = pt.sqrt(alpha * x), pt.sqrt(beta / x)
        z = a - b if below else b - a
        tail = _log_scaled_normal_tail(pt.switch(z < 0, -z, z)) - z**2 / 2
        main = pt.switch(z < 0, tail, pt.log1p(-pt.exp(tail)))  # log Phi(z)
        mirror = _log_scaled_normal_tail(a + b) - z**2 / 2  # 2 psi + log Phi(-a - b)
        combine = pt.softplus if (order == -0.5) == below else pt.log1mexp
        result = main + combine(mirror - main)
    else:
        raise NotImplementedError(
            "The GIG distribution function has a closed form only when beta or alpha is the "
            "constant 0, or gamma is the constant -0.5 or 0.5."
        )
    empty = value <= 0 if below else value > 0
    result = pt.switch(outside, pt.switch(empty, -math.inf, 0.0), result)
    return check_gig(pt.broadcast_arrays(result, gamma, beta, alpha)[0], gamma, beta, alpha)


def _log_scaled_normal_tail(z: Tensor) -> Tensor:
    """Return ``log Phi(-z) + z**2 / 2``."""
    return pt.log(pt.erfcx(z / math.sqrt(2)) / 2)


def _log_gamma_probability(a: Tensor, z: Tensor, below: bool) -> Tensor:
    return pt.log(pt.gammainc(a, z)) if below else log_upper_gamma(a, z)
