"""The kernels as scalar Ops, with their derivatives.

The GIG is an exponential family in (log eta, 1 / eta, eta), so every derivative of its log
normaliser is a moment, and every moment's derivative is made of moments again.
"""

from __future__ import annotations

from typing import Any

import pytensor.scalar as ps

from epgig_pymc.special._ops import KernelOp


class LogScaledIntegral(KernelOp):
    kernel, nin = "log_scaled_integral", 4

    def partials(self, out: Any, *inputs: Any) -> list[Any]:
        gamma, beta, alpha, scaled = inputs
        root_beta, root_alpha = (ps.sqrt(ps.switch(scaled, v, 1.0)) for v in (beta, alpha))
        return [
            log_mean(gamma, beta, alpha),
            0.5 * (scaled * root_alpha / root_beta - inverse_mean(gamma, beta, alpha)),
            0.5 * (scaled * root_beta / root_alpha - _mean(gamma, beta, alpha)),
            _ZERO,
        ]


class LogIntegralRatio(KernelOp):
    kernel, nin = "log_integral_ratio", 6

    def partials(self, out: Any, *inputs: Any) -> list[Any]:
        gamma, beta, alpha, shift, t, width = inputs
        moments = log_mean, inverse_mean, _mean
        log0, inverse0, mean0 = (
            ps.switch(ps.isinf(width), 0.0, moment(gamma, beta, alpha)) for moment in moments
        )
        log1, inverse1, mean1 = (moment(gamma + shift, beta + t, alpha) for moment in moments)
        return [
            log1 - log0,
            # At a zero scale both moments can be infinite; keep the one that diverges faster.
            0.5 * (ps.switch(ps.isinf(inverse1), 0.0, inverse0) - inverse1),
            0.5 * (mean0 - ps.switch(ps.isinf(mean0), 0.0, mean1)),
            log1,
            -0.5 * inverse1,
            _ZERO,
        ]


class LogWidth(KernelOp):
    """An input that `LogIntegralRatio` shares between elements, and differentiates itself."""

    kernel, nin = "gig_log_width", 3

    def partials(self, out: Any, *inputs: Any) -> list[Any]:
        # Not left to disconnected_grad, which PyMC's rewrites remove before they differentiate.
        return [_ZERO] * 3


class InverseMean(KernelOp):
    kernel, nin = "gig_inverse_mean", 3

    def partials(self, out: Any, *inputs: Any) -> list[Any]:
        gamma, beta, alpha = inputs
        return [
            _log_covariance(gamma, beta, alpha),
            -0.5 * out * (inverse_mean(gamma - 1.0, beta, alpha) - out),
            -0.5 * (1.0 - out * _mean(gamma, beta, alpha)),
        ]


class LogMean(KernelOp):
    kernel, nin = "gig_log_mean", 3

    def partials(self, out: Any, *inputs: Any) -> list[Any]:
        gamma, beta, alpha = inputs
        return [
            log_variance(gamma, beta, alpha),
            -0.5 * _log_covariance(gamma, beta, alpha),
            0.5 * _log_covariance(-gamma, alpha, beta),
        ]


class LogVariance(KernelOp):
    kernel, nin = "gig_log_variance", 3


def _mean(gamma: Any, beta: Any, alpha: Any) -> Any:
    """Return E(eta): the reciprocal of a GIG variable is a GIG variable."""
    return inverse_mean(-gamma, alpha, beta)


def _log_covariance(gamma: Any, beta: Any, alpha: Any) -> Any:
    """Return Cov(log eta, 1 / eta)."""
    change = log_mean(gamma - 1.0, beta, alpha) - log_mean(gamma, beta, alpha)
    return inverse_mean(gamma, beta, alpha) * change


_ZERO = ps.constant(0.0, dtype="float64")
log_scaled_integral = LogScaledIntegral()
log_integral_ratio = LogIntegralRatio()
log_width = LogWidth()
inverse_mean = InverseMean()
log_mean = LogMean()
log_variance = LogVariance()
