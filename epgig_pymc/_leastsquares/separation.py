"""Find unpenalized columns that separate the outcomes, wholly or for some rows."""

from __future__ import annotations

import numpy as np

from epgig_pymc._leastsquares.newton import Rows, newton
from epgig_pymc._problem import Problem
from epgig_pymc._typing import Floats, Ints

_FLAT = 0.01  # a finite best fit seldom has so little information in any direction
_STEEP = 50.0  # or so wide a range of linear predictors, at which Newton's method can stall
_MOST_SETS, _MOST_PRUNED = 5, 20  # each costs a linear program


def separating_columns(problem: Problem) -> Ints:
    """Return the columns of up to a few sets, each of which separates with none to spare."""
    free, found = problem.free, np.empty(0, np.intp)
    # The intercepts of a stacked problem are among its columns.
    given = free[problem.features_of(free) < problem.given.X.shape[1]]
    if not problem.likelihood.separates or not len(given):
        return found
    counted = np.flatnonzero(problem.data.weights)
    likelihood, unit = problem.likelihood, np.ones(len(counted))
    rows = Rows(likelihood, likelihood.prepare(problem.y[counted], unit), unit, 0 * unit)
    ones = np.ones((len(counted), int(problem.fit_intercept)))
    Z = np.hstack([problem.columns(free)[counted] / problem.scaling.x_spread[free], ones])
    mode = newton(rows, Z, np.full(Z.shape[1], 1e-12), 1e-7)
    if np.linalg.svd(mode.root, compute_uv=False)[-1] ** 2 > _FLAT and np.ptp(mode.fitted) < _STEEP:
        return found
    signed = np.unique(likelihood.margins(rows.y, Z), axis=0)
    rest, always = np.arange(len(given)), np.arange(len(given), Z.shape[1])
    for _ in range(_MOST_SETS):
        if (direction := _direction(signed[:, np.append(rest, always)], len(rest))) is None:
            break
        needed = rest[np.abs(direction[: len(rest)]) > 1e-9 * np.abs(direction).max()]
        for j in needed[:_MOST_PRUNED]:
            fewer = needed[needed != j]
            if _direction(signed[:, np.append(fewer, always)], len(fewer)) is not None:
                needed = fewer
        found, rest = np.append(found, free[needed]), np.setdiff1d(rest, needed)
    return np.sort(found)


def _direction(signed: Floats, n_priced: int) -> Floats | None:
    """Return a sparse direction that misclassifies no row and gets some right, if there is one."""
    from scipy.optimize import linprog

    if not (n_priced and len(signed)):
        return None
    both, cost = np.hstack([signed, -signed]), np.tile(np.arange(signed.shape[1]) < n_priced, 2)
    result = linprog(cost, -both, np.zeros(len(both)), both.sum(axis=0)[None], [len(both)])
    return np.subtract(*result.x.reshape(2, -1)) if result.status == 0 else None
