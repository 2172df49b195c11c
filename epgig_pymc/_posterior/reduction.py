"""Reduce the rows of a linear model to as few as it has columns."""

from __future__ import annotations

import math

import numpy as np

from epgig_pymc._posterior.problem import Problem
from epgig_pymc._utils.types import Floats, Matrix
from epgig_pymc.data.tall.moments import Moments

# Reducing the rows must shrink them, and cost far less than the passes over X that it saves.
_TALL, _WIDEST, _LEAST_GAIN, _WORK_PER_ENTRY = 1000, 2000, 4, 1e5


def is_tall(problem: Problem) -> bool:
    """Tell whether the samplers should work on `reduced_rows`, and not on the rows."""
    X, n = problem.data.X, np.count_nonzero(problem.data.weights)
    stored, width = X.size * n / X.shape[0], X.shape[1] + 2
    pays = _LEAST_GAIN * width**2 <= stored and n * width**2 <= _WORK_PER_ENTRY * stored
    plain = problem.family.is_quadratic and not problem.data.members
    return bool(plain and n >= _TALL and width <= _WIDEST and pays)


def reduced_rows(problem: Problem, rows: tuple[Matrix, Floats, Floats] | None = None) -> Floats:
    """Return at most p + 2 rows with the weighted cross-products of the working ``[X, 1, y]``.

    Other `rows`, as X, y and weights, can take the place of the problem's own.
    """
    X, y, weights = rows or (problem.data.X, problem.response, problem.data.weights)
    found, scaling = Moments.of(X, y, weights, np.flatnonzero(weights)), problem.scaling
    mean = found.mean_from(np.append(scaling.x_center, scaling.y_center))
    root = np.vstack([math.sqrt(found.weight) * mean, found.root])
    ones = math.sqrt(found.weight) * (np.arange(len(root)) == 0)
    return np.insert(root / np.append(scaling.x_scale, scaling.y_scale), -1, ones, axis=1)
