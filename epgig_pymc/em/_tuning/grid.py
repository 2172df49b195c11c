"""From thresholds and concavities to the paper's hyperparameters, and back."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from epgig_pymc._utils.types import Floats
from epgig_pymc.em._engine.descent import entry_weight
from epgig_pymc.em._engine.solver import PRUNED, Solver
from epgig_pymc.em._engine.state import Schedule
from epgig_pymc.special import gig_inverse_mean

ROUGH = 1e-4  # the tolerance of fits that are only scored, or only lead to another
_ROUGH_ERRORS = 0.02  # the same in standard errors, where each digit costs a pass over the rows
_POINTS = 61  # of the grid that selection and the default start follow
_LOG_RANGE = 230.0  # hyperparameters stay within 1e-100 to 1e100
# In units of 1 + 2p / (qn), the factor by which the joint mode understates the noise variance.
_PSI = 0.3, 10.0
# A penalty that only counts: the coefficients of a raw cubic are 1e6 times their joint effect.
_SHARPEST = 1e7
_DECADES, _MOST_SPANS = 4, 3  # that the grid spans at first; deeper than 12 is rounding error


class Line(NamedTuple):
    """Falling thresholds at one concavity, or with one hyperparameter held."""

    thresholds: Floats
    concavities: Floats
    schedule: Schedule


class Grid:
    """The threshold axis of a problem.

    The threshold is the size of ``x'r / n`` at which a coefficient leaves zero. It is a power of
    the E-step weight at zero, or, where that is infinite, of the weight in the prior's tail.

    Among columns of `uneven` information, noise in the well measured ones would pass a threshold
    before a clear effect in another. So a significant column then gets a new start at each point.
    """

    def __init__(self, solver: Solver, uneven: bool = False) -> None:
        self.solver, self.uneven, problem = solver, uneven, solver.problem
        self.mixing = mixing = problem.sparse.mixing
        q, self.n = mixing.q, problem.n
        # The group with the weakest penalty at zero sets the scale.
        self.order = solver.orders.max() if len(solver.orders) else mixing.index - 1 / q
        self.steep = mixing.beta == 0 and self.order <= 1
        self.scaleless = mixing.beta == 0 and mixing.alpha == 0
        gradients, spread = solver.null_gradients, problem.scaling.y_spread
        if self.scaleless:
            self.power, self.unit, needed = 1.0, self.n, gradients
        elif self.steep or q <= 1:
            # Far from zero the penalty of an EP-gamma prior is that of an l_{q/2} norm.
            exponent = q / 2 if self.steep else q
            self.power = 2 - exponent
            self.unit = float(entry_weight(np.array(self.n), self.n, exponent))
            needed = entry_weight(gradients, solver.bound, exponent)
            # Only the bridge is that norm exactly, and only the linear loss is quadratic.
            bent = exponent < 1 and not problem.likelihood.is_quadratic
            if (self.steep and self.order != 0.5) or bent:
                needed = 2 * needed
        else:
            self.power, self.unit = 1.0, 2 * self.n / (q * (PRUNED * spread) ** (q - 1))
            needed = self.unit / self.n * gradients * (solver.curvature / self.n) ** ((q - 1) / 2)
            needed = 1.1 * needed
        self.top = float(self.threshold(needed.max(initial=0.0))) * (1 + 1e-8)
        self.top = max(self.top, 1e-12 * spread)
        # Without exact zeros, the path has to pass from the pruning level to an ordinary ridge.
        self.depth = 10.0**-_DECADES * (PRUNED ** (q - 1) if q > 1 and not self.steep else 1.0)
        self.spans, self.rough = 1, ROUGH
        if not problem.family.is_quadratic:
            self.rough = max(ROUGH, _ROUGH_ERRORS / math.sqrt(max(self.n, 1.0)))

    def deepen(self) -> bool:
        """Extend the grid for selection downwards, and tell whether that was possible."""
        if self.spans == _MOST_SPANS:
            return False
        before = self.line(self.concavities[0], 1.0).thresholds[-1]
        self.spans += 1
        return bool(self.line(self.concavities[0], 1.0).thresholds[-1] < before * (1 - 1e-6))

    def _ratios(self, spans: int) -> Floats:
        """Return the grid's thresholds over the first. Deepening keeps their spacing."""
        extra = round((_POINTS - 1) * (spans - 1) * _DECADES / -math.log10(self.depth))
        return self.depth ** (np.arange(_POINTS + extra) / (_POINTS - 1))

    def weight(self, threshold: Floats) -> Floats:
        """Return the weight that gives this threshold."""
        return self.unit * threshold**self.power

    def threshold(self, weight: Floats) -> Floats:
        """Return the threshold that this weight gives."""
        return (weight / self.unit) ** (1 / self.power)

    @property
    def concavities(self) -> list[float | None]:
        """The concavities to select from, the most concave first; None if there is no choice."""
        if self.mixing.beta is not None or self.mixing.alpha is not None:
            return [None]
        learned = self.solver.problem.known_variance is None
        factor = 2 * self.solver.sample.power / self.n if learned else 1.0
        return [1 / (factor * psi) for psi in _PSI]

    @property
    def sharpest(self) -> float | None:
        """A concavity at which huge coefficients cost little; None if there is no choice."""
        return self.concavities[0] and _SHARPEST

    def line(
        self, concavity: float | None, tol: float, points: int = _POINTS, depth: float | None = None
    ) -> Line:
        """Return `points` thresholds from the empty model down to the fraction `depth`.

        Without `depth` this is the grid for selection. Its first threshold is raised, so that
        the empty model is empty in the folds too.
        """
        beta, alpha = self.mixing.beta, self.mixing.alpha
        held = bool(beta) != bool(alpha) and None in (beta, alpha)
        bottom, ceiling = 0.0, math.inf
        if held:  # one scale alone may not reach every threshold
            ends = self.threshold(self._held_weight(np.array([-_LOG_RANGE, _LOG_RANGE])))
            bottom, ceiling = ends[0] * (1 + 1e-6), ends[1] * (1 - 1e-6)
        top = max(min(self.top, ceiling), bottom)
        ratios = self._ratios(self.spans)
        points = points if depth else len(ratios)
        bottom = max(bottom, top * (depth or ratios[-1]))
        thresholds = top * (bottom / top) ** np.linspace(0, 1, points if bottom < top else 1)
        if depth is None and bottom < top:
            raised = [2.0] + [1.5] * self.uneven  # at the second, only new starts let columns in
            thresholds = np.append(np.minimum(top * np.array(raised), ceiling), thresholds[1:])
        weights = self.weight(thresholds)
        if held:
            return self._line(thresholds, *self._held_scales(self._invert(weights)), tol)
        psi = 1 / concavity if concavity else math.sqrt((beta or 0.0) * (alpha or 0.0))
        return self._line(thresholds, *self._scales(weights, psi, beta == 0), tol)

    def approach(self, beta: float, alpha: float, tol: float) -> Line:
        """Return the path from the empty model to these hyperparameters, at their concavity."""
        if self.scaleless:
            return self._line(np.array([math.inf]), np.zeros(1), np.zeros(1), tol)
        if self.steep:
            weight = 2 * np.sqrt(alpha * self.solver.empty.modes.variance[0])
        else:
            weight = gig_inverse_mean(self.order, beta, alpha)
        target = self.threshold(weight)
        thresholds = self.top * self._ratios(_MOST_SPANS)
        thresholds = thresholds[thresholds > target * (1 + 1e-6)]
        psi = math.sqrt(beta) * math.sqrt(alpha)
        betas, alphas = self._scales(self.weight(thresholds), psi, beta == 0)
        return self._line(
            np.append(thresholds, target), np.append(betas, beta), np.append(alphas, alpha), tol
        )

    def _scales(self, weights: Floats, psi: float, no_beta: bool) -> tuple[Floats, Floats]:
        zeros = np.zeros_like(weights)
        if self.scaleless:
            return zeros, zeros
        if self.steep:
            return zeros, (weights / 2) ** 2 / self.solver.empty.modes.variance[0]
        if no_beta:
            return zeros, weights / gig_inverse_mean(self.order, 0.0, 1.0)
        beta = gig_inverse_mean(self.order, 1.0, psi**2) / weights
        return beta, psi**2 / beta

    def _held_scales(self, x: Floats) -> tuple[Floats, Floats]:
        """Return `beta` and `alpha` with the open one at `x`, along which the weight rises."""
        if self.mixing.beta is None:
            return np.exp(-x), np.full_like(x, self.mixing.alpha)
        return np.full_like(x, self.mixing.beta), np.exp(x)

    def _held_weight(self, x: Floats) -> Floats:
        return gig_inverse_mean(self.order, *self._held_scales(x))

    def _invert(self, weights: Floats) -> Floats:
        x, width = np.zeros_like(weights), _LOG_RANGE
        for _ in range(45):
            width /= 2
            x += np.where(self._held_weight(x) < weights, width, -width)
        return x

    def _line(self, thresholds: Floats, beta: Floats, alpha: Floats, tol: float) -> Line:
        entry, evidence = np.full((2, len(thresholds)), math.inf)
        if self.scaleless or (self.mixing.q > 1 and self.mixing.beta != 0):
            entry = self.n * thresholds
        elif self.solver.sample.pole:
            evidence[:] = self.chance
        elif self.mixing.beta == 0 and (self.solver.orders <= 1).any():
            entry[:] = 0.0
        elif self.uneven:  # but not at the grid's first threshold: the rules need the empty model
            evidence[thresholds < 1.75 * self.top] = self.significant
        with np.errstate(divide="ignore"):
            concavities = 1 / (np.sqrt(beta) * np.sqrt(alpha))
        tols = np.full(len(thresholds), tol)
        return Line(thresholds, concavities, Schedule(beta, alpha, entry, evidence, tols))

    @property
    def chance(self) -> float:
        """The largest squared z-score that columns of pure noise are likely to reach."""
        return 2 * math.log(max(2, len(self.solver.problem.penalized)))

    @property
    def significant(self) -> float:
        """A squared z-score that also pays the BIC's price."""
        return self.chance + math.log(max(self.n, 1.0))
