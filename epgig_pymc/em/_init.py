"""Check the start that the user names or gives."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.units import to_user
from epgig_pymc.em.results import MAPResult

_NAMES = ("auto", "path", "zeros", "cold", "ridge")


def check_init(problem: Problem, init: Any, names: tuple[str, ...] = _NAMES) -> Any:
    """Return one of `names`, or coefficients in column order with a variance or None."""
    if isinstance(init, str) or init is None:
        if (name := init or names[0]) not in names:
            raise ValueError(
                f"init must be {', '.join(map(repr, names))} or coefficients; got {init!r}."
            )
        return name
    variance, index = None, problem.given.schema.index
    shape = to_user(problem, np.zeros(problem.data.X.shape[1]), 0.0)[0].shape
    if isinstance(init, MAPResult):
        init, variance = init._sparse, init.mode_variance
    if isinstance(init, Mapping):
        init = pd.Series(init)
    # A Series is read by name, unless it has none.
    if isinstance(init, pd.Series | pd.DataFrame) and not (
        isinstance(init.index, pd.RangeIndex) and set(init.index) != set(index)
    ):
        if unknown := [name for name in init.index if name not in index]:
            raise ValueError(f"init names {unknown[0]!r}, which is not a feature of the model.")
        init = init.reindex(index, fill_value=0.0)
    classes: Any = problem.given.classes
    if isinstance(init, pd.DataFrame) and len(shape) == 2 and set(init.columns) == set(classes):
        init = init[list(classes)]
    try:
        coef = np.array(init, float)
    except (TypeError, ValueError):
        raise TypeError(f"init must be a name or coefficients; got {init!r}.") from None
    if coef.shape != shape:
        each = f"feature, {len(index)}" if len(shape) == 1 else f"feature and class, {shape}"
        raise ValueError(f"init needs one value per {each}; got shape {coef.shape}.")
    if len(bad := np.argwhere(~np.isfinite(coef))):
        raise ValueError(f"init is not finite for {index[bad[0, 0]]!r}.")
    return coef, variance
