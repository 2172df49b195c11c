"""Numba kernels that minimise ``RSS + sum(weight * |b|**q + ridge * b**2)``.

The data enter through a Gram matrix and ``slope``, the columns' products with the residual.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from epgig_pymc._utils.types import Floats, Ints
from epgig_pymc.special import _jit

# Sums may be reordered, for SIMD. Infinite weights must keep their meaning.
kernel = partial(_jit.kernel, fastmath={"reassoc", "contract"})
leaf = partial(_jit.inner, fastmath={"reassoc", "contract"})  # it allocates nothing

_MAX_SWEEPS = 2000
_HALF = 54 ** (1 / 3) / 4


def entry_weight(z: Floats, curvature: Floats | float, q: float) -> Floats:
    """Return the weight below which `shrink` leaves zero, for ``q <= 1`` and ``z >= 0``."""
    jump = 2 * (1 - q) / (2 - q) * z / curvature
    return 2 / (2 - q) * z * jump ** (1 - q)


_entry_weight = leaf(entry_weight)


@leaf
def shrink(z: float, curvature: float, weight: float, q: float) -> float:
    """Return the global minimiser of ``curvature * b**2 - 2 * z * b + weight * |b|**q``."""
    if q == 1:
        return math.copysign(max(abs(z) - weight / 2, 0.0), z) / curvature
    if q == 2:
        return z / (curvature + weight)
    if weight == 0 or z == 0:
        return z / curvature
    x, m = abs(z) / curvature, weight / curvature
    if q == 0.5:  # half thresholding, Xu et al. (2012)
        if x <= _HALF * m ** (2 / 3):
            return 0.0
        angle = math.acos(m / 8 * (x / 3) ** -1.5)
        return math.copysign(2 / 3 * x * (1 + math.cos(2 / 3 * (math.pi - angle))), z)
    if q < 1 and weight >= _entry_weight(abs(z), curvature, q):
        return 0.0
    # b + c * b**(q - 1) - x is convex in log b, so Newton's method falls to the root from above.
    c = m * q / 2
    b = x if q < 1 else min(x, (x / c) ** (1 / (q - 1)))
    for _ in range(100):
        if b < 1e-300:
            return 0.0
        push = c * b ** (q - 1)
        step = (b + push - x) / (b + (q - 1) * push)
        b *= math.exp(-step)
        if step < 1e-9:  # convergence is quadratic
            break
    return math.copysign(b, z)


@kernel
def as_vector(value: float) -> Floats:
    """Return a vector of length 1."""
    vector = np.empty(1)
    vector[0] = value
    return vector


@leaf
def dot(x: Floats, y: Floats) -> float:
    """Return the inner product."""
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@leaf
def add(target: Floats, factor: float, x: Floats) -> None:
    """Add ``factor * x`` to `target`."""
    for i in range(len(x)):
        target[i] += factor * x[i]


@leaf
def rss_after(rss: float, b: Floats, slope: Floats, new_b: Floats, new_slope: Floats) -> float:
    """Return the RSS after a move. Updating it keeps the digits of small changes."""
    fall = 0.0
    for j in range(len(b)):
        fall += (new_b[j] - b[j]) * (new_slope[j] + slope[j])
    return rss - fall


@leaf
def factorize(A: Floats) -> None:
    """Overwrite the upper triangle with its Cholesky factor, lifting pivots that vanish."""
    for i in range(len(A)):
        row, least = A[i, i:], 1e-12 * A[i, i]
        for j in range(0, i - 3, 4):  # four rows at a time share the loads and stores
            w, x, y, z = A[j, i:], A[j + 1, i:], A[j + 2, i:], A[j + 3, i:]
            a, b, c, d = w[0], x[0], y[0], z[0]
            for k in range(len(row)):
                row[k] -= a * w[k] + b * x[k] + c * y[k] + d * z[k]
        for j in range(i - i % 4, i):
            add(row, -A[j, i], A[j, i:])
        pivot = math.sqrt(max(row[0], least))
        for k in range(len(row)):
            row[k] /= pivot
        row[0] = pivot


@leaf
def solve(R: Floats, x: Floats) -> None:
    """Overwrite `x` with the solution of ``R'R z = x``."""
    for i in range(len(x)):
        x[i] /= R[i, i]
        add(x[i + 1 :], -x[i], R[i, i + 1 :])
    for i in range(len(x) - 1, -1, -1):
        x[i] = (x[i] - dot(R[i, i + 1 :], x[i + 1 :])) / R[i, i]


@leaf
def _delete(R: Floats, k: int) -> None:
    """Turn row and column `k` of the factorised matrix into the identity's, by rotations."""
    for j in range(k + 1, len(R)):
        kept, gone = R[j, j:], R[k, j:]
        radius = math.sqrt(kept[0] ** 2 + gone[0] ** 2)
        c, s = kept[0] / radius, gone[0] / radius
        for i in range(len(kept)):
            kept[i], gone[i] = c * kept[i] + s * gone[i], c * gone[i] - s * kept[i]
    for j in range(len(R)):
        R[k, j] = R[j, k] = 0.0
    R[k, k] = 1.0


@kernel
def _solve_on_support(
    gram: Floats, support: Ints, b: Floats, slope: Floats, weight: Floats, ridge: Floats, q: float
) -> None:
    """Minimise over `support`, with the penalty bounded by a tangent line or quadratic.

    The bound is exact at ``q`` = 1 and 2. Collinear columns, where sweeps crawl, take one solve.
    """
    size = len(support)
    R, force, step, moved = np.empty((size, size)), np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        j = support[i]
        for k in range(i, size):
            R[i, k] = gram[j, support[k]]
        bend = ridge[j]
        if weight[j] > 0:
            bend += q / 2 * weight[j] * (1 / abs(b[j]) if q == 1 else abs(b[j]) ** (q - 2))
        force[i], moved[i] = slope[j] - bend * b[j], 0.0
        R[i, i] += min(bend, 1e300) if q > 1 else ridge[j]
    factorize(R)
    for _ in range(size):
        for i in range(size):
            step[i] = force[i]
        solve(R, step)
        # The line bounds the penalty only up to zero: stop there and drop that coefficient.
        share, blocked = 1.0, size  # a literal would compile `_delete` twice
        for i in range(size if q <= 1 else 0):
            now = b[support[i]] + moved[i]
            if weight[support[i]] > 0 and step[i] * now < 0 and abs(now) < share * abs(step[i]):
                share, blocked = -now / step[i], i
        for i in range(size):
            moved[i] += share * step[i]
            force[i] *= 1 - share
        if blocked == size:
            break
        moved[blocked], force[blocked] = -b[support[blocked]], 0.0
        _delete(R, blocked)
    # Rounding in a singular system can point uphill; the sweeps then carry on alone.
    after, rise = slope.copy(), 0.0
    for i in range(size):
        add(after, -moved[i], gram[support[i]])
    for i in range(size):
        j = support[i]
        new = b[j] + moved[i]
        change = abs(new) - abs(b[j]) if q == 1 else abs(new) ** q - abs(b[j]) ** q
        rise += weight[j] * change + moved[i] * (ridge[j] * (new + b[j]) - slope[j] - after[j])
        rise -= 1e-14 * weight[j] * (0.0 if q == 1 else abs(new) ** q)
    if rise <= 0:
        for i in range(size):
            b[support[i]] += moved[i]
        for j in range(len(b)):
            slope[j] = after[j]


@kernel
def descend(
    gram: Floats, b: Floats, slope: Floats, weight: Floats, ridge: Floats, q: float, limit: float
) -> tuple[Floats, Floats]:
    """Return `b` and `slope` after coordinate descent from them.

    It ends when no coefficient moves the fitted values by more than `limit`.
    """
    b, slope, count = b.copy(), slope.copy(), len(b)
    support = np.empty(count, np.intp)
    work, solves = 0.0, 0
    for sweep in range(_MAX_SWEEPS):
        largest, size = 0.0, 0
        for j in range(count):
            if q == 1 and b[j] == 0 and 2 * abs(slope[j]) <= weight[j]:
                continue  # as most do; the diagonal is scattered in memory
            curvature = gram[j, j]
            new = shrink(slope[j] + curvature * b[j], curvature + ridge[j], weight[j], q)
            move = curvature * (new - b[j]) ** 2
            largest = max(largest, move)
            # Many columns only seem to enter until the others have moved. And after a solve the
            # changes are rounding errors. Neither is worth a row of the matrix.
            early = not sweep and b[j] == 0 and move > limit**2
            idle = solves and new * b[j] > 0 and move < 1e-6 * limit**2
            if new != b[j] and not (q == 1 and (early or idle)):
                add(slope, b[j] - new, gram[j])
                b[j] = new
            if abs(b[j]) > 1e-100:
                support[size] = j
                size += 1
        if largest <= limit**2:
            break
        # Factorise once the sweeps have cost as much as that would.
        work += count * (size + 10.0)
        if q == 2 or work > size**3 / 16:
            _solve_on_support(gram, support[:size], b, slope, weight, ridge, q)
            work, solves = 0.0, solves + 1
            if q == 2 or (q != 1 and solves == 3):  # a new E-step is worth more than polish
                break
    return b, slope
