"""The partially collapsed scan over the local scales of a normal linear model."""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from epgig_pymc._utils.types import Floats, Ints
from epgig_pymc.gibbs._kernels.base import Kernel, averaging_rate
from epgig_pymc.gibbs._loops import local
from epgig_pymc.gibbs._loops.collapse import Stack
from epgig_pymc.gibbs._target.density import TargetDensity
from epgig_pymc.gibbs._target.operations import NEGLIGIBLE
from epgig_pymc.gibbs._target.state import State

_STRONGEST = 1e11  # squared standard errors; beyond it, collinear columns cost all digits
_COLLAPSED = 8, 48  # large columns to aim at: for a sparse X, and a dense one
_SPARE = 16  # room for more than twice as many, since their number varies
_LOWEST = 16.0, 2.0  # `threshold`: correlated columns gain from being integrated out much sooner
_SINGULAR = 1e-6  # an eigenvalue of a correlation matrix
_MORE_SWAPS = 20  # so that a few columns still get some


class LocalScales(Kernel):
    """Move each scale with its own coefficient, and at times all large ones, integrated out.

    Correlated columns are then offered each other's scales.

    Attributes
    ----------
    threshold : float
        A column is large if its prior variance is this many squared standard errors.
    cap : int
        The most columns that can be integrated out at once.
    period : int
        Scans per one that integrates out the large penalized columns; 0 if none does.
    """

    def __init__(self, target: TargetDensity) -> None:
        design, sizes = target.design, np.diff(target.starts)
        self._lowest = self.threshold = _LOWEST[target.is_correlated]
        self._aim = _COLLAPSED[design.is_dense]
        self._free = np.arange(target.n_penalized, target.n_columns)[-self._aim :]
        if target.has_intercept and not target.has_level and design.is_dense:
            self._free = self._free[:-1]  # it is orthogonal to every other column
        # Independent unpenalized columns are safe to integrate out however small the noise.
        self._safe = self._free if _independent(design.take(self._free)) else self._free[-1:]
        self.cap = min(target.n_columns, 2 * self._aim + _SPARE + len(self._free))
        self.block_size = int(sizes[sizes <= local.LARGEST_GROUP].max(initial=2))
        self.period, self._large, self._count = 1, 0.0, 0
        self._operations = target.scan_operations

    @property
    def operations(self) -> float:
        return self._operations

    def step(self, state: State, rng: Generator) -> None:
        collapse = self.prepare(state)
        self.scan(state, rng, state.target.steps, self.draw_pairs(state, rng), collapse)

    def prepare(self, state: State) -> bool:
        """Begin a step, and tell whether it is to integrate out the large columns."""
        if state.tune:
            self._adapt(state)
        self._count += 1
        return self.period > 0 and self._count % self.period == 0

    def draw_pairs(self, state: State, rng: Generator) -> Ints | None:
        """Return the groups that are to be offered a swap."""
        pairs = state.target.pairs
        count = min(len(pairs), state.target.n_penalized + _MORE_SWAPS) // 2
        return pairs[rng.integers(len(pairs), size=count)] if len(pairs) else None

    def scan(
        self, state: State, rng: Generator, steps: Ints, pairs: Ints | None, collapse: bool
    ) -> None:
        """Take these steps, and then offer these swaps."""
        scan = Scan(self, state, self.band(state, collapse))
        state.moved, state.collapsed = scan.take(rng, steps, pairs), scan.n_large
        scan.close()

    def band(self, state: State, collapse: bool) -> Floats:
        """Return, per column, the range of prior variances in which it is integrated out."""
        target = state.target
        band = state.variance / target.design.squares[:, None] * (self.threshold, _STRONGEST)
        band[target.n_penalized if collapse else 0 :, 0] = math.inf
        band[self._free, 0], band[self._safe, 1] = 0.0, math.inf
        return band

    def _adapt(self, state: State) -> None:
        target, design, p = state.target, state.target.design, state.target.n_penalized
        strength = (state.prior_variances() * design.squares)[:p] / state.variance
        wanted = self._lowest
        if p > self._aim:
            wanted = max(wanted, np.partition(strength, -self._aim)[-self._aim])
        self.threshold *= (wanted / self.threshold) ** averaging_rate(self._count)
        self._large += 0.05 * (np.count_nonzero(strength > self.threshold) - self._large)
        # Integrating out a few columns tells nothing about others that are unrelated to them.
        self.period, self._operations = 0, target.scan_operations
        if target.is_correlated or not design.is_dense or self._large > target.n / 10:
            # A dense column is loaded once for its products with four large ones.
            extra = self._large * design.operations / (4 if design.is_dense else 1)
            self.period = max(1, round(extra / max(NEGLIGIBLE, self._operations / 4)))
            self._operations += extra / self.period


class Scan:
    """One pass of `LocalScales`, which may be taken in pieces. It works in the state's arrays."""

    def __init__(self, kernel: LocalScales, state: State, band: Floats) -> None:
        design, self.scales = state.target.design, state.scales()
        self._state, self._band, self._cap, v = state, band, kernel.cap, self.scales.v
        self._notable = kernel.threshold * state.variance / design.squares
        self.n_large = int(np.count_nonzero((band[:, 0] < v) & (v < band[:, 1])))
        columns, residual = design.open(state.b, state.fitted, v, state.variance)
        room = kernel.cap + kernel.block_size
        self.stack = Stack.empty(columns, state.variance, state.b, residual, room)
        self.residual = residual[: len(design.y)]
        self._block = np.empty(kernel.block_size, np.intp) if state.target.n_whole else None

    def take(self, rng: Generator, steps: Ints, pairs: Ints | None) -> float:
        """Return the share of scales that moved."""
        if self.n_large > self._cap:  # a scan never enters such a state, so it may not leave one
            return 0.0
        moves = steps, pairs, self._notable, self._block
        return local.scan(rng, self.stack, self.scales, self._band, self._cap, *moves)

    def close(self) -> None:
        """Leave the state fit for other kernels."""
        design = self._state.target.design
        design.close(self._state.b)
        self._state.fitted = design.y - self.residual


def _independent(columns: Floats) -> bool:
    gram = columns @ columns.T
    norms = np.sqrt(gram.diagonal())
    return np.linalg.eigvalsh(gram / norms / norms[:, None]).min(initial=1.0) > _SINGULAR
