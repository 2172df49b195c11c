"""Where a climb begins."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from epgig_pymc._leastsquares.columns import Columns
from epgig_pymc._leastsquares.stepwise import Joint
from epgig_pymc._typing import Floats
from epgig_pymc.em._engine.solver import Solver
from epgig_pymc.em._engine.state import Schedule
from epgig_pymc.em._engine.walk import walk
from epgig_pymc.em._engine.working_set import Point, Sample
from epgig_pymc.priors import EPGIGPrior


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
    which = np.concatenate([problem.penalized[members], problem.free])
    linear = Columns(problem, sample.rows, which).times(b[: len(which)]) + sample.offset
    if sample.ones and not isinstance(init, str):
        b[-1] = _best_intercept(sample, linear)
    if len(b) + 1 >= problem.n:  # the residuals say nothing about the noise
        return Point(members, b, empty.variance)
    return Point(members, b, sample.variance_at(sample.loss(linear)))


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
    strength = max(strength, problem.likelihood.least_ridge)
    psi = 1e20
    prior = EPGIGPrior(gamma=1.0, q=2.0, alpha=psi * strength, beta=psi / strength)
    sigma = problem.scaling.y_scale * problem.scaling.y_spread
    ridge = Solver(replace(problem, prior=prior, sigma=sigma), 100)
    schedule = Schedule(*np.array([[prior.beta], [prior.alpha], [math.inf], [math.inf], [1e-9]]))
    return next(walk(ridge, schedule, final=True)).modes.b[0]
