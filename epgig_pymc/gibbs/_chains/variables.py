"""Between a chain's state and the model's variables."""

from __future__ import annotations

from typing import Any

import numpy as np

from epgig_pymc._posterior.problem import Problem
from epgig_pymc._utils.types import Floats
from epgig_pymc.gibbs._loops.hyper import NAMES, VARIANCE
from epgig_pymc.gibbs._target.density import TargetDensity

_LOG_RANGE = -700.0, 700.0  # eta must stay a positive, finite float


def free_variables(
    target: TargetDensity, theta: Floats, log_xi: Floats, b: Floats
) -> dict[str, Floats]:
    """Return the model's free variables, from `State.scalars` and the rest.

    The arguments may have leading dimensions.
    """
    values = {NAMES[i]: np.exp(theta[..., i]) for i in target.learned.tolist()}
    if target.learns_shape and target.likelihood.own:
        values[target.likelihood.own.name] = np.exp(theta[..., -1])
    p, end = target.n_penalized, target.n_columns - target.has_intercept
    if p:
        eta = log_xi - theta[..., VARIANCE, None]
        values["eta"] = np.exp(eta.clip(*_LOG_RANGE, out=eta), out=eta)
        values["b"] = b.take(np.argsort(target.order), axis=-1)
    if end > p:
        values["b_free"] = b[..., p:end].copy()
    if target.has_intercept and target.likelihood.has_intercept:
        values["b_intercept"] = b[..., end].copy()
    return values


def in_precision(values: Floats, variable: Any) -> Floats:
    """Return `values` in the variable's dtype, with a scale kept positive and finite."""
    if variable.name == "eta" and variable.dtype != "float64":
        values = values.clip(np.finfo(variable.dtype).tiny, np.finfo(variable.dtype).max)
    return np.asarray(values, variable.dtype)


def chain_values(target: TargetDensity, values: dict[str, Floats]) -> tuple[Floats, Floats, Floats]:
    """Return theta, log xi and b: the inverse of `free_variables` for one point."""
    theta, none = np.append(target.hyper.mu, 0.0), np.empty(0)
    if target.learns_shape and target.likelihood.own:
        theta[-1] = np.log(values[target.likelihood.own.name])
    for i in target.learned.tolist():
        theta[i] = np.log(values[NAMES[i]])
    parts = values.get("b", none)[target.order], values.get("b_free", none)
    b = np.hstack([*parts, values.get("b_intercept", np.zeros(int(target.has_intercept)))])
    if not target.likelihood.has_intercept:
        rows = target.rows(target.design.predict(b))
        b[-1] = target.likelihood.level(rows.y, rows.weights, rows.offset)
    return theta, np.log(values.get("eta", none)) + theta[VARIANCE], b


def by_column(problem: Problem, target: TargetDensity, b: Floats) -> tuple[Floats, float]:
    """Return one draw's working coefficient for every column of X, and its intercept."""
    working, end = np.zeros(problem.data.X.shape[1]), target.n_columns - target.has_intercept
    working[np.append(problem.penalized[target.order], problem.free)] = b[:end]
    return working, float(b[end:].sum())


def reported_variables(
    problem: Problem, free: dict[str, Floats], shape: tuple
) -> dict[str, Floats]:
    """Return the model's deterministics, given draws of this `shape` of its free variables."""
    values = {}
    variance: Any = free.get("variance", problem.known_variance)
    if "variance" in free:
        values["sigma"] = problem.scaling.y_scale * np.sqrt(variance)
    if "alpha0" in free:
        values["alpha"] = free["alpha0"] * variance
    if "beta0" in free:
        values["beta"] = free["beta0"] / variance
    working = np.zeros((*shape, problem.data.X.shape[1]))
    working[..., problem.penalized] = free.get("b", 0.0)
    working[..., problem.free] = free.get("b_free", 0.0)
    values["coef"], intercept = problem.to_user(working, free.get("b_intercept", 0.0))
    if problem.has_intercept:
        values["intercept"] = intercept
    return values
