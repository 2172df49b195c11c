"""Moves under a normal linear model, as proposals for a likelihood that no latents make normal.

A move that is reversible under a surrogate likelihood is a Metropolis proposal for the posterior,
and the ratio of the two likelihoods alone decides (Liu 2001, section 9.4). The usual surrogate is a
quadratic approximation of the loss. None is close where classes are nearly separated. There the
family's one-vs-each bound takes its place, more often the smaller the loss.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from epgig_pymc._utils.types import Floats, Ints
from epgig_pymc.gibbs._kernels.base import Kernel, accepts
from epgig_pymc.gibbs._kernels.information import RowAverages
from epgig_pymc.gibbs._kernels.joint import JointDraw
from epgig_pymc.gibbs._kernels.local import LocalScales, Scan
from epgig_pymc.gibbs._target.density import TargetDensity
from epgig_pymc.gibbs._target.design import WorkingDesign
from epgig_pymc.gibbs._target.operations import INTERPRETED
from epgig_pymc.gibbs._target.state import State

_EARLY = 40  # steps that each get a new approximation, and take any move that fits far better
_RENEWAL = 25  # later steps of the warm-up per new approximation
_FAR_BETTER = 20.0  # in deviance
_WHOLE = 0.05, 0.85  # the least and largest share of scans that are proposed whole
_ACCEPTANCE, _MOST_PIECES = 0.7, 64
_MOST_BOUNDED = 0.98  # the largest share of steps under the one-vs-each bound

Losses = tuple[float, float]  # the true one, and that under which the moves are reversible


@dataclass
class _Blocking:
    """Whether scans under one surrogate are proposed whole, or else in how many `pieces`."""

    acceptance: float = 0.4  # of whole ones
    pieces: float = 4.0
    count: int = 0

    def draw_whole(self, rng: Generator, collapses: bool) -> bool:
        """Choose for the next scan. Only a whole one `collapses` the large coefficients."""
        share = 2 * self.acceptance - 0.2 if collapses else self.acceptance**3
        return rng.random() < min(max(share, _WHOLE[0]), _WHOLE[1])

    def adapt(self, whole: bool, share: float) -> None:
        """Learn from the share of a scan's pieces that were accepted."""
        if whole:
            self.acceptance += 0.05 * (share - self.acceptance)
            return
        self.count += 1
        change = math.exp((_ACCEPTANCE - share) * 2 / math.sqrt(self.count))
        self.pieces = min(max(self.pieces * change, 1.0), _MOST_PIECES)


class _Surrogate(NamedTuple):
    design: WorkingDesign
    losses: Callable[[Floats, Floats], Losses]  # from the true fit and the design's residual
    blocking: _Blocking


class CorrectedProposals(Kernel):
    """Propose `LocalScales` and `JointDraw` under a surrogate; in pieces, where it is poor."""

    def __init__(self, target: TargetDensity, averages: RowAverages) -> None:
        self.local = LocalScales(target)
        self.joint = JointDraw(target)
        self._averages, self._blockings, self._count = averages, (_Blocking(), _Blocking()), 0
        self._point: Any = None
        self._cache: dict[str, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cache": {}}  # its designs are as large as X

    @property
    def operations(self) -> float:
        return self.local.operations + self.joint.operations + INTERPRETED

    def expand_at(self, fitted: Floats, curvature: Floats, score: Floats) -> None:
        """Take the quadratic approximation with this curvature and score at this fit."""
        self._point = fitted, curvature, score
        self._cache.pop("quadratic", None)

    def step(self, state: State, rng: Generator) -> None:
        renews = state.tune and (self._count < _EARLY or self._count % _RENEWAL == 0)
        if renews or self._point is None:
            self.expand_at(self._averages.fitted, self._averages.curvature, self._averages.score)
        surrogate = self._draw_surrogate(state, rng)
        self._scan(state, rng, surrogate)
        if self.joint.is_due():
            self._draw_jointly(state, rng, surrogate)
        self._count += 1

    def _draw_surrogate(self, state: State, rng: Generator) -> _Surrogate:
        """Choose one. Its losses account for a choice that depends on the state."""
        target, rows, cache = state.target, state.rows(), self._cache
        if cache.get("y") is not rows.y:
            cache.clear()
            cache.update(y=rows.y, bound=rows.likelihood.one_vs_each(rows.y, rows.weights))
        bound = cache["bound"]

        def chance(loss: float) -> float:
            return _MOST_BOUNDED / (1 + min(loss / bound.reach, 1e9) ** 4) if bound else 0.0

        def quadratic_losses(fitted: Floats, residual: Floats) -> Losses:
            loss = rows.loss(fitted)
            return loss, float(residual @ residual) + 2 * math.log1p(-chance(loss))

        def bound_losses(fitted: Floats, residual: Floats) -> Losses:
            loss, linear = rows.loss(fitted), bound.metric.contrast(fitted + rows.offset)
            assumed = bound.likelihood.loss(bound.y, bound.weights, linear)
            return loss, assumed + 2 * math.log(chance(loss))

        if not (bound and rng.random() < chance(rows.loss(state.fitted))):
            if "quadratic" not in cache:
                cache["quadratic"] = target.quadratic(*self._point)
            return _Surrogate(cache["quadratic"], quadratic_losses, self._blockings[0])
        if "pairs" not in cache:
            cache["pairs"] = target.design.contrasted(bound.metric)
        offset = bound.metric.contrast(rows.offset)
        linear = bound.metric.contrast(state.fitted) + offset
        weights, response = bound.likelihood.working(rng, bound.y, bound.weights, linear)
        design = cache["pairs"].weighted(weights, response - offset)
        return _Surrogate(design, bound_losses, self._blockings[1])

    def _accepts(self, state: State, rng: Generator, before: Losses, after: Losses) -> bool:
        rise = after[0] - before[0]
        if state.tune and self._count < _EARLY and rise < -_FAR_BETTER:
            return True
        return accepts(rng, (after[1] - before[1] - rise) / 2)

    def _scan(self, state: State, rng: Generator, surrogate: _Surrogate) -> None:
        (design, losses, blocking), exact = surrogate, state.target.design
        b, fitted, new = state.b, state.fitted, state.under(design)
        band = self.local.band(new, self.local.prepare(new))
        if not (whole := blocking.draw_whole(rng, self.local.period > 0)):
            band[:] = math.inf  # each piece would redraw all that is integrated out
        scan, steps = Scan(self.local, new, band), state.target.steps
        changing = new.b, new.log_xi, new.log_m, scan.scales.v, scan.stack.residual
        current, taken = losses(fitted, scan.residual), []
        new.moved, new.collapsed = 0.0, scan.n_large
        count = 1 if whole else round(blocking.pieces)
        for piece in _pieces(rng, steps, self.local.draw_pairs(state, rng), count):
            saved = [values.copy() for values in changing]
            share, new_b = scan.take(rng, *piece), new.b.copy()
            design.close(new_b)
            if 2 * len(which := np.flatnonzero(new_b != b)) > len(b):
                proposed = exact.predict(new_b)
            else:
                proposed = fitted + exact.predict((new_b - b)[which], which)
            after = losses(proposed, scan.residual)
            taken.append(self._accepts(state, rng, current, after))
            if taken[-1]:
                b, fitted, current = new_b, proposed, after
                new.moved += share * len(piece[0]) / len(steps)
            else:
                for values, old in zip(changing, saved, strict=True):
                    values[:] = old
        if state.tune:
            blocking.adapt(whole, float(np.mean(taken)))
        new.b = b
        state.accept(new)
        state.fitted = fitted

    def _draw_jointly(self, state: State, rng: Generator, surrogate: _Surrogate) -> None:
        design, losses, _ = surrogate
        new = state.under(design)
        before = losses(state.fitted, design.y - new.fitted)
        self.joint.draw(new, rng)
        fitted = state.target.design.predict(new.b)
        if self._accepts(state, rng, before, losses(fitted, design.y - new.fitted)):
            state.accept(new)
            state.fitted = fitted


def _pieces(
    rng: Generator, steps: Ints, pairs: Ints | None, count: int
) -> list[tuple[Ints, Ints | None]]:
    """Return runs of steps and of swaps. Each is as likely as its reverse, so is reversible."""
    steps = np.roll(steps, rng.integers(len(steps)), axis=0)
    steps, count = steps[:: 1 if rng.random() < 0.5 else -1].copy(), min(count, len(steps))
    pieces: list[Any] = [(part, None) for part in np.array_split(steps, count)]
    if pairs is not None and len(pairs):
        parts = np.array_split(pairs, min(1 + count // 4, len(pairs)))
        pieces += [(steps[:0], part) for part in parts]
    return pieces
