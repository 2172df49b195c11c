"""Between a flat problem's coefficients, columns and rows, and the user's."""

from __future__ import annotations

from typing import Any

import numpy as np

from epgig_pymc._posterior.problem import Problem
from epgig_pymc._utils.types import Floats, Ints, Tensor
from epgig_pymc.data.labels import name_rows


def to_user(problem: Problem, b: Tensor, level: Tensor) -> tuple[Tensor, Tensor]:
    """Return the user's coefficients and intercept, from working arrays or tensors."""
    if problem.by_class:
        coef, intercept = problem.by_class.to_user(b)
    else:
        coef, intercept = problem.scaling.to_user(b, level)
    if problem.references:
        coef, intercept = problem.references.swap(coef, intercept)
    return coef, intercept if problem.family.has_intercept else 0 * intercept + 0.0


def as_reported(problem: Problem, shape: Tensor, intercept: Tensor) -> tuple[Tensor, Tensor]:
    """Return the family's own parameter and the user's intercept, as they are reported."""
    return problem.family.own.join(shape, intercept) if problem.family.own else (shape, intercept)


def to_working(problem: Problem, coef: Floats, intercept: Any) -> tuple[Floats, float]:
    """Return the inverse of `to_user`, for one fit."""
    if problem.references:
        coef, intercept = problem.references.swap(coef, intercept)
    if problem.by_class:
        return problem.by_class.to_working(coef, intercept), 0.0
    scaling = problem.scaling
    if not problem.family.has_intercept:
        linear = problem.data.X @ coef + problem.offset
        intercept = problem.family.level(problem.prepared, problem.data.weights, linear)
        intercept += scaling.y_center
    level = intercept + scaling.at_origin(coef) + coef @ scaling.x_center - scaling.y_center
    return scaling.to_working(coef), float(level / scaling.y_scale)


def features_of(problem: Problem, columns: Ints) -> Ints:
    """Return the feature that each column belongs to; the number of features for none."""
    return columns // problem.by_class.count if problem.by_class else columns


def noise_in_user_units(problem: Problem, variance: Any) -> Any:
    """Return a working noise variance as it is reported: None for a family without noise."""
    return variance * problem.scaling.y_scale**2 if problem.family.has_noise else None


def source_rows(problem: Problem) -> Ints:
    """Return the user's row that each of the observations comes from."""
    if problem.stacking and not problem.by_class:
        return problem.stacking.rows
    return np.arange(len(problem.given.y))


def name_observations(problem: Problem, rows: Ints) -> str:
    """Return the user's names for these rows of observations."""
    return name_rows(list(dict.fromkeys(source_rows(problem)[rows].tolist())), problem.given.index)
