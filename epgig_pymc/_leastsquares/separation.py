"""Find columns that separate the outcomes, wholly or for some rows, or that order the events."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from epgig_pymc._leastsquares.newton import Rows, newton
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.units import features_of
from epgig_pymc._utils.memory import require_memory
from epgig_pymc._utils.types import Floats, Ints

_FLAT = 0.01  # a finite best fit seldom has so little information in any direction
_STEEP = 50.0  # or so wide a range of linear predictors, at which Newton's method can stall
_MOST_SETS, _MOST_PRUNED = 5, 20  # each costs a linear program
_FALSE_ALARM = 0.01  # the chance that any of the columns is named, if none has an effect
_MOST_CHECKED = 200  # columns, each of which is made dense
_BLOCK = 1 << 20  # entries of X


def separating_columns(problem: Problem) -> Ints:
    """Return the columns of up to a few sets, each of which separates with none to spare."""
    free, found = problem.free, np.empty(0, np.intp)
    # The intercepts of a stacked problem are among its columns.
    given = free[features_of(problem, free) < problem.given.X.shape[1]]
    if not problem.family.separates or not len(given):
        return found
    counted = np.flatnonzero(problem.data.weights)
    require_memory(
        48 * len(counted) * len(free),
        "the check whether unpenalized columns separate the outcomes",
        "leave fewer columns unpenalized",
    )
    likelihood, unit = problem.likelihood, np.ones(len(counted))
    rows = Rows(likelihood, likelihood.prepare(problem.y[counted], unit), unit, 0 * unit)
    ones = np.ones((len(counted), int(problem.fit_intercept)))
    Z = np.hstack([problem.columns(free)[counted] / problem.scaling.x_spread[free], ones])
    plain = rows
    if likelihood.has_cutpoints:  # what separates the levels separates any two halves of them
        upper = rows.y > min(np.median(rows.y), rows.y[rows.y < rows.y.max()].max())
        plain = rows._replace(likelihood=replace(likelihood, shape=np.zeros(1)), y=1.0 * upper)
    mode = newton(plain, Z, np.full(Z.shape[1], 1e-12), 1e-7)
    firm = np.linalg.svd(mode.root, compute_uv=False)[-1] ** 2 > _FLAT
    if firm and np.ptp(mode.fitted) < _STEEP:
        return found
    signed = np.unique(likelihood.margins(rows.y, Z), axis=0)
    rest, always = np.arange(len(given)), np.arange(len(given), signed.shape[1])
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


def ordering_columns(problem: Problem) -> Ints:
    """Return the columns that rank every event above, or below, all rows that outlast it.

    Equal values are allowed, and tied times are not compared. With few events or few distinct
    values, some of many columns do this by chance. Those are left out.
    """
    if not problem.family.pools_rows:
        return np.empty(0, np.intp)
    X, sets = problem.data.X, problem.likelihood.prepare(problem.y, problem.data.weights)
    # One pass over X rules out nearly all columns: it sets each row against one earlier event.
    pick, (events, later) = sparse.eye_array(X.shape[0], format="csr"), sets.sample_pairs()
    pairs = pick[events] - pick[later]
    width = max(1, X.shape[1] * _BLOCK // max(X.size, 1))
    gaps = (pairs @ X[:, start : start + width] for start in range(0, X.shape[1], width))
    above, below = np.hstack([[(gap > 0).sum(axis=0), (gap < 0).sum(axis=0)] for gap in gaps])
    votes = np.where(above * below, 0, above - below)
    best = np.argsort(-np.abs(votes), kind="stable")[: min(np.count_nonzero(votes), _MOST_CHECKED)]
    columns = (np.sign(votes[j]) * problem.columns(np.array([j]))[:, 0] for j in best)
    chances = np.array([sets.log_chance(z) for z in columns])
    return np.sort(best[chances < math.log(_FALSE_ALARM / (2 * X.shape[1]))])


def _direction(signed: Floats, n_priced: int) -> Floats | None:
    """Return a sparse direction that misclassifies no row and gets some right, if there is one."""
    from scipy.optimize import linprog

    if not (n_priced and len(signed)):
        return None
    both, cost = np.hstack([signed, -signed]), np.tile(np.arange(signed.shape[1]) < n_priced, 2)
    result = linprog(cost, -both, np.zeros(len(both)), both.sum(axis=0)[None], [len(both)])
    return np.subtract(*result.x.reshape(2, -1)) if result.status == 0 else None
