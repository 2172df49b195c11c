"""Point estimates of a family's own parameters, given the linear predictor."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from epgig_pymc._utils.types import Floats
from epgig_pymc.likelihoods.loss import Loss

LEAST_VARIANCE = 1e-22  # of the squared size of y, below which residuals count as exact
_STRIDE = 0.3  # on the log scale
_STRETCH = 0.25, 4.0  # of the fitted values, in one turn


def estimate(
    start: Loss,
    y: Floats,
    weights: Floats,
    linear: Floats,
    df: float,
    shape: bool,
    variance: bool,
    fitted: Floats | float = 0.0,
) -> tuple[Loss, float]:
    """Return the likelihood at the best `shape` and `variance`, where those are free, and its gain.

    Each of `df` fitted terms costs half the log of its information (Cox and Reid 1987). Without
    that, a large fit would take the noise that it has absorbed for a lack of noise. Give the
    `fitted` part of `linear` if it is at a mode under `start`, and will be fitted again.
    """
    own = start.own if shape else None
    parts = own.parts(start.shape).clip(*own.bounds) if own else np.empty(0)
    limits = [own.bounds] * len(parts) if own else []
    if variance:
        size = float(np.median(np.abs(y[(weights > 0) & (y != 0)]))) if y.any() else 1.0
        limits.append((LEAST_VARIANCE * size**2, size**2 / LEAST_VARIANCE))
    if not limits:
        return start, 0.0
    if start.has_cutpoints:
        return _cutpoints(start, y, weights, linear, fitted)
    from scipy.optimize import minimize

    low, high = np.log(limits).T

    def at(logs: Floats) -> Loss:
        values = np.exp(logs.clip(low, high))
        return replace(
            start,
            shape=own.value(values[: len(parts)]) if own else start.shape,
            variance=values[-1] if variance else start.variance,
        )

    def cost(logs: Floats) -> float:
        trial, outside = at(logs), logs - logs.clip(low, high)
        information = trial.curvature(y, weights, linear).sum() / trial.variance if df else 1.0
        value = df / 2 * math.log(information) - trial.log_likelihood(y, weights, linear)
        return value + outside @ outside  # a hard bound would flatten the simplex

    logs = np.log(np.append(parts, [start.variance] * variance))
    simplex = logs - _STRIDE * np.eye(len(logs) + 1, len(logs), -1)
    search = {"initial_simplex": simplex, "xatol": 1e-4, "fatol": math.inf, "maxiter": 1000}
    found = minimize(cost, logs, method="Nelder-Mead", options=search)
    return at(found.x), cost(logs) - found.fun


def _cutpoints(
    start: Any, y: Floats, weights: Floats, linear: Floats, fitted: Floats | float
) -> tuple[Loss, float]:
    """Return the best ones, supposing that the `fitted` values will stretch to suit them.

    Strong effects and cutpoints grow together, so each alone can move only a little. The stretch
    pays a ridge that balances its present slope, and so is 1 where the turns come to rest.
    """
    from scipy.optimize import minimize

    own = start.own
    ridge = np.sum(start.score(y, weights, linear) * fitted)
    # Units in which each unknown has about the same information.
    counts = np.bincount(y.astype(np.intp), weights, own.size + 2)[1:-1]
    units = np.sqrt(1 + np.append(counts, weights.sum()))

    def cost(point: Floats) -> tuple[float, Floats]:
        values = np.exp(point / units)
        trial, extra = replace(start, shape=own.value(values[:-1])), values[-1] - 1
        rows = y, weights, linear + extra * fitted
        stretching = np.sum(trial.score(*rows) * fitted) - ridge - abs(ridge) * extra
        slopes = np.append(own.value(np.eye(own.size)) @ trial.cutpoint_score(*rows), stretching)
        value = ridge * extra + abs(ridge) * extra**2 / 2 - trial.log_likelihood(*rows)
        return value, -slopes * values / units

    first = units * np.log(np.append(own.parts(start.shape).clip(*own.bounds), 1.0))
    bounds = units[:, None] * np.log([own.bounds] * own.size + [_STRETCH])
    options = {"ftol": 1e-15, "gtol": 1e-7, "maxiter": 200}
    found = minimize(cost, first, jac=True, bounds=bounds, method="L-BFGS-B", options=options)
    best = replace(start, shape=own.value(np.exp(found.x / units)[:-1]))
    return best, cost(first)[0] - found.fun
