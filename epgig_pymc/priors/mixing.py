"""The form that every prior reduces to, and the hyperpriors of what it leaves open."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epgig_pymc._utils.types import Floats


@dataclass(frozen=True, eq=False)
class Mixing:
    """``b_j ~ EP(0, variance * eta_l, q)`` with ``eta_l ~ GIG(gamma[l], beta, alpha)``.

    `beta` and `alpha` are None when learned and 0 in a limit (both 0: Jeffreys).
    `index` is the `gamma` of a group of one column, or the mean of the `gamma` given per group.
    """

    gamma: Floats
    beta: float | None
    alpha: float | None
    q: float
    index: float


class LogNormal(NamedTuple):
    """Mean and sd of a hyperparameter's logarithm."""

    mu: float
    sigma: float


def ep_log_variance(q: float) -> float:
    """Return the log variance of EP(0, 1, q)."""
    return 2 / q * math.log(2) + math.lgamma(3 / q) - math.lgamma(1 / q)


def hyperpriors(mixing: Mixing, unit: float, freedom: float = 1.0) -> dict[str, LogNormal]:
    """Return independent priors for the learned ones of ``alpha0`` and ``beta0``.

    These are the paper's ``alpha / variance`` and ``beta * variance``. Placing the hyperpriors
    on them makes the coefficients independent of the noise a priori, so that one choice serves
    weak and nearly noiseless signals. `unit` is the size of a coefficient that would explain
    all of the response by itself. Less `freedom`, down to 0, keeps large effects few and
    moderate, for data that cannot.
    """
    q, index = mixing.q, mixing.index
    # 2 * variance * eta at which EP(q) has the sd of a large effect.
    log_slab = math.log(2) + q * (math.log(0.5 * unit) - ep_log_variance(q) / 2)
    log_share = math.log(min(0.5, 5 * (1 + freedom) / len(mixing.gamma)))  # ten groups matter
    spread = min(q, 1.0)  # a coefficient's size goes as eta ** (1 / q): keep its range in bounds
    priors = {}
    if mixing.alpha is None:
        # Above 0 alpha sets the size of every coefficient; below, it only cuts off the tail.
        light = index > 0
        log_size = log_slab + q * (log_share / 2 if light else -1.0)
        largest = max(1.0, 2 * float(np.mean(mixing.gamma)))
        sd = 2 if light else 1.5 - 1.1 * (1 - freedom)
        priors["alpha0"] = LogNormal(math.log(largest) - log_size, spread * sd)
    if mixing.beta is None:
        # The share of scales that reach the slab falls like beta ** -gamma.
        power = max(0.5, -index)
        centre = log_slab + math.log(power) + log_share / power
        priors["beta0"] = LogNormal(centre, spread * 1.25 * (1 + freedom))
    return priors


def first_scales(priors: dict[str, LogNormal], sums: Floats) -> dict[str, float]:
    """Return the logs of hyperparameters to start from, given each group's sum of ``|b|**q``.

    They are the hyperpriors' medians, but with the tails cut off no sooner than the largest sum.
    """
    logs = {name: law.mu for name, law in priors.items()}
    if "alpha0" in logs and sums.any():
        logs["alpha0"] = min(logs["alpha0"], math.log(4 / sums.max()))
    return logs
