"""Fill gaps in rows that share clusters or strata.

Such a model learns most from the differences within a level. A fill that ignored the level would
invent differences, which weakens an effect and passes it to the columns beside it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from epgig_pymc._utils.types import Floats, Matrix
from epgig_pymc.data.gaps import Filler

_ROUNDING = 1e-12


class LevelFiller(NamedTuple):
    """A gap gets its level's `shifts`, and its regression on the row's distances from `centres`.

    Both tables have a row for each level of each grouping in turn, and a column for each feature.
    """

    centres: Floats
    shifts: Floats
    within: Filler

    @classmethod
    def fit(cls, X: Floats, weights: Floats, groupings: list[Matrix], plain: Filler) -> LevelFiller:
        """Learn it, given the indicators of each grouping's levels and the `plain` filler."""
        used = np.flatnonzero(weights)
        X, weights, groupings = X[used], weights[used], [Z[used] for Z in groupings]
        Z, seen = sparse.hstack(groupings, "csr"), ~np.isnan(X)
        centres = _effects(X, weights, groupings, np.nan)
        distances = _distances(X, Z, centres)
        # A level's only value is its mean, whatever the other columns say.
        lone = np.any([each @ (each.T @ (seen * 1.0)) == 1 for each in groupings], axis=0)
        lone &= (seen & ~lone).any(axis=0)
        within = Filler.fit(np.where(lone, np.nan, distances), weights)
        inner = within.expected(distances)
        # A level with few values falls back on what the other columns say of it.
        guess = _effects(plain.expected(X) - inner, weights, groupings)
        shifts = guess + _effects(X - inner - Z @ guess, weights, groupings, shrunk=True)
        return cls(centres, shifts, within)

    def fill(self, X: Floats, groupings: list[Matrix]) -> None:
        """Replace every NaN in the rows whose levels are all known, in place."""
        Z = sparse.hstack(groupings, "csr")
        rows = np.flatnonzero((Z.sum(axis=1) == len(groupings)) & np.isnan(X).any(axis=1))
        distances = _distances(block := X[rows], Z[rows], self.centres)
        self.within.fill(distances)
        X[rows] = np.where(np.isnan(block), distances + Z[rows] @ self.shifts, block)


def _distances(X: Floats, Z: Matrix, centres: Floats) -> Floats:
    distances = X - Z @ centres
    distances[np.abs(distances) <= _ROUNDING * np.abs(X)] = 0.0
    return distances


def _effects(
    X: Floats, weights: Floats, groupings: list[Matrix], unseen: float = 0.0, shrunk: bool = False
) -> Floats:
    """Return the levels' means, each of what the coarser groupings leave."""
    counted, left = weights[:, None] * ~np.isnan(X), np.nan_to_num(X)
    tables = {}
    for k, Z in sorted(enumerate(groupings), key=lambda pair: pair[1].shape[1]):
        counts = Z.T @ counted
        means = Z.T @ (counted * left) / np.where(counts, counts, 1.0)
        if shrunk:
            means *= _reliability(counts, means, (counted * (left - Z @ means) ** 2).sum(axis=0))
        left, tables[k] = left - Z @ means, np.where(counts, means, unseen)
    return np.vstack([tables[k] for k in range(len(groupings))])


def _reliability(counts: Floats, means: Floats, squares: Floats) -> Floats:
    """Return the share of each mean's variance that is its level's, by the method of moments."""
    freedom = (counts - 1).clip(0).sum(axis=0)
    noise = squares / np.where(freedom, freedom, 1.0)
    excess = (counts * means**2).sum(axis=0) - noise * (counts > 0).sum(axis=0)
    signal = counts * (excess.clip(0) * (freedom > 0) / counts.sum(axis=0))
    return signal / (signal + noise + 1e-300)
