"""Survival curves from a baseline hazard."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from epgig_pymc._utils.types import Floats, Ints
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
    return given


def log_hazards(baseline: Any, times: Floats, strata: Ints | None, check: bool = True) -> Floats:
    """Return the log cumulative hazard as (stratum, time). Warn of late times in these `strata`."""
    tables = [baseline]
    if baseline.shape[1] > 2:
        tables = np.split(baseline, 1 + np.flatnonzero(np.diff(baseline[:, 2])))
    ends = np.array([table[-1, 0] for table in tables])
    end = ends[0] if strata is None else ends[strata].min(initial=np.inf)
    if check and len(late := times[times > end]):
        warn(
            f"The data {'of a stratum ' * (strata is not None)}end at time {end:g}, and say "
            f"nothing of {listing(late)}. The curves stay level from there, which overstates "
            "survival."
        )
    places = [np.searchsorted(table[:, 0], times, "right") for table in tables]
    return np.array([np.append(-np.inf, t[:, 1])[k] for t, k in zip(tables, places, strict=True)])


def survival(log_hazard: Floats) -> Floats:
    """Return the probability of outlasting a log cumulative hazard."""
    return np.exp(-np.exp(np.minimum(log_hazard, _CERTAIN)))


def survival_table(values: Floats, X: Any, times: Floats) -> pd.DataFrame:
    """Return curves under the labels of their rows."""
    index = X.index if isinstance(X, pd.DataFrame) else None
    return pd.DataFrame(values, index, pd.Index(times, name="time"))
