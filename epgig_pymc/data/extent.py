"""Where the training rows lie, so that a prediction far from them can say so."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from epgig_pymc._typing import Floats, Matrix
from epgig_pymc._warn import warn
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
    def of(cls, X: Matrix, weights: Floats, origin: Floats | None) -> Extent:
        """Measure rows, or those that stand in for rows and had an `origin` taken off."""
        mean, sd = column_moments(X, weights)
        if origin is not None:  # no row can have been farther out (Samuelson 1968)
            reach = sd * math.sqrt(weights.sum())
            return cls(sd, mean + origin - reach, mean + origin + reach)
        low, high = _range(X if weights.all() else X[np.flatnonzero(weights)])
        margin = np.maximum(high - low, _FAR * sd)
        return cls(sd, low - margin, high + margin)

    def under(self, sizes: Floats) -> Extent:
        """Return the limits that matter under effects of these sizes, in sds of y."""
        slack = np.divide(_MATTERS, sizes, out=np.full(len(sizes), np.inf), where=sizes > 1e-300)
        middle = (self.low + self.high) / 2
        return Extent(
            self.sd, np.minimum(self.low, middle - slack), np.maximum(self.high, middle + slack)
        )

    def warn_if_far(self, X: Matrix, names: Labels) -> None:
        """Warn if new rows pass the limits."""
        if not X.shape[0]:
            return
        X = sparse.csc_array(X) if sparse.issparse(X) else X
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
