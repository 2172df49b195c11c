"""Look for columns that matter only together, by stepwise regression on columns and contrasts.

The result decides nothing. It gives EM and the samplers a second place to start from, and the
Gibbs sampler its jumps.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from epgig_pymc._leastsquares.collinear import find_contrasts
from epgig_pymc._leastsquares.columns import products, with_intercept
from epgig_pymc._leastsquares.newton import Mode, Rows, finite, newton
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._utils.types import Floats, Ints, Matrix

_POOL = 16  # columns, and as many contrasts, that one pass over X puts forward
_MOST_COLUMNS = 120
_MOST_ELEMENTS = 1 << 25  # of the dense columns held
_SUGGESTIVE = 9.0  # a squared z-score below which no prior gives a set of columns much mass
_MOST_DOUBTFUL = 6
_HIDDEN = 10.0  # what a column gains, over what its slope suggests, if its rows pass for outliers
_ROUNDING = 1e-22  # of y's variance
_FLAT = 1e-20  # a prior precision, per unit of a column's sum of squares


class Joint(NamedTuple):
    """A plain fit, in working units, that has found columns which matter together.

    Each of the `blocks` holds the columns of a contrast that the data speak for. The first
    `n_kept` of them are in the fit, and the others are doubtful.
    """

    columns: Ints  # the penalized ones that are kept
    b: Floats  # one for every column of X
    intercept: float
    variance: float
    blocks: list[Ints]
    n_kept: int


class Suspects(NamedTuple):
    """The contrasts of X, and the joint fit if the data speak for any of them."""

    contrasts: Matrix
    joint: Joint | None

    @classmethod
    def of(cls, problem: Problem) -> Suspects:
        """Look for both."""
        contrasts = find_contrasts(problem)
        return cls(contrasts, find_joint(problem, contrasts))


def find_joint(problem: Problem, contrasts: Matrix) -> Joint | None:
    """Return the stepwise fit, or None if the data speak for none of the `contrasts`."""
    # Under a loss with many modes, one column alone can have an effect too large to be seen.
    wanted = contrasts.shape[0] or problem.likelihood.convex() is not problem.likelihood
    if not wanted or len(problem.free) > _MOST_COLUMNS:
        return None
    search = _Search(problem, contrasts)
    return search.result() if search.taken or search.doubtful else None


def plain_fit(problem: Problem) -> Joint | None:
    """Return the stepwise fit on single columns, unless too many are unpenalized."""
    if len(problem.free) > _MOST_COLUMNS:
        return None
    return _Search(problem, sparse.csr_array((0, problem.data.X.shape[1]))).result()


class _Search:
    def __init__(self, problem: Problem, contrasts: Matrix) -> None:
        self.problem, scaling = problem, problem.scaling
        self.rows = Rows.of(problem)._replace(likelihood=problem.likelihood.convex())
        # The contrasts come from all rows. In a fold, a rare column of theirs can be constant.
        live = (contrasts * (scaling.x_scale * scaling.live)).tocsr()
        live.eliminate_zeros()
        self.contrasts = live[np.flatnonzero(np.diff(live.indptr))]
        self.norms = math.sqrt(problem.n) * np.where(scaling.live, scaling.x_spread, math.inf)
        most = min(problem.n // 3, np.count_nonzero(problem.data.weights) - 2)
        self.room = min(_MOST_COLUMNS, most, _MOST_ELEMENTS // len(problem.y))
        self.price = math.log(max(problem.n, 8.0))  # of a column, as in the BIC
        # What the best of so many would reach by chance, and some more.
        self.bars = (
            2 * np.log([len(self.norms), contrasts.shape[0] or len(self.norms)]) + self.price
        )
        self.columns = np.empty(0, np.intp)
        self.taken: list[Ints] = []
        self.doubtful: list[Ints] = []
        for _ in range(_MOST_COLUMNS + 1):  # each pass but the last adds a column
            if not self.add():
                break

    def result(self) -> Joint:
        """Return the fit of the columns that are worth their price."""
        problem, (columns, mode) = self.problem, self.prune()
        b, count = np.zeros(problem.data.X.shape[1]), len(columns) + len(problem.free)
        b[np.append(columns, problem.free)] = mode.b[:count]
        kept = [part for block in self.taken if len(part := np.intersect1d(block, columns))]
        doubtful = [np.setdiff1d(block, problem.free) for block in self.doubtful]
        blocks = kept + [block for block in doubtful if len(block)]
        return Joint(columns, b, float(mode.b[count:].sum()), self.noise(mode), blocks, len(kept))

    def fit(self, columns: Ints) -> tuple[Floats, Mode]:
        """Return the design of these and the unpenalized columns, and its fit."""
        problem, which = self.problem, np.append(columns, self.problem.free)
        Z = with_intercept(problem, which)
        squares = np.append(self.norms[which] ** 2, [problem.n] * problem.fit_intercept)
        rows = self.rows._replace(y=problem.likelihood.softened(self.rows.y, problem.n))
        return Z, newton(rows, Z, _FLAT * squares)

    def noise(self, mode: Mode) -> float:
        """Return the working noise variance."""
        problem = self.problem
        estimate = mode.loss / max(problem.n - len(mode.b), 1.0)
        if not problem.likelihood.has_noise:
            return problem.likelihood.dispersion(estimate)
        if problem.learns_scale:  # outliers swell the loss
            estimate = min(estimate, problem.likelihood.variance)
        return problem.known_variance or max(estimate, _ROUNDING * problem.scaling.y_spread**2)

    def add(self) -> bool:
        """Pass over X, add what is significant among the best it offers, and say if any was."""
        problem, (Z, mode) = self.problem, self.fit(self.columns)
        metric, score = self.rows.metric(mode.fitted), self.rows.score(mode.fitted)
        residual, slopes = metric.residual(score), products(problem, score[None])[0]
        best = np.argsort(-np.abs(slopes) / self.norms)[:_POOL]
        recipes = [(np.array([j]), np.ones(1)) for j in best if self.norms[j] < math.inf]
        starts, indices, values = self.contrasts.indptr, self.contrasts.indices, self.contrasts.data
        for i in np.argsort(-np.abs(self.contrasts @ slopes))[:_POOL]:
            recipes.append((indices[starts[i] : starts[i + 1]], values[starts[i] : starts[i + 1]]))
        if not recipes:
            return False
        pool = np.array([metric.whiten(problem.columns(block) @ part) for block, part in recipes])
        floors, basis = 1e-12 * (pool**2).sum(axis=1), np.linalg.qr(metric.whiten(Z))[0]
        joint = np.array([len(block) > 1 for block, _ in recipes], int)
        if self.rows.likelihood is not problem.likelihood:
            left = ((pool - pool @ basis @ basis.T) ** 2).sum(axis=1)
            joint |= _HIDDEN * left < self.norms[[block[0] for block, _ in recipes]] ** 2
        noise, before, entering = self.noise(mode), len(self.columns), basis
        outside = np.ones(len(self.norms), bool)
        outside[problem.free] = False
        for _ in range(len(recipes) + 1):  # each enters once at most
            pool -= pool @ entering @ entering.T
            gains = (pool @ residual) ** 2 / np.maximum((pool**2).sum(axis=1), floors + 1e-300)
            robust = self.gains_without_one_row(pool, residual, basis)
            gains = np.where(joint, np.minimum(gains, robust), gains)
            outside[self.columns] = False
            new = [np.sort(block[outside[block]]) for block, _ in recipes]
            sizes = np.array([len(block) for block in new])
            scores = finite(gains / noise * (sizes > 0), "stepwise regression")
            excess = scores - self.bars[joint] - self.price * (sizes - 1).clip(0, 3)
            excess[len(self.columns) + sizes > self.room] = -1.0
            if excess[i := excess.argmax()] <= 0:
                break
            self.columns = np.append(self.columns, new[i])
            self.taken += [recipes[i][0]] * joint[i]
            entering = metric.whiten(problem.columns(new[i]))
            for _ in range(2):  # the second pass removes the rounding errors of the first
                entering = np.linalg.qr(entering - basis @ (basis.T @ entering))[0]
            basis = np.hstack([basis, entering])
            residual = residual - entering @ (entering.T @ residual)
        bar = max(_SUGGESTIVE, self.bars[1] - self.price)
        doubtful = [i for i in np.argsort(-scores) if joint[i] and scores[i] > bar]
        self.doubtful = [recipes[i][0] for i in doubtful[:_MOST_DOUBTFUL]]
        return len(self.columns) > before

    def gains_without_one_row(self, pool: Floats, residual: Floats, basis: Floats) -> Floats:
        """Return what each candidate explains once the observation that it leans on most is out.

        Columns that differ in one row, if only by rounding, can fit that row with huge
        coefficients. No fold can test them, and a new row would be predicted wildly.
        """
        squares, influence = (pool**2).sum(axis=1), pool / self.spare(basis)
        each, row = np.arange(len(pool)), np.argmax(influence * pool, axis=1)
        product = pool @ residual - influence[each, row] * residual[row]
        left = squares - influence[each, row] * pool[each, row]
        return product**2 / np.maximum(left, 1e-9 * squares + 1e-300)

    def spare(self, basis: Floats) -> Floats:
        """Return each row's number of observations, less its leverage in this orthonormal basis."""
        leverage = np.einsum("ij,ij->i", basis, basis)
        return np.maximum(np.maximum(self.problem.data.weights, 1.0) - leverage, 1e-9)

    def prune(self) -> tuple[Ints, Mode]:
        """Drop, one at a time, the columns that are not worth their price.

        Those of a contrast must be worth it without any one observation, beside each other too.
        """
        columns, joint = np.sort(self.columns), np.concatenate([self.columns[:0], *self.taken])
        for _ in range(len(columns)):
            Z, mode = self.fit(columns)
            inverse = solve_triangular(mode.root, np.eye(len(mode.b)))
            spread = (inverse[: len(columns)] ** 2).sum(axis=1)
            if (together := np.flatnonzero(np.isin(columns, joint))).size:
                basis = self.rows.metric(mode.fitted).whiten(Z) @ inverse
                spread[together] += ((inverse[together] @ basis.T) ** 2 / self.spare(basis)).max(1)
            scores = mode.b[: len(columns)] ** 2 / spread / self.noise(mode)
            if scores.min() > self.price:
                return columns, mode
            columns = np.delete(columns, scores.argmin())
        return columns, self.fit(columns)[1]
