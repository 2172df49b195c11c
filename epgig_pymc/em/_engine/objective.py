"""The log posterior that EM maximises."""

from __future__ import annotations

import math

from epgig_pymc.em._engine.state import Density, Iterate
from epgig_pymc.em._engine.tally import tally
from epgig_pymc.special._integrals import epgig_penalty
from epgig_pymc.special._jit import kernel


@kernel
def log_posterior(state: Iterate, beta: float, alpha: float, d: Density) -> float:
    """Return the log posterior as `Density` states it."""
    b, _, rss, variance = state
    sums, gamma, size, count, _ = tally(b, d.group, d.precision, d.gamma, d.size, d.q)
    penalty = 0.0
    for i in range(len(sums)):
        t = max(sums[i] / variance, d.floor)
        penalty += count[i] * epgig_penalty(t, size[i], gamma[i], beta, alpha, d.q)
    for j in range(len(b)):
        penalty += d.precision[j] * b[j] * b[j] / 2
    noise = (rss + d.scatter) / variance + d.rate * variance
    return -noise / 2 - d.power * math.log(variance) - penalty
