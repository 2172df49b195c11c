"""Proposals from a Laplace approximation, for data with far more rows than columns."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from epgig_pymc._utils.types import Floats
from epgig_pymc.gibbs._kernels.base import Cycle, Kernel, accepts, averaging_rate
from epgig_pymc.gibbs._kernels.joint import JointDraw
from epgig_pymc.gibbs._kernels.local import LocalScales
from epgig_pymc.gibbs._target.density import TargetDensity
from epgig_pymc.gibbs._target.design import WorkingDesign
from epgig_pymc.gibbs._target.operations import NEGLIGIBLE
from epgig_pymc.gibbs._target.state import State

_ROWS_PER_COLUMN = 20
_RARELY = 25  # sweeps per new approximation in warm-up, and per turn of the kernels that it spares


class LaplaceProposals(Cycle):
    """Propose a reversible sweep under the approximation, at the cost of one pass over the rows.

    If most are accepted, the dearer `kernels` run rarely. Otherwise they run in every sweep.
    """

    def __init__(self, target: TargetDensity, kernels: list[Kernel]) -> None:
        super().__init__(kernels)
        self.period, self._count = 1, 0
        self.local = LocalScales(target)
        self.joint = JointDraw(target)
        self._design: WorkingDesign | None = None  # it has a row per column, so is small
        self._mean, self._acceptance = np.zeros(target.n_columns), 0.4
        self._own = target.design.operations

    @staticmethod
    def suits(target: TargetDensity) -> bool:
        """Tell whether X is dense, and so tall that passes over its rows are dear."""
        tall = len(target.weights) >= _ROWS_PER_COLUMN * target.n_columns
        return tall and target.design.is_dense and target.reweighting_operations > NEGLIGIBLE

    @property
    def operations(self) -> float:
        return super().operations / self.period + self.local.operations + self._own

    def expand_at(self, state: State, fitted: Floats) -> None:
        """Approximate the likelihood at this fit."""
        rows = state.rows()
        self._design = state.target.quadratic(fitted, rows.curvature(fitted), rows.score(fitted))

    def step(self, state: State, rng: Generator) -> None:
        if self._count % self.period == 0:
            super().step(state, rng)
        self._count += 1
        if state.tune:
            self._mean += averaging_rate(self._count) * (state.b - self._mean)
            if self._count % _RARELY == 0:
                self.expand_at(state, state.target.design.predict(self._mean))
        if self._design is None:
            return
        accepted = self._propose(state, rng, self._design)
        if state.tune:
            self._acceptance += 0.05 * (accepted - self._acceptance)
            self.period = _RARELY if self._acceptance > 0.5 else 1

    def _propose(self, state: State, rng: Generator, design: WorkingDesign) -> bool:
        new, steps = state.under(design), state.target.steps
        local, loss = self.local, state.rows().loss
        before = loss(state.fitted) - new.rows().loss(new.fitted)
        # A palindrome of reversible moves is reversible, so the likelihoods alone decide.
        collapse = local.prepare(new)
        local.scan(new, rng, steps, local.draw_pairs(new, rng), collapse)
        self.joint.draw(new, rng)
        local.scan(new, rng, steps[:0], local.draw_pairs(new, rng), collapse)
        local.scan(new, rng, steps[::-1].copy(), None, collapse)
        state.moved, state.collapsed = new.moved, new.collapsed
        fitted = state.target.design.predict(new.b)
        if accepted := accepts(rng, (before - loss(fitted) + new.rows().loss(new.fitted)) / 2):
            state.accept(new)
            state.fitted = fitted
        return accepted
