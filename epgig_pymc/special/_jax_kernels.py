"""The kernels of `_bessel` and `_integrals` that graphs call, on JAX arrays.

Those modules explain the mathematics. Their branches and recurrences cannot be traced, so here
every case is computed and one is chosen, and the quadrature serves half-integer orders too.
Nothing here is differentiated: `_jax` supplies the derivatives.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array
from jax.numpy import inf, nan, where

from epgig_pymc.special import _integrals
from epgig_pymc.special._bessel import _NEGLIGIBLE

_BLOCK = 32  # nodes per turn of the quadrature's loop; most arguments need one or two turns
_in_domain, _diverges = _integrals.in_domain.py_func, _integrals.diverges.py_func


def _log_quotient(a: Array, b: Array) -> Array:
    direct = jnp.log(a / b)
    return where(jnp.isfinite(direct), direct, jnp.log(a) - jnp.log(b))


def _exp_remainder(s: Array) -> Array:
    total = 1.0
    for k in range(11, 2, -1):
        total = 1.0 + total * s * (1.0 / k)
    return where(abs(s) > 0.1, jnp.expm1(s) - s, 0.5 * s * s * total)


@jax.jit
def _quadrature(nu: Array, x: Array) -> tuple[Array, Array, Array]:
    nu, x = (value[..., None] for value in jnp.broadcast_arrays(nu, x))
    c = jnp.hypot(nu, x)
    h = 0.72 / jnp.sqrt(8.0 + c)
    top = where(nu < 1e8 * x, jnp.arcsinh(nu / x), _log_quotient(2.0 * nu, x))
    top = where(x > 0.0, top, 0.0)
    centred = nu >= 1.0
    height = where(centred, 0.0, nu * top - nu * (nu / (c + x)))
    root = 2.0**0.5 * jnp.sqrt(where(centred, x * (x / (c + nu)), x))

    def add_block(state: tuple[Array, ...]) -> tuple[Array, ...]:
        _, k, *sums = state
        s = k * h
        up, down = _exp_remainder(s), _exp_remainder(-s)
        log_heavy = where(centred, -nu * down, nu * s - height) - (root * jnp.sinh(0.5 * s)) ** 2
        counts = (log_heavy > _NEGLIGIBLE) | (~centred & (s < top))
        heavy = jnp.exp(log_heavy)
        gap = -heavy * jnp.expm1(-nu * where(centred, up - down, 2.0 * s))
        pair = 2.0 * heavy - gap
        terms = (
            where(counts, t, 0.0).sum(-1, keepdims=True) for t in (pair, k * gap, k * k * pair)
        )
        return counts[..., -1].any(), k + _BLOCK, *map(jnp.add, sums, terms)

    zero = jnp.zeros_like(c)
    start = True, jnp.arange(1, _BLOCK + 1, dtype=c.dtype), jnp.exp(-height), zero, zero
    *_, total, first, second = jax.lax.while_loop(lambda state: state[0], add_block, start)
    first /= total
    mean = where(centred, top - h * first, h * first)
    variance = h * h * (second / total - first * first)
    return jnp.log(h * total)[..., 0], mean[..., 0], variance[..., 0]


def _concentration(beta: Array, alpha: Array) -> Array:
    return jnp.sqrt(alpha) * jnp.sqrt(beta)


def _peak(gamma: Array, beta: Array, alpha: Array) -> tuple[Array, Array]:
    """Return the curvature c and the mode of log(eta)."""
    c = jnp.hypot(gamma, _concentration(beta, alpha))
    return c, where(gamma >= 0.0, _log_quotient(c + gamma, alpha), _log_quotient(beta, c - gamma))


def gig_log_width(gamma: Array, beta: Array, alpha: Array) -> Array:
    """Return log W."""
    nu, psi = abs(gamma), _concentration(beta, alpha)
    limit = (psi == 0.0) & (nu < 20.0)
    closed = jax.lax.lgamma(nu) + nu * (1.0 - jnp.log(nu))
    width = where(limit, closed, _quadrature(where(limit, 20.0, nu), psi)[0])
    return where(
        _in_domain(gamma, beta, alpha), where(_diverges(gamma, beta, alpha), inf, width), nan
    )


def log_scaled_integral(gamma: Array, beta: Array, alpha: Array, scaled: Array) -> Array:
    """Return ``log I + scaled * psi``."""
    width = gig_log_width(gamma, beta, alpha)
    c, mode = _peak(gamma, beta, alpha)
    drop = where(scaled, gamma * (gamma / (c + _concentration(beta, alpha))), c)
    return where(width < inf, gamma * mode - drop + width, width)


def log_integral_ratio(
    gamma: Array, beta: Array, alpha: Array, shift: Array, t: Array, width: Array
) -> Array:
    """Return ``log I(gamma + shift, beta + t, alpha) - log I(gamma, beta, alpha)``."""
    gamma1, beta1 = gamma + shift, beta + t
    width1 = gig_log_width(gamma1, beta1, alpha)
    (c, mode), (c1, mode1) = _peak(gamma, beta, alpha), _peak(gamma1, beta1, alpha)
    root = _concentration(t, alpha)
    c_change = shift * ((gamma + gamma1) / (c + c1)) + root * (root / (c + c1))
    growth = (c_change + where(gamma > 0.0, shift, -shift)) / (c + abs(gamma))
    small = (gamma * gamma1 > 0.0) & (abs(growth) < 0.5) & ((gamma > 0.0) | (t < beta))
    mode_change = where(gamma < 0.0, jnp.log1p(t / beta) - jnp.log1p(growth), jnp.log1p(growth))
    mode_change = where(small, mode_change, mode1 - mode)
    return jnp.select(
        [jnp.isnan(width) | ~(t >= 0.0), beta1 == inf, ~(width1 < inf), width == inf],
        [nan, -inf, width1, gamma1 * mode1 - c1 + width1],
        shift * mode1 + gamma * mode_change - c_change + (width1 - width),
    )


def gig_inverse_mean(gamma: Array, beta: Array, alpha: Array) -> Array:
    """Return E(1 / eta), or its limit where the distribution is improper."""
    width = gig_log_width(gamma, beta, alpha)
    without_beta = where(gamma > 1.0, 0.5 * alpha / (gamma - 1.0), inf)
    without_alpha = where(gamma < 0.0, -2.0 * gamma / beta, 0.0)
    return jnp.select(
        [jnp.isnan(width), beta == 0.0, alpha == 0.0],
        [nan, without_beta, without_alpha],
        jnp.exp(log_integral_ratio(gamma, beta, alpha, -1.0, jnp.zeros_like(beta), width)),
    )


def _log_moments(gamma: Array, beta: Array, alpha: Array) -> tuple[Array, Array]:
    nu, psi, sign = abs(gamma), _concentration(beta, alpha), jnp.copysign(1.0, gamma)
    _, mean, variance = _quadrature(where(psi > 0.0, nu, nu + 1.0), psi)
    limit = mean + _log_quotient(2.0 * (nu + 1.0), where(gamma > 0.0, alpha, beta)) - 1.0 / nu
    mean = where(psi > 0.0, sign * mean + 0.5 * _log_quotient(beta, alpha), sign * limit)
    variance = where(psi > 0.0, variance, variance + 1.0 / (nu * nu))
    proper = _in_domain(gamma, beta, alpha) & ~_diverges(gamma, beta, alpha)
    return where(proper, mean, nan), where(proper, variance, nan)


def gig_log_mean(gamma: Array, beta: Array, alpha: Array) -> Array:
    """Return E(log eta)."""
    return _log_moments(gamma, beta, alpha)[0]


def gig_log_variance(gamma: Array, beta: Array, alpha: Array) -> Array:
    """Return Var(log eta)."""
    return _log_moments(gamma, beta, alpha)[1]
