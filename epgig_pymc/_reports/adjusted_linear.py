"""One slope in a linear regression whose many small controls also predict that column.

The controls' effects on the treatment d and on y are normal, and may be correlated. Along the
principal axes of the controls, whose variances are ``v``, rows are independent::

    d     ~ Normal(0, noise_d * (1 + t v))
    y | d ~ Normal(slope * d + rho * h * d, noise * (1 + own v + shared v / (1 + t v)))

Here ``h * d``, with ``h = t v / (1 + t v)``, is the part of d that the controls predict, and `rho`
has the variance ``shared * noise / (t * noise_d)``. The three ratios are integrated out on a grid.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import softmax

from epgig_pymc._diagnostics.dependence import Units
from epgig_pymc._linalg.spectrum import principal_axes, without
from epgig_pymc._utils.types import Floats

EXACT = 1e-9  # a share of a sum of squares that rounding, or absorbed clusters, can leave
_LONE = 0.01  # the share of a unit's noise that must stay in its residual
_HEAVY = 0.1  # a unit's share of the variance, from which one lucky residual would set the sd
_QUANTILES = (np.arange(12) + 0.5) / 12


class Axes(NamedTuple):
    """Orthonormal columns that span the `free` controls, and the principal `axes` of the others."""

    free: Floats
    axes: Floats
    variances: Floats

    @classmethod
    def of(cls, free: Floats, X: Floats, least: float) -> Axes:
        """Return those axes of the columns `X` whose sums of squares exceed `least`."""
        axes, sizes = principal_axes(without(free.T, X.T))
        kept = sizes**2 > least
        return cls(free, axes[:, kept], sizes[kept] ** 2)

    def split(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the coordinates along the axes, and the rows that no control explains."""
        values = values - self.free @ (self.free.T @ values)
        along = self.axes.T @ values
        return along, values - self.axes @ along


def faint_confounders(
    free: Floats, X: Floats, d: Floats, y: Floats, dims: Floats, least: Floats
) -> list[int]:
    """Return the columns of X that show in the two equations together, one after another.

    A column's two squared t statistics sum to a chi-square, which on average half a column of p
    idle ones takes past ``2 log(2 p)``. `dims` are those of d and y beside the `free` columns.
    A column is spent once its sum of squares is down to `least`.
    """
    least = least + 1e-300
    X, d, y = (each - free @ (free.T @ each) for each in (X, d, y))
    found: list[int] = []
    floor = EXACT * np.array([d @ d, y @ y]) + 1e-300
    for k in range(min(X.shape[1], int(dims.min()) // 4)):
        if d @ d <= floor[0]:
            break
        e, sizes, with_d = y - d * (d @ y) / (d @ d), np.einsum("ij,ij->j", X, X), d @ X
        beside_d = np.maximum(sizes - with_d**2 / (d @ d), least)
        squares = (dims[0] - k) * with_d**2 / (np.maximum(sizes, least) * (d @ d))
        squares += (dims[1] - k) * (e @ X) ** 2 / (beside_d * max(e @ e, floor[1]))
        best = int(np.argmax(squares * (sizes > least)))
        if sizes[best] <= least[best] or squares[best] < 2 * math.log(2 * X.shape[1]):
            break
        found.append(best)
        unit = X[:, best] / math.sqrt(sizes[best])
        X, d, y = X - np.outer(unit, unit @ X), d - unit * (unit @ d), y - unit * (unit @ y)
    return found


class Slope(NamedTuple):
    """The `estimate` is ``weights @ y``. `doubt` is the variance that the controls add to it."""

    estimate: float
    doubt: float
    weights: Floats
    residual: Floats
    noise: float
    kept: Floats  # the share of y along each axis that stays in the residual


def _grid(size: int) -> tuple[Floats, Floats]:
    """Return ratios of variances, and their probabilities if the root is half-Cauchy."""
    edges = np.sinh(np.linspace(-1.7, 3.2, size + 1)) * 2
    masses = np.diff(np.arctan(np.exp(np.append(-np.inf, edges[1:]) / 2))) * 2 / math.pi
    return np.exp((edges[1:] + edges[:-1]) / 2), masses


def _treatment_ratios(v: Floats, d: Floats, rest: float, dims: float) -> tuple[Floats, ...]:
    """Return quantiles of the posterior of t, their probabilities, and the noise variances."""
    t, masses = _grid(400)
    spreads = 1 + np.outer(t, v)
    noise = ((d**2 / spreads).sum(axis=1) + rest) / dims
    posterior = softmax(np.log(masses) - (np.log(spreads).sum(axis=1) + dims * np.log(noise)) / 2)
    at, counts = np.unique(np.searchsorted(posterior.cumsum(), _QUANTILES), return_counts=True)
    return t[at], counts / len(_QUANTILES), noise[at]


def fit_slope(controls: Axes, d: Floats, y: Floats, dims: float, dims_d: float) -> Slope:
    """Return the posterior of the slope. Beside the free controls, y and d span so many `dims`."""
    (a, rest_d), (c, rest_y) = controls.split(d), controls.split(y)
    start = (a @ c + rest_d @ rest_y) / (a @ a + rest_d @ rest_d)  # taken off, to keep digits
    c, rest_y = c - start * a, rest_y - start * rest_d
    v = controls.variances * dims / (controls.variances.sum() or 1.0)
    ratios, masses = _grid(20)
    own, shared = (each.ravel() for each in np.meshgrid(ratios, ratios))
    prior = np.log(np.outer(masses, masses)).ravel()
    found = []
    quantiles = _treatment_ratios(v, a, float(rest_d @ rest_d), max(dims_d, len(v), 1))
    for t, chance, noise_d in zip(*quantiles, strict=True):
        g = math.sqrt(t / noise_d) * v / (1 + t * v) * a
        kept = 1 / (1 + np.outer(own, v) + np.outer(shared, v / (1 + t * v)))
        gg, gd, gy, dd, dy, yy = np.array([g * g, g * a, g * c, a * a, a * c, c * c]) @ kept.T
        k = shared / (1 + shared * gg)
        dd += rest_d @ rest_d - k * gd**2
        dy += rest_d @ rest_y - k * gd * gy
        yy += rest_y @ rest_y - k * gy**2
        slope = dy / dd
        noise = np.maximum(yy - slope * dy, 1e-15 * yy + 1e-100) / (dims - 1)
        fit = np.log(kept).sum(axis=1) - np.log((1 + shared * gg) * dd) - (dims - 1) * np.log(noise)
        p = chance * softmax(prior + fit / 2)
        weights = (p / dd) @ kept * a - (p * k * gd / dd) @ kept * g
        residual = p @ kept * c - (p * slope) @ kept * a - (p * k * (gy - slope * gd)) @ kept * g
        moments = p @ np.column_stack([slope, slope**2 + noise / dd, 1 / dd, noise])
        found.append((moments, weights, residual, p @ kept))
    moments, weights, residual, kept = (np.sum(each, axis=0) for each in zip(*found, strict=True))
    mean, square, scale, noise = moments
    weights = controls.axes @ weights + scale * rest_d
    residual = controls.axes @ residual + rest_y - mean * rest_d
    doubt = max(square - mean**2 - noise * (weights @ weights), 0.0)
    return Slope(start + mean, doubt, weights, residual, noise, kept)


def sandwich(controls: Axes, slope: Slope, units: Units, left: float) -> tuple[float, float]:
    """Return the variance that noise gives the slope, and Satterthwaite's degrees of freedom.

    Each unit's squared score is divided by the share of it that fitting leaves on average, as in
    HC2 and CR2. Absorbed clusters have `left` a further share.
    """
    rows = np.arange(len(slope.weights))
    sums = sparse.csr_array((slope.weights / units.copies, (units.of_row, rows)))
    copies = np.zeros(sums.shape[0])
    copies[units.of_row] = units.copies
    sizes = sums @ slope.weights
    taken = ((sums @ controls.free) ** 2).sum(axis=1)
    taken += (sums @ controls.axes) ** 2 @ (1 - slope.kept**2)
    total = copies @ sizes
    shares = (1 - taken / np.maximum(sizes, 1e-300)) * (1 - sizes / total)
    shares *= 1 - (1 - left) / np.maximum(copies, 1.0)
    squares = (sums @ slope.residual) ** 2 / np.maximum(shares, _LONE)
    squares = np.where(shares > _LONE, squares, slope.noise * sizes)
    squares = np.maximum(squares, slope.noise * sizes * (sizes > _HEAVY * total))
    return float(copies @ squares), float(total**2 / (copies @ sizes**2))
