"""The chain for a likelihood that no latents make normal.

Warm-up fits a parabola to the loss. A move that is reversible under the parabola is a Metropolis
proposal for the true posterior, and the ratio of the two likelihoods alone decides. Where they
differ much, a sweep is offered in pieces.
"""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np

from epgig_pymc._typing import Floats, Ints
from epgig_pymc.gibbs._chains.chain import Take
from epgig_pymc.gibbs._chains.curved import RARELY, CurvedChain, CurvedTuning
from epgig_pymc.gibbs._chains.tuning import Move
from epgig_pymc.gibbs._moves.design import Design
from epgig_pymc.gibbs._moves.target import Target

_EARLY = 40  # sweeps that each get a new parabola, and take any move that fits far better
_FAR_BETTER = 20.0  # in deviance
_WHOLE = 0.05, 0.85  # the least and largest share of sweeps that are offered whole
_ACCEPTANCE, _MOST_PIECES = 0.6, 64


class CorrectedTuning(CurvedTuning):
    """Adds the parabola's `point`, and the number of `pieces` of a sweep that is not `whole`."""

    def __init__(self, target: Target, sweeps: int | None) -> None:
        super().__init__(target, sweeps)
        self.point: tuple[Floats, Floats, Floats] | None = None
        self.pieces, self.whole, self._offers = 4.0, True, 0

    @property
    def share_whole(self) -> float:
        """Only a whole sweep integrates out the large coefficients."""
        return min(max(2 * self.acceptance - 0.2, _WHOLE[0]), _WHOLE[1])

    def band(self, squared_errors: Floats, count: int) -> Floats:
        """Return none for a sweep in pieces, each of which would redraw all that is in it."""
        band = super().band(squared_errors, count)
        return band if self.whole else np.full_like(band, math.inf)

    def noncentred_at(self, count: int) -> list[Move]:
        """Return the moves for this sweep."""
        return [] if count % self.exact_period else super().noncentred_at(count)

    def observe_pieces(self, share: float) -> None:
        """Learn from the share of a sweep's pieces that were accepted."""
        if self.whole:
            return self.observe_normal(bool(share))
        self._offers += 1
        change = math.exp((_ACCEPTANCE - share) * 2 / math.sqrt(self._offers))
        self.pieces = min(max(self.pieces * change, 1.0), _MOST_PIECES)
        return None


class CorrectedChain(CurvedChain):
    """Its sweep is that of the normal linear model, with each move under it corrected."""

    tuning: CorrectedTuning
    _parabola: tuple[Any, Design] | None = None  # a point, and the design that it gives
    _tune = False

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_parabola": None}  # it is as large as X

    def sweep(self, tune: bool) -> tuple[float, int]:
        """Update everything once."""
        tuning, self._tune = self.tuning, tune
        self.target = self.target.at(self.state.log_shape, 1.0)
        if tuning.point is None:
            tuning.observe_fit(self.target, self._fitted())
        if tuning.point is None or (tune and (tuning.turn < _EARLY or tuning.turn % RARELY == 0)):
            tuning.point = tuning.fitted, tuning.curvature, tuning.score
        tuning.whole = self.rng.random() < tuning.share_whole
        statistics = super().sweep(tune)
        self._update_shape(tune)
        tuning.turn += 1
        return statistics

    def _new_tuning(self, sweeps: int | None) -> CorrectedTuning:
        return CorrectedTuning(self.target, sweeps)

    def _working_design(self) -> Design:
        point: Any = self.tuning.point
        if self._parabola is None or self._parabola[0] is not point:
            self._parabola = point, self.target.parabola(*point)
        self._fitted()  # while the coefficients are still in the model's own coordinates
        return self._parabola[1]

    def _hamiltonian(self, fitted: Floats, tune: bool) -> Floats:
        if self.count % self.tuning.exact_period == 0:
            return super()._hamiltonian(fitted, tune)
        if tune:
            self.tuning.observe_fit(self.target, fitted)
        return fitted

    def _corrects(self, before: tuple[float, float], after: tuple[float, float]) -> bool:
        """Decide between two pairs of the true loss and the parabola's."""
        rise = after[0] - before[0]
        if self._tune and self.tuning.turn < _EARLY and rise < -_FAR_BETTER:
            return True
        return self._accepts((after[1] - before[1] - rise) / 2)

    def _take_steps(self, take: Take, steps: Ints, pairs: Ints | None, *context: Any) -> float:
        design, stack, scales = context
        assert self.known_fit is not None
        (b, fitted), rows, exact = self.known_fit, self._rows, self.target.design
        residual, taken, moved = stack.residual[: len(design.y)], [], 0.0
        losses = rows.loss(fitted), residual @ residual
        changing = stack.b, stack.residual, scales.log_xi, scales.log_m, scales.v
        for piece in self._pieces(steps, pairs):
            saved = [values.copy() for values in changing]
            share, new = take(*piece), stack.b.copy()
            design.close(new)
            if 2 * len(which := np.flatnonzero(new != b)) > len(b):
                proposed = exact.predict(new)
            else:
                proposed = fitted + exact.predict((new - b)[which], which)
            after = rows.loss(proposed), residual @ residual
            taken.append(self._corrects(losses, after))
            if taken[-1]:
                b, fitted, losses, moved = new, proposed, after, moved + share
            else:
                for values, old in zip(changing, saved, strict=True):
                    values[:] = old
        self.known_fit = b, fitted
        if self._tune:
            self.tuning.observe_pieces(float(np.mean(taken)))
        return moved

    def _pieces(self, steps: Ints, pairs: Ints | None) -> list[tuple[Ints, Ints | None]]:
        """Return runs of steps and of swaps. Each is as likely as its reverse, so is reversible."""
        steps = np.roll(steps, self.rng.integers(len(steps)), axis=0)
        steps = np.ascontiguousarray(steps[:: self.rng.choice((-1, 1))])
        count = 1 if self.tuning.whole else min(round(self.tuning.pieces), len(steps))
        pieces: list[Any] = [(part, None) for part in np.array_split(steps, count)]
        if pairs is not None and len(pairs):
            parts = np.array_split(pairs, min(1 + count // 4, len(pairs)))
            pieces += [(steps[:0], part) for part in parts]
        return pieces

    def _update_jointly(self, design: Design, moves: list[Move], error: float, tune: bool) -> None:
        def losses(b: Floats, fitted: Floats) -> tuple[float, float]:
            residual = design.y - design.predict(b)
            return self._rows.loss(fitted), float(residual @ residual)

        old, before = copy.copy(self.state), losses(self.state.b, self._fitted())
        super()._update_jointly(design, moves[:: self.rng.choice((-1, 1))], error, tune)
        fitted = self.target.design.predict(self.state.b)
        if self._corrects(before, losses(self.state.b, fitted)):
            self.known_fit = self.state.b.copy(), fitted
        else:
            vars(self.state).update(vars(old))
