"""A weighted least-squares problem with a changing set of coefficients integrated out.

The *members* are the columns ``X_L`` whose coefficients are integrated out, and the residual is
``y`` less the fit of all the others. With ``R'R = X_L'X_L + diag(variance / v_L)``, the stack holds
``R'``, the basis ``R'^-1 X_L'`` and the residual's coordinates in it. For k members, a column is
examined, added or removed in O(k n), and nothing is ever refactorised.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from epgig_pymc._utils.types import Floats, Ints
from epgig_pymc.gibbs._loops._jit import inlined, inlined_loop, inner, kernel, vectorized
from epgig_pymc.special._generator import normal


class CompressedColumns(NamedTuple):
    """A matrix in compressed column form. A dense one has no `rows`.

    A dense one can have a `root`, by which each row is still to be multiplied.
    """

    values: Floats
    rows: NDArray[np.uint32]  # unsigned, or Numba would test each one for its sign
    starts: Ints
    squares: Floats
    root: Floats = np.empty(0)


@kernel
def weigh(X: CompressedColumns, root: Floats, out: Floats, cross: Floats) -> None:
    """Scale a sparse matrix's rows by `root`, into `out`.

    Set its `squares`, and `cross` to each scaled column's product with `root`.
    """
    for j in range(len(cross)):
        part = slice(X.starts[j], X.starts[j + 1])
        values, rows, scaled, square, total = X.values[part], X.rows[part], out[part], 0.0, 0.0
        for i in range(len(values)):
            factor = root[rows[i]]
            scaled[i] = value = values[i] * factor
            square += value * value
            total += value * factor
        X.squares[j], cross[j] = square, total


@inlined_loop
def square(X: CompressedColumns, j: int) -> float:
    """Return the sum of squares of column j of a dense matrix that has a `root`."""
    values, total = X.values[X.starts[j] : X.starts[j + 1]], 0.0
    for i in range(len(values)):
        total += (values[i] * X.root[i]) ** 2
    return total


@vectorized
def fill_squares(X: CompressedColumns) -> None:
    """Set them all."""
    for j in range(len(X.squares)):
        X.squares[j] = square(X, j)


class Stack(NamedTuple):
    """The factorisation. Its number of members, `k`, is passed beside it."""

    X: CompressedColumns
    variance: float
    b: Floats  # 0 for members
    residual: Floats
    basis: Floats  # the last row is scratch space
    root: Floats  # row k is scratch space for the column last examined
    coordinates: Floats
    members: Ints
    block: Floats  # scratch space for `examine_block`, and for its factor

    @classmethod
    def empty(
        cls, X: CompressedColumns, variance: float, b: Floats, residual: Floats, room: int
    ) -> "Stack":
        """Return a stack with room for this many members. It works in `b` and `residual`."""
        room += 1
        basis, root = np.empty((room + 1, len(residual))), np.empty((room, room))
        rest = np.empty(room), np.empty(room, np.intp), np.empty((2, room, room))
        return cls(X, variance, b, residual, basis, root, *rest)


@inlined_loop
def _dot(X: CompressedColumns, j: int, vector: Floats) -> float:
    values, total = X.values[X.starts[j] : X.starts[j + 1]], 0.0
    if len(X.rows):
        rows = X.rows[X.starts[j] : X.starts[j + 1]]
        for i in range(len(values)):
            total += values[i] * vector[rows[i]]
    elif len(X.root):
        for i in range(len(values)):
            total += values[i] * X.root[i] * vector[i]
    else:
        for i in range(len(values)):
            total += values[i] * vector[i]
    return total


@inlined_loop
def _project(X: CompressedColumns, j: int, basis: Floats, k: int, out: Floats) -> None:
    """Set `out` to the products of column j with k rows, four at a time to share its loads."""
    values, fours = X.values[X.starts[j] : X.starts[j + 1]], 0 if len(X.rows) else k - k % 4
    if fours and len(X.root):
        for i in range(len(values)):
            basis[-1, i] = values[i] * X.root[i]
        values = basis[-1]
    for done in range(0, fours, 4):
        w, x, y, z = basis[done], basis[done + 1], basis[done + 2], basis[done + 3]
        a = b = c = d = 0.0
        for i in range(len(values)):
            a += values[i] * w[i]
            b += values[i] * x[i]
            c += values[i] * y[i]
            d += values[i] * z[i]
        out[done], out[done + 1], out[done + 2], out[done + 3] = a, b, c, d
    for row in range(fours, k):
        out[row] = _dot(X, j, basis[row])


@inlined_loop
def add_column(X: CompressedColumns, j: int, factor: float, vector: Floats) -> None:
    """Add a multiple of column j to `vector`."""
    values = X.values[X.starts[j] : X.starts[j + 1]]
    if len(X.rows):
        rows = X.rows[X.starts[j] : X.starts[j + 1]]
        for i in range(len(values)):
            vector[rows[i]] += factor * values[i]
    elif len(X.root):
        for i in range(len(values)):
            vector[i] += factor * values[i] * X.root[i]
    else:
        for i in range(len(values)):
            vector[i] += factor * values[i]


@vectorized
def examine(stack: Stack, k: int, j: int) -> tuple[float, float]:
    """Return s and t of non-member j, whose log-likelihood is ``(t b - s b**2 / 2) / variance``."""
    s, t = stack.X.squares[j], _dot(stack.X, j, stack.residual)
    overlaps = stack.root[k]
    _project(stack.X, j, stack.basis, k, overlaps)
    for i in range(k):
        s -= overlaps[i] * overlaps[i]
        t -= overlaps[i] * stack.coordinates[i]
    s = max(s, 2e-16 * stack.X.squares[j])  # a duplicate of a member can round to below 0
    return s, t + s * stack.b[j]


@inlined
def log_evidence(stack: Stack, s: float, t: float, v: float) -> float:
    """Return the log Bayes factor of a prior variance `v` against 0."""
    strength = v * s / stack.variance
    return 0.5 * (t * t / (s * stack.variance) * strength / (1 + strength) - math.log(1 + strength))


@inlined
def assign(stack: Stack, k: int, j: int, value: float) -> None:
    """Set the coefficient of the column last examined."""
    change = stack.b[j] - value
    if change != 0:
        stack.b[j] = value
        add_column(stack.X, j, change, stack.residual)
        for i in range(k):
            stack.coordinates[i] += change * stack.root[k, i]


@vectorized
def push(stack: Stack, k: int, j: int, s: float, t: float, v: float) -> int:
    """Integrate out the column last examined, at prior variance `v`. Return the new k."""
    assign(stack, k, j, 0.0)
    row, pivot = stack.basis[k], math.sqrt(s + stack.variance / v)
    for i in range(len(row)):
        row[i] = 0.0
    add_column(stack.X, j, 1 / pivot, row)
    for member in range(k):
        factor, other = stack.root[k, member] / pivot, stack.basis[member]
        for i in range(len(row)):
            row[i] -= factor * other[i]
    stack.root[k, k], stack.coordinates[k], stack.members[k] = pivot, t / pivot, j
    return k + 1


@inner
def pop(rng: Generator, stack: Stack, k: int) -> int:
    """Draw the last member's coefficient, with the others still integrated out."""
    k -= 1
    noise = math.sqrt(stack.variance) * normal(rng)
    assign(stack, k, stack.members[k], (stack.coordinates[k] + noise) / stack.root[k, k])
    return k


@vectorized
def remove(stack: Stack, k: int, j: int) -> int:
    """Take column j out of the members if it is one, which leaves its coefficient at 0."""
    root, coordinates = stack.root, stack.coordinates
    for place in range(k):
        if stack.members[place] == j:
            break
    else:
        return k
    for i in range(place, k - 1):
        # Later members move up one place; a Givens rotation restores the triangle.
        pivot = math.sqrt(root[i + 1, i] ** 2 + root[i + 1, i + 1] ** 2)
        cos, sin = root[i + 1, i] / pivot, root[i + 1, i + 1] / pivot
        for later in range(i + 1, k):
            x, y = root[later, i], root[later, i + 1]
            root[later, i], root[later, i + 1] = cos * x + sin * y, cos * y - sin * x
        for column in range(i + 1):
            root[i, column] = root[i + 1, column]
        upper, lower = stack.basis[i], stack.basis[i + 1]
        for row in range(len(upper)):
            x, y = upper[row], lower[row]
            upper[row], lower[row] = cos * x + sin * y, cos * y - sin * x
        x, y = coordinates[i], coordinates[i + 1]
        coordinates[i], coordinates[i + 1] = cos * x + sin * y, cos * y - sin * x
        stack.members[i] = stack.members[i + 1]
    return k - 1


@vectorized
def examine_block(stack: Stack, k: int, block: Ints) -> int:
    """Remove these columns from the members, and keep their joint s and t. Return the new k.

    Their overlaps with the members stay in the rows of `root` from k on.
    """
    for j in block:
        k = remove(stack, k, j)
    size, moments, root, dense = len(block), stack.block[0], stack.root, stack.basis[k]
    for i in range(size - 1, -1, -1):
        j = block[i]
        moments[i, i], moments[size, i] = examine(stack, k, j)
        for member in range(k):
            root[k + i, member] = root[k, member]
        if i < size - 1:
            for row in range(len(dense)):
                dense[row] = 0.0
            add_column(stack.X, j, 1.0, dense)
        for later in range(i + 1, size):
            cross = _dot(stack.X, block[later], dense)
            for member in range(k):
                cross -= root[k + i, member] * root[k + later, member]
            moments[later, i] = cross
            moments[size, i] += cross * stack.b[block[later]]
            moments[size, later] += cross * stack.b[j]
    return k


@inner
def block_evidence(stack: Stack, block: Ints, v: Floats) -> float:
    """Return the log Bayes factor of the block last examined, by a Cholesky factorisation."""
    size, moments, factor, total = len(block), stack.block[0], stack.block[1], 0.0
    for i in range(size):
        for row in range(i, size + 1):
            factor[row, i] = moments[row, i]
            for earlier in range(i):
                factor[row, i] -= factor[row, earlier] * factor[i, earlier]
        s = max(factor[i, i], 2e-16 * stack.X.squares[block[i]])
        total += log_evidence(stack, s, factor[size, i], v[block[i]])
        factor[i, i] = math.sqrt(s + stack.variance / v[block[i]])
        for row in range(i + 1, size + 1):
            factor[row, i] /= factor[i, i]
    return total


@inner
def draw_block(rng: Generator, stack: Stack, k: int, block: Ints, v: Floats) -> None:
    """Draw the coefficients of the block last examined, with the members integrated out."""
    block_evidence(stack, block, v)
    size, factor = len(block), stack.block[1]
    b = factor[size]
    for i in range(size - 1, -1, -1):
        b[i] += math.sqrt(stack.variance) * normal(rng)
        for later in range(i + 1, size):
            b[i] -= factor[later, i] * b[later]
        b[i] /= factor[i, i]
    for i in range(size):
        for member in range(k):
            stack.root[k, member] = stack.root[k + i, member]
        assign(stack, k, block[i], b[i])
