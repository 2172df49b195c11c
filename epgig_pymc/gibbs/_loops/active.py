"""Scans of the active columns, which move the prior's scale and the noise without a pass over X.

Both follow the number of columns whose scales are large enough to affect the fit, which changes
little in a sweep. Under a heavy-tailed prior nearly all others stay inactive. A scan leaves those
alone, except to rescale them all at once. It needs a dense X, no groups, and one negative gamma.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from epgig_pymc._utils.types import Bools, Floats
from epgig_pymc.gibbs._loops._jit import inner, kernel, vectorized
from epgig_pymc.gibbs._loops.collapse import Stack, add_column, examine, log_evidence, square
from epgig_pymc.gibbs._loops.hyper import (
    VARIANCE,
    Hyper,
    Statistics,
    gig_scales,
    log_gig_kernel,
    log_prior_given,
)
from epgig_pymc.gibbs._loops.local import Scales, draw_coefficient, prior_variance
from epgig_pymc.gibbs._loops.mixture import draw_log_mixer
from epgig_pymc.special._generator import exponential, normal, uniform
from epgig_pymc.special._integrals import log_gig_integral
from epgig_pymc.special._variates import draw_log_gig

_TRIES = 8  # per direction and scan


class Settings(NamedTuple):
    """What the scans do. It must not depend on anything that they change."""

    scans: int
    floor: float  # the log xi below which a column is inactive
    ceiling: float  # the log xi about which columns cease to be rescaled
    directions: Floats  # a row for each: the steps of theta, and then of the rescaled log xi


@inner
def _visit(
    rng: Generator,
    stack: Stack,
    scales: Scales,
    xi: Floats,
    beta: float,
    alpha: float,
    floor: float,
) -> None:
    """Offer each active column a scale from the prior, and a few others an active one.

    Those come from the power law that meets the prior at the `floor`, and so replace the ones
    that vanish.
    """
    gamma, log_xi, k = scales.gamma[0], scales.log_xi, np.intp(0)  # a literal would compile anew
    total = log_gig_integral(gamma, beta, alpha)
    chance = min(math.exp(log_gig_kernel(floor, gamma, beta, alpha) - total) / -gamma, 0.5)
    height, spacing = math.log(-gamma * chance) + total, -1 / math.log1p(-chance)
    wait = spacing * exponential(rng)
    for j in range(len(xi)):
        if log_xi[j] >= floor:
            new = draw_log_gig(rng, gamma, beta, alpha)
        elif wait >= 1:
            wait -= 1
            continue
        else:
            new = floor - exponential(rng) / gamma
            wait = spacing * exponential(rng)
        if math.isnan(stack.X.squares[j]):
            stack.X.squares[j] = square(stack.X, j)
        log_m, (s, t) = draw_log_mixer(rng, scales.q), examine(stack, k, j)
        v = prior_variance(scales, log_xi[j], scales.log_m[j])
        proposed = prior_variance(scales, new, log_m)
        gain = log_evidence(stack, s, t, proposed) - log_evidence(stack, s, t, v)
        if min(new, log_xi[j]) < floor:
            above = max(new, log_xi[j])
            excess = log_gig_kernel(above, gamma, beta, alpha) - height - gamma * (above - floor)
            gain += excess if new >= floor else -excess
        if -gain < exponential(rng):
            log_xi[j], xi[j], scales.log_m[j], v = new, math.exp(new), log_m, proposed
        draw_coefficient(rng, stack, k, j, s, t, v)


@vectorized
def _sums(gamma: float, log_xi: Floats, xi: Floats, moves: Bools, wanted: bool) -> Statistics:
    logs = values = inverses = 0.0
    for j in range(len(xi)):
        counts = 1.0 if moves[j] == wanted else 0.0
        logs += counts * log_xi[j]
        values += counts * xi[j]
        inverses += counts / xi[j]
    return gamma * logs, values, inverses


@vectorized
def _product(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@inner
def _rescale(
    rng: Generator,
    stack: Stack,
    scales: Scales,
    xi: Floats,
    hyper: Hyper,
    theta: Floats,
    n: float,
    settings: Settings,
    moves: Bools,
    part: Floats,
) -> None:
    """Move theta, and with it the scales and coefficients that hardly affect the fit.

    A column is among them with probability ``exp(-xi / exp(ceiling))``, which enters the ratio.
    `part` comes as the fit of all columns, and is reduced to theirs.
    """
    gamma, rate, residual = scales.gamma[0], math.exp(-settings.ceiling), stack.residual
    wait, count = exponential(rng), 0
    for j in range(len(stack.b)):
        wait -= rate * xi[j] if j < len(xi) else math.inf
        moves[j] = wait > 0
        count += moves[j]
        if not moves[j]:
            add_column(stack.X, j, -stack.b[j], part)
            wait = exponential(rng)
    held = _sums(gamma, scales.log_xi, xi, moves, np.bool_(False))
    moving = _sums(gamma, scales.log_xi, xi, moves, np.bool_(True))
    rss, cross, norm = (
        _product(residual, residual),
        _product(part, residual),
        _product(part, part),
    )
    total, current = 0.0, 0.0
    for attempt in range(
        1 + _TRIES * len(settings.directions)
    ):  # attempt 0 weighs the current state
        direction = settings.directions[attempt % len(settings.directions)]
        length = (0.1 + 2 * uniform(rng) ** 3) * normal(rng) if attempt else 0.0
        before, step = (theta[0], theta[1], theta[2]), total + length * direction[3]
        for i in range(3):
            theta[i] += length * direction[i]
        factor, growth = math.exp(step), math.expm1(step / scales.q)
        logs = held[0] + moving[0] + count * gamma * step
        both = logs, held[1] + factor * moving[1], held[2] + moving[2] / factor
        density = log_prior_given(hyper, theta, both) - rate * factor * moving[1]
        misfit = max(rss - growth * (2 * cross - growth * norm), 0.0)
        density += log_gig_kernel(theta[VARIANCE], -n / 2, misfit, 0.0)
        if not attempt or current - density < exponential(rng):
            total, current = step, density
        else:
            theta[0], theta[1], theta[2] = before
    factor, growth = math.exp(total), math.expm1(total / scales.q)
    for j in range(len(xi)):
        if moves[j]:
            scales.log_xi[j] += total
            xi[j] *= factor
            stack.b[j] += growth * stack.b[j]
    for i in range(len(part)):
        residual[i] -= growth * part[i]


@kernel
def run(
    rng: Generator,
    stack: Stack,
    y: Floats,
    scales: Scales,
    hyper: Hyper,
    theta: Floats,
    n: float,
    settings: Settings,
) -> None:
    """Make the scans, for `n` observations. The `v` of `scales` is neither read nor kept up.

    A column's sum of squares can be NaN, and is then found when it is needed.
    """
    moves, xi, part = (
        np.empty(len(stack.b), np.bool_),
        np.empty(len(scales.gamma)),
        np.empty(len(y)),
    )
    for j in range(len(xi)):
        xi[j] = math.exp(scales.log_xi[j])
    for _ in range(settings.scans):
        beta, alpha = gig_scales(hyper, theta)
        stack = Stack(stack.X, math.exp(theta[VARIANCE]), *stack[2:])
        _visit(rng, stack, scales, xi, beta, alpha, settings.floor)
        for i in range(len(y)):
            part[i] = y[i] - stack.residual[i]
        _rescale(rng, stack, scales, xi, hyper, theta, n, settings, moves, part)
