"""A small data set that stands in for rows that were not kept.

Its weighted rows have the data's means and cross-products, and so the very same normal likelihood.
Every algorithm for the linear model therefore takes it as it would the data.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy import fft

from epgig_pymc._utils.types import Floats
from epgig_pymc.data.dataset import Dataset, Reduced
from epgig_pymc.data.extent import rounded_out
from epgig_pymc.data.matrix import freeze
from epgig_pymc.data.scaling import ROUNDING
from epgig_pymc.data.schema import Schema
from epgig_pymc.data.tall.moments import Moments

# Standard errors of held-out losses, and the searches for collinear columns, need spare rows.
_LEAST_ROWS, _ROWS_PER_COLUMN = 500, 2
_FEWEST_ROWS = 200  # in fewer, the searches take real correlations for chance


def stand_in(
    folds: Sequence[Moments],
    schema: Schema,
    grouping: Any,
    has_offset: bool,
    fit_intercept: bool,
    ends: Floats | None = None,
) -> Dataset:
    """Return the data set of these folds. `grouping` is what `assign_groups` returned."""
    whole = reduce(Moments.merge, folds)
    mean = whole.origin + whole.shift
    sd = np.linalg.norm(whole.root, axis=0) / math.sqrt(whole.weight)
    constant = sd <= ROUNDING * np.abs(mean)
    if constant[-1]:
        raise ValueError(
            f"{'y - offset' if has_offset else 'y'} is constant: {mean[-1]:g}. There is nothing "
            "to explain; check that y is the right column."
        )
    origin = mean if fit_intercept else np.zeros_like(mean)
    wanted = math.ceil(max(_LEAST_ROWS, _ROWS_PER_COLUMN * (len(mean) + 1)) / len(folds))
    parts = [_rows_like(fold, wanted) + fold.mean_from(origin) for fold in folds]
    rows, sizes = np.vstack(parts), np.array([len(part) for part in parts])
    rows[:, constant] = (mean - origin)[constant]
    fold_of = np.repeat(np.arange(len(folds)), sizes)
    weights = (np.array([fold.weight for fold in folds]) / sizes)[fold_of]
    ends = None if ends is None else rounded_out(ends, (sd * ~constant)[:-1])
    return Dataset(
        X=freeze(rows[:, :-1].copy()),
        y=freeze(rows[:, -1].copy()),
        weights=freeze(weights),
        offset=freeze(np.zeros(len(rows))) if has_offset else None,  # y has it taken off
        groups=freeze(grouping[0]),
        group_names=grouping[1],
        schema=schema,
        classes=None,
        family="gaussian",
        reduced=Reduced(whole.n_rows, freeze(origin), freeze(fold_of), ends),
    )


def fewest_stand_ins(
    A: Floats, y: Floats, n_rows: int, weight: float, schema: Schema, grouping: Any
) -> Dataset:
    """Return a data set with means of 0 and the covariances ``A'A``, ``A'y`` and ``max(y'y, 1)``.

    It has no folds to score, so it needs hardly more rows than `A`.
    """
    rank = len(A)
    m = max(rank + 2, min(_FEWEST_ROWS, n_rows))
    X, response = np.zeros((m, A.shape[1])), np.zeros(m)
    X[1 : rank + 1], response[1 : rank + 1] = A, y
    response[rank + 1] = math.sqrt(max(1 - float(y @ y), 0.0))
    # The cosine transform is a rotation whose first axis is the mean, and it needs no matrix.
    X, response = (fft.idct(v, axis=0, norm="ortho", overwrite_x=True) for v in (X, response))
    X *= math.sqrt(m)
    return Dataset(
        X=freeze(X),
        y=freeze(math.sqrt(m) * response),
        weights=freeze(np.full(m, weight / m)),
        offset=None,
        groups=freeze(grouping[0]),
        group_names=grouping[1],
        schema=schema,
        classes=None,
        family="gaussian",
        reduced=Reduced(n_rows, freeze(np.zeros(A.shape[1] + 1)), freeze(np.zeros(m, np.intp))),
    )


def _rows_like(moments: Moments, wanted: int) -> Floats:
    """Return centred rows of equal weight. A fixed, arbitrary rotation makes them look normal."""
    rank = len(moments.root)
    m = min(moments.n_rows, max(rank + 1, wanted))
    directions = np.random.default_rng(0).normal(size=(m, rank + 1))
    directions[:, 0] = 1.0
    return math.sqrt(m / moments.weight) * np.linalg.qr(directions)[0][:, 1:] @ moments.root
