"""Where the training rows lie, so that a prediction far from them can say so."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from epgig_pymc._typing import Floats, Matrix
from epgig_pymc._warn import warn
from epgig_pymc.data.dataset import Dataset
from epgig_pymc.data.labels import Labels, count, listing
from epgig_pymc.data.scaling import column_moments

_FAR = 8.0  # sds beyond the range, where a few rows have a narrow one
_MATTERS = 0.25  # on the linear predictor, in sds of y or on the scale of the link


class Extent(NamedTuple):
    """Each feature's sd, and the limits beyond which it takes a prediction far from the data."""

    sd: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, data: Dataset, sizes: Floats) -> Extent:
        """Measure the features that have an effect. `sizes` are those, in sds of y."""
        found = cls(np.zeros(len(sizes)), *np.outer([-1, 1], np.full(len(sizes), np.inf)))
        used = np.flatnonzero(sizes)
        X = data.X if len(used) == len(sizes) else data.X[:, used]
        if not len(used):
            return found
        mean, sd = column_moments(X, data.weights)
        if data.reduced:  # no row can have been farther out (Samuelson 1968)
            mean, reach = mean + data.reduced.origin[used], sd * math.sqrt(data.weights.sum())
            low, high, margin = mean - reach, mean + reach, 0 * sd
        else:
            low, high = _range(X if data.weights.all() else X[np.flatnonzero(data.weights)])
            margin = np.maximum(high - low, _FAR * sd)
        margin = np.maximum(margin, _MATTERS / np.maximum(sizes[used], 1e-300))
        found.sd[used], found.low[used], found.high[used] = sd, low - margin, high + margin
        return found

    def warn_if_far(self, X: Matrix, names: Labels) -> None:
        """Warn if new rows pass the limits."""
        if not X.shape[0]:
            return
        low, high = _range(X)
        if not len(far := np.flatnonzero((low < self.low) | (high > self.high))):
            return
        block = X[:, far].toarray() if sparse.issparse(X) else X[:, far]
        rows, columns = np.nonzero((block < self.low[far]) | (block > self.high[far]))
        warn(
            f"X has values far outside the training data in {listing([names[j] for j in far])}, "
            f"such as {block[rows[0], columns[0]]:g} at position {rows[0]}. The predictions of "
            f"{count(len(np.unique(rows)), 'row')} extrapolate, and may be far off. Check those "
            "values and their units. If the column is skewed, fit its logarithm."
        )


def _range(X: Matrix) -> tuple[Floats, Floats]:
    ends = X.min(axis=0), X.max(axis=0)
    low, high = (np.ravel(end.toarray()) for end in ends) if sparse.issparse(X) else ends
    return low, high
