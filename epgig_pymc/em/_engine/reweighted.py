"""EM for a loss that is not quadratic, by reweighted least squares."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from epgig_pymc._utils.types import Floats
from epgig_pymc.em._engine.loop import Data, Modes, run_em
from epgig_pymc.em._engine.state import Iterate, Rules, Schedule
from epgig_pymc.em._engine.working_set import Point, WorkingSet

_STEPS_PER_QUADRATIC = 20
_SLOW = 0.04  # a step's squared length over the last one's, beyond which the curvature is renewed
_MOST_DAMPING = 1e30

Mode = tuple[Iterate, Floats, bool, list[float]]  # with its linear predictor, success and trace


class ReweightedSet(WorkingSet):
    """The same steps on a quadratic approximation, under a guard."""

    most_unscreened, points_at_once, room, unit = 0, 4, 32, 1.0
    _curvature: Floats

    def quadratic(
        self, linear: Floats, damping: float = 0.0, variance: float | None = None
    ) -> tuple[Data, Floats]:
        """Return the curvature at `linear`, or the last one if it is within a few percent.

        `damping` moves it towards the safe curvature, which it reaches at 1 and then multiplies.
        """
        likelihood, rows = self.sample.at(variance), (self.sample.y, self.sample.weights, linear)
        curvature = np.maximum(likelihood.curvature(*rows), 1e-12 * self.sample.weights)
        if damping:
            curvature += min(damping, 1.0) * (likelihood.safe_curvature(*rows) - curvature)
            curvature = max(damping, 1.0) * np.maximum(curvature, 1e-12 * self.sample.weights)
        if (
            self._quadratic is None
            or np.abs(curvature - self._curvature).sum() > 0.03 * curvature.sum()
        ):
            self.forget_curvature()
            self._quadratic, self._curvature = self._form(linear, curvature), curvature
        return self._quadratic

    def solve(self, start: Point, schedule: Schedule, rules: Rules) -> Modes:
        """Return the mode at each point of `schedule`."""
        b = self.embed(start)
        linear, sample = self.linear(b), self.sample
        variance = max(start.variance, sample.bounds[0]) if sample.narrows else sample.bounds[0]
        state, found, trace = self.state(b, variance, linear), [], [0.0]
        inner = rules._replace(max_iter=_STEPS_PER_QUADRATIC, trace=True, max_support=self.size)
        first = state, linear
        for i in range(len(schedule.beta)):
            if rules.afresh:
                state, linear = first
            state, linear, settled, trace = self._narrowest_mode(
                state, linear, schedule.part(i, i + 1), inner, rules.max_iter, rules.trace
            )
            if np.count_nonzero(state.b[: len(self.members)]) > rules.max_support:
                break
            loss = sample.loss(linear) if sample.narrows else state.rss
            found.append((state.b, loss, state.variance, len(trace) - 1, settled))
        modes, losses, variances, n_iter, converged = (
            zip(*found, strict=True) if found else [()] * 5
        )
        return Modes(
            np.reshape(modes, (len(found), self.size)),
            np.array(losses),
            np.array(variances),
            np.array(n_iter, np.intp),
            np.array(converged, bool),
            np.array(trace),
        ).checked()

    def _narrowest_mode(self, state: Iterate, linear: Floats, *settings: Any) -> Mode:
        """Fit again for as long as the fit lets the scale of the loss shrink."""
        found: Any = None
        for _ in range(self.sample.narrowings(state.variance) + 1):
            variance = self.sample.narrowed(linear, state.variance, np.count_nonzero(state.b))
            if variance < state.variance:
                state = self.state(state.b, variance, linear)
            elif found:
                break
            found = self._mode(state, linear, *settings)
            state, linear = found[:2]
        return found

    def _mode(
        self,
        state: Iterate,
        linear: Floats,
        point: Schedule,
        rules: Rules,
        max_iter: int,
        final: bool,
    ) -> Mode:
        never, restarted = np.array([math.inf]), np.zeros(self.size, bool)
        plain = point._replace(entry=never, evidence=never)
        may_restart = min(point.entry[0], point.evidence[0]) < math.inf
        limit = point.tol[0] * rules.unit + rules.slack
        # If the quadratic foretold the slopes at its mode, another solve would only confirm it.
        trusts = not (final or may_restart or self.wide)
        trace: list[float] = []
        damping, variance, last = 0.0, state.variance, math.inf
        density = self.density._replace(least=state.variance, most=state.variance)
        # A pass lengthens the trace or multiplies the damping. Each column restarts them once.
        while len(trace) <= max_iter and damping < _MOST_DAMPING:
            data, diagonal = self.quadratic(linear, damping, variance)
            found = run_em(data, diagonal, state, density, plain, rules, restarted)
            b, trace = found.b[0], trace or [found.trace[0]]
            if (move := (diagonal * (b - state.b) ** 2).max(initial=0)) <= limit**2:
                # So close to the mode the approximation is exact to rounding.
                linear = self.linear(b)
                state = self.state(b, variance, linear)
                trace.append(found.trace[-1])
                if not may_restart:
                    return state, linear, True, trace
                before = restarted.sum()
                b = run_em(data, diagonal, state, density, point, rules, restarted).b[0]
                if restarted.sum() == before:
                    return state, linear, True, trace
                linear = self.linear(b)
                state, trace, damping = self.state(b, variance, linear), [], 0.0
                continue
            new_linear = self.linear(b)
            new = self.state(b, variance, new_linear)
            value = found.trace[-1] + (found.rss[0] - new.rss) / (2 * variance)
            # The guard: a steeper quadratic takes a shorter step.
            if value >= trace[-1] - 1e-14 * (abs(value) + abs(state.rss) / variance):
                trace.append(value)
                if trusts and found.converged[0] and not damping:
                    error = new.slope - state.slope + data[0] @ (b - state.b)
                    if (error**2 <= limit**2 * diagonal).all():
                        return new, new_linear, True, trace
                state, linear, damping = new, new_linear, damping / 4 * (damping > 1e-6)
                # A few heavy rows can hide that the curvature of all the others has changed.
                if move > _SLOW * last:
                    self.forget_curvature()
                last = move
            else:
                damping = (min(8 * damping, 1.0) if damping < 1 else 8 * damping) or 1 / 64
                self.forget_curvature()
        return state, linear, False, trace
