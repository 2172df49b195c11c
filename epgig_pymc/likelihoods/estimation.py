"""Point estimates of a family's own parameters, given the linear predictor."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from epgig_pymc._utils.types import Floats
from epgig_pymc.likelihoods.base import Likelihood

LEAST_VARIANCE = 1e-22  # of the squared size of y, below which residuals count as exact
_STRIDE = 0.3  # on the log scale
_MOST_IN_SIMPLEX = 2  # unknowns: it needs no slopes, which are lost where a likelihood is flat


def estimate(
    start: Likelihood,
    y: Floats,
    weights: Floats,
    linear: Floats,
    df: float,
    shape: bool,
    variance: bool,
) -> tuple[Likelihood, float]:
    """Return the likelihood at the best `shape` and `variance`, where those are free, and its gain.

    Each of `df` fitted terms costs half the log of its information (Cox and Reid 1987). Without
    that, a large fit would take the noise that it has absorbed for a lack of noise.
    """
    own = start.own if shape else None
    parts = own.parts(start.shape).clip(*own.bounds) if own else np.empty(0)
    limits = [own.bounds] * len(parts) if own else []
    if variance:
        size = float(np.median(np.abs(y[(weights > 0) & (y != 0)]))) if y.any() else 1.0
        limits.append((LEAST_VARIANCE * size**2, size**2 / LEAST_VARIANCE))
    if not limits:
        return start, 0.0
    from scipy.optimize import minimize

    low, high = np.log(limits).T

    def at(logs: Floats) -> Likelihood:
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
    if len(logs) > _MOST_IN_SIMPLEX:
        options = {"ftol": 1e-14, "maxiter": 200}
        found = minimize(cost, logs, bounds=np.log(limits), method="L-BFGS-B", options=options)
    else:
        simplex = logs - _STRIDE * np.eye(len(logs) + 1, len(logs), -1)
        search = {"initial_simplex": simplex, "xatol": 1e-4, "fatol": math.inf, "maxiter": 1000}
        found = minimize(cost, logs, method="Nelder-Mead", options=search)
    return at(found.x), cost(logs) - found.fun
