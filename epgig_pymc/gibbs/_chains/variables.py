"""Between a chain's state and the model's variables."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.random import Generator

from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.units import to_user
from epgig_pymc._utils.types import Floats
from epgig_pymc.gibbs._loops.hyper import NAMES, VARIANCE
from epgig_pymc.gibbs._target.density import TargetDensity
from epgig_pymc.gibbs._target.state import SHAPE, State

_LOG_RANGE = -700.0, 700.0  # eta must stay a positive, finite float


def stored_effects(state: State, rng: Generator) -> Floats:
    """Return the clusters' effects, and the background's for each column.

    A chain holds only the directions that the data see. The others are drawn from the prior.
    """
    effects = [np.empty(0), *state.effects]
    if state.target.terms and (background := state.target.terms.background):
        sd = np.exp(state.log_ratios[-1] + state.theta[VARIANCE] / 2)
        noise = sd * rng.standard_normal(len(background.axes))
        noise += background.axes @ (effects[-1] - noise @ background.axes)
        effects[-1] = background.unit * noise
    return np.concatenate(effects)


def free_variables(
    target: TargetDensity, theta: Floats, log_xi: Floats, b: Floats, effects: Floats
) -> dict[str, Floats]:
    """Return the model's free variables, from `State.scalars` and the rest.

    The arguments may have leading dimensions.
    """
    values = {NAMES[i]: np.exp(theta[..., i]) for i in target.learned.tolist()}
    if target.n_parts and (own := target.likelihood.own):
        parts = np.exp(theta[..., SHAPE : SHAPE + target.n_parts])
        values[own.variable] = parts if np.ndim(own.usual) else parts[..., 0]
    if terms := target.terms:
        ratios, count = np.exp(theta[..., -len(terms) :]), len(terms.clusters)
        split = sum(terms.sizes[:count])
        if count:
            values |= {
                "cluster_ratio": ratios[..., :count],
                "b_cluster": effects[..., :split].copy(),
            }
        if terms.background:
            values |= {
                "background_ratio": ratios[..., -1],
                "b_background": effects[..., split:].copy(),
            }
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


def move_to(state: State, rng: Generator, values: dict[str, Floats]) -> None:
    """Put the state at one point of the free variables."""
    target, none = state.target, np.empty(0)
    ratios = values.get("cluster_ratio", none), values.get("background_ratio", none)
    theta = np.hstack([target.hyper.mu, np.zeros(target.n_shape), np.log(np.hstack(ratios))])
    if target.n_parts and target.likelihood.own:
        theta[SHAPE : SHAPE + target.n_parts] = np.log(values[target.likelihood.own.variable])
    if terms := target.terms:
        seen = (
            terms.background
            and values["b_background"] @ terms.background.axes / terms.background.unit
        )
        for k, u in enumerate(
            terms.split(np.append(values.get("b_cluster", none), none if seen is None else seen))
        ):
            state.set_effects(k, u)
    for i in target.learned.tolist():
        theta[i] = np.log(values[NAMES[i]])
    parts = values.get("b", none)[target.order], values.get("b_free", none)
    b = np.hstack([*parts, values.get("b_intercept", np.zeros(int(target.has_intercept)))])
    if not target.likelihood.has_intercept:
        rows = target.rows(target.design.predict(b) + state.rest)
        b[-1] = target.likelihood.level(rows.y, rows.weights, rows.offset)
    state.move_to(rng, theta, np.log(values.get("eta", none)) + theta[VARIANCE], b)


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
    terms, level = problem.terms, free.get("b_intercept", 0.0)
    if terms and terms.clusters:
        values["cluster_sd"] = terms.cluster_sds(
            free["cluster_ratio"], np.asarray(variance)[..., None]
        )
        values["cluster_effect"] = terms.to_user(free["b_cluster"])
    if terms and (background := terms.background):
        dense = background.variance_of(free["b_background"])
        values["background_share"] = background.share(free["b"], dense)
        values["sparse_coef"] = to_user(problem, working, level)[0]
        working[..., problem.penalized] += free["b_background"]
    values["coef"], intercept = to_user(problem, working, level)
    if problem.family.has_cutpoints and (own := problem.family.own):
        gaps = free.get(own.variable, np.empty((*shape, 0)))
        values[own.name] = own.join(own.value(gaps), intercept)[0]
    if problem.has_intercept:
        values["intercept"] = intercept
    return values
