"""Starting points that the user names or gives."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epgig_pymc._leastsquares.columns import Columns
from epgig_pymc._leastsquares.stepwise import Joint
from epgig_pymc._problem import Problem
from epgig_pymc._typing import Floats
from epgig_pymc.em._solver import Solver
from epgig_pymc.em._state import Schedule
from epgig_pymc.em._working_set import Point, Sample
from epgig_pymc.em.results import MAPResult
from epgig_pymc.priors import EPGIGPrior

_NAMES = ("auto", "path", "zeros", "cold", "ridge")


def check_init(problem: Problem, init: Any, names: tuple[str, ...] = _NAMES) -> Any:
    """Return one of `names`, or coefficients in column order with a variance or None."""
    if isinstance(init, str) or init is None:
        if (name := init or names[0]) not in names:
            raise ValueError(
                f"init must be {', '.join(map(repr, names))} or coefficients; got {init!r}."
            )
        return name
    variance, index = None, problem.data.schema.index
    if isinstance(init, MAPResult):
        init, variance = init.coef, init.mode_variance
    if isinstance(init, Mapping):
        init = pd.Series(init)
    # A Series is read by name, unless it has none.
    if isinstance(init, pd.Series) and not (
        isinstance(init.index, pd.RangeIndex) and set(init.index) != set(index)
    ):
        if unknown := [name for name in init.index if name not in index]:
            raise ValueError(f"init names {unknown[0]!r}, which is not a feature of the model.")
        init = init.reindex(index, fill_value=0.0)
    try:
        coef = np.array(init, float)
    except (TypeError, ValueError):
        raise TypeError(f"init must be a name or coefficients; got {init!r}.") from None
    if coef.shape != (len(index),):
        raise ValueError(f"init needs one value per feature, {len(index)}; got shape {coef.shape}.")
    if not np.isfinite(coef).all():
        raise ValueError(f"init is not finite for {index[np.argmin(np.isfinite(coef))]!r}.")
    return coef, variance


def first_point(solver: Solver, init: Any) -> Point:
    """Return the start that a checked `init` stands for."""
    problem, sample, empty = solver.problem, solver.sample, solver.empty.point(0)
    if isinstance(init, str) and init == "zeros":
        return empty
    variance = None
    if isinstance(init, str):
        members, b = np.arange(len(problem.penalized)), _ridge(solver)
    else:
        working, variance = problem.scaling.to_working(init[0]), init[1]
        members = np.flatnonzero(working[problem.penalized])
        intercept = empty.b[len(problem.free) :]
        b = np.concatenate([working[problem.penalized[members]], working[problem.free], intercept])
    if variance is not None and problem.known_variance is None:
        return Point(members, b, max(variance / problem.scaling.y_scale**2, sample.bounds[0]))
    point = Point(members, b, empty.variance)
    if isinstance(init, str) and (sample.classes or len(b) + 1 >= problem.n):
        return point
    which = np.concatenate([problem.penalized[members], problem.free])
    linear = Columns(problem, sample.rows, which).times(b[: len(which)]) + sample.offset
    if sample.ones:
        b[-1] = _best_intercept(sample, linear)
    if sample.classes or len(b) + 1 >= problem.n:  # the residuals say nothing about the noise
        return point
    return point._replace(variance=sample.variance_at(sample.loss(linear)))


def joint_point(solver: Solver, joint: Joint | None) -> Point | None:
    """Return the start at which columns that matter only together are in, if there are any."""
    if joint is None or not joint.n_kept:
        return None
    return first_point(solver, (solver.problem.scaling.to_user(joint.b, 0.0)[0], None))


def _best_intercept(sample: Sample, linear: Floats) -> float:
    from scipy.optimize import brentq

    reach = np.abs(linear).max() + 100
    return brentq(lambda intercept: sample.residuals(linear + intercept).sum(), -reach, reach)


def _ridge(solver: Solver) -> Floats:
    """Return a light ridge fit: the mode at ``q=2`` when eta is all but constant."""
    problem = solver.problem
    enough = len(problem.penalized) + len(problem.free) + 1 < problem.n
    strength = (1e-10 if enough else 1e-2) * (
        solver.curvature.mean() if len(solver.curvature) else 1
    )
    if solver.sample.classes:  # separable classes have no maximum-likelihood fit
        strength = max(strength, 1e-3)
    psi = 1e20
    prior = EPGIGPrior(gamma=1.0, q=2.0, alpha=psi * strength, beta=psi / strength)
    sigma = None if solver.sample.classes else problem.scaling.y_scale * problem.scaling.y_spread
    ridge = Solver(replace(problem, prior=prior, sigma=sigma), 100)
    schedule = Schedule(*np.array([[prior.beta], [prior.alpha], [math.inf], [math.inf], [1e-9]]))
    return next(ridge.walk(schedule, final=True)).modes.b[0]
