"""Restate data so that each row has one linear predictor, and each column one coefficient."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from epgig_pymc._utils.memory import require_memory
from epgig_pymc._utils.types import Floats, Ints, Matrix, Tensor
from epgig_pymc.data import UNPENALIZED, Dataset, Schema
from epgig_pymc.data.scaling import Scaling

_MOST_DENSE = 8, 1 << 24  # classes and elements, up to which zeros are cheaper to store
_PER_ROW, _PER_ENTRY = 400, 30  # the bytes that a fit needs, by the size of the stacked X
_RUN = 64  # saved draws of up to so many classes are in Helmert's contrasts


def _contrasts(count: int) -> Floats:
    """Return orthonormal contrasts of the classes as rows, and last a row of zeros.

    Helmert's have ``count**2 / 2`` entries. So they are taken within runs, then between the runs.
    """
    require_memory(24 * count**2, f"a fit of {count:,} classes", "Merge rare classes")
    runs = np.split(np.arange(count), range(_RUN, count, _RUN))
    within = linalg.block_diag(*(linalg.helmert(len(run), full=True)[1:] for run in runs))
    between = np.zeros((len(runs), count))
    for row, run in zip(between, runs[1:], strict=False):
        row[: run[0]], row[run] = 1 / run[0], -1 / len(run)
        row /= np.linalg.norm(row)
    return np.vstack([within, between])


class ByClass:
    """A column for each feature and class, in that order, and last those of the intercept.

    A penalized feature's columns form a group. An unpenalized one has no prior to fix its common
    level, so its columns are orthonormal contrasts of the classes, and one of zeros.
    """

    def __init__(self, data: Dataset, scaling: Scaling, fit_intercept: bool) -> None:
        self._order = pd.unique(data.y[data.weights > 0])
        self._order, self.count = self._order.astype(np.intp), len(self._order)
        self.spread, self.typical = (
            np.repeat(np.append(each, 1.0), self.count) / math.sqrt(self.count)
            for each in (scaling.x_spread, scaling.x_typical)
        )
        self.has_intercept = fit_intercept
        self._scale, self._center = scaling.x_scale, scaling.x_center
        self._live = np.append(scaling.live, fit_intercept)
        self._groups = np.append(data.groups, UNPENALIZED)
        self.free = self._groups == UNPENALIZED
        self._free = self.free[:, None] * 1.0
        self.contrasts = _contrasts(self.count)
        self._place = np.argsort(self._order)
        # Centring would fill a sparse column; the vague intercepts make up for it.
        self._taken = self._center
        if sparse.issparse(data.X):
            self._taken = self._center * (2 * np.diff(data.X.indptr) > len(data.y))
        self.features = self._working(data.X)
        # Each entry of a feature becomes one for every class, or for every entry of the contrasts.
        copies = np.where(self.free, np.count_nonzero(self.contrasts), self.count)
        entries = (self.features != 0).sum(axis=0) @ copies
        require_memory(
            _PER_ROW * len(data.y) * self.count + _PER_ENTRY * entries,
            f"a fit of {self.count:,} classes to {len(data.y):,} rows",
            "Merge rare classes, or use fewer rows or columns",
        )

    def _working(self, X: Matrix) -> Matrix:
        factors, ones = self._live / np.append(self._scale, 1.0), np.ones((X.shape[0], 1))
        if not sparse.issparse(X):
            return np.hstack([X - self._taken, ones]) * factors
        X = sparse.hstack([X - sparse.csc_array(ones) @ sparse.csc_array([self._taken]), ones])
        return sparse.csc_array(X @ sparse.diags_array(factors))

    def columns(self, data: Dataset) -> dict[str, Any]:
        """Return the fields of the stacked data that describe its columns."""
        offset = None if data.offset is None else data.offset[:, self._order].ravel()
        labels: Any = data.classes
        classes, contrasts = labels[self._order], [f"contrast {k + 1}" for k in range(self.count)]
        features = zip((*data.schema.feature_names, "intercept"), self._free[:, 0], strict=True)
        names = [
            f"{name}[{k}]" for name, free in features for k in (contrasts if free else classes)
        ]
        if len(set(names)) < len(names):
            names = [f"{j}: {name}" for j, name in enumerate(names)]
        groups, schema = np.repeat(self._groups, self.count), Schema(tuple(names))
        return {"X": self._matrix(), "offset": offset, "groups": groups, "schema": schema}

    def _matrix(self) -> Matrix:
        (n, p), k = self.features.shape, self.count
        small = k <= _MOST_DENSE[0] and n * (p - 1) * k * k <= _MOST_DENSE[1]
        if small and not sparse.issparse(self.features):
            blocks = np.where(self._free[..., None], self.contrasts, np.eye(k))
            return np.einsum("ij,jck->ikjc", self.features, blocks, order="C").reshape(n * k, -1)
        features = sparse.csc_array(self.features)
        basis = sparse.kron(sparse.diags_array(1.0 * ~self.free), sparse.eye_array(k), "csc")
        basis += sparse.kron(sparse.diags_array(1.0 * self.free), self.contrasts.T, "csc")
        stacked = sparse.csc_array(sparse.kron(features, sparse.eye_array(k), "csc") @ basis)
        stacked.sum_duplicates()
        return stacked

    def to_user(self, b: Tensor) -> tuple[Tensor, Tensor]:
        """Return the coefficients (..., feature, class) and intercepts (..., class)."""
        table = b.reshape((*tuple(b.shape)[:-1], len(self._groups), self.count))
        table = (table * (1 - self._free) + (table * self._free) @ self.contrasts)[..., self._place]
        coef = table[..., :-1, :] / self._scale[:, None]
        intercept = table[..., -1, :] - (coef * self._taken[:, None]).sum(axis=-2)
        return coef, intercept - intercept.mean(axis=-1, keepdims=True)

    def by_label(self, values: Floats) -> Floats:
        """Return a value per stacked row as (observation, class), in the order of the labels."""
        return values.reshape(-1, self.count)[:, self._place]

    def at_median(self, b: Floats) -> Floats:
        """Shift each penalized feature to a median of 0 over the classes.

        At ``q=1`` and an even number of classes, all shifts between the middle two are modes.
        """
        table = b.reshape(-1, self.count)
        return (table - np.median(table, axis=1, keepdims=True) * (1 - self._free)).ravel()

    def to_working(self, coef: Floats, intercept: Floats) -> Floats:
        """Return the inverse of `to_user`, for one fit."""
        table = np.vstack([coef * self._scale[:, None], intercept + self._taken @ coef])
        table = table[:, self._order] * self._live[:, None]
        return np.where(self._free, table @ self.contrasts.T, table).ravel()


class Stacking(NamedTuple):
    """How stacked data came from those `given`."""

    given: Dataset
    rows: Ints
    shares: Floats
    classes: ByClass | None

    def weights(self, weights: Floats) -> Floats:
        """Return the stacked rows' weights, from those of the user's rows."""
        return weights[self.rows] * self.shares


def stack(data: Dataset, classes: ByClass | None) -> tuple[Dataset, Stacking] | None:
    """Return the data in the rows that their family works on, and the way back, if they differ."""
    if (stacked := data.likelihood.stack(data.y, data.weights)) is None:
        return None
    stacking = Stacking(data, rows := stacked.rows, stacked.shares, classes)
    fields = classes.columns(data) if classes else {}
    return data.take(rows, y=stacked.y, weights=stacking.weights(data.weights), **fields), stacking
