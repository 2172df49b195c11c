"""The log likelihood of new rows."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtri

from epgig_pymc._leastsquares.newton import Rows, newton
from epgig_pymc._utils.memory import require_memory
from epgig_pymc._utils.types import Floats, Matrix
from epgig_pymc.likelihoods import Likelihood

_NODES = 4096  # equally likely values of a new cluster's effect, or one per draw if those are more
_BLOCK = 1 << 21


def mean_log_score(family: Likelihood, y: Any, linear: Floats, sd: Any = None) -> float:
    """Return the mean over the rows of the log of their mean density over the draws.

    `linear` is (draw, row, any class), and the `family` has its parameters as (draw, 1). Normal
    effects with this `sd`, (any draw, row), are integrated out on two grids: one over their
    prior, and one where a row's likelihood puts them, which can be narrow or far out.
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
    grids = [(0.0, 1.0)]
    if not family.per_class:
        grids.append(_peaks(family, y, linear, sd))
    sd = sd[..., None] if family.per_class else sd
    step = count if count > 1 else max(1, _BLOCK // linear.size)
    for first, (centre, width) in product(range(0, len(grid), step), grids):
        places = np.add.outer(np.arange(first, min(first + step, len(grid))), shifts) % len(grid)
        z = centre + width * grid[order[places]]
        logs = family.log_density(y, linear + sd * z)
        for middle, spread in grids[1:]:  # each grid counts by its share of the nodes there
            logs = logs - np.logaddexp(
                0, (z**2 - ((z - middle) / spread) ** 2) / 2 - np.log(spread)
            )
        total = np.logaddexp(total, logsumexp(logs, axis=0))
    return float(total.mean() - np.log(len(grid)))


def pooled_log_score(family: Likelihood, y: Any, linear: Floats, Z: Matrix) -> float:
    """Return `mean_log_score` for rows that are judged against each other, beside new clusters.

    Their effects, ``Z @ u`` with a standard normal u, are integrated out together by Laplace's
    method. A partial likelihood has no term that depends on one row alone.
    """
    n, k = Z.shape
    require_memory(40 * (n + k) * k, f"scoring {k:,} new clusters", "Score fewer at a time")
    mean, ones = linear.mean(axis=0), np.ones(n)
    rows = Rows(family, y, ones, mean + family.level(y, ones, mean))
    mode = newton(rows, np.column_stack([ones, Z.toarray()]), np.append(0.0, np.ones(k)), 1e-8)
    cost = mode.b[1:] @ mode.b[1:] / 2 + np.log(np.abs(mode.root.diagonal()[1:])).sum()
    return mean_log_score(family, y, linear + mode.fitted) - float(cost) / n


def _peaks(family: Likelihood, y: Any, linear: Floats, sd: Floats) -> tuple[Any, Any]:
    """Return the mode of each row's effect given its `y`, and twice its sd, in prior sds."""
    if len(linear) > 1:
        drawn = {k: x for k in ("shape", "variance") if np.ndim(x := getattr(family, k))}
        family = replace(family, **{k: x[:1] for k, x in drawn.items()})
    mean, size, z = linear.mean(axis=0), np.atleast_2d(sd).mean(axis=0), np.zeros(linear.shape[1])

    def heights(steps: Any) -> Floats:
        points = z + steps[:, None]
        return family.log_density(y, mean + size * points) - points**2 / 2

    for power in range(2, -10, -1):
        z = z + (steps := 4.0**power * np.arange(-4, 5))[heights(steps).argmax(axis=0)]
    bend = -np.diff(heights(np.array([-1e-3, 0, 1e-3])), 2, axis=0)[0] / 1e-6
    known, sd = sd == 0, np.where(sd, sd, 1.0)
    width = 2 * size / np.sqrt(np.maximum(bend, 1.0)) / sd
    return np.where(known, 0.0, (mean + size * z - linear) / sd), np.where(known, 1.0, width)
