"""Fill gaps in rows that share clusters or strata.

Such a model learns most from the differences within a level. A fill that ignored the level would
invent differences, which weakens an effect and passes it to the columns beside it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from epgig_pymc._utils.types import Floats, Ints, Matrix
from epgig_pymc.data.gaps import Filler

_ROUNDING = 1e-12
_PASSES, _SETTLED = 300, 1e-4  # over crossed groupings: at most, and a change in sds


class LevelFiller(NamedTuple):
    """A gap gets its level's `shifts`, and its regression on the row's distances from `centres`.

    Both tables have a row for each level of the `groupings` at these positions, in turn, and a
    column for each feature.
    """

    groupings: Ints
    centres: Floats
    shifts: Floats
    within: Filler

    @classmethod
    def fit(
        cls, X: Floats, weights: Floats, levels: list[Matrix], which: Ints, plain: Filler
    ) -> LevelFiller:
        """Learn it, given the indicators of every grouping's `levels`, and the `plain` filler."""
        used = np.flatnonzero(weights)
        X, weights, groupings = X[used], weights[used], [levels[k][used] for k in which]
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
        return cls(which, centres, shifts, within)

    def fill(self, X: Floats, levels: list[Matrix]) -> Matrix:
        """Do the work of `Filler.fill`, in the rows whose levels are all known."""
        Z = sparse.hstack([levels[k] for k in self.groupings], "csr")
        rows = np.flatnonzero((Z.sum(axis=1) == len(self.groupings)) & np.isnan(X).any(axis=1))
        distances = _distances(block := X[rows], Z[rows], self.centres)
        variances = self.within.fill(distances) * (gaps := np.isnan(block))
        X[rows] = np.where(gaps, distances + Z[rows] @ self.shifts, block)
        return sparse.eye_array(len(X), format="csc")[:, rows] @ variances


def follows_subjects(Z: Matrix, y: Floats, weights: Floats) -> bool:
    """Tell whether each level's rows are periods of a survival time `y` that never overlap.

    How many follow a row then depends on the outcome, which their mean would pass to a fill.
    """
    rows = np.flatnonzero(weights)
    codes, stop, start = Z[rows].indices, y[rows, 0], y[rows, 2]
    order = np.lexsort([start, codes])
    return not ((np.diff(codes[order]) == 0) & (start[order][1:] < stop[order][:-1])).any()


def _distances(X: Floats, Z: Matrix, centres: Floats) -> Floats:
    distances = X - Z @ centres
    distances[np.abs(distances) <= _ROUNDING * np.abs(X)] = 0.0
    return distances


def _effects(
    X: Floats, weights: Floats, groupings: list[Matrix], unseen: float = 0.0, shrunk: bool = False
) -> Floats:
    """Return the levels' effects, by backfitting from the coarsest grouping to the finest."""
    counted, left = weights[:, None] * ~np.isnan(X), np.nan_to_num(X)
    counts = [Z.T @ counted for Z in groupings]
    tables, least = [0 * each for each in counts], _SETTLED * np.nanstd(X, axis=0)
    for _ in range(_PASSES if len(groupings) > 1 else 1):
        before = left
        for k in np.argsort([Z.shape[1] for Z in groupings], kind="stable"):
            Z = groupings[k]
            left = left + Z @ tables[k]
            tables[k] = Z.T @ (counted * left) / np.where(counts[k], counts[k], 1.0)
            if shrunk:
                squares = (counted * (left - Z @ tables[k]) ** 2).sum(axis=0)
                tables[k] *= _reliability(counts[k], tables[k], squares)
            left -= Z @ tables[k]
        if (np.abs(left - before) <= least + _ROUNDING * np.abs(before)).all():
            break
    return np.where(np.vstack(counts), np.vstack(tables), unseen)


def _reliability(counts: Floats, means: Floats, squares: Floats) -> Floats:
    """Return the share of each mean's variance that is its level's, by the method of moments."""
    freedom = (counts - 1).clip(0).sum(axis=0)
    noise = squares / np.where(freedom, freedom, 1.0)
    excess = (counts * means**2).sum(axis=0) - noise * (counts > 0).sum(axis=0)
    signal = counts * (excess.clip(0) * (freedom > 0) / counts.sum(axis=0))
    return signal / (signal + noise + 1e-300)
