"""Find the columns that owe most of their variance to far values."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from epgig_pymc._typing import Floats, Ints, Matrix
from epgig_pymc._utils.weighted import median_and_deviation
from epgig_pymc.data.matrix import dense_column
from epgig_pymc.data.scaling import column_moments

_REACH = 10.0  # median deviations, or 6.7 sds of a normal column
_SWOLLEN = 2.0  # a column's sd, over what it is with the far values pulled in to that reach
_PEAKED = 0.65  # mean deviation over sd: 0.8 if normal, 0.6 if a tenth of the rows is far
_CHANCE = 6.0  # a squared z-score that noise passes once in 70 times
_BLOCK = 1 << 16  # elements of a temporary array


class Outliers(NamedTuple):
    """A column's far `rows`, the `limits` that they pass, and its moments if clipped to those."""

    column: int
    rows: Ints
    limits: tuple[float, float]
    mean: float
    sd: float


def find_outliers(X: Matrix, weights: Floats) -> list[Outliers]:
    """Return those of each such column. Zeros and ones have none, however rare the ones."""
    found, total = [], weights.sum()
    mean, sd = column_moments(X, weights)
    for j in _peaked(X, weights / total, mean, sd).tolist():
        if sparse.issparse(X):  # one value stands for all zeros
            stored = slice(*X.indptr[j : j + 2])
            values, counts = np.append(X.data[stored], 0.0), weights[X.indices[stored]]
            counts = np.append(counts, max(total - counts.sum(), 0.0))
        else:
            values, counts = X[:, j], weights
        centre, deviation = median_and_deviation(values, counts)
        clipped = values.clip(
            *(limits := (centre - _REACH * deviation, centre + _REACH * deviation))
        )
        bulk_mean = counts @ clipped / total
        if sd[j] > _SWOLLEN * (bulk_sd := np.sqrt(counts @ (clipped - bulk_mean) ** 2 / total)):
            far = np.abs(dense_column(X, j) - centre) > _REACH * deviation
            found.append(Outliers(j, np.flatnonzero(far * weights), limits, bulk_mean, bulk_sd))
    return found


def with_effect(
    found: list[Outliers], X: Matrix, weights: Floats, scores: Floats
) -> list[Outliers]:
    """Return the columns whose other rows bear on y, by a robust score test.

    `scores` are the weighted residuals of the empty model, a column for each class or just one.
    """
    bar, chosen = 2 * np.log(max(len(found), 1) * scores.shape[1]) + _CHANCE, []
    squares = scores**2 / np.where(weights, weights, 1.0)[:, None]
    for each in found:
        x = dense_column(X, each.column).clip(*each.limits) - each.mean
        if np.any((x @ scores) ** 2 > bar * (x**2 @ squares)):
            chosen.append(each)
    return chosen


def _peaked(X: Matrix, share: Floats, mean: Floats, sd: Floats) -> Ints:
    """Return the few columns that are worth sorting."""
    if not sparse.issparse(X):
        deviation, height = np.zeros(len(mean)), max(1, _BLOCK // len(mean))
        for i in range(0, len(X), height):
            deviation += share[i : i + height] @ np.abs(X[i : i + height] - mean)
        return np.flatnonzero(deviation < _PEAKED * sd)
    centres = np.repeat(mean, counts := np.diff(X.indptr))
    excess = sparse.csc_array(
        (np.abs(X.data - centres) - np.abs(centres), X.indices, X.indptr), X.shape
    )
    which = np.flatnonzero(counts)
    spans = [f.reduceat(np.abs(X.data), X.indptr[which]) for f in (np.minimum, np.maximum)]
    # Among mostly zeros, a value is far only beside much smaller ones.
    mostly_zero = (share @ (X != 0))[which] < 0.5
    which = which[~mostly_zero | (spans[1] > _REACH * spans[0])]
    return which[(share @ excess + np.abs(mean) < _PEAKED * sd)[which]]
