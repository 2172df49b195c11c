"""What the chains share whose loss is no parabola, and has no noise."""

from __future__ import annotations

import math

import numpy as np

from epgig_pymc._typing import Floats
from epgig_pymc.gibbs._chains.chain import Chain
from epgig_pymc.gibbs._chains.tuning import SCALE, SPARE_TIME, Move, Step, Tuning
from epgig_pymc.gibbs._moves import hamiltonian
from epgig_pymc.gibbs._moves.design import Design
from epgig_pymc.gibbs._moves.target import Target

RARELY = 25  # sweeps per one with all the moves, while a normal approximation serves tall data
_ROWS_FOR_NORMAL = 20  # per column, from which data are tall
RATE = 0.05


class CurvedTuning(Tuning):
    """Adds the settings of the moves on the likelihood itself.

    Attributes
    ----------
    fitted, curvature, score : ndarray
        Each row's averages over the warm-up.
    acceptance : float
        Of whole sweeps under a normal approximation.
    exact_period : int
        Sweeps per one that passes over the rows more than it must.
    """

    def __init__(self, target: Target, sweeps: int | None) -> None:
        super().__init__(target, sweeps)
        self.leapfrog = Step(acceptance=0.7, longest=1.0)
        self.curvature = target.weights / target.weights.mean() * target.information
        self.fitted, self.score = np.zeros((2, len(target.weights)))
        self.turn, self.exact_period, self.acceptance, self._seen = 0, 1, 0.4, 0
        tall = len(target.weights) >= _ROWS_FOR_NORMAL * target.n_columns > 0
        self.is_tall = tall and target.design.has_evidence and self._fixed_cost > SPARE_TIME
        # Near separation, other moves hold the size of the linear predictor almost still.
        self.noncentred.append(Move(np.isin(range(3), target.learned) * SCALE, None))

    @property
    def exact_error(self) -> float:
        """A coefficient's typical standard error under the likelihood itself."""
        return 1 / math.sqrt(self.curvature.sum() * self.mean_square)

    def expands(self, turn: int) -> bool:
        """Tell whether to make a new normal approximation after this sweep of the warm-up."""
        return self.is_tall and turn % RARELY == RARELY - 1

    def observe_normal(self, accepted: bool) -> None:
        """Make every move in every sweep, unless most proposals of the approximation succeed."""
        self.acceptance += RATE * (accepted - self.acceptance)
        self.exact_period = RARELY if self.is_tall and self.acceptance > 0.5 else 1

    def observe_fit(self, target: Target, fitted: Floats) -> None:
        """Average the rows' values."""
        rows, rate = target.rows(), min(0.5, 4 / (self._seen + 1)) if self._seen else 1.0
        self.fitted = self.fitted + rate * (fitted - self.fitted)
        self.curvature = self.curvature + rate * (rows.curvature(fitted) - self.curvature)
        self.score = self.score + rate * (rows.score(fitted) - self.score)
        self._seen += 1


class CurvedChain(Chain):
    """Ends a sweep with moves on the likelihood itself."""

    tuning: CurvedTuning

    def _new_tuning(self, sweeps: int | None) -> CurvedTuning:
        return CurvedTuning(self.target, sweeps)

    def _without_latents(self, fitted: Floats, design: Design, tune: bool) -> tuple[Floats, float]:
        return self._hamiltonian(fitted, tune), self.tuning.exact_error

    def _hamiltonian(self, fitted: Floats, tune: bool) -> Floats:
        """Move the large coefficients along a Hamiltonian path."""
        target, state, tuning = self.target, self.state, self.tuning
        if tune:
            tuning.observe_fit(target, fitted)
        v, step = target.variances(state.log_xi, state.log_m), tuning.leapfrog.draw(self.rng)
        metric = target.rows().metric(tuning.fitted, tuning.curvature)
        b, proposed, log_ratio = hamiltonian.propose(
            self.rng, target, state.b, v, fitted, metric, abs(step)
        )
        if tune and b is not state.b:
            tuning.leapfrog.adapt(log_ratio)
        if not self._accepts(log_ratio):
            return fitted
        state.b = b
        return proposed
