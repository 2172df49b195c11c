"""How a chain spends its time. Nothing here changes after warm-up, and no clock is read."""

from __future__ import annotations

import math
from array import array
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from epgig_pymc._typing import Floats
from epgig_pymc.gibbs._moves.hyper import ALPHA, BETA, VARIANCE
from epgig_pymc.gibbs._moves.jump import make_blocks
from epgig_pymc.gibbs._moves.local import LARGEST_GROUP
from epgig_pymc.gibbs._moves.rounds import Plan
from epgig_pymc.gibbs._moves.target import Target

_STRONGEST = 1e11  # squared standard errors; beyond it, collinear columns cost all digits
_WINDOW = 100  # draws between decisions on the number of sweeps
_WATCHED = 30  # coefficients whose autocorrelation is followed
_MOST_SWEEPS = 32
_LONGEST_DRAW = 0.008  # nominal seconds; more sweeps are not added beyond it
_SHORT_DRAW = 0.002  # up to here, sweeps are added until R-hat rarely passes 1.01 by chance
_TRIAL_JUMPS = 200  # per block
_JUMP_BUDGETS = 8.0, 0.1  # their cost over the rest of a sweep's: while they may work, and after
_COLLAPSED = 8, 48  # large columns to aim at in a sweep: for a sparse X, and a dense one
_SPARE = 16  # room for more than twice as many, since their number varies
_LOWEST = 16.0, 2.0  # `threshold`: correlated columns gain from being integrated out much sooner
_EARLY, _FAST, _SLOW = 20, 0.5, 0.05  # draws of fast adaptation; the rates then and afterwards
_JOINT_SHARES = 0.05, 2.0  # the least and most time for joint draws, over the rest of a sweep's
_RAREST = 20, 200  # sweeps per dense joint draw, at first and later, beyond which there is none
SPARE_TIME = 0.004  # nominal seconds per sweep for each kind of move that correlation may call for
_DEAR, _FEW = 0.035, 3.0  # nominal seconds up to which a draw may have this many sweeps
_SHAPE_PERIOD = 4  # sweeps per move of the prior's shape, where a pass over X is dear
_MOST_HISTORY = 5000  # sweeps from which autocorrelation is estimated
_SLACK = 2.0, 2.5  # autocorrelation times per draw to accept, where sweeps are cheap and dear
_SINGULAR = 1e-6  # an eigenvalue of a correlation matrix
_MORE_SWAPS = 20  # so that a few columns still get some
SCALE = np.array([0.0, -1, 1])  # the direction of theta that widens the prior and keeps its shape
_FAINT = 0.3  # standard errors: the quick rounds pass over a column with a smaller prior sd
_WIDE = 100, 0.5  # they need so many columns, and so many per observation
_ROUNDS = 4, 24  # the fewest that are worth a call, and the most
_NEWTON_STEPS = 6  # that a jump's fit usually takes, at most


class Seconds:
    """Nominal costs, fitted once to timings. Only their ratios matter much."""

    sweep, per_column, per_entry = 3e-4, 3e-7, 4e-10
    per_collapsed_entry = 3e-10, 1e-10  # sparse, dense
    dense_draw, per_flop, per_dense_entry = 7e-5, 2e-11, 2e-9
    sparse_draw, per_sparse_entry, sparse_factor = 3e-3, 2e-8, 10  # a stored entry, in dense ones
    per_latent, per_row, per_reweighted_entry = 1e-7, 2e-7, 8e-9
    corrected, per_group = 5e-4, 2e-6
    newton_step, per_newton_flop = 2e-4, 3e-10
    quick_round, per_visible, per_visible_entry = 1e-5, 1e-7, 1.5e-9


@dataclass
class Step:
    """The length of a Metropolis step, which warm-up adapts to reach an `acceptance` rate."""

    acceptance: float = 0.4
    longest: float = 6.0
    size: float = 0.5
    count: int = 0

    def draw(self, rng: Generator) -> float:
        """Return a step of either sign. Leaving out the short ones saves wasted proposals."""
        u = 2 * rng.random() - 1
        return self.size * (u + math.copysign(0.5, u))

    def adapt(self, log_ratio: float) -> None:
        """Learn from a proposal's log acceptance ratio."""
        self.count += 1
        chance = 0.0 if math.isnan(log_ratio) else math.exp(min(log_ratio, 0.0))
        change = (chance - self.acceptance) * 1.5 / math.sqrt(self.count)
        self.size = min(self.size * math.exp(change), self.longest)


@dataclass
class Move:
    """A Metropolis step of theta along `direction`.

    Scales of coefficients below `ceiling` standard errors go along (see `transport`).
    Without a ceiling, the step is added to every log xi. A move with a `heading` keeps that sign
    until it is rejected (Gustafson's guided walk), and so crosses a wide posterior sooner.
    """

    direction: Floats
    ceiling: float | None
    step: Step = field(default_factory=Step)
    heading: float = 0.0


class Tuning:
    """The settings of one chain.

    Attributes
    ----------
    sweeps : int
        Sweeps per draw.
    period : int
        Sweeps per joint draw of all coefficients; 0 if there is none.
    collapse_period : int
        Sweeps per one that integrates out the large penalized columns; 0 if none does.
    threshold : float
        A column is large if its prior variance is this many squared standard errors.
    cap : int
        The most columns that can be integrated out at once.
    rounds : int
        Quick rounds per sweep.
    error : float
        A coefficient's typical standard error.
    collapsed, noncentred : list of Move
        Moves of theta with the coefficients integrated out, and with their prior z-scores held.
    """

    patience = 1.0  # a factor on the sweeps that are afforded

    def __init__(self, target: Target, sweeps: int | None) -> None:
        design, sizes = target.design, np.diff(target.starts)
        self._p, self._n = target.n_penalized, target.n
        self._correlated, self._factorises = target.is_correlated, design.has_evidence
        self._maybe_correlated = self._correlated or not design.has_evidence
        self.collapse_period, self.rounds, self.error = 1, 0, 1.0
        self._lowest = _LOWEST[self._correlated]
        self._budget = _COLLAPSED[design.has_evidence]
        self.sweeps, self.period, self.threshold = sweeps or 1, 1, self._lowest
        self._thins = sweeps is None
        self.mean_square = design.squares[: max(1, self._p)].sum() / max(1, self._p) / len(design.y)

        self._free = np.arange(self._p, target.n_columns)[-self._budget :]
        if target.has_intercept and not target.has_level and design.has_evidence:
            self._free = self._free[:-1]  # it is orthogonal to every other column
        # Independent unpenalized columns are safe to integrate out however small the noise.
        self._safe = self._free if _independent(design.take(self._free)) else self._free[-1:]
        self.cap = min(target.n_columns, 2 * self._budget + _SPARE + len(self._free))
        self.block = int(sizes[sizes <= LARGEST_GROUP].max(initial=2))
        self.big_groups = np.flatnonzero(sizes > LARGEST_GROUP).tolist()
        self.n_swaps = min(len(target.pairs), self._p + _MORE_SWAPS) // 2
        self.collapsed, self.noncentred = _moves(target)
        self.blocks, self._jumps, self._jumps_made = make_blocks(target), 0, 0

        self._fixed_cost, self._column_cost, self._joint_cost = _costs(target, len(self.collapsed))
        self._cost = self._fixed_cost = self._fixed_cost + self._latent_cost(target)
        widest = max((len(block.columns) for block in self.blocks), default=0)
        step = Seconds.newton_step + Seconds.per_newton_flop * len(design.y) * widest**2
        self._jump_cost = step * (2 * min(target.likelihood.newton_steps, _NEWTON_STEPS))  # 2 fits
        self.jump_period = max(1, round(self._jump_cost / (_JUMP_BUDGETS[0] * self._fixed_cost)))
        self._load, self._large = 1.0, 0.0
        self._learned = np.flatnonzero([*np.isin(range(3), target.learned), target.learns_shape])
        self._draws = 0
        self._size = np.zeros(target.n_columns)
        self._watched = np.empty(0, np.intp)
        self._history = array("d")  # flat, since it is pickled with the chain in every round
        self.shape_moves = _shape_moves(target)
        self._directions, self._visible = _round_directions(target), 0.0
        self._per_visible = Seconds.per_visible + Seconds.per_visible_entry * len(design.y)
        # Latents hold the rounds back: Student's by half, and other families gain nothing.
        self._most_rounds = _ROUNDS[1] // (1 if target.likelihood.is_quadratic else 2)
        if not target.likelihood.has_noise or self._p < max(_WIDE[0], _WIDE[1] * self._n):
            self._most_rounds = 0

    def _latent_cost(self, target: Target) -> float:
        if target.likelihood.is_quadratic:
            return 0.0
        rows = Seconds.per_row * len(target.design.y)
        if not target.likelihood.has_latents(target.weights):
            return Seconds.corrected + rows
        rows += Seconds.per_latent * (
            len(target.weights) if target.likelihood.has_noise else target.n
        )
        return rows + Seconds.per_reweighted_entry * target.design.n_stored

    def band(self, squared_errors: Floats, count: int) -> Floats:
        """Return, per column, the range of prior variances in which it is integrated out."""
        band = squared_errors[:, None] * (self.threshold, _STRONGEST)
        collapses = self.collapse_period and count % self.collapse_period == 0
        band[self._p if collapses else 0 :, 0] = math.inf
        band[self._free, 0], band[self._safe, 1] = 0.0, math.inf
        return band

    def plan(self, target: Target) -> Plan:
        """Return what the quick rounds do."""
        floor, ceiling = target.ceiling(_FAINT * self.error), target.ceiling(self.error)
        return Plan(self.rounds, floor, ceiling, self._directions)

    def noncentred_at(self, count: int) -> list[Move]:
        """Return the moves for this sweep. Each costs a pass over X."""
        if self.rounds and count % _SHAPE_PERIOD:  # the rounds do their work
            return [move for move in self.noncentred if move.ceiling is None]
        skip = self._fixed_cost > SPARE_TIME and count % _SHAPE_PERIOD
        return [move for i, move in enumerate(self.noncentred) if not (skip and i == 1)]

    def observe(self, scalars: Floats, b: Floats, v: Floats, squares: Floats) -> None:
        """Learn from a sweep, given each column's prior variance and sum of squares."""
        precisions = squares[: self._p] / math.exp(scalars[VARIANCE])
        strength = v[: self._p] * precisions
        rate = _FAST if self._draws < _EARLY else _SLOW
        wanted = self._lowest
        if self._p > self._budget:
            wanted = max(wanted, np.partition(strength, -self._budget)[-self._budget])
        self.threshold *= (wanted / self.threshold) ** rate
        # The degrees of freedom that the sweep does not integrate out, per observation.
        small = strength[strength <= self.threshold]
        self._load += _SLOW * ((small / (1 + small)).sum() / self._n - self._load)
        self._large += _SLOW * (self._p - len(small) - self._large)
        # Integrating out a few columns tells nothing about others that are unrelated to them.
        sweep_cost, self.collapse_period = self._fixed_cost, 0
        if self._maybe_correlated or self._large > self._n / 10:
            extra = self._column_cost * self._large
            self.collapse_period = max(1, round(extra / max(SPARE_TIME, sweep_cost / 4)))
            sweep_cost += extra / self.collapse_period

        allowed = sweep_cost * float(np.clip(4 * self._load**2, *_JOINT_SHARES))
        if self._correlated and sweep_cost < 2 * SPARE_TIME:
            allowed = sweep_cost
        self.period = max(1, round(self._joint_cost / allowed))
        if self._factorises and self.period > _RAREST[self._draws > 0]:
            self.period = 0
        self._cost = sweep_cost + self._joint_cost / (self.period or math.inf)
        if len(self._directions) and self._most_rounds:
            self.error *= (self.error * math.sqrt(precisions.mean())) ** -rate
            self._visible += rate * (np.count_nonzero(strength > _FAINT**2) - self._visible)
            # They take up to as long as the rest, and must not cost a slow chain its sweeps.
            each = Seconds.quick_round + self._per_visible * self._visible
            count = min(round(self._cost / each), self._most_rounds)
            self.rounds = count if count >= _ROUNDS[0] else 0

        if self._draws < _WINDOW:
            self._size += np.abs(b)
        elif self._thins:
            self._history.frombytes(np.append(scalars[self._learned], b[self._watched]).tobytes())

    def observe_jump(self, accepted: bool) -> None:
        """Spend less on jumps once many have failed. One can succeed just by leaving the start."""
        self._jumps, self._jumps_made = self._jumps + 1, self._jumps_made + accepted
        idle = self._jumps_made <= len(self.blocks) and self._jumps > _TRIAL_JUMPS * len(
            self.blocks
        )
        budget = _JUMP_BUDGETS[idle] * self._fixed_cost
        self.jump_period = max(1, round(self._jump_cost / budget))

    def end_draw(self) -> None:
        """Now and then, set the sweeps per draw so that draws are nearly independent."""
        self._draws += 1
        if self._draws == _WINDOW:
            self._watched = np.argsort(self._size)[-_WATCHED:]
        elif self._history and self._draws % _WINDOW == 0:
            width = len(self._learned) + len(self._watched)
            del self._history[: -_MOST_HISTORY * width]
            times = _autocorrelation_times(np.array(self._history).reshape(-1, width))
            cheap = min(times.max(initial=1.0) / _SLACK[0], _SHORT_DRAW / self._cost)
            # Where sweeps are dear, less is asked of the hyperparameters.
            times[: len(self._learned)][np.isin(self._learned, (ALPHA, BETA))] /= 2
            most = max(_LONGEST_DRAW / self._cost, min(_FEW, _DEAR / self._cost))
            needed = min(times.max(initial=1.0) / _SLACK[1], self.patience * most)
            self.sweeps = max(1, round(min(max(cheap, needed), _MOST_SWEEPS)))


def _independent(columns: Floats) -> bool:
    gram = columns @ columns.T
    norms = np.sqrt(gram.diagonal())
    return np.linalg.eigvalsh(gram / norms / norms[:, None]).min(initial=1.0) > _SINGULAR


def _costs(target: Target, n_moves: int) -> tuple[float, float, float]:
    """Return nominal seconds: per sweep, more per collapsed column, and per joint draw."""
    rows, columns = len(target.design.y), max(1, target.n_columns)
    sweep = Seconds.sweep + Seconds.per_column * columns + Seconds.per_group * target.n_whole
    if target.design.has_evidence:
        short, stored = min(rows, columns), columns * min(rows, 1.5 * columns)
        flops = short**3 / 3 + (rows < columns) * short**2 * columns
        joint = (1 + n_moves) * (
            Seconds.dense_draw + Seconds.per_flop * flops + Seconds.per_dense_entry * stored
        )
    else:
        stored = Seconds.sparse_factor * target.design.n_stored
        joint = Seconds.sparse_draw + Seconds.per_sparse_entry * stored
    collapsed = Seconds.per_collapsed_entry[target.design.has_evidence]
    return sweep + Seconds.per_entry * stored, collapsed * stored, joint


def _moves(target: Target) -> tuple[list[Move], list[Move]]:
    learned = np.isin(range(3), target.learned).astype(float)
    scale, shape = learned * SCALE, learned * [0, 1, 1]
    directions = [scale] * bool(scale.any()) + [shape] * bool(learned[ALPHA] and learned[BETA])
    noncentred = [Move(direction, 1.0) for direction in directions]
    if learned[BETA] and (target.gamma < 0).all():
        # Heavy tails: beta sets the size of the many small scales, and the few large pin alpha.
        noncentred[0].direction = learned * [0, 0, 1]
    collapsed = [Move(direction, math.inf) for direction in directions]
    if learned[VARIANCE]:
        collapsed.append(Move(learned * [1, 0, 0], math.inf))
    return collapsed * target.design.has_evidence, noncentred


def _round_directions(target: Target) -> Floats:
    """Return the directions of the quick rounds; none where they do not apply."""
    lone = len(target.gamma) == target.n_penalized and len(target.hyper.gammas) == 1
    if not (lone and target.gamma[0] < 0 and BETA in target.learned and target.design.has_evidence):
        return np.empty((0, 4))
    directions = [[0.0, 0, 1, 1]] + [[0, 1, 1, 1], [0, 1, 0, 0]] * (ALPHA in target.learned)
    noise = [[8 / math.sqrt(target.n), 0, 0, 0]] * (VARIANCE in target.learned)
    return np.array(directions + noise)


def _shape_moves(target: Target) -> list[Move]:
    """Return moves of the log variance and the log shape. Heavy tails go with a small scale."""
    scale = target.known_variance is None and not target.likelihood.is_quadratic
    directions = [(0.0, 1.0)] * target.learns_shape + [(1, 0)] * scale
    directions += [(0.5, 1)] * (scale and target.learns_shape)
    return [Move(np.array(direction), None) for direction in directions]


def _autocorrelation_times(series: Floats) -> Floats:
    """Return each column's, from ranks, summing pairs of lags up to the first negative one."""
    n = len(series)
    ranks = series.argsort(axis=0).argsort(axis=0) - (n - 1) / 2
    covariance = np.fft.irfft(np.abs(np.fft.rfft(ranks, 2 * n, axis=0)) ** 2, axis=0)[: n // 2 * 2]
    pairs = (covariance[::2] + covariance[1::2]) / covariance[0]
    return 2 * np.minimum.accumulate(pairs).clip(0).sum(axis=0) - 1
