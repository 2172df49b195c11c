"""The change between the user's units and the working units that the prior sees."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from epgig_pymc._utils.types import Bools, Floats, Matrix, Tensor
from epgig_pymc.data.extent import column_ends

_BLOCK = 1 << 16  # elements per block: stays in cache, and X is never copied whole
ROUNDING = 4 * np.finfo(float).eps  # a relative spread below this is a constant's
_SMALLEST = 1e-145
_FARTHEST = 4.0  # a working value under a background; normal columns seldom reach it


def column_moments(X: Matrix, weights: Floats) -> tuple[Floats, Floats]:
    """Return each column's weighted mean and sd; the sd of a constant column is exactly 0."""
    share = weights / weights.sum()
    moments = _sparse_moments if sparse.issparse(X) else _dense_moments
    mean, variance = moments(X, share)
    sd = np.sqrt(np.maximum(variance, 0.0))
    sd[sd <= ROUNDING * np.abs(mean)] = 0.0
    return mean, sd


def _dense_moments(X: Floats, share: Floats) -> tuple[Floats, Floats]:
    n, p = X.shape
    # Measuring from a row that counts keeps the digits of columns with a large mean.
    origin = X[np.argmax(share)]
    if X.flags.f_contiguous:
        height = min(n, _BLOCK)
        width = _BLOCK // height
    else:
        width = min(p, _BLOCK // 16)
        height = _BLOCK // width
    first, second = np.zeros(p), np.zeros(p)
    for i in range(0, n, height):
        for j in range(0, p, width):
            rows, columns = slice(i, i + height), slice(j, j + width)
            block = X[rows, columns] - origin[columns]
            first[columns] += share[rows] @ block
            block *= block
            second[columns] += share[rows] @ block
    return origin + first, second - first**2


def _sparse_moments(X: Matrix, share: Floats) -> tuple[Floats, Floats]:
    def column_sums(values: Floats, by: Floats) -> Floats:
        return sparse.csc_array((values, X.indices, X.indptr), shape=X.shape).T @ by

    mean = X.T @ share
    work = np.repeat(mean, np.diff(X.indptr))
    np.subtract(X.data, work, out=work)
    drift = column_sums(work, share)
    stored = column_sums(np.square(work, out=work), share)
    work.fill(1.0)
    counts = (share > 0).astype(float)
    full = column_sums(work, counts) == counts.sum()
    implicit = (1.0 - column_sums(work, share)) * mean**2
    return mean + full * drift, stored + np.where(full, -(drift**2), implicit)


@dataclass(frozen=True, eq=False)
class Scaling:
    """Working data are ``(X - x_center) / x_scale`` and ``(y - y_center) / y_scale``.

    Attributes
    ----------
    x_center, x_scale : ndarray of shape (p,)
    y_center, y_scale : float
    live : ndarray of bool, shape (p,)
        False for a column that carries nothing: a constant beside an intercept, or all zeros.
        It is left out of the model and its coefficient is 0.
    x_spread : ndarray of shape (p,)
    y_spread : float
        Root mean squares of the working data.
    x_typical : ndarray of shape (p,)
        `x_spread` without the far values that scaling disregards; 1 when standardised and centred.
    origin : ndarray of shape (p + 1,) or None
        What must be added to `X` and, last, to `y` to give the user's.
    """

    x_center: Floats
    x_scale: Floats
    y_center: float
    y_scale: float
    live: Bools
    x_spread: Floats
    y_spread: float
    x_typical: Floats
    origin: Floats | None = None

    @classmethod
    def fit(
        cls,
        X: Matrix,
        y: Floats | None,
        weights: Floats,
        names: Sequence[Hashable],
        *,
        center: bool,
        scale: bool,
        winsorized: Sequence[Any] = (),
    ) -> Scaling:
        """Measure `X`, and `y` unless it is None (classes have no units).

        Each of the `Outliers` in `winsorized` gives its column's mean and sd.
        """
        x_center, x_scale, x_spread, x_typical = _measure(
            X, weights, names, center, scale, winsorized
        )
        y_center, y_scale, y_spread = np.zeros(1), np.ones(1), np.ones(1)
        if y is not None:
            y_center, y_scale, y_spread, _ = _measure(y[:, None], weights, ["y"], center, scale)
        return cls(
            x_center,
            x_scale,
            float(y_center[0]),
            float(y_scale[0]),
            x_spread > 0,
            x_spread,
            float(y_spread[0]) or 1.0,  # y can be constant within a fold
            x_typical,
        )

    def bounded(self, X: Matrix, weights: Floats, winsorized: Sequence[Any]) -> Scaling:
        """Widen the scale of each column, but for the `winsorized`, until no value is far out.

        The sd gives rare and skewed columns the widest priors, and their far rows wild predictions.
        """
        low, high = column_ends(X, weights)
        mean = (X.T @ weights) / weights.sum()
        factors = np.maximum(np.maximum(high - mean, mean - low) / self.x_scale / _FARTHEST, 1.0)
        factors[[each.column for each in winsorized]] = 1.0
        return replace(self, x_scale=self.x_scale * factors, x_spread=self.x_spread / factors)

    def to_user(self, b: Tensor, intercept: Tensor) -> tuple[Tensor, Tensor]:
        """Return `b` (..., p) and `intercept` (...) in the user's units, arrays or tensors."""
        coef = b * (self.y_scale / self.x_scale)
        intercept = self.y_center + self.y_scale * intercept - coef @ self.x_center
        return coef, intercept if self.origin is None else intercept - self.at_origin(coef)

    def at_origin(self, coef: Tensor) -> Tensor:
        """Return what turns the user's intercept into one for the rows as they are stored."""
        return 0.0 if self.origin is None else coef @ self.origin[:-1] - self.origin[-1]

    def to_working(self, coef: Floats) -> Floats:
        """Return coefficients given in the user's units in working units."""
        return coef * (self.x_scale / self.y_scale)


def _measure(
    X: Matrix,
    weights: Floats,
    names: Sequence[Hashable],
    center: bool,
    scale: bool,
    winsorized: Sequence[Any] = (),
) -> tuple[Floats, ...]:
    mean, sd = column_moments(X, weights)
    size = np.hypot(sd, mean)
    if np.any(tiny := (size > 0) & (size < _SMALLEST)):
        raise ValueError(
            f"Column {names[int(np.argmax(tiny))]!r} holds values too small to square "
            f"(under {_SMALLEST:g}). Rescale it."
        )
    middle, width = mean.copy(), sd.copy()
    for each in winsorized:
        if sd[each.column]:  # it can be constant within a fold
            middle[each.column], width[each.column] = each.mean, each.sd
    origin = middle if center else np.zeros_like(mean)
    spread, typical = np.hypot(sd, mean - origin), np.hypot(width, middle - origin)
    divisor = np.ones_like(sd)
    if scale:
        divisor = np.where(sd > 0, width, np.where(spread > 0, spread, 1.0))
    return origin, divisor, spread / divisor, typical / divisor
