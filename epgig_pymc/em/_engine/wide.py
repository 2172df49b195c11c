"""The M-step for ``q > 1`` with more columns than rows, where no Gram matrix is formed."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from epgig_pymc._utils.types import Floats, Ints
from epgig_pymc.em._engine.descent import add, dot, factorize, kernel, shrink, solve

_BATCH = 128  # columns per matrix product
# Curvature added where the penalty has none. It shortens the step and leaves its fixed point.
_DAMPING = 1e-8


class Factor(NamedTuple):
    """The matrix ``Z = root[:, None] * (csc - center)``, whose Gram matrix is ``Z'Z``."""

    data: Floats
    indices: Ints
    indptr: Ints
    center: Floats
    root: Floats


@kernel
def _column(Z: Factor, j: int, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = -Z.center[j] * Z.root[i]
    for at in range(Z.indptr[j], Z.indptr[j + 1]):
        out[Z.indices[at]] += Z.data[at] * Z.root[Z.indices[at]]


@kernel
def slope_after(Z: Factor, slope: Floats, step: Floats) -> Floats:
    """Return ``slope - Z'Z step``."""
    n = len(Z.root)
    column, fitted, slope = np.empty(n), np.zeros(n), slope.copy()
    for j in range(len(step)):
        if step[j] != 0:
            _column(Z, j, column)
            add(fitted, step[j], column)
    for j in range(len(step)):
        _column(Z, j, column)
        slope[j] -= dot(column, fitted)
    return slope


@kernel
def descend_wide(
    data: Floats,
    indices: Ints,
    indptr: Ints,
    center: Floats,
    root: Floats,
    b: Floats,
    slope: Floats,
    weight: Floats,
    ridge: Floats,
    q: float,
    limit: float,
) -> tuple[Floats, Floats]:
    """Return `b` and `slope` after one sweep and one weighted ridge solve in its n x n form."""
    Z, n, count = Factor(data, indices, indptr, center, root), len(root), len(b)
    step, give, force = np.zeros(count), np.zeros(count), np.zeros(count)
    column, swept, target = np.empty(n), np.zeros(n), np.zeros(n)
    # The sweep frees coefficients from zero, where the bounding quadratic is infinitely steep.
    for j in range(count):
        _column(Z, j, column)
        curvature = dot(column, column)
        z = slope[j] - dot(column, swept) + curvature * b[j]
        new = shrink(z, curvature + ridge[j], weight[j], q)
        step[j] = new - b[j]
        add(swept, step[j], column)
        if abs(new) > 1e-100:
            bend = ridge[j] + q / 2 * weight[j] * (1.0 if q == 2 else abs(new) ** (q - 2))
            give[j], force[j] = 1 / max(bend, _DAMPING * curvature), slope[j] - bend * new
    K, batch, filled = np.zeros((n, n)), np.empty((_BATCH, n)), 0
    for j in range(count):
        if give[j] > 0:
            row = batch[filled]
            _column(Z, j, row)
            force[j] -= dot(row, swept)
            add(target, give[j] * force[j], row)
            scale = math.sqrt(give[j])
            for i in range(n):
                row[i] *= scale
            filled += 1
        if filled == _BATCH or (filled and j == count - 1):
            part = np.dot(batch[:filled].T, batch[:filled])
            for i in range(n):
                add(K[i], 1.0, part[i])
            filled = 0
    for i in range(n):
        K[i, i] += 1.0
    factorize(K)
    solve(K, target)
    new_b = b.copy()
    for j in range(count):
        new_b[j] += step[j]
        if give[j] > 0:
            _column(Z, j, column)
            new_b[j] += give[j] * (force[j] - dot(column, target))
        step[j] = new_b[j] - b[j]
    return new_b, slope_after(Z, slope, step)
