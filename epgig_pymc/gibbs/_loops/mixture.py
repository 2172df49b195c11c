r"""The exponential power distribution as a scale mixture of normals.

If :math:`b \mid m \sim N(0, \xi^{2/q} m)` and :math:`m = 2^{2/q - 1} / S`, where `S` is positive
stable of index :math:`a = q/2` reweighted by :math:`S^{-1/2}`, then :math:`b \sim EP(0, \xi, q)`.
Given `b`, `S` is stable reweighted by :math:`e^{-tS}` with :math:`t^a = |b|^q / 2\xi`.

Both are drawn through Kanter's representation, for `U` uniform on :math:`(0, \pi)` and `E`
standard exponential:

.. math:: S = a B(U)^{1/a} \big((1 - a) / E\big)^{(1 - a)/a}, \quad
          B(u) = \frac{\mathrm{sinc}(au)^a \, \mathrm{sinc}((1 - a) u)^{1 - a}}{\mathrm{sinc}(u)}
"""

import math

from numpy.random import Generator

from epgig_pymc.gibbs._loops._jit import inner
from epgig_pymc.special._generator import exponential, normal, standard_gamma, uniform

_LOG_2 = math.log(2.0)
_ATTEMPTS = 1000  # each rejection sampler accepts over a tenth of its proposals
_REJECTED = "A local scale cannot be drawn: the chain has reached a value that is not finite."


@inner
def _log_zolotarev(u: float, a: float) -> float:
    """Return log B(u), which is at least ``a (1 - a) u**2 / 2``."""
    u = max(u, 1e-100)
    whole = math.sin(u)
    first, second = math.sin(a * u) / a, math.sin((1 - a) * u) / (1 - a)
    return a * math.log(first / whole) + (1 - a) * math.log(second / whole)


@inner
def _log_mixer(log_b: float, log_e: float, a: float) -> float:
    log_stable = math.log(a) + (log_b + (1 - a) * (math.log(1 - a) - log_e)) / a
    return (1 / a - 1) * _LOG_2 - log_stable


@inner
def draw_log_mixer(rng: Generator, q: float) -> float:
    """Draw log m from its prior."""
    if q == 2:
        return 0.0
    if q == 1:
        return math.log(8 * exponential(rng))
    a = q / 2
    for _ in range(_ATTEMPTS):
        log_b = _log_zolotarev(math.pi * uniform(rng), a)
        if log_b < q * exponential(rng):
            return _log_mixer(log_b, math.log(standard_gamma(rng, 0.5 + 1 / q)), a)
    raise FloatingPointError(_REJECTED)


@inner
def draw_log_mixer_given(rng: Generator, q: float, tilt: float) -> float:
    """Draw log m given ``tilt = abs(b)**q / (2 xi)``, in a time that is bounded in `tilt`."""
    if q == 2:
        return 0.0
    a = q / 2
    if tilt < 1.5:  # the share exp(-tilt) is accepted
        for _ in range(_ATTEMPTS):
            log_b = _log_zolotarev(math.pi * uniform(rng), a)
            log_m = _log_mixer(log_b, math.log(exponential(rng)), a)
            if 0.5 * math.exp(math.log(2 * tilt) / a - log_m) < exponential(rng):
                return log_m
    if not 1.5 <= tilt < math.inf:
        raise FloatingPointError(_REJECTED)
    # With E = (1 - a) tilt B W, the density of (U, W) is B exp(-tilt B g(W)). As B and g are both
    # at least 1, it lies below a normal curve in U times a gamma curve in W.
    bounded = min(tilt, 1e12)  # beyond it, rounding would decide the test below
    precision, shape = (bounded - 1) * a * (1 - a), bounded * (1 - a)
    for _ in range(_ATTEMPTS):
        if precision > 0.2:
            u = abs(normal(rng)) / math.sqrt(precision)
            hat = precision * u * u / 2
        else:
            u, hat = math.pi * uniform(rng), 0.0
        if u >= math.pi:
            continue
        w = standard_gamma(rng, shape + 1) / shape
        log_b, log_w = _log_zolotarev(u, a), math.log(w)
        hat += shape * (w - 1 - log_w)
        g = (1 - a) * w + a * math.exp((1 - 1 / a) * log_w)
        if bounded * (math.exp(log_b) * g - 1) - log_b - hat < exponential(rng):
            return _log_mixer(log_b, math.log((1 - a) * tilt) + log_b + log_w, a)
    raise FloatingPointError(_REJECTED)
