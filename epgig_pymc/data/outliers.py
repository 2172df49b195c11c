"""Find the columns that owe much of their variance to far values."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from epgig_pymc._utils.types import Floats, Ints, Matrix
from epgig_pymc._utils.weighted import median_and_deviation
from epgig_pymc.data.matrix import dense_column
from epgig_pymc.data.scaling import column_moments

_REACH = 7.5  # median deviations, or 5 sds of a normal column
_NOTABLE = 1 / 3  # the far values' share of a column's sum of squares
_SWOLLEN = 2.0  # a column's sd, over what it is with the far values pulled in to that reach
_CHANCE = 6.0  # a squared z-score that noise passes once in 70 times
_SAMPLE = 101  # rows, whose median deviation is seldom off by a quarter
_BLOCK = 1 << 18  # elements of a temporary array


class Outliers(NamedTuple):
    """A column's far `rows`, the `limits` that they pass, and its moments if clipped to those."""

    column: int
    rows: Ints
    limits: tuple[float, float]
    mean: float
    sd: float
    swollen: bool  # whether they at least double the sd


def find_outliers(X: Matrix, weights: Floats) -> list[Outliers]:
    """Return those of each such column. Zeros and ones have none, however rare the ones."""
    found = []
    for which, values, counts in _blocks(X, weights):
        centre, deviation = median_and_deviation(values, counts)
        distances, reach = np.abs(values - centre[:, None]), _REACH * deviation
        far = (distances**2 * (distances > reach[:, None])) @ counts
        if not (kept := far > _NOTABLE * (distances**2 @ counts)).any():
            continue
        values, centre, reach = values[kept].T, centre[kept], reach[kept]
        means, sds = column_moments(values.clip(centre - reach, centre + reach), counts)
        swollen = column_moments(values, counts)[1] > _SWOLLEN * sds
        for k, j in enumerate(which[kept].tolist()):
            rows = np.flatnonzero(weights * (np.abs(dense_column(X, j) - centre[k]) > reach[k]))
            limits = centre[k] - reach[k], centre[k] + reach[k]
            found.append(Outliers(j, rows, limits, means[k], sds[k], swollen[k]))
    return found


def _blocks(X: Matrix, weights: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Yield suspect columns, their values as rows, and the values' weights."""
    suspects = _suspects(X, weights)
    width = 1 if sparse.issparse(X) else max(1, _BLOCK // len(weights))
    for first in range(0, len(suspects), width):
        which = suspects[first : first + width]
        if not sparse.issparse(X):
            yield which, np.ascontiguousarray(X[:, which].T), weights
            continue
        stored = slice(*X.indptr[which[0] : which[0] + 2])  # and one value stands for all zeros
        counts = weights[X.indices[stored]]
        zeros = max(weights.sum() - counts.sum(), 0.0)
        yield which, np.append(X.data[stored], 0.0)[None], np.append(counts, zeros)


def with_effect(
    found: list[Outliers], X: Matrix, weights: Floats, scores: Floats
) -> list[Outliers]:
    """Return the swollen columns whose other rows bear on y, by a robust score test.

    `scores` are the weighted residuals of the empty model, a column for each class or just one.
    """
    found = [each for each in found if each.swollen]
    bar, chosen = 2 * np.log(max(len(found), 1) * scores.shape[1]) + _CHANCE, []
    squares = scores**2 / np.where(weights, weights, 1.0)[:, None]
    for each in found:
        x = dense_column(X, each.column).clip(*each.limits) - each.mean
        if np.any((x @ scores) ** 2 > bar * (x**2 @ squares)):
            chosen.append(each)
    return chosen


def _suspects(X: Matrix, weights: Floats) -> Ints:
    """Return the few columns that are worth sorting whole."""
    if sparse.issparse(X):
        which = np.flatnonzero(np.diff(X.indptr))
        sizes, counts, starts = np.abs(X.data), weights[X.indices], X.indptr[which]
        most = np.repeat(np.maximum.reduceat(sizes, starts), np.diff(X.indptr)[which])
        stored, small = (
            np.add.reduceat(counts * each, starts)
            for each in (sizes > 0, (sizes > 0) & (_REACH * sizes < most))
        )
        # Among mostly zeros, a value is far only if half of the others are much smaller.
        return which[(2 * stored >= weights.sum()) | (2 * small >= stored)]
    count = min(_SAMPLE, 2 * len(X) + 1)
    places = (np.arange(count) + 0.5) / count * weights.sum()
    sample = X[np.searchsorted(np.cumsum(weights), places)].T.copy()
    sample.sort(axis=1)
    centre = sample[:, count // 2].copy()
    np.abs(sample - centre[:, None], out=sample).sort(axis=1)
    middle = (np.count_nonzero(sample == 0, axis=1) + count - 1) // 2
    deviation = sample[np.arange(len(sample)), middle]
    farthest = np.maximum(X.max(axis=0) - centre, centre - X.min(axis=0))
    return np.flatnonzero(farthest > 0.75 * _REACH * deviation)
