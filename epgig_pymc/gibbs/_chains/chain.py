"""One chain: a state, and the kernels that move it."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from epgig_pymc.gibbs._chains.thinning import Thinning
from epgig_pymc.gibbs._kernels.base import Cycle
from epgig_pymc.gibbs._kernels.choose import choose_kernels
from epgig_pymc.gibbs._loops import hyper
from epgig_pymc.gibbs._target.density import TargetDensity
from epgig_pymc.gibbs._target.state import State
from epgig_pymc.priors.mixing import ep_log_variance, first_scales
from epgig_pymc.special import draw_gig

STATISTICS = {"acceptance_rate": float, "n_collapsed": int, "n_sweeps": int}
_REFIT = 20  # sweeps over which the fit is updated, and gathers rounding errors
# To start from: an estimate can lie far out on a plateau.
_SHAPES, _LEAST_RATIO = (1e-3, 30.0), 0.05


class Chain:
    """Leaves the target invariant whenever it is not tuning.

    With `joint`, it starts with the columns that matter only together, if there are any. Unless
    `sweeps` is given, a draw of the warm-up is one sweep once the chain has settled. With `brief`
    it is one sweep until then, and none after.
    """

    def __init__(
        self,
        target: TargetDensity,
        rng: Generator,
        sweeps: int | None = None,
        joint: bool = False,
        brief: bool = False,
    ) -> None:
        self.rng, self.state = rng, _start(target, rng, joint)
        self.sweep = Cycle(choose_kernels(target))
        self.thinning, self._count = Thinning(target, sweeps), 0
        self._brief, self.tuned = brief and sweeps is None, 0

    def draw(self, tune: bool) -> tuple[float, int, int]:
        """Advance by one draw, and return its `STATISTICS`."""
        state, sweeps, settled = self.state, self.thinning.sweeps, self.thinning.is_settled
        if tune and self._brief and settled:
            return state.moved, state.collapsed, 0
        if tune and (self._brief or settled):
            sweeps = 1
        state.tune = tune
        for _ in range(sweeps):
            self.sweep.step(state, self.rng)
            self._count += 1
            if self._count % _REFIT == 0:
                state.known_fit = None
            if not math.isfinite(state.b.sum() + state.theta.sum() + state.logs.sum()):
                raise FloatingPointError(
                    "The Gibbs sampler left the range of floating point numbers. Use "
                    "standardize=True, or less extreme values of alpha, beta, gamma, q and sigma."
                )
            if tune:
                self.thinning.observe(state)
        if tune:
            self.tuned += 1
            self.thinning.end_draw(self.sweep.operations)
        return state.moved, state.collapsed, sweeps

    def on(self, target: Any) -> Chain:
        """Return this chain on a copy of its target; or on None, which makes it small to send."""
        chain = copy.copy(self)
        chain.state = replace(self.state, target=target)
        return chain


def _start(target: TargetDensity, rng: Generator, joint: bool) -> State:
    """Return a dispersed draw of the scales, or the state at a plain fit if there is one."""
    theta = target.hyper.mu.copy()
    theta[target.learned] += rng.uniform(-1, 1, len(target.learned))
    log_xi = np.empty(0)
    if target.n_penalized:
        log_xi = np.log(draw_gig(rng, target.gamma, *hyper.gig_scales(target.hyper, theta)))
    log_m = np.full(target.n_penalized, ep_log_variance(target.q))
    logs, b = np.zeros(target.blocks.size), np.zeros(target.n_columns)
    state = State(target, theta, logs, log_xi, log_m, b)
    if target.learns_shape and (own := target.likelihood.own):
        state.log_shape[:] = np.log((own.parts(target.first_shape) + own.floor).clip(*_SHAPES))
    if terms := target.terms:
        plain = np.ones(len(terms)), [np.zeros(size) for size in terms.sizes]
        ratios, effects = target.first_terms or plain
        jitter = rng.uniform(-0.5, 0.5, len(terms))
        state.log_ratios[:] = np.log(np.maximum(ratios, _LEAST_RATIO)) + jitter
        for k, u in enumerate(effects):
            state.set_effects(k, u)
    if fit := target.joint if joint and target.joint and target.joint.n_kept else target.start:
        sums = np.bincount(target.group_of, np.abs(fit.b[: target.n_penalized]) ** target.q)
        first = first_scales(target.hyperpriors, sums.astype(float))
        first["variance"] = math.log(fit.variance)
        theta[target.learned] = [first[hyper.NAMES[i]] for i in target.learned]
        state.move_to(rng, theta, log_xi, fit.b.copy())
    return state
