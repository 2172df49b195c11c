"""Where EM begins."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from epgig_pymc._leastsquares.columns import columns_of
from epgig_pymc._leastsquares.stepwise import Joint
from epgig_pymc._posterior.units import to_working
from epgig_pymc._utils.types import Floats, Ints
from epgig_pymc.em._engine.continuation import follow_path
from epgig_pymc.em._engine.solver import Solver
from epgig_pymc.em._engine.state import Schedule
from epgig_pymc.em._engine.working_set import Point, Sample
from epgig_pymc.priors import EPGIGPrior


def first_point(solver: Solver, init: Any) -> Point:
    """Return the start that a checked `init` stands for."""
    if not isinstance(init, str):
        working = to_working(solver.problem, init[0], np.zeros(init[0].shape[1:]))[0]
        return _point_at(solver, working, init[1])
    if init == "zeros":
        return solver.empty.point(0)
    return _fitted(solver, np.arange(len(solver.problem.penalized)), _ridge(solver), False)


def joint_point(solver: Solver, joint: Joint | None) -> Point | None:
    """Return the start at which columns that matter only together are in, if there are any."""
    return None if joint is None or not joint.n_kept else _point_at(solver, joint.b, None)


def _point_at(solver: Solver, working: Floats, variance: float | None) -> Point:
    problem = solver.problem
    members = np.flatnonzero(working[problem.penalized])
    intercept = solver.empty.point(0).b[len(problem.free) :]
    b = np.concatenate([working[problem.penalized[members]], working[problem.free], intercept])
    if variance is None or problem.known_variance is not None:
        return _fitted(solver, members, b, solver.sample.ones)
    return Point(members, b, max(variance / problem.scaling.y_scale**2, solver.sample.bounds[0]))


def _fitted(solver: Solver, members: Ints, b: Floats, level: bool) -> Point:
    """Return the point with a variance that suits it, and with `level` an intercept too."""
    problem, sample = solver.problem, solver.sample
    which = np.concatenate([problem.penalized[members], problem.free])
    linear = columns_of(problem, sample.rows, which).times(b[: len(which)]) + sample.offset
    if level:
        b[-1] = _best_intercept(sample, linear)
    if len(b) + 1 >= problem.n:  # the residuals say nothing about the noise
        return Point(members, b, solver.empty.point(0).variance)
    return Point(members, b, sample.variance_at(sample.loss(linear)))


def _best_intercept(sample: Sample, linear: Floats) -> float:
    from scipy.optimize import brentq

    def slope(intercept: float) -> float:
        return sample.residuals(linear + intercept).sum()

    reach = np.abs(linear).max() + 100
    return brentq(slope, -reach, reach, maxiter=1000) if slope(-reach) > 0 > slope(reach) else 0.0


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
    schedule = Schedule.single(prior.beta, prior.alpha, 1e-9)
    return next(follow_path(ridge, schedule, final=True)).modes.b[0]
