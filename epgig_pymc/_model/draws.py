"""Posterior draws as flat arrays, and their linear predictor."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from epgig_pymc._posterior.prediction import times
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._utils.types import Floats, Matrix
from epgig_pymc.data import as_coordinates

_BLOCK = 1 << 22  # rows times draws held at once


def flat_draws(posterior: Any, name: str, *dims: str) -> Floats:
    """Return a variable's draws, chain after chain."""
    if name not in posterior:
        raise ValueError(f"idata has no {name!r}. Sample this model with it in var_names.")
    values = posterior[name].transpose("chain", "draw", *dims, ...).to_numpy()
    return values.reshape(-1, *values.shape[2:])


def check_same_family(posterior: Any, problem: Problem) -> None:
    """Raise if the draws show that they come from another kind of model."""
    classes: Any = problem.data.classes if problem.family.per_class else np.empty(0)
    found = posterior["coef"].coords.get("class", np.empty(0))
    other = list(map(str, np.asarray(found))) != list(map(str, as_coordinates(classes.tolist())))
    if other or posterior.attrs.get("family", problem.family.name) != problem.family.name:
        raise ValueError(
            "idata comes from another model: they differ in their family or classes. Pass the "
            "draws of this model."
        )


def linear_blocks(
    X: Matrix, offset: Floats, coef: Floats, intercept: Floats | float
) -> Iterator[tuple[slice, Floats]]:
    """Yield the linear predictor (rows, draws, any classes), a block of rows at a time."""
    X, columns = X.tocsr() if sparse.issparse(X) else X, np.ascontiguousarray(coef.swapaxes(0, 1))
    height = max(1, _BLOCK // columns[0].size)
    for start in range(0, X.shape[0], height):
        block = slice(start, start + height)
        yield block, times(X[block], columns) + intercept + offset[block, None]
