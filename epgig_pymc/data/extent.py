"""Where the training rows lie, so that a prediction far from them can say so."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from epgig_pymc._utils.types import Floats, Matrix
from epgig_pymc._utils.warn import warn
from epgig_pymc.data.labels import Labels, count, listing

_FAR = 8.0  # sds beyond the range, where a few rows have a narrow one
_MATTERS = 0.25  # on the linear predictor, in sds of y or on the scale of the link


class Extent(NamedTuple):
    """Each feature's sd, and the limits beyond which it takes a prediction far from the data."""

    sd: Floats
    low: Floats
    high: Floats

    @classmethod
    def around(cls, ends: Floats, sd: Floats) -> Extent:
        """Return the limits of columns with these least and largest values."""
        ends = rounded_out(ends, sd)
        margin = np.maximum(ends[1] - ends[0], _FAR * sd)
        return cls(sd, ends[0] - margin, ends[1] + margin)

    def under(self, sizes: Floats) -> Extent:
        """Return the limits that matter under effects of these sizes, in sds of y."""
        slack = np.divide(_MATTERS, sizes, out=np.full(len(sizes), np.inf), where=sizes > 1e-300)
        middle = (self.low + self.high) / 2
        return Extent(
            self.sd, np.minimum(self.low, middle - slack), np.maximum(self.high, middle + slack)
        )

    def warn_if_far(self, X: Matrix, names: Labels) -> None:
        """Warn if new rows pass the limits."""
        X = sparse.csc_array(X) if sparse.issparse(X) else X
        low, high = column_ends(X, np.ones(X.shape[0]))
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


def rounded_out(ends: Floats, sd: Floats) -> Floats:
    """Widen ranges to whole sds, so that what is saved holds no row's own value."""
    step = np.where(sd > 0, sd, 1.0)
    return np.array([np.floor(ends[0] / step), np.ceil(ends[1] / step)]) * step


def column_ends(X: Matrix, weights: Floats) -> Floats:
    """Return each column's least and largest value, as two rows; infinite if no row has weight."""
    if not weights.any():
        return np.outer([np.inf, -np.inf], np.ones(X.shape[1]))
    X = X if weights.all() else X[np.flatnonzero(weights)]
    ends = X.min(axis=0), X.max(axis=0)
    return np.vstack([end.toarray() for end in ends] if sparse.issparse(X) else ends)
