"""The log likelihood of new rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtri

from epgig_pymc._utils.types import Floats
from epgig_pymc.likelihoods import Likelihood

_NODES = 4096  # equally likely values of a new cluster's effect, or one per draw if those are more
_BLOCK = 1 << 21


def mean_log_score(family: Likelihood, y: Any, linear: Floats, sd: Any = None) -> float:
    """Return the mean over the rows of the log of their mean density over the draws.

    `linear` is (draw, row, any class), and the `family` has its parameters as (draw, 1). Normal
    effects with this `sd`, (any draw, row), are integrated out on a fixed grid.
    """
    count, y = len(linear), y[None] if isinstance(y, np.ndarray) else y
    if sd is not None and family.is_quadratic:
        family, sd = replace(family, variance=family.variance + sd**2), None
    if sd is None:
        return float(np.mean(logsumexp(family.log_density(y, linear), axis=0)) - np.log(count))
    turns = -(-_NODES // count)
    grid = ndtri((np.arange(turns * count) + 0.5) / (turns * count))
    rng, total = np.random.default_rng(0), np.full(linear.shape[1], -np.inf)
    # Each row and class meets every node once, in an order of its own.
    order, shifts = rng.permutation(len(grid)), rng.integers(len(grid), size=linear.shape[1:])
    sd = sd[..., None] if family.per_class else sd
    step = count if count > 1 else max(1, _BLOCK // linear.size)
    for first in range(0, len(grid), step):
        places = np.add.outer(np.arange(first, min(first + step, len(grid))), shifts) % len(grid)
        logs = family.log_density(y, linear + sd * grid[order[places]])
        total = np.logaddexp(total, logsumexp(logs, axis=0))
    return float(total.mean() - np.log(len(grid)))
