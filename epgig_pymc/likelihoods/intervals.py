"""Sums over the intervals that hold a point, without any subtraction."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from epgig_pymc._utils.types import Floats, Ints, Matrix


class Intervals:
    """Ranges ``low <= t < high`` of `count` points, as nodes of a segment tree.

    `nodes` has a row for each interval and `ancestors` one for each point, both with about
    log(count) entries. An interval holds a point if they share a node.
    """

    def __init__(self, low: Ints, high: Ints, count: int) -> None:
        depth = max(count, 1).bit_length() + 1
        low, high, rows, nodes = low + count, high + count, [], []
        for _ in range(depth):
            left, right = (np.flatnonzero((low < high) & (end % 2 == 1)) for end in (low, high))
            rows += [left, right]
            nodes += [low[left], high[right] - 1]
            low, high = (low + 1) // 2, high // 2
        self.nodes = _ones(np.concatenate(rows), np.concatenate(nodes), (len(low), 2 * count + 1))
        above = (np.arange(count) + count)[:, None] >> np.arange(depth)
        self.ancestors = _ones(np.nonzero(above)[0], above[above > 0], (count, 2 * count + 1))

    def by_point(self, values: Floats) -> Floats:
        """Return each point's sum over the intervals that hold it, along the last axis."""
        return (self.ancestors @ (self.nodes.T @ values.T)).T

    def by_interval(self, values: Floats) -> Floats:
        """Return each interval's sum over its points, along the last axis."""
        return (self.nodes @ (self.ancestors.T @ values.T)).T

    def highest(self, values: Floats) -> tuple[Floats, Floats]:
        """Return each point's highest value in the intervals that hold it, and how many have it."""
        counts: Any = np.ones(len(values))
        for step in self.nodes.tocoo(), self.ancestors.T.tocoo():
            top = np.full(step.shape[1], -np.inf)
            np.maximum.at(top, step.col, values[step.row])
            reach = counts[step.row] * (values[step.row] == top[step.col])
            values, counts = top, np.bincount(step.col, reach, len(top))
        return values, counts

    def weight_below(self, ranks: Ints, weights: Floats, points: Ints, limits: Ints) -> Floats:
        """Return the weight of the intervals that hold each point, and rank below its limit."""
        stored, asked = self.nodes.tocoo(), self.ancestors[points].tocoo()
        span = np.int64(max(ranks.max(initial=0), limits.max(initial=0)) + 1)
        order = np.argsort(keys := stored.col * span + ranks[stored.row])
        totals = np.append(0.0, np.cumsum(weights[stored.row[order]]))
        first = asked.col * span
        low, high = totals[np.searchsorted(keys[order], [first, first + limits[asked.row]])]
        return np.bincount(asked.row, high - low, len(points)).astype(float)


def _ones(rows: Ints, columns: Ints, shape: tuple[int, int]) -> Matrix:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
