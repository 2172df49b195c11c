"""Between a chain's state and the model's variables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.units import to_user
from epgig_pymc._utils.types import Floats
from epgig_pymc.gibbs._chains.chain import STATISTICS
from epgig_pymc.gibbs._loops.hyper import NAMES, VARIANCE
from epgig_pymc.gibbs._target.density import TargetDensity
from epgig_pymc.gibbs._target.state import State

_LOG_RANGE = -700.0, 700.0  # eta must stay a positive, finite float


class Draw(NamedTuple):
    """The parts of a stored row, in working units. They may have leading dimensions."""

    theta: Floats
    logs: Floats
    log_xi: Floats
    b: Floats
    effects: Floats
    statistics: Floats

    @classmethod
    def of(cls, state: State, rng: Generator, statistics: Sequence[float]) -> Draw:
        """Return the draw at this state."""
        effects = _stored_effects(state, rng)
        return cls(state.theta, state.logs, state.log_xi, state.b, effects, np.array(statistics))

    @staticmethod
    def widths(target: TargetDensity) -> list[int]:
        """Return the size of each part."""
        terms, sizes = target.terms, [len(NAMES), target.blocks.size, len(target.gamma)]
        effects = sum(Z.shape[1] for Z in terms.clusters) if terms else 0
        effects += target.n_penalized if terms and terms.background else 0
        return [*sizes, target.n_columns, effects, len(STATISTICS)]

    @classmethod
    def split(cls, target: TargetDensity, rows: Floats) -> Draw:
        """Return views of stored rows."""
        return cls(*np.split(rows, np.cumsum(cls.widths(target))[:-1], axis=-1))


def _stored_effects(state: State, rng: Generator) -> Floats:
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


def free_variables(target: TargetDensity, draw: Draw) -> dict[str, Floats]:
    """Return the model's free variables."""
    theta, logs, log_xi, b, effects, _ = draw
    values = {NAMES[i]: np.exp(theta[..., i]) for i in target.learned.tolist()}
    values |= target.blocks.values(logs)
    if terms := target.terms:
        split = sum(terms.sizes[: len(terms.clusters)])
        if terms.clusters:
            values["b_cluster"] = effects[..., :split].copy()
        if terms.background:
            values["b_background"] = effects[..., split:].copy()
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
    theta, state.logs = target.hyper.mu.copy(), target.blocks.logs(values)
    if terms := target.terms:
        effects = values.get("b_cluster", none)
        if background := terms.background:
            effects = np.append(effects, values["b_background"] @ background.axes / background.unit)
        for k, u in enumerate(terms.split(effects)):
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
