"""Survival curves from a baseline hazard."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from epgig_pymc._utils.types import Floats
from epgig_pymc._utils.warn import warn
from epgig_pymc.data.labels import listing

_CERTAIN = 700.0  # a log cumulative hazard that nothing survives


def check_times(times: Any, baseline: Floats | None) -> Floats:
    """Return `times` as a vector."""
    if baseline is None:
        raise TypeError("predict_survival is for family='cox'; use predict.")
    given = np.atleast_1d(times)
    if given.dtype.kind not in "iuf" or given.ndim > 1 or not (given >= 0).all():
        raise ValueError("times must be numbers of 0 or more, in the units of the times in y.")
    if len(late := given[given > baseline[-1, 0]]):
        warn(
            f"The data end at time {baseline[-1, 0]:g}, and say nothing of {listing(late)}. The "
            "curves stay level from there, which overstates survival."
        )
    return given


def log_hazard_at(baseline: Any, times: Floats) -> Floats:
    """Return the log cumulative hazard at these times."""
    return np.append(-np.inf, baseline[:, 1])[np.searchsorted(baseline[:, 0], times, "right")]


def survival(log_hazard: Floats) -> Floats:
    """Return the probability of outlasting a log cumulative hazard."""
    return np.exp(-np.exp(np.minimum(log_hazard, _CERTAIN)))


def survival_table(values: Floats, X: Any, times: Floats) -> pd.DataFrame:
    """Return curves under the labels of their rows."""
    index = X.index if isinstance(X, pd.DataFrame) else None
    return pd.DataFrame(values, index, pd.Index(times, name="time"))
