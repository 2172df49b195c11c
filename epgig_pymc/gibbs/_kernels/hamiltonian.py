"""Hamiltonian moves of the coefficients, under the likelihood itself and given their variances.

The mass is the posterior precision at the rows' average curvature, which warm-up fixes.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.linalg import blas

from epgig_pymc._linalg.roots import triangular_root
from epgig_pymc._utils.types import Floats, Ints
from epgig_pymc.gibbs._kernels.base import Kernel, StepSize, accepts
from epgig_pymc.gibbs._kernels.information import RowAverages
from epgig_pymc.gibbs._target.state import State

_MOST_COLUMNS = 100
_MOST_ELEMENTS = 1 << 22
_ASTRAY = 1e6  # prior sds in one step: a path up an exponential wall would overflow


class _Coordinates(NamedTuple):
    """Some coefficients, over their prior sds."""

    columns: Ints
    sd: Floats
    predict: Callable[[Floats], Floats]
    correlate: Callable[[Floats], Floats]  # the transpose of `predict`
    solve: Callable[[Floats, bool], Floats]  # with a root of the mass, or with its transpose


class _Hamiltonian(Kernel):
    length: ClassVar[float]  # of a path, in posterior sds if the mass is right
    most_steps: ClassVar[int]

    def __init__(self, averages: RowAverages) -> None:
        self._averages, self._size = averages, StepSize(acceptance=0.7, longest=1.0)

    @abstractmethod
    def _coordinates(self, state: State) -> _Coordinates | None:
        """Return what to move. That must not depend on the coefficients."""

    def step(self, state: State, rng: Generator) -> None:
        if (moving := self._coordinates(state)) is None:
            return
        rows, step = state.rows(), abs(self._size.draw(rng))

        def force(z: Floats, fit: Floats) -> Floats:
            return moving.solve(moving.correlate(rows.score(fit)) - z, True)

        def energy(z: Floats, fit: Floats, momentum: Floats) -> float:
            return float(rows.loss(fit) + z @ z + momentum @ momentum) / 2

        z, fit = state.b[moving.columns] / moving.sd, state.fitted
        momentum = rng.standard_normal(len(z))
        log_ratio = energy(z, fit, momentum)
        for i in range(min(math.ceil(self.length / step), self.most_steps)):
            momentum += (step if i else step / 2) * force(z, fit)
            change = step * moving.solve(momentum, False)
            if not np.abs(change).max() < _ASTRAY:
                log_ratio = -math.inf
                break
            z, fit = z + change, fit + moving.predict(change)
        else:
            log_ratio -= energy(z, fit, momentum + step / 2 * force(z, fit))
        if state.tune:
            self._size.adapt(log_ratio)
        if accepts(rng, log_ratio):
            state.b[moving.columns] = moving.sd * z
            state.fitted = fit


class LargeHamiltonian(_Hamiltonian):
    """Move the coefficients that the data constrain, with a full mass matrix.

    Given latents, a row far from the boundary seems far more informative than it is. With rare
    classes or near separation, these coefficients would therefore move in tiny steps.
    """

    length, most_steps = 1.5, 12

    def _coordinates(self, state: State) -> _Coordinates | None:
        target, design, v = state.target, state.target.design, state.prior_variances()
        strength = v * design.squares * target.information
        most = max(8, min(_MOST_COLUMNS, max(_MOST_ELEMENTS, design.n_stored) // len(design.y)))
        columns = np.flatnonzero(strength > 1)
        if not len(columns := columns[np.argsort(strength[columns])[-most:]]):
            return None
        sd = np.sqrt(v[columns])
        Z = design.take(columns) * sd[:, None]
        metric = target.rows().metric(self._averages.fitted, self._averages.curvature)
        root = triangular_root(metric.whiten(Z.T), 1.0)
        return _Coordinates(
            columns, sd, lambda z: z @ Z, lambda r: Z @ r, lambda x, t: blas.dtrsv(root, x, trans=t)
        )


class FullHamiltonian(_Hamiltonian):
    """Move all coefficients, with a diagonal mass. A leapfrog step costs two passes over X."""

    length, most_steps = 3.0, 32
    _information: Floats | None = None
    _operations = 0.0

    @property
    def operations(self) -> float:
        return self._operations

    def _coordinates(self, state: State) -> _Coordinates:
        design, sd = state.target.design, np.sqrt(state.prior_variances())
        if state.tune or self._information is None:
            self._information = design.weighted(self._averages.curvature, design.y).squares
            steps = min(self.length / self._size.size, self.most_steps)
            self._operations = steps * state.target.reweighting_operations
        root = np.sqrt(1 + sd**2 * self._information)
        return _Coordinates(
            np.arange(len(sd)),
            sd,
            lambda z: design.predict(sd * z),
            lambda residual: sd * design.correlate(residual),
            lambda x, _: x / root,
        )
