"""Switch a set of nearly collinear columns on or off at once.

Where such columns matter only together, the posterior has a mode with them and a mode without, and
nothing in between. The two differ in the noise and in the cut-off of the tails too.

A group is *on* if a coefficient of it is large. A jump switches all groups of a block on, or some
of them off. It shifts theta by what that is expected to change, draws the scales of the groups that
are off from their prior, and integrates out those of the groups that are on. It then draws the
block's coefficients and those of its context from a normal approximation.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.linalg import solve_triangular

from epgig_pymc._leastsquares.newton import Mode, Rows, newton
from epgig_pymc._linalg.roots import triangle
from epgig_pymc._utils.types import Bools, Floats, Ints
from epgig_pymc.gibbs._kernels.base import Kernel, accepts
from epgig_pymc.gibbs._loops import hyper, local, transport
from epgig_pymc.gibbs._loops.hyper import ALPHA, VARIANCE
from epgig_pymc.gibbs._target.density import TargetDensity
from epgig_pymc.gibbs._target.state import State
from epgig_pymc.special import draw_gig, epgig_penalty

_LARGE = 4.0  # standard errors at which a coefficient counts as on
_MOST_COLUMNS = 120  # of a block's groups
_CONTEXT = 20  # other large columns that a jump redraws
_ALL = 20, 300  # up to so many columns it redraws all: under heavy tails, and under light ones
_FLAT = 1e-20
_TRIALS, _RARELY = 200, 25  # failures per block, and then the sweeps per jump


class ModeJump(Kernel):
    """Offer to switch one of the `blocks`."""

    def __init__(self, target: TargetDensity) -> None:
        self.blocks = make_blocks(target)
        self._count = self._tried = self._made = 0

    def step(self, state: State, rng: Generator) -> None:
        self._count += 1
        # One jump can succeed just by leaving the start.
        idle = self._made <= len(self.blocks) and self._tried > _TRIALS * len(self.blocks)
        if idle and self._count % _RARELY:
            return
        new, log_ratio = _propose(rng, self.blocks[rng.integers(len(self.blocks))], state)
        if accepted := accepts(rng, log_ratio):
            state.move_to(rng, new.theta, new.log_xi, new.b)
        if state.tune:
            self._tried, self._made = self._tried + 1, self._made + accepted


class Block(NamedTuple):
    """What the jumps know of a block. It is fixed before sampling."""

    groups: Ints
    columns: Ints  # those of the groups, then the context
    member_of: Ints  # the position in `groups` of each of the former
    sizes: Floats  # each group's largest coefficient when all are on
    limits: Floats  # per column of the groups, the size from which it is on
    factor: Floats  # a triangular root of the cross-products of `columns` and y
    error: float  # a typical standard error
    others: hyper.Hyper  # the prior of theta and the other groups' scales

    def state_of(self, b: Floats) -> Bools:
        """Return which groups are on."""
        large = np.abs(b[self.columns[: len(self.limits)]]) > self.limits
        return np.bincount(self.member_of, large) > 0

    def log_loss(self, on: Bools) -> float:
        """Return the log RSS of least squares with only these groups on."""
        kept = np.append(on[self.member_of], np.ones(len(self.columns) - len(self.limits), bool))
        Z, y = self.factor[:, :-1][:, kept], self.factor[:, -1]
        return math.log(np.sum((y - Z @ np.linalg.lstsq(Z, y, 1e-12)[0]) ** 2) + 1e-300)


def make_blocks(target: TargetDensity) -> list[Block]:
    """Return the blocks of the target's joint fit; and their union, in case none pays alone."""
    if (joint := target.joint) is None:
        return []
    sets = [np.unique(target.group_of[block]) for block in joint.blocks]
    if joint.n_kept > 1:
        sets.append(np.unique(np.concatenate(sets[: joint.n_kept])))
    p, design, blocks = target.n_penalized, target.design, []
    information = design.squares * target.information
    errors = np.sqrt(joint.variance / information)
    strongest = joint.columns[np.argsort(-np.abs(joint.b / errors)[joint.columns])[:_CONTEXT]]
    few = p <= _ALL[bool(target.gamma.max() > 0)]
    context = np.append(np.arange(p) if few else strongest, np.arange(p, target.n_columns))
    for groups in dict.fromkeys(map(tuple, sets)):
        if len(own := np.flatnonzero(np.isin(target.group_of, groups))) > _MOST_COLUMNS:
            continue
        columns = np.append(own, np.setdiff1d(context, own))
        Z, member_of = design.take(columns).T, np.searchsorted(groups, target.group_of[own])
        # Unit priors keep the context from fitting everything where rows are few.
        precision = information[columns] / target.n * target.y_spread**-2 * joint.variance
        precision[np.isin(columns, joint.columns) | np.isin(columns, own)] *= _FLAT
        b, sizes = newton(target.rows(0.0), Z, precision).b, np.zeros(len(groups))
        np.maximum.at(sizes, member_of, np.maximum(np.abs(b[: len(own)]), _LARGE * errors[own]))
        factor = triangle(np.column_stack([Z, design.y]))
        if len(design.y) < 2 * len(columns):  # least squares would say nothing of the noise
            factor[:, len(own) : -1] *= np.isin(columns, joint.columns)[len(own) :]
        limits, error = _LARGE * errors[own], float(errors[:p].mean())
        others = hyper.without(target.hyper, chosen := np.array(groups))
        blocks.append(Block(chosen, columns, member_of, sizes, limits, factor, error, others))
    return blocks


def _propose(rng: Generator, block: Block, old: State) -> tuple[State, float]:
    """Return a new state, and its log acceptance ratio.

    If it is accepted, the scales of the groups that are on must be drawn given the coefficients.
    """
    target = old.target
    on, share = block.state_of(old.b), 0.5 / max(len(block.groups), 2)
    new_on = rng.random(len(on)) < share if on.all() else np.ones(len(on), bool)
    off = new_on if on.all() else on
    log_choice = float(np.log(np.where(off, share, 1 - share)).sum())
    log_ratio = 0.0 if off.all() else log_choice * (-1 if on.all() else 1)

    new = old.copy()
    new.theta += _shift(rng, target, block, on, new_on)
    # Light tails put all scales at the level of the largest.
    whole = len(block.columns) == target.n_columns and target.gamma.max() > 0 and rng.random() < 0.8
    ceiling = math.inf if whole else target.log_scale_at(block.error)
    log_ratio += transport.transport(
        block.others, old.theta, new.theta, new.log_xi, ceiling, transport.empty_tables()
    )
    new.b[: target.n_penalized] *= np.exp((new.log_xi - old.log_xi) / target.q)[target.group_of]
    beta, alpha = hyper.gig_scales(target.hyper, new.theta)
    if not (math.isfinite(log_ratio) and beta < math.inf > alpha):
        return old, -math.inf
    new.log_xi[block.groups] = np.log(draw_gig(rng, target.gamma[block.groups], beta, alpha))
    own = block.columns[: len(block.limits)]
    new.log_m[own] = local.draw_log_mixers(rng, target.q, len(own))

    # A prior that is narrower than the estimate stands in for the shrinkage of the real one.
    widths = block.sizes * math.exp(rng.uniform(-2, 1))
    Z = target.design.take(block.columns).T
    before, after = (_Side(target, block, Z, s, o, widths) for s, o in ((old, on), (new, new_on)))
    new.b[block.columns] = after.draw(rng)
    if (block.state_of(new.b) != new_on).any():
        return old, -math.inf
    return new, log_ratio + after.log_weight() - before.log_weight()


def _shift(rng: Generator, target: TargetDensity, block: Block, old: Bools, new: Bools) -> Floats:
    """Return the step of theta. The way back has its negative."""
    step = np.zeros(3)
    if VARIANCE in target.learned:
        step[VARIANCE] = block.log_loss(new) - block.log_loss(old)
    if ALPHA in target.learned:
        powers = math.exp(target.hyper.mu[ALPHA]) * block.sizes**target.q
        step[ALPHA] = rng.random() * math.log((1 + powers @ old) / (1 + powers @ new))
    return step


class _Side:
    """One end of a jump, with the normal law that proposes its coefficients."""

    def __init__(
        self,
        target: TargetDensity,
        block: Block,
        Z: Floats,
        state: State,
        on: Bools,
        widths: Floats,
    ) -> None:
        self.target, self.block, self.state, self.on = target, block, state, on
        self.variance = math.exp(state.theta[VARIANCE])
        self.wide = np.flatnonzero(on[block.member_of])
        self.sd = np.sqrt(state.prior_variances()[block.columns])
        self.sd[self.wide] = widths[block.member_of[self.wide]]
        rest = state.b.copy()
        rest[block.columns] = 0.0
        self.rows: Rows = state.rows(target.design.predict(rest))
        self.Z = Z * self.sd
        self.mode: Mode = newton(self.rows, self.Z, np.full(len(self.sd), self.variance))

    def draw(self, rng: Generator) -> Floats:
        noise = math.sqrt(self.variance) * rng.standard_normal(len(self.sd))
        return self.sd * (self.mode.b + solve_triangular(self.mode.root, noise, check_finite=False))

    def log_weight(self) -> float:
        """Return the log of the posterior density over the proposal's."""
        target, block, theta, q = self.target, self.block, self.state.theta, self.target.q
        b, gamma = self.state.b[block.columns], target.gamma[block.groups]
        z, root = b / self.sd, self.mode.root
        misfit = self.rows.loss(self.Z @ z) - np.sum((root @ (z - self.mode.b)) ** 2)
        total = -misfit / (2 * self.variance) + (len(z) - target.n) / 2 * theta[VARIANCE]
        total -= np.log(np.abs(root.diagonal())).sum() + np.sum(np.delete(z, self.wide) ** 2) / 2
        total += np.log(math.sqrt(2 * math.pi) * self.sd[self.wide]).sum()
        total += hyper.log_prior(block.others, theta, self.state.log_xi)
        sums = np.bincount(block.member_of, np.abs(b[: len(block.member_of)]) ** q)
        beta, alpha = hyper.gig_scales(target.hyper, theta)
        penalties = epgig_penalty(sums, np.bincount(block.member_of), gamma, beta, alpha, q)
        return float(total - penalties[self.on].sum())
