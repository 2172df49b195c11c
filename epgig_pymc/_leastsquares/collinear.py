"""Find the nearly collinear sets of columns, from X alone.

What is left of a column once a few others are regressed out is a *contrast*: after less before, or
year squared less its straight line. It can explain y although none of its columns does.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse

from epgig_pymc._posterior.problem import Problem
from epgig_pymc._utils.types import Bools, Floats, Ints, Matrix
from epgig_pymc.data.hashing import merge_copies

_COLLINEAR = 0.15  # with more of its variance left than this, a column shows its effect by itself
_EXACT = 3e-15  # a smaller share is rounding error in a Gram matrix
_SKETCH = 256  # rows that a taller X is hashed down to; enough for sums of about ten columns
_SKETCH_ELEMENTS = 1 << 22  # with very many columns there are fewer rows,
_LEAST_SKETCH = 32  # down to what still shows a pair
_MOST_INVERTED = 1000  # columns of a Gram matrix that is inverted
_ALL_PAIRS = 4000  # with more columns, each is compared with those in a window
_TALL_PARTNERS, _WIDE_PARTNERS = 40, 16
_PAIR_OPERATIONS = 5e9  # that `correlated_pairs` may spend
_TILE, _BATCH = 128, 48  # columns compared, and sets examined, at once: they bound the memory


def find_contrasts(problem: Problem) -> Matrix:
    """Return a sparse row of coefficients per contrast, in the user's units.

    Each combination has a weighted sum of squares of about 1.
    """
    # Copies of a row add no dimension, so they must not make chance dependencies look real.
    rows, weights = merge_copies(problem.data.X, problem.data.y, problem.data.weights)
    live, n = np.flatnonzero(problem.scaling.live), len(rows)
    found: dict[tuple[int, ...], tuple[Ints, Floats]] = {}
    if (p := len(live)) > 1:
        tall = p <= min(0.8 * n, _MOST_INVERTED)
        height = min(_SKETCH + 2 * p * tall, max(_SKETCH_ELEMENTS // p, _LEAST_SKETCH))
        unit, norms = _sketch(problem, rows, weights, live, height)
        for sets in [_partners_by_regression(unit)] if tall else _wide_partners(unit):
            for first in range(0, len(sets), _BATCH):
                for members, values in _eliminate(unit, sets[first : first + _BATCH]):
                    columns = live[members]
                    key = tuple(sorted(columns.tolist()))
                    found.setdefault(key, (columns, values / norms[members]))
    parts = [(np.empty(0, np.intp), np.empty(0)), *found.values()]
    indices, values = map(np.concatenate, zip(*parts, strict=True))
    starts = np.cumsum([len(columns) for columns, _ in parts])
    return sparse.csr_array((values, indices, starts), (len(found), problem.data.X.shape[1]))


def correlated_pairs(Xt: Floats, n: int) -> Ints:
    """Return pairs of columns that can stand in for each other. They are the rows of `Xt`."""
    pairs, norms = [np.empty((0, 2), np.intp)], np.sqrt(np.einsum("ij,ij->i", Xt, Xt))[:, None]
    # Beyond what chance gives between independent columns of `n` observations.
    threshold = min(0.9, max(0.4, 5.5 / math.sqrt(n)))
    reach = max(_WIDE_PARTNERS, int(_PAIR_OPERATIONS / max(Xt.size, 1)))  # all, unless p is huge
    for first in range(0, len(Xt), height := 2 * _TILE):
        low = max(0, first - reach)
        window = slice(low, first + height + reach)
        unit = np.empty(Xt[window].shape, np.float32)  # precise enough, and twice as fast
        np.divide(Xt[window], norms[window], out=unit)
        likeness = np.abs(unit[first - low : first - low + height] @ unit.T)
        np.fill_diagonal(likeness[:, first - low :], 0)
        for i in np.flatnonzero(likeness.max(axis=1) > threshold):
            best = np.flatnonzero(likeness[i] > threshold)
            best = best[np.argsort(likeness[i, best])[-_WIDE_PARTNERS:]]
            pairs.append(np.column_stack([np.full(len(best), first + i), low + best]))
    return np.concatenate(pairs)


def _sketch(
    problem: Problem, rows: Ints, weights: Floats, which: Ints, height: int
) -> tuple[Floats, Floats]:
    """Return weighted, centred columns as rows of length 1, and their lengths before.

    The rows of X are added up at random until `height` are left, which keeps the angles between
    a few columns (Clarkson and Woodruff 2013).
    """
    X, rng = problem.data.X, np.random.default_rng(0)
    values = np.sqrt(weights) * rng.choice([-1.0, 1.0], len(rows))
    places = rng.permutation(len(rows)) % height
    hashing = sparse.csc_array((values, (places, rows)), (places.max() + 1, X.shape[0]))
    out, ones = np.empty((len(which), hashing.shape[0])), hashing.sum(axis=1)
    width = 4 * _TILE if sparse.issparse(X) else max(8, (1 << 20) // X.shape[0])
    for first in range(0, len(which), width):
        part = which[first : first + width]
        block = hashing @ X[:, part[0] : part[-1] + 1]
        block = (block.toarray() if sparse.issparse(block) else block)[:, part - part[0]]
        out[first : first + width] = block.T - np.outer(problem.scaling.x_center[part], ones)
    norms = np.maximum(np.sqrt(np.einsum("ij,ij->i", out, out)), 1e-300)
    out /= norms[:, None]
    return out, norms


def _wide_partners(unit: Floats) -> Iterator[Ints]:
    """Yield the sets of columns to examine, at a cost in proportion to their number."""
    p, n = unit.shape
    orders, width = [np.arange(p)], p
    if p > _ALL_PAIRS:
        # Related columns tend to stand together, and near copies share the signs of projections.
        signs = unit @ np.random.default_rng(0).normal(size=(n, 17)) > 0
        orders, width = [orders[0], np.argsort((signs == signs[:, -1:]) @ 2 ** np.arange(17))], 128
    unknown = np.ones(p, bool)
    for order in orders:
        for first in range(0, p, width):
            window = order[first : first + 2 * width]
            if len(sets := _partners_by_likeness(unit, window, unknown[window])):
                unknown[window[sets[:, 0]]] = False
                yield window[sets]
    # No part of a long sum resembles it, but the parts may be adjacent.
    width = min(p, 2 * _TALL_PARTNERS, n // 2)
    for first in range(0, p if width > _WIDE_PARTNERS else 0, width // 2 or 1):
        window = np.arange(width) + min(first, p - width)
        if unknown[window].mean() > 0.5:  # or else all is collinear there
            sets = window[_partners_by_regression(unit[window])]
            yield sets[unknown[sets[:, 0]]]
            unknown[sets[:, 0]] = False


def _partners_by_regression(unit: Floats) -> Ints:
    """Return a row per well explained column: itself, then those that weigh most in it."""
    p, n = unit.shape
    gram = unit @ unit.T + 30 * _EXACT * np.eye(p)
    root, failed = linalg.lapack.dpotrf(gram)
    inverse = np.triu(linalg.lapack.dpotri(root)[0])
    inverse = np.linalg.inv(gram) if failed else inverse + np.triu(inverse, 1).T
    flagged = np.flatnonzero(np.abs(inverse.diagonal()) * (1 - p / (n + 1)) * _COLLINEAR > 0.7)
    size = np.abs(inverse[flagged])
    size[np.arange(len(flagged)), flagged] = math.inf
    return np.argsort(-size, axis=1)[:, : 1 + min(_TALL_PARTNERS, max(n // 4, 3))]


def _partners_by_likeness(unit: Floats, window: Ints, wanted: Bools) -> Ints:
    """Return a row per `wanted` column that others may explain: itself, then those most like it."""
    single = np.empty((p := len(window), n := unit.shape[1]), np.float32)
    for first in range(0, p, _TILE):
        single[first : first + _TILE] = unit[window[first : first + _TILE]]
    count = min(_WIDE_PARTNERS, n // 4, p - 1)
    # A squared correlation that few independent pairs reach.
    chance = min((1.6 * math.log(p) + 3) * (n + 24) / n**2, 0.6)
    sets = [np.empty((0, count + 1), np.intp)]
    for first in range(0, p * bool(count), _TILE):
        squares = single[first : first + _TILE] @ single.T
        squares *= squares
        np.fill_diagonal(squares[:, first:], -1.0)
        above = np.flatnonzero(squares > chance)
        totals = np.bincount(above // p, squares.ravel()[above], len(squares))
        own = np.flatnonzero((totals > 0.7) & wanted[first : first + _TILE])
        best = np.argpartition(squares[own], -count, axis=1)[:, -count:]
        sets.append(np.column_stack([first + own, best]))
    return np.concatenate(sets)


def _eliminate(unit: Floats, sets: Ints) -> Iterator[tuple[Ints, Floats]]:
    """Regress each set's first column on the others, adding the best at each step.

    Yield the columns and coefficients of a unit contrast whenever a step halves what is left.
    """
    (p, n), size = unit.shape, sets.shape[1]
    gram = (block := unit[sets]) @ block.transpose(0, 2, 1)
    least = 1 / np.abs(np.linalg.inv(gram + 30 * _EXACT * np.eye(size))[:, 0, 0])
    recipes = np.broadcast_to(np.eye(size), gram.shape)
    for steps in range(1, size):
        going = (least < _COLLINEAR) & ((gram[:, 0, 0] > 2 * least) | (least < 1e3 * _EXACT))
        sets, gram, least, recipes = sets[going], gram[going], least[going], recipes[going]
        if not len(sets):
            return
        each, before, lengths = np.arange(len(sets)), gram[:, 0, 0], gram.diagonal(0, 1, 2)
        gains = gram[:, 0] ** 2 / np.maximum(lengths, _EXACT)
        gains[(lengths <= _EXACT) | (gains > before[:, None] - _EXACT)] = 0.0  # copies add nothing
        pivot, useful = gains.argmax(axis=1), gains.max(axis=1) > 0
        factors = gram[each, pivot] * (useful / np.maximum(lengths[each, pivot], _EXACT))[:, None]
        recipes = recipes - factors[:, :, None] * recipes[each, pivot][:, None]
        gram = gram - factors[:, :, None] * gram[each, pivot][:, None]
        left = np.maximum(gram[:, 0, 0], _EXACT)
        real = -(n - steps) * np.log(left) > steps * (2 * math.log(p) + 2)  # beyond chance
        for i in np.flatnonzero(real & (left < np.minimum(before / 2, _COLLINEAR))):
            used = np.flatnonzero(recipes[i, 0])
            yield sets[i, used], recipes[i, 0, used] / math.sqrt(left[i])
        least = np.where(useful, least, math.inf)
