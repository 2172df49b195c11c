"""All that least squares needs of any number of rows, in a form that can be merged."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from epgig_pymc._linalg.roots import triangle
from epgig_pymc._utils.types import Floats, Ints, Matrix

_BLOCK = 1 << 18  # elements factorised at a time: they stay in cache


class Moments(NamedTuple):
    """The weighted means and centred cross-products of the columns ``[X, y]``.

    The means are ``origin + shift``: one number would lose the digits of a column with a large
    mean. The products are ``root.T @ root``, and are never formed, which would square their
    condition number. `root` has fewer rows than the data.
    """

    n_rows: int
    weight: float
    origin: Floats
    shift: Floats
    root: Floats

    @classmethod
    def of(cls, X: Matrix, y: Floats, weights: Floats, rows: Ints) -> Moments:
        """Reduce these `rows`, of which there is at least one. Their weights are positive."""
        X = X.tocsr() if sparse.issparse(X) else X
        width = X.shape[1] + 2
        height, top, origin = max(_BLOCK // width, 4 * width), np.empty((0, width)), None
        space = np.empty((width + min(height, len(rows))) * width)  # fresh pages are slow
        for start in range(0, len(rows), height):
            part = rows[start : start + height]
            stack = space[: (len(top) + len(part)) * width].reshape(width, -1).T
            stack[: len(top)], block = top, stack[len(top) :]
            block[:, 1:-1] = X[part].toarray() if sparse.issparse(X) else X[part]
            block[:, -1] = y[part]
            if origin is None:
                origin = block[np.argmax(weights[part]), 1:].copy()
            block[:, 0] = 1.0
            block[:, 1:] -= origin
            if (weights[part] != 1).any():
                block *= np.sqrt(weights[part])[:, None]
            top = triangle(stack)
        assert origin is not None
        return cls(
            len(rows), float(weights[rows].sum()), origin, top[0, 1:] / top[0, 0], top[1:, 1:]
        )

    def mean_from(self, origin: Floats) -> Floats:
        """Return the means less `origin`."""
        return (self.origin - origin) + self.shift

    def merge(self, other: Moments) -> Moments:
        """Return the moments of both sets of rows (Chan, Golub and LeVeque 1983)."""
        weight, gap = self.weight + other.weight, other.mean_from(self.origin) - self.shift
        share = other.weight / weight
        root = triangle(np.vstack([self.root, other.root, math.sqrt(self.weight * share) * gap]))
        return Moments(
            self.n_rows + other.n_rows, weight, self.origin, self.shift + share * gap, root
        )
