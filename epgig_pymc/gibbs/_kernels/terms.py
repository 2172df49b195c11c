"""Moves of a Gaussian term, and of the coefficients together with it.

Given the effects, a feature that is constant within clusters could hardly move, and neither could
a small sd. So both move with one term integrated out, or as good as that, term after term.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import combinations

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from epgig_pymc._leastsquares.newton import Rows
from epgig_pymc._linalg.metric import Metric
from epgig_pymc._utils.types import Floats
from epgig_pymc.gibbs._kernels.base import Cycle, Kernel, StepSize, accepts
from epgig_pymc.gibbs._kernels.information import RowAverages
from epgig_pymc.gibbs._loops import hyper
from epgig_pymc.gibbs._loops.hyper import VARIANCE
from epgig_pymc.gibbs._target.collapsed import Decomposition, Sheared
from epgig_pymc.gibbs._target.density import TargetDensity
from epgig_pymc.gibbs._target.state import State
from epgig_pymc.likelihoods.augmentation import Augmentation

_REACH = 30.0  # of a log ratio, far beyond its prior
_WINDOW = 4.0
_RENEWAL = 1.5  # the growth of the warm-up from one normal model to the next
_MOST_STEPS = 12


class CollapsedTerm(Cycle):
    """Integrate term `k` out of a normal model, move its sd, run `kernels`, and draw it again."""

    def __init__(self, k: int, target: TargetDensity, kernels: list[Kernel]) -> None:
        super().__init__(kernels)
        self._k, self._own = k, 3.0 * target.design.n_stored

    @property
    def operations(self) -> float:
        return super().operations + self._own

    def step(self, state: State, rng: Generator) -> None:
        target, k, (likelihood, y, weights, offset) = state.target, self._k, state.rows()
        if not isinstance(likelihood, Augmentation):
            frame, white = target.decompositions[k], y - offset + state.parts[k]
        else:
            precisions, y = likelihood.working(rng, y, weights, state.fitted + offset)
            frame = target.decompose(k, Metric(precisions))
            white = frame.metric.whiten(y - offset + state.parts[k])
        # The other terms' priors have the noise variance too, and so count as observations.
        count, squares = state.effects_statistics(k)
        response, fitted = frame.response(white, squares), state.b @ frame.Xt
        self._move_ratio(state, rng, frame, (response - fitted) ** 2, target.n + count)
        ratio = math.exp(state.log_ratios[k])
        inner = state.under(design := frame.design(ratio, response))
        inner.target.n = target.n + count
        if design.root is not None:
            inner.fitted = design.root * fitted
        super().step(inner, rng)
        state.accept(inner)
        fitted = state.b @ frame.Xt if design.root is None else inner.fitted / design.root
        gain, sd = frame.posterior(ratio)
        noise = math.sqrt(state.variance) * rng.standard_normal(len(sd))
        u = gain * (response - fitted)[: len(sd)] + sd * noise
        state.set_effects(k, frame.rotation @ u, frame.Z @ u)

    def _move_ratio(
        self, state: State, rng: Generator, frame: Decomposition, squares: Floats, n: float
    ) -> None:
        """Slice sample it, with a learned noise shifting to keep the rows' mean log variance."""
        target, theta, size = state.target, state.theta.copy(), len(frame.sizes)
        between, within = squares[:size], squares[size:].sum()
        follows = (target.known_variance is None) / n
        start = np.log1p(math.exp(2 * state.log_ratios[self._k]) * frame.squares).sum()

        def density(log_ratio: float) -> float:
            spreads = 1 + math.exp(2 * log_ratio) * frame.squares
            volume = np.log(spreads).sum()
            theta[VARIANCE] = state.theta[VARIANCE] - follows * (volume - start)
            misfit = ((between / spreads).sum() + within) * math.exp(-theta[VARIANCE])
            total = target.terms.log_prior(log_ratio) - (volume + misfit + n * theta[VARIANCE]) / 2
            return total + (hyper.log_prior(target.hyper, theta, state.log_xi) if follows else 0.0)

        state.log_ratios[self._k] = _slice(rng, density, state.log_ratios[self._k])
        state.theta = theta


def _slice(rng: Generator, density: Callable[[float], float], start: float) -> float:
    """Return the next value, at which `density` was last called."""
    level = density(start) - rng.standard_exponential()
    low = start - _WINDOW * rng.random()
    high = low + _WINDOW
    for _ in range(100):  # by then the window has shrunk to the start
        value = rng.uniform(low, high)
        if abs(value) < _REACH and density(value) >= level:
            return value
        low, high = (value, high) if value < start else (low, value)
    density(start)
    return start


class WhitenedTerm(Cycle):
    """Move term `k` in the coordinates of a normal model, under the likelihood itself.

    These are the effects' standardised distances from their means under that model, which warm-up
    fixes. They move by a Hamiltonian path; then the sd moves, and `kernels` run, while they stay.
    Those run once per `period`.
    """

    def __init__(
        self, k: int, averages: RowAverages, kernels: list[Kernel], period: int = 1
    ) -> None:
        super().__init__(kernels)
        self._period, self._count = period, 0
        self._k, self._averages, self._due = k, averages, 0.0
        self._turn, self._stride = StepSize(acceptance=0.7, longest=1.0), StepSize()

    def expand_at(self, state: State, fitted: Floats, curvature: Floats, score: Floats) -> None:
        """Take the normal model with this curvature and score at this whole linear predictor."""
        target = state.target
        spread = sparse.issparse(target.matrices[self._k])
        metric = target.rows().metric(fitted, target.floored(curvature), spread)
        self._frame = target.decompose(self._k, metric)
        self._response = metric.whiten(fitted) + metric.residual(score)
        self._due = _RENEWAL * self._averages.count

    def step(self, state: State, rng: Generator) -> None:
        averages, k = self._averages, self._k
        if not self._due or (state.tune and averages.count > self._due):
            self.expand_at(state, averages.fitted, averages.curvature, averages.score)
        frame, rows = self._frame, state.rows(-state.parts[k])
        white = self._response - frame.metric.whiten(state.rest - state.parts[k])
        residuals = frame.basis_T @ (white - frame.metric.whiten(state.fitted))
        gain, sd = frame.posterior(math.exp(state.log_ratios[k]))
        z = (frame.rotation_T @ state.effects[k] - gain * residuals) / sd
        own = rows._replace(offset=rows.offset + state.fitted)
        u = self._move_ratio(state, rng, own, residuals, self._path(state, rng, own, residuals, z))
        self._count += 1
        if self.kernels and self._count % self._period == 0:
            ratio, inner = math.exp(state.log_ratios[k]), state.copy()
            sheared = Sheared(rows, frame, ratio, u, state.fitted)
            inner.target = state.target.sheared(sheared, frame.design(ratio, frame.response(white)))
            super().step(inner, rng)
            state.accept(inner)
            u = sheared.effects(state.fitted)
        state.set_effects(k, frame.rotation @ u, frame.Z @ u)

    def _path(self, state: State, rng: Generator, rows: Rows, t: Floats, z: Floats) -> Floats:
        """Follow the normal model exactly, with kicks by what it misses (Shahbaba et al. 2014)."""
        frame, ratio = self._frame, math.exp(state.log_ratios[self._k])
        (gain, sd), step = frame.posterior(ratio), abs(self._turn.draw(rng))

        def energy(z: Floats, momentum: Floats) -> float:
            u = gain * t + sd * z
            return float(rows.loss(frame.Z @ u) + u @ u / ratio**2 + momentum @ momentum) / 2

        def force(z: Floats) -> Floats:
            u = gain * t + sd * z
            return sd * (frame.Z_T @ rows.score(frame.Z @ u) - u / ratio**2) + z

        new, momentum = z, rng.standard_normal(len(z))
        log_ratio, cos, sin = energy(z, momentum), math.cos(step), math.sin(step)
        for i in range(min(round(math.pi / 2 / step), _MOST_STEPS)):
            momentum = momentum + (step if i else step / 2) * force(new)
            new, momentum = cos * new + sin * momentum, cos * momentum - sin * new
            if not np.abs(new).max() < 1e6:  # up an exponential wall, it would overflow
                log_ratio = -math.inf
                break
        else:
            log_ratio -= energy(new, momentum + step / 2 * force(new))
        if state.tune:
            self._turn.adapt(log_ratio)
        return new if accepts(rng, log_ratio) else z

    def _move_ratio(self, state: State, rng: Generator, rows: Rows, t: Floats, z: Floats) -> Floats:
        """Make Metropolis steps of the log ratio, and return the effects."""
        frame, k = self._frame, self._k

        def density(log_ratio: float) -> tuple[float, Floats]:
            gain, sd = frame.posterior(ratio := math.exp(log_ratio))
            u = gain * t + sd * z
            total = state.target.terms.log_prior(log_ratio) + np.log(sd / ratio).sum()
            return total - (rows.loss(frame.Z @ u) + u @ u / ratio**2) / 2, u

        current, u = density(state.log_ratios[k])
        for _ in range(3):
            value = state.log_ratios[k] + self._stride.draw(rng)
            proposed, new = density(value) if abs(value) < _REACH else (-math.inf, u)
            if state.tune:
                self._stride.adapt(proposed - current)
            if accepts(rng, proposed - current):
                state.log_ratios[k], current, u = value, proposed, new
        return u


def sheared_error(state: State) -> float:
    """Return the `StandardError` for the kernels of a `WhitenedTerm`."""
    return 1 / math.sqrt(state.target.surrogate.squares[: max(1, state.target.n_penalized)].mean())


class ShiftLevels(Kernel):
    """Add to one grouping's effects what is taken from another's, wherever no row can tell.

    For nested groupings that is within each outer level, and for crossed ones over all levels.
    """

    def __init__(self, target: TargetDensity) -> None:
        self.pairs = []
        for k, m in combinations(target.intercept_terms, 2):
            shared = target.matrices[k].T @ target.matrices[m]
            graph = sparse.block_array([[None, shared], [shared.T, None]])
            count, labels = connected_components(graph, directed=False)
            self.pairs.append((k, m, count, np.split(labels, [shared.shape[0]])))

    def step(self, state: State, rng: Generator) -> None:
        for k, m, count, labels in self.pairs:
            sides = list(zip((k, m), labels, (1, -1), strict=True))
            precision, total = np.zeros((2, count))
            for term, part, sign in sides:
                weight = math.exp(-2 * state.log_ratios[term]) / state.variance
                precision += weight * np.bincount(part, minlength=count)
                total -= sign * weight * np.bincount(part, state.effects[term], count)
            shifts = (total + np.sqrt(precision) * rng.standard_normal(count)) / precision
            for term, part, sign in sides:
                state.set_effects(term, state.effects[term] + sign * shifts[part])
