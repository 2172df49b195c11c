"""Fill a gap with its regression on the values that its row does have, and never on y.

The columns are taken as normal, with a covariance from EM. Each is regressed on the *partners*
that tell more about it than chance would. The noise of all the others would weaken its effect and
pass some to its neighbours, and a wide table needs nothing as large as columns by columns.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from epgig_pymc._utils.types import Bools, Floats, Ints, Matrix

_ALL, _SOME = 64, 10  # columns up to which EM has them all, and the most correlated partners
_ROWS_PER_COLUMN = 5
_WINDOW, _STEP = 20_000, 512  # columns on each side that are searched, and at a time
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
        partners = _partners(Z[:-1] * np.sqrt(share / present[:, None]), gaps[:-1])
        where, n, p = np.nonzero(gaps), weights.sum(), len(mean)
        whole = p <= min(_ALL, len(X) // _ROWS_PER_COLUMN)
        unknown = np.diag(1 - present) if whole else 1 - present  # what the fills do not vary by
        for _ in range(_ITERATIONS):
            centred = Z - (centre := Z @ share)[:, None]
            if whole:
                covariance = centred[:-1] * share @ centred[:-1].T + unknown
                fills, unknown = _row_by_row(centred, gaps, _inverse(covariance, n), share)
            else:
                precision = _inverse(_blocks(centred, share, unknown, partners), n)
                fills, variances = _conditionals(centred, gaps, where, partners, precision)
                unknown = np.bincount(where[0], share[where[1]] * variances, p)
            change, Z[where] = fills + centre[where[0]] - Z[where], fills + centre[where[0]]
            if change @ change <= _SETTLED**2 * len(change):
                break
        if whole:
            partners = _stepwise(covariance, partners, seen, n * present)
            padded = np.pad(covariance, (0, 1))
            precision = _inverse(padded[partners[:, :, None], partners[:, None, :]], n)
        sd[np.isinf(sd)] = 0.0
        return cls(mean + sd * centre[:-1], sd, partners, precision)

    def fill(self, X: Floats) -> Matrix:
        """Replace every NaN, in place. Return the variance that is left in each, sparsely."""
        columns, rows = np.nonzero(np.isnan(X).T)
        X[rows, columns], variances = self._fills(X, columns, rows)
        return sparse.csr_array((variances, (rows, columns)), X.shape)

    def expected(self, X: Floats) -> Floats:
        """Return what each entry would be filled with, if it were missing too."""
        return self._fills(X, *np.indices(X.T.shape).reshape(2, -1))[0].reshape(X.T.shape).T

    def _fills(self, X: Floats, columns: Ints, rows: Ints) -> tuple[Floats, Floats]:
        Z, gaps = _standardised(X, self.mean, np.where(self.sd > 0, self.sd, np.inf))
        fills, variances = _conditionals(Z, gaps, (columns, rows), self.partners, self.precision)
        return self.mean[columns] + self.sd[columns] * fills, self.sd[columns] ** 2 * variances


def _standardised(X: Floats, mean: Floats, sd: Floats) -> tuple[Floats, Bools]:
    """Return the columns as rows, with 0 in the gaps and one more row of 0; and the gaps."""
    Z = np.zeros((X.shape[1] + 1, len(X)))
    np.subtract(X.T, mean[:, None], out=Z[:-1])
    Z[:-1] /= sd[:, None]
    Z[gaps := np.isnan(Z)] = 0.0
    return Z, gaps


def _partners(unit: Floats, gaps: Bools) -> Ints:
    """Return the columns that are most correlated with each, beyond chance."""
    p, n = unit.shape
    # Columns with the same gaps, as a factor's dummies have, are of no use to each other.
    first_with: dict[Any, int] = {}
    keys = [row.tobytes() if row.any() else j for j, row in enumerate(np.packbits(gaps, 1))]
    kin = np.array([first_with.setdefault(key, j) for j, key in enumerate(keys)])
    chance = math.tanh(math.sqrt(2 * math.log(10 * p) / max(n - 3, 1)))
    best, partners = np.full((p, _SOME), chance), np.full((p, _SOME), p)

    def offer(likeness: Any, top: int, left: int) -> None:
        least = best[top : top + len(likeness), -1]
        for i in np.flatnonzero(likeness.max(axis=1) > least):
            found = np.flatnonzero(likeness[i] > least[i])
            found = found[kin[left + found] != kin[top + i]]
            values = np.append(best[top + i], likeness[i, found])
            order = np.argsort(-values, kind="stable")[:_SOME]
            best[top + i] = values[order]
            partners[top + i] = np.append(partners[top + i], left + found)[order]

    unit = unit.astype(np.float32)
    for first in range(0, p, _STEP):
        likeness = np.abs(unit[first : first + _STEP] @ unit[first : first + _STEP + _WINDOW].T)
        np.fill_diagonal(likeness, 0.0)
        offer(likeness, first, first)
        offer(likeness[:, _STEP:].T, first + _STEP, first)
    return np.column_stack([np.arange(p), partners[:, : (partners < p).sum(axis=1).max()]])


def _stepwise(covariance: Floats, partners: Ints, seen: Bools, counts: Floats) -> Ints:
    """Add to each column's partners, one by one, those that explain some of what is left."""
    p, found = len(covariance), []
    helps = (~seen).T.astype(np.float32) @ seen > 0  # is there where the column is not
    helps[seen.all(axis=0)] = True
    for j, first in enumerate(partners):
        left, chosen = covariance + np.eye(p) / counts.max(), [j]
        waiting = [k for k in first[1:] if k < p and helps[j, k]]
        for _ in range(p - 1):
            gain = helps[j] * left[j] ** 2 / np.maximum(left[j, j] * left.diagonal(), 1e-300)
            gain[chosen] = 0.0
            if not waiting and gain.max() * (counts[j] - len(chosen)) <= 2 * math.log(p):
                break
            chosen.append(k := waiting.pop(0) if waiting else gain.argmax())
            left = left - np.outer(left[k], left[k]) / left[k, k]
        found.append(chosen)
    width = max(map(len, found))
    return np.array([chosen + [p] * (width - len(chosen)) for chosen in found], np.intp)


def _blocks(Z: Floats, share: Floats, unknown: Floats, partners: Ints) -> Floats:
    """Return the covariance of each set of partners."""
    (p, k), Z = partners.shape, Z * np.sqrt(share)
    sets = (Z[part] for part in np.array_split(partners, 1 + p * k * Z.shape[1] // _BLOCK))
    blocks = np.concatenate([each @ each.swapaxes(1, 2) for each in sets])
    blocks[:, range(k), range(k)] += np.append(unknown, 0.0)[partners]
    return blocks


def _inverse(covariance: Floats, n: float) -> np.ndarray:
    return np.linalg.inv(covariance + np.eye(covariance.shape[-1]) / n)  # a prior worth one row


def _conditionals(
    Z: Floats, gaps: Bools, where: tuple[Ints, ...], partners: Ints, precision: Floats
) -> tuple[Floats, Floats]:
    """Return the mean and variance of each gap, given the partners that its row has."""
    means, variances, k = np.empty(len(where[0])), np.empty(len(where[0])), partners.shape[1]
    for part in np.array_split(np.arange(len(means)), 1 + 8 * k * len(means) // _BLOCK):
        columns, rows = where[0][part], where[1][part, None]
        absent = gaps[partners[columns], rows]
        absent[:, 0] = True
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


def _row_by_row(Z: Floats, gaps: Bools, precision: Floats, share: Floats) -> tuple[Floats, Floats]:
    """Return the mean of each gap given all of its row, and the gaps' average covariance."""
    Z, gaps = np.where(gaps, 0.0, Z)[:-1].T, gaps[:-1].T
    counts, p = gaps.sum(axis=1), len(precision)
    slopes, total = Z @ precision, np.zeros(p * p)
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        for some in np.array_split(rows[:, None], 1 + len(rows) * count**2 // _BLOCK):
            at = np.nonzero(gaps[some[:, 0]])[1].reshape(-1, count)
            pairs = at[:, :, None] * p + at[:, None, :]
            covariance = np.linalg.inv(precision.ravel()[pairs])
            Z[some, at] = -np.einsum("rij,rj->ri", covariance, slopes[some, at])
            total += np.bincount(pairs.ravel(), (share[some, None] * covariance).ravel(), p * p)
    return Z.T[gaps.T], total.reshape(p, p)
