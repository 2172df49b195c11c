"""Check the start that the user names or gives."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epgig_pymc._problem import Problem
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
