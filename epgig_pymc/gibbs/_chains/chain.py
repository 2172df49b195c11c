"""The state of one chain, and the transition that moves it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from epgig_pymc._leastsquares.newton import Rows
from epgig_pymc._typing import Floats, Ints
from epgig_pymc.gibbs._chains.tuning import Move, Tuning
from epgig_pymc.gibbs._moves import hyper, jump, local, rounds, shape, transport
from epgig_pymc.gibbs._moves.collapse import Stack
from epgig_pymc.gibbs._moves.design import Design
from epgig_pymc.gibbs._moves.hyper import NAMES, VARIANCE
from epgig_pymc.gibbs._moves.state import SHAPE, State
from epgig_pymc.gibbs._moves.target import Target
from epgig_pymc.priors.mixing import ep_log_variance, first_scales
from epgig_pymc.special import draw_gig

Take = Callable[[Ints, Ints | None], float]
STATISTICS = {"acceptance_rate": float, "n_collapsed": int, "n_sweeps": int}
_REFRESH = 20  # sweeps over which the fit is updated, and gathers rounding errors
_WIDEST = 30.0  # a shape to start from: its estimate can lie far out on a plateau


class Chain:
    """Leaves the target's posterior invariant whenever it is not tuning.

    With `joint`, it starts with the columns that matter only together, if there are any.
    """

    def __init__(
        self, target: Target, rng: Generator, sweeps: int | None = None, joint: bool = False
    ) -> None:
        self.target, self.rng = target, rng
        self.tuning = self._new_tuning(sweeps)
        self.state = self._dispersed_start()
        self.count = 0
        self.known_fit: tuple[Floats, Floats] | None = None  # coefficients, and their fit
        self._tables = transport.empty_tables()
        if joint and target.joint and target.joint.n_kept:
            self._start_jointly(target.joint.b, target.joint.variance)
        elif target.start:
            self._start_jointly(target.start.b, target.start.variance)

    def draw(self, tune: bool) -> tuple[float, int, int]:
        """Advance by one draw, and return its `STATISTICS`."""
        sweeps = self.tuning.sweeps
        for _ in range(sweeps):
            accepted, collapsed = self.sweep(tune)
        if tune:
            self.tuning.end_draw()
        if not math.isfinite(self.state.b.sum() + self.state.theta.sum()):
            raise FloatingPointError(
                "The Gibbs sampler left the range of floating point numbers. Use "
                "standardize=True, or less extreme values of alpha, beta, gamma, q and sigma."
            )
        return accepted, collapsed, sweeps

    def start_from(self, theta: Floats, log_xi: Floats, b: Floats) -> None:
        """Continue from these values, with the normal mixers drawn to suit them.

        `theta` may be all of `State.scalars`.
        """
        log_shape = float(theta[SHAPE]) if len(theta) > SHAPE else self.state.log_shape
        self.state = State(theta[:3], log_xi, self.state.log_m, b, log_shape)
        local.redraw_scales(self.rng, self._scales(), b, 0.0)

    def sweep(self, tune: bool) -> tuple[float, int]:
        """Update everything once; return the share of scales moved and the number collapsed."""
        target, rng = self.target, self.rng
        if self.tuning.blocks and self.count % self.tuning.jump_period == 0:
            self._jump(tune)
        state = self.state
        design = self._working_design()
        scales = self._scales()
        if tune:
            self.tuning.observe(state.scalars, state.b, scales.v, design.squares)
        if not target.n_columns:
            self._update_theta(np.zeros(len(design.y)))
            return 0.0, 0
        statistics = self._update_locally(design, scales, target.steps, self.tuning.n_swaps)
        if self.tuning.rounds:
            scales = self._quick_rounds(design, scales)
        error = self._typical_error(design)
        if self.tuning.period and self.count % self.tuning.period == 0:
            self._update_jointly(design, self.tuning.collapsed, error, tune)
            local.redraw_scales(rng, self._scales(), state.b, 0.0)
        else:
            local.redraw_scales(rng, scales, state.b, error)
        self.count += 1

        fitted = self._fitted()
        self._update_theta(fitted)
        fitted, error = self._without_latents(fitted, design, tune)
        for move in self.tuning.noncentred_at(self.count):
            fitted = self._move_noncentred(move, fitted, error, tune)
        for group in self.tuning.big_groups:
            fitted = self._rescale_group(group, fitted)
        self.known_fit = (state.b.copy(), fitted) if self.count % _REFRESH else None
        return statistics

    def there_and_back(self, tune: bool) -> tuple[float, int]:
        """Make a sweep's main moves in order and then in reverse, which together is reversible.

        The noise variance must be known.
        """
        design, steps, moves = self.target.design, self.target.steps, self.tuning.collapsed
        if tune:
            self.tuning.observe(self.state.scalars, self.state.b, self._scales().v, design.squares)
        self._update_locally(design, self._scales(), steps, self.tuning.n_swaps)
        self._update_jointly(design, moves + moves[-2::-1], self._typical_error(design), tune)
        self._update_locally(design, self._scales(), steps[:0], self.tuning.n_swaps)
        return self._update_locally(design, self._scales(), steps[::-1].copy(), 0)

    def _typical_error(self, design: Design) -> float:
        return math.sqrt(self._variance / design.squares[: max(1, self.target.n_penalized)].mean())

    def _fitted(self) -> Floats:
        """Return ``target.design.predict(b)``, without a pass over X if a move has left it."""
        b = self.state.b
        if self.known_fit is None or not np.array_equal(self.known_fit[0], b):
            self.known_fit = b.copy(), self.target.design.predict(b)
        return self.known_fit[1]

    def _new_tuning(self, sweeps: int | None) -> Tuning:
        return Tuning(self.target, sweeps)

    def _working_design(self) -> Design:
        """Return the normal linear model that this sweep works on."""
        return self.target.design

    def _without_latents(self, fitted: Floats, design: Design, tune: bool) -> tuple[Floats, float]:
        """Return the fit, and a typical standard error under the likelihood itself."""
        return fitted, self._typical_error(design)

    @property
    def _variance(self) -> float:
        return math.exp(self.state.theta[VARIANCE])

    @property
    def _rows(self) -> Rows:
        return self.target.rows()

    def _start_jointly(self, b: Floats, variance: float) -> None:
        target, theta = self.target, self.state.theta
        sums = np.bincount(target.group_of, np.abs(b[: target.n_penalized]) ** target.q)
        logs = first_scales(target.hyperpriors, sums.astype(float)) | {
            "variance": math.log(variance)
        }
        theta[target.learned] = [logs[NAMES[i]] for i in target.learned]
        self.start_from(theta, self.state.log_xi, b.copy())

    def _jump(self, tune: bool) -> None:
        """Offer to switch one block of collinear columns on or off."""
        block = self.tuning.blocks[self.rng.integers(len(self.tuning.blocks))]
        state, log_ratio = jump.propose(self.rng, self.target, block, self.state)
        if accepted := self._accepts(log_ratio):
            self.start_from(state.theta, state.log_xi, state.b)
        if tune:
            self.tuning.observe_jump(accepted)

    def _dispersed_start(self) -> State:
        target, rng = self.target, self.rng
        theta = target.hyper.mu.copy()
        theta[target.learned] += rng.uniform(-1, 1, len(target.learned))
        log_xi = np.empty(0)
        if target.n_penalized:
            log_xi = np.log(draw_gig(rng, target.gamma, *hyper.gig_scales(target.hyper, theta)))
        log_m = np.full(target.n_penalized, ep_log_variance(target.q))
        log_shape = 0.0
        if target.learns_shape and (own := target.likelihood.own):
            log_shape = math.log(min(target.likelihood.shape + own.floor, _WIDEST))
        return State(theta, log_xi, log_m, np.zeros(target.n_columns), log_shape)

    def _scales(self) -> local.Scales:
        target, state = self.target, self.state
        beta, alpha = hyper.gig_scales(target.hyper, state.theta)
        log_integral = hyper.log_integrals(target.hyper, beta, alpha)[target.kind_of]
        v = target.variances(state.log_xi, state.log_m)
        prior = target.starts, target.gamma, log_integral, beta, alpha, target.q
        return local.Scales(state.log_xi, state.log_m, v, *prior)

    def _update_locally(
        self, design: Design, scales: local.Scales, steps: Ints, n_swaps: int
    ) -> tuple[float, int]:
        tuning, b, variance = self.tuning, self.state.b, self._variance
        errors = variance / design.squares
        band = tuning.band(errors, self.count)
        large = int(np.count_nonzero((band[:, 0] < scales.v) & (scales.v < band[:, 1])))
        if large > tuning.cap:  # the sweep never enters such a state, so it may not leave one
            return 0.0, 0
        pairs = self.target.pairs
        pairs = pairs[self.rng.integers(len(pairs), size=n_swaps)] if len(pairs) else None
        columns, residual = design.open(b, self._fitted_in(design), scales.v, variance)
        stack = Stack.empty(columns, variance, b, residual, tuning.cap + tuning.block)
        block = np.empty(tuning.block, np.intp) if self.target.n_whole else None

        def take(steps: Ints, pairs: Ints | None) -> float:
            moves = steps, pairs, tuning.threshold * errors, block
            return local.sweep(self.rng, stack, scales, band, tuning.cap, *moves)

        accepted = self._take_steps(take, steps, pairs, design, stack, scales)
        design.close(b)
        self._keep_fit(design, residual)
        return accepted, large

    def _fitted_in(self, design: Design) -> Floats:
        root = design.root_over(self.target.design)
        return design.predict(self.state.b) if root is None else root * self._fitted()

    def _keep_fit(self, design: Design, residual: Floats) -> None:
        if (root := design.root_over(self.target.design)) is not None:
            self.known_fit = self.state.b.copy(), (design.y - residual[: len(design.y)]) / root

    def _quick_rounds(self, design: Design, scales: local.Scales) -> local.Scales:
        target, state, variance = self.target, self.state, self._variance
        columns, residual = design.open(state.b, self._fitted_in(design), scales.v, variance)
        stack, plan = Stack.empty(columns, variance, state.b, residual, 0), self.tuning.plan(target)
        rounds.run(self.rng, stack, design.y, scales, target.hyper, state.theta, target.n, plan)
        self._keep_fit(design, residual)
        return self._scales()

    def _take_steps(self, take: Take, steps: Ints, pairs: Ints | None, *_: Any) -> float:
        """Make the local moves. The other arguments are the design, stack and scales they use."""
        return take(steps, pairs)

    def _update_theta(self, fitted: Floats) -> None:
        target, state = self.target, self.state
        if len(target.learned):
            rss = 0.0 if target.known_variance else self._rows.loss(fitted)
            arguments = state.theta, target.learned, state.log_xi, target.n, rss
            hyper.slice_theta(self.rng, target.hyper, *arguments)

    def _update_shape(self, tune: bool) -> None:
        """Move the parameters that the loss depends on."""
        if not (moves := self.tuning.shape_moves):
            return
        density, state = shape.log_density(self.target, self.state, self._fitted()), self.state
        point = np.array([state.theta[VARIANCE], state.log_shape])
        current = density(*point)
        for move in moves * (2 if len(moves) == 1 else 1):
            new = point + move.step.draw(self.rng) * move.direction
            proposed = density(*new)
            if tune:
                move.step.adapt(proposed - current)
            if self._accepts(proposed - current):
                point, current = new, proposed
        state.theta[VARIANCE], state.log_shape = point

    def _propose(self, move: Move, error: float) -> tuple[Floats, Floats, float, float]:
        """Return new theta and log xi, the step taken, and the log ratio but for the likelihood."""
        prior, state = self.target.hyper, self.state
        step = move.step.draw(self.rng)
        step = math.copysign(step, move.heading or step)
        theta, log_xi = state.theta + step * move.direction, state.log_xi.copy()
        if move.ceiling is None:
            log_xi += step
            log_ratio = 0.0
        else:
            ceiling = self.target.ceiling(move.ceiling * error)
            log_ratio = transport.transport(
                prior, state.theta, theta, log_xi, ceiling, self._tables
            )
        log_ratio += hyper.log_prior(prior, theta, log_xi)
        return theta, log_xi, step, log_ratio - hyper.log_prior(prior, state.theta, state.log_xi)

    def _accepts(self, log_ratio: float) -> bool:
        return -log_ratio < self.rng.standard_exponential()

    def _update_jointly(self, design: Design, moves: list[Move], error: float, tune: bool) -> None:
        """Move theta with all coefficients integrated out, then draw them all."""
        target, state = self.target, self.state
        current = design.posterior(target.variances(state.log_xi, state.log_m), self._variance)
        for move in moves:
            theta, log_xi, _, log_ratio = self._propose(move, error)
            if math.isfinite(log_ratio):
                v = target.variances(log_xi, state.log_m)
                proposed = design.posterior(v, math.exp(theta[VARIANCE]))
                log_ratio += proposed.log_evidence - current.log_evidence
                log_ratio -= target.n / 2 * (theta[VARIANCE] - state.theta[VARIANCE])
                if self._accepts(log_ratio):
                    state.theta, state.log_xi, current = theta, log_xi, proposed
                del proposed  # it is as large as X
            if tune:
                move.step.adapt(log_ratio)
        state.b = current.draw(self.rng)

    def _move_noncentred(self, move: Move, fitted: Floats, error: float, tune: bool) -> Floats:
        """Move theta, with each coefficient keeping its ratio to its prior sd."""
        target, state, p = self.target, self.state, self.target.n_penalized
        theta, log_xi, step, log_ratio = self._propose(move, error)
        b = state.b.copy()
        if move.ceiling is None:  # this rescales the whole linear predictor
            factor = math.exp(step / target.q)
            b *= factor
            proposed = factor * fitted
            log_ratio += len(target.free_v) * step / target.q
            log_ratio -= float((b[p:] ** 2 - state.b[p:] ** 2) @ (0.5 / target.free_v))
        else:
            b[:p] *= np.exp((log_xi - state.log_xi) / target.q)[target.group_of]
            proposed = target.design.predict(b)
        log_ratio -= (self._rows.loss(proposed) - self._rows.loss(fitted)) / (2 * self._variance)
        if tune:
            move.step.adapt(log_ratio)
        accepted = self._accepts(log_ratio)
        move.heading = step if accepted else -step
        if not accepted:
            return fitted
        state.theta, state.log_xi, state.b = theta, log_xi, b
        return proposed

    def _rescale_group(self, group: int, fitted: Floats) -> Floats:
        """Scale a group that is too big to integrate out, together with its xi."""
        target, state = self.target, self.state
        columns = slice(target.starts[group], target.starts[group + 1])
        part = target.design.predict(state.b[columns], columns)
        prior = target.gamma[group], *hyper.gig_scales(target.hyper, state.theta)
        for _ in range(3):
            old, step = state.log_xi[group], 4 * 0.05 ** self.rng.random() * self.rng.normal()
            factor = math.exp(step / target.q)
            proposed = fitted + (factor - 1) * part
            log_ratio = hyper.log_gig_kernel(old + step, *prior) - hyper.log_gig_kernel(old, *prior)
            log_ratio -= (self._rows.loss(proposed) - self._rows.loss(fitted)) / (
                2 * self._variance
            )
            if self._accepts(log_ratio):
                state.log_xi[group] += step
                state.b[columns] *= factor
                fitted, part = proposed, factor * part
        return fitted
