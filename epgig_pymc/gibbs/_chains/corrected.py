"""The chain for a likelihood that no latents make normal.

Warm-up fits a parabola to the loss. A move that is reversible under the parabola is a Metropolis
proposal for the true posterior, and the ratio of the two likelihoods alone decides. Where they
differ much, a sweep is offered in pieces.

No parabola is close where classes are nearly separated. There the family's `duels` take its place,
more often the smaller the loss. The ratio accounts for that choice.
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from epgig_pymc._typing import Floats, Ints
from epgig_pymc.gibbs._chains.chain import Take
from epgig_pymc.gibbs._chains.curved import RARELY, RATE, CurvedChain, CurvedTuning
from epgig_pymc.gibbs._chains.tuning import Move
from epgig_pymc.gibbs._moves import local
from epgig_pymc.gibbs._moves.design import Design
from epgig_pymc.gibbs._moves.target import Target

_EARLY = 40  # sweeps that each get a new parabola, and take any move that fits far better
_FAR_BETTER = 20.0  # in deviance
_WHOLE = 0.05, 0.85  # the least and largest share of sweeps that are offered whole
_ACCEPTANCE, _MOST_PIECES = 0.7, 64
_MOST_DUELS = 0.98
_UNSEEN, _MANY_UNSEEN = 0.1, 0.25  # a prior sd in standard errors, and a share of the groups


@dataclass
class Offers:
    """How sweeps under one approximation are offered: `whole`, or in so many `pieces`."""

    acceptance: float = 0.4  # of whole ones
    pieces: float = 4.0
    whole: bool = True
    count: int = 0

    def draw(self, rng: Generator, collapses: bool) -> None:
        """Choose for the next sweep. Only a whole one `collapses` the large coefficients."""
        share = 2 * self.acceptance - 0.2 if collapses else self.acceptance**3
        self.whole = rng.random() < min(max(share, _WHOLE[0]), _WHOLE[1])

    def observe(self, share: float) -> None:
        """Learn from the share of a sweep's pieces that were accepted."""
        if self.whole:
            self.acceptance += RATE * (share - self.acceptance)
            return
        self.count += 1
        change = math.exp((_ACCEPTANCE - share) * 2 / math.sqrt(self.count))
        self.pieces = min(max(self.pieces * change, 1.0), _MOST_PIECES)


@dataclass
class Rivals:
    """The duels of one response, if its family has any, and their design once it is needed."""

    y: Any
    duels: Any
    design: Design | None = None


class CorrectedTuning(CurvedTuning):
    """Adds the parabola's `point`, and whether this sweep is `duelling` instead."""

    patience = 1.6  # for the sweeps that are rejected

    def __init__(self, target: Target, sweeps: int | None) -> None:
        super().__init__(target, sweeps)
        self.point: tuple[Floats, Floats, Floats] | None = None
        self.duelling, self._offers = False, (Offers(), Offers())

    @property
    def offers(self) -> Offers:
        """Those of this sweep."""
        return self._offers[self.duelling]

    def band(self, squared_errors: Floats, count: int) -> Floats:
        """Return none for a sweep in pieces, each of which would redraw all that is in it."""
        band = super().band(squared_errors, count)
        return band if self.offers.whole else np.full_like(band, math.inf)

    def noncentred_at(self, count: int) -> list[Move]:
        """Return the moves for this sweep."""
        return [] if count % self.exact_period else super().noncentred_at(count)

    def observe_pieces(self, share: float) -> None:
        """Learn from the share of a sweep's pieces that were accepted."""
        self.offers.observe(share)
        if self.offers.whole and not self.duelling:
            self.observe_normal(bool(share))


class CorrectedChain(CurvedChain):
    """Its sweep is that of the normal linear model, with each move under it corrected."""

    tuning: CorrectedTuning
    _parabola: tuple[Any, Design] | None = None  # a point, and the design that it gives
    _rivals: Rivals | None = None
    _tune = False

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_parabola": None, "_rivals": None}  # each is as large as X

    def sweep(self, tune: bool) -> tuple[float, int]:
        """Update everything once."""
        tuning, self._tune = self.tuning, tune
        self.target = self.target.at(self.state.log_shape, 1.0)
        if tuning.point is None:
            tuning.observe_fit(self.target, self._fitted())
        if tuning.point is None or (tune and (tuning.turn < _EARLY or tuning.turn % RARELY == 0)):
            tuning.point = tuning.fitted, tuning.curvature, tuning.score
        statistics = super().sweep(tune)
        if self.target.n_penalized:
            self._refresh()
        self._update_shape(tune)
        tuning.turn += 1
        return statistics

    def _refresh(self) -> None:
        """Offer new values to the columns that the data cannot see.

        In a sweep they share the fate of the few that it sees, and so would stick with those.
        """
        target, old, fitted = self.target, self.state, self._fitted()
        self.state = new = replace(
            old, log_xi=old.log_xi.copy(), log_m=old.log_m.copy(), b=old.b.copy()
        )
        floor = target.ceiling(_UNSEEN * self.tuning.exact_error)
        count = local.refresh(self.rng, self._scales(), new.b, floor)
        loss, known = self._rows.loss, self.known_fit
        if count <= _MANY_UNSEEN * len(new.log_xi) or not self._accepts(
            (loss(fitted) - loss(self._fitted())) / 2
        ):
            self.state, self.known_fit = old, known

    def _new_tuning(self, sweeps: int | None) -> CorrectedTuning:
        return CorrectedTuning(self.target, sweeps)

    def _working_design(self) -> Design:
        tuning, target, rows = self.tuning, self.target, self._rows
        fitted = self._fitted()  # while the coefficients are still in the model's own coordinates
        if self._rivals is None or self._rivals.y is not rows.y:
            self._rivals = Rivals(rows.y, rows.likelihood.duels(rows.y, rows.weights))
        rivals, duels = self._rivals, self._rivals.duels
        tuning.duelling = bool(duels and self.rng.random() < self._duel_chance(rows.loss(fitted)))
        tuning.offers.draw(self.rng, tuning.collapse_period > 0)
        if duels and tuning.duelling:
            design = rivals.design = rivals.design or target.design.contrasted(duels.metric)
            offset = duels.metric.contrast(rows.offset)
            linear = duels.metric.contrast(fitted) + offset
            weights, response = duels.likelihood.working(self.rng, duels.y, duels.weights, linear)
            return design.weighted(weights, response - offset)
        point: Any = tuning.point
        if self._parabola is None or self._parabola[0] is not point:
            self._parabola = point, target.parabola(*point)
        return self._parabola[1]

    @property
    def _duels(self) -> Any:
        return self._rivals and self._rivals.duels

    def _duel_chance(self, loss: float) -> float:
        return _MOST_DUELS / (1 + min(loss / self._duels.reach, 1e9) ** 4)

    def _losses(self, fitted: Floats, residual: Floats) -> tuple[float, float]:
        """Return the true loss, and that under which this sweep's moves are reversible."""
        loss, assumed = self._rows.loss(fitted), float(residual @ residual)
        if not (duels := self._duels):
            return loss, assumed
        chance = self._duel_chance(loss)
        if not self.tuning.duelling:
            return loss, assumed + 2 * math.log1p(-chance)
        linear = duels.metric.contrast(fitted + self._rows.offset)
        return loss, duels.likelihood.loss(duels.y, duels.weights, linear) + 2 * math.log(chance)

    def _hamiltonian(self, fitted: Floats, tune: bool) -> Floats:
        if self.count % self.tuning.exact_period == 0:
            return super()._hamiltonian(fitted, tune)
        if tune:
            self.tuning.observe_fit(self.target, fitted)
        return fitted

    def _corrects(self, before: tuple[float, float], after: tuple[float, float]) -> bool:
        """Decide between two pairs of the true loss and the assumed one."""
        rise = after[0] - before[0]
        if self._tune and self.tuning.turn < _EARLY and rise < -_FAR_BETTER:
            return True
        return self._accepts((after[1] - before[1] - rise) / 2)

    def _take_steps(self, take: Take, steps: Ints, pairs: Ints | None, *context: Any) -> float:
        design, stack, scales = context
        assert self.known_fit is not None
        (b, fitted), exact = self.known_fit, self.target.design
        residual, taken, moved = stack.residual[: len(design.y)], [], 0.0
        losses = self._losses(fitted, residual)
        changing = stack.b, stack.residual, scales.log_xi, scales.log_m, scales.v
        for piece in self._pieces(steps, pairs):
            saved = [values.copy() for values in changing]
            share, new = take(*piece), stack.b.copy()
            design.close(new)
            if 2 * len(which := np.flatnonzero(new != b)) > len(b):
                proposed = exact.predict(new)
            else:
                proposed = fitted + exact.predict((new - b)[which], which)
            after = self._losses(proposed, residual)
            taken.append(self._corrects(losses, after))
            if taken[-1]:
                b, fitted, losses = new, proposed, after
                moved += share * len(piece[0]) / len(steps)
            else:
                for values, old in zip(changing, saved, strict=True):
                    values[:] = old
        self.known_fit = b, fitted
        if self._tune:
            self.tuning.observe_pieces(float(np.mean(taken)))
        return moved

    def _keep_fit(self, design: Design, residual: Floats) -> None:
        """Keep the exact fit that `_take_steps` has left."""

    def _pieces(self, steps: Ints, pairs: Ints | None) -> list[tuple[Ints, Ints | None]]:
        """Return runs of steps and of swaps. Each is as likely as its reverse, so is reversible."""
        steps = np.roll(steps, self.rng.integers(len(steps)), axis=0)
        steps = np.ascontiguousarray(steps[:: self.rng.choice((-1, 1))])
        count = 1 if self.tuning.offers.whole else min(round(self.tuning.offers.pieces), len(steps))
        pieces: list[Any] = [(part, None) for part in np.array_split(steps, count)]
        if pairs is not None and len(pairs):
            parts = np.array_split(pairs, min(1 + count // 4, len(pairs)))
            pieces += [(steps[:0], part) for part in parts]
        return pieces

    def _update_jointly(self, design: Design, moves: list[Move], error: float, tune: bool) -> None:
        def losses(b: Floats, fitted: Floats) -> tuple[float, float]:
            return self._losses(fitted, design.y - design.predict(b))

        old, before = copy.copy(self.state), losses(self.state.b, self._fitted())
        super()._update_jointly(design, moves[:: self.rng.choice((-1, 1))], error, tune)
        fitted = self.target.design.predict(self.state.b)
        if self._corrects(before, losses(self.state.b, fitted)):
            self.known_fit = self.state.b.copy(), fitted
        else:
            vars(self.state).update(vars(old))
