"""The noise variance and the hyperparameters, as ``theta = log(variance, alpha0, beta0)``.

The sampler works with ``xi = variance * eta``, whose GIG prior has the scales `beta0` and `alpha0`
where they are learned, and ``beta * variance`` and ``alpha / variance`` where they are given.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from epgig_pymc._utils.types import Floats, Ints
from epgig_pymc.gibbs._loops._jit import inner, kernel
from epgig_pymc.special._generator import exponential, uniform
from epgig_pymc.special._integrals import log_gig_integral

VARIANCE, ALPHA, BETA = range(3)
NAMES = "variance", "alpha0", "beta0"
Statistics = tuple[float, float, float]  # the sums of gamma log xi, xi and 1 / xi


class Hyper(NamedTuple):
    """The priors of theta and xi. Groups with the same gamma are of one *kind*."""

    gammas: Floats
    groups: Ints  # kind i has the groups groups[starts[i]:starts[i + 1]]
    starts: Ints
    alpha: float  # NaN if learned
    beta: float
    mu: Floats  # the normal priors of theta; sd is infinite where there is none
    sd: Floats
    variance_prior: tuple[float, float, float]
    lowest: float  # the log variance at which residuals are rounding errors


def without(hyper: Hyper, groups: Ints) -> Hyper:
    """Return the priors with the xi of these groups left out."""
    kept = ~np.isin(hyper.groups, groups)
    return hyper._replace(
        groups=hyper.groups[kept], starts=np.append(0, kept.cumsum())[hyper.starts]
    )


@kernel
def gig_scales(hyper: Hyper, theta: Floats) -> tuple[float, float]:
    """Return the `beta` and `alpha` of xi."""
    variance = math.exp(theta[VARIANCE])
    beta = math.exp(theta[BETA]) if math.isnan(hyper.beta) else hyper.beta * variance
    alpha = math.exp(theta[ALPHA]) if math.isnan(hyper.alpha) else hyper.alpha / variance
    return beta, alpha


@kernel
def log_integrals(hyper: Hyper, beta: float, alpha: float) -> Floats:
    """Return the log normaliser of each kind's GIG."""
    out = np.empty(len(hyper.gammas))
    for kind in range(len(out)):
        out[kind] = log_gig_integral(hyper.gammas[kind], beta, alpha)
    return out


@kernel
def log_gig_kernel(x: float, gamma: float, beta: float, alpha: float) -> float:
    """Return the unnormalised log density of the logarithm of a GIG variable."""
    value = math.exp(min(max(x, -700.0), 700.0))
    return gamma * x - 0.5 * (alpha * value + beta / value)


@inner
def _statistics(hyper: Hyper, log_xi: Floats) -> Statistics:
    logs = values = inverses = 0.0
    for kind in range(len(hyper.gammas)):
        for i in range(hyper.starts[kind], hyper.starts[kind + 1]):
            x = log_xi[hyper.groups[i]]
            value = math.exp(x)
            logs += hyper.gammas[kind] * x
            values += value
            inverses += 1 / value
    return logs, values, inverses


@inner
def log_prior_given(hyper: Hyper, theta: Floats, statistics: Statistics) -> float:
    """Return `log_prior` from the statistics. One that the prior ignores may be infinite."""
    if theta[VARIANCE] < hyper.lowest:
        return -math.inf
    beta, alpha = gig_scales(hyper, theta)
    total = statistics[0] - (0.0 if hyper.alpha == 0 else 0.5 * alpha * statistics[1])
    total -= 0.0 if hyper.beta == 0 else 0.5 * beta * statistics[2]
    for kind in range(len(hyper.gammas)):
        count = hyper.starts[kind + 1] - hyper.starts[kind]
        total -= count * log_gig_integral(hyper.gammas[kind], beta, alpha)
    for i in range(3):
        total -= 0.5 * ((theta[i] - hyper.mu[i]) / hyper.sd[i]) ** 2
    gamma, beta, alpha = hyper.variance_prior
    return total + log_gig_kernel(theta[VARIANCE], gamma, beta, alpha)


@kernel
def log_prior(hyper: Hyper, theta: Floats, log_xi: Floats) -> float:
    """Return the joint log prior density of theta and log xi, up to a constant."""
    return log_prior_given(hyper, theta, _statistics(hyper, log_xi))


@kernel
def slice_theta(
    rng: Generator, hyper: Hyper, theta: Floats, learned: Ints, log_xi: Floats, n: float, rss: float
) -> None:
    """Update each learned element of theta given everything else, by slice sampling."""
    statistics = _statistics(hyper, log_xi)

    def density(i: int, value: float) -> float:
        theta[i] = value
        fit = log_gig_kernel(theta[VARIANCE], -n / 2, rss, 0.0) if i == VARIANCE else 0.0
        return fit + log_prior_given(hyper, theta, statistics)

    for i in learned:
        start = theta[i]
        level = density(i, start) - exponential(rng)
        # A window at a random place needs no stepping out (Neal 2003, section 4.1).
        low = start - 8 * uniform(rng)
        high = low + 8
        for _ in range(100):  # by then the window has shrunk to the start
            value = low + (high - low) * uniform(rng)
            if density(i, value) >= level:
                break
            low, high = (value, high) if value < start else (low, value)
            theta[i] = start
