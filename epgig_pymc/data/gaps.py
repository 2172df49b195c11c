"""Fill a gap with its regression on the values that its row does have, and never on y.

The columns are taken as normal, with a covariance from EM. Each is regressed on a few *partners*,
so that nothing is as large as columns by columns.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from epgig_pymc._utils.types import Bools, Floats, Ints

_ALL, _SOME = 64, 10  # columns up to which all are partners, and the partners of each beyond
_ROWS_PER_PARTNER = 5
_WINDOW, _STEP = 2048, 512  # columns on each side that are searched, and at a time
_ITERATIONS, _SETTLED = 30, 0.01  # at most, and a root mean square change in sds
_BLOCK = 1 << 21


class Filler(NamedTuple):
    """Each feature's mean and sd, its partners, and the inverse of their correlations.

    A feature is its own first partner. A missing partner is numbered as one more feature.
    """

    mean: Floats
    sd: Floats
    partners: Ints
    precision: Floats

    @classmethod
    def fit(cls, X: Floats, weights: Floats) -> Filler:
        """Learn it from columns that each have a value in some row of positive weight."""
        X, weights = (X, weights) if weights.all() else (X[weights > 0], weights[weights > 0])
        share, seen = weights / weights.sum(), ~np.isnan(X)
        present = share @ seen
        mean = share @ np.where(seen, X, 0.0) / present
        Z, gaps = _standardised(X, mean, np.ones(len(mean)))
        sd = np.sqrt(Z[:-1] ** 2 @ share / present)
        sd[sd <= 1e-14 * np.abs(mean)] = np.inf  # a constant says nothing, and is its own fill
        Z[:-1] /= sd[:, None]
        partners = _partners(Z[:-1] * np.sqrt(share / present[:, None]), seen.sum(axis=0))
        where = np.nonzero(gaps)
        unknown, centre = np.append(1 - present, 1.0), np.zeros(len(Z))
        for _ in range(_ITERATIONS):
            centre = Z @ share
            precision = _precisions(Z - centre[:, None], share, unknown, partners, weights.sum())
            fills, variances = _conditionals(Z - centre[:, None], gaps, where, partners, precision)
            change, Z[where] = fills + centre[where[0]] - Z[where], fills + centre[where[0]]
            unknown[:-1] = np.bincount(where[0], share[where[1]] * variances, len(mean))
            if change @ change <= _SETTLED**2 * len(change):
                break
        sd[np.isinf(sd)] = 0.0
        return cls(mean + sd * centre[:-1], sd, partners, precision)

    def fill(self, X: Floats) -> None:
        """Replace every NaN, in place."""
        Z, gaps = _standardised(X, self.mean, np.where(self.sd > 0, self.sd, np.inf))
        columns, rows = where = np.nonzero(gaps)
        fills = _conditionals(Z, gaps, where, self.partners, self.precision)[0]
        X[rows, columns] = self.mean[columns] + self.sd[columns] * fills


def _standardised(X: Floats, mean: Floats, sd: Floats) -> tuple[Floats, Bools]:
    """Return the columns as rows, with 0 in the gaps and one more row of 0; and the gaps."""
    Z = np.zeros((X.shape[1] + 1, len(X)))
    np.subtract(X.T, mean[:, None], out=Z[:-1])
    Z[:-1] /= sd[:, None]
    Z[gaps := np.isnan(Z)] = 0.0
    return Z, gaps


def _partners(unit: Floats, counts: Ints) -> Ints:
    """Return all other columns if they are few, or else the most correlated beyond chance."""
    p, n = unit.shape
    if p <= min(_ALL, max(n // _ROWS_PER_PARTNER, 2)):
        return (np.arange(p)[:, None] + np.arange(p)) % p
    unit, most = unit.astype(np.float32), min(_SOME, p - 1)
    partners = np.column_stack([np.arange(p), np.full((p, most), p)])
    chance = np.tanh(np.sqrt(2 * math.log(10 * p) / np.maximum(counts - 3, 1)))
    for first in range(0, p, _STEP):
        low, part = max(first - _WINDOW, 0), slice(first, first + _STEP)
        likeness = np.abs(unit[part] @ unit[low : first + _STEP + _WINDOW].T)
        np.fill_diagonal(likeness[:, first - low :], 0.0)
        for i in np.flatnonzero(likeness.max(axis=1) > chance[part]):
            found = np.flatnonzero(likeness[i] > chance[first + i])
            found = found[np.argsort(-likeness[i, found], kind="stable")[:most]]
            partners[first + i, 1 : 1 + len(found)] = low + found
    return partners[:, : (partners < p).sum(axis=1).max()]


def _precisions(Z: Floats, share: Floats, unknown: Floats, partners: Ints, n: float) -> Floats:
    """Return the inverse covariance of each set of partners. The fills lack `unknown` variance."""
    (p, k), Z = partners.shape, Z * np.sqrt(share)
    if k == p:
        blocks = (Z @ Z.T)[partners[:, :, None], partners[:, None, :]]
    else:
        sets = (Z[part] for part in np.array_split(partners, 1 + p * k * Z.shape[1] // _BLOCK))
        blocks = np.concatenate([each @ each.swapaxes(1, 2) for each in sets])
    blocks[:, range(k), range(k)] += unknown[partners] + 1 / n  # a prior worth one row
    return np.linalg.inv(blocks)


def _conditionals(
    Z: Floats, gaps: Bools, where: tuple[Ints, ...], partners: Ints, precision: Floats
) -> tuple[Floats, Floats]:
    """Return the mean and variance of each gap, given the partners that its row has."""
    means, variances, k = np.empty(len(where[0])), np.empty(len(where[0])), partners.shape[1]
    for part in np.array_split(np.arange(len(means)), 1 + 8 * k * len(means) // _BLOCK):
        columns, rows = where[0][part], where[1][part, None]
        absent = gaps[partners[columns], rows]
        known, counts = np.where(absent, 0.0, Z[partners[columns], rows]), absent.sum(axis=1)
        for count in np.unique(counts):
            some = np.flatnonzero(counts == count)
            at = np.nonzero(absent[some])[1].reshape(-1, count)
            lines = precision[columns[some, None], at]
            inner = np.take_along_axis(lines, at[:, None, :], 2)
            first = (1 / inner if count == 1 else np.linalg.inv(inner))[:, 0]
            means[part[some]] = -np.einsum("ec,eck,ek->e", first, lines, known[some])
            variances[part[some]] = first[:, 0]
    return means, variances
