"""The features, or groups, that each posterior draw cannot do without."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from epgig_pymc._leastsquares.columns import Columns
from epgig_pymc._leastsquares.marginal import Marginal
from epgig_pymc._leastsquares.newton import Rows, finite
from epgig_pymc._linalg.metric import Metric
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._reports.effects import term_root, term_sizes
from epgig_pymc._reports.reading import Sampled
from epgig_pymc._reports.sandwich import Sandwich
from epgig_pymc._utils.memory import require_memory
from epgig_pymc._utils.progress import Progress
from epgig_pymc._utils.types import Bools, Floats, Ints, Matrix
from epgig_pymc.data import UNPENALIZED

_LIMIT = 1.5  # standard errors: at 1, null features pass too often under a wide prior
_COMPARED = 1.0  # standard errors from which a term can stand in for another, or join it
_BATCH = 256  # terms compared at once; with _CACHED it bounds the memory
_CACHED = 2048  # columns whose products are kept for all draws
_RIDGE = 1e-11  # above the rounding error of a correlation; of two copies the smaller then goes
_UNSTABLE = 1e5  # a variance inflation beyond which updating an inverse loses too many digits
_NOTHING = 1e-6  # standard errors
_CURVATURE_DRAWS = 100
_FLATTEST = 1e-3  # a row's information over the mean: a column that separates rows leaves them none


def find_signals(
    problem: Problem, labels: pd.Index, members: list[Ints], sampled: Sampled, progressbar: bool
) -> Bools:
    """Return whether each draw (a row) needs each term: the sum over one of `members`."""
    weights, coef = _information(problem, sampled)
    given, information = problem, weights
    if problem.has_terms or problem.data.has_periods:
        problem, weights = _whitened(problem, sampled, weights, len(coef)), problem.data.weights
    z = term_sizes(problem, members, coef, weights, problem.fit_intercept)
    z = z[0] if len(z) == 1 else np.linalg.norm(z, axis=0)
    z *= np.sqrt(weights.sum()) / sampled.sigma[:, None]
    widths, free = _widths(problem, members, weights), is_unpenalized(problem, members)
    widths *= len(coef) ** 0.25
    signals = (z > _COMPARED * len(coef) ** 0.25) & ~free
    terms = _Terms(
        problem, members, weights, np.flatnonzero(signals.any(axis=0) | free & z.any(axis=0))
    )
    with Progress("Reading the draws", progressbar) as progress:
        progress.total = len(z)
        for draw, row in enumerate(signals):
            for which in _batches(np.flatnonzero(row), np.flatnonzero(free & (z[draw] > _NOTHING))):
                correlation = terms.correlation(which, coef[:, draw])
                costs = _costs(correlation, z[draw, which], _LIMIT * widths[which], free[which])
                row[which], z[draw, which] = costs > 0, costs
            progress.done += 1
    if not given.data.reduced and signals.any():
        df = np.where([len(each) > 1 for each in members], widths**4, len(coef))
        sandwich = Sandwich(given, sampled, information, members)
        sandwich.correct(signals, z, df, ~free, labels)
    return signals


def is_unpenalized(problem: Problem, members: list[Ints]) -> Bools:
    """Return which terms are outside the sparse prior."""
    return problem.data.groups[[columns[0] for columns in members]] == UNPENALIZED


def _information(problem: Problem, sampled: Sampled) -> tuple[Floats, Floats]:
    """Return each row's information at unit noise, and the draws as (direction, draw, feature).

    The information is averaged over some draws. With classes it is a matrix in each row, for
    which a multiple of their mean stands in. That mean's axes are the directions.
    """
    weights, rows, coef = problem.data.weights, Rows.of(sampled.problem), sampled.sparse
    if rows.likelihood.is_quadratic:
        return weights, coef[None]
    found, matrix, count = np.zeros(len(weights)), np.zeros(coef.shape[2:] * 2), 0
    for count, fitted in enumerate(sampled.fitted(_CURVATURE_DRAWS), 1):  # noqa: B007
        curvature = rows.curvature(fitted)
        if classes := sampled.problem.by_class:
            odds = problem.family.mean(classes.by_label(fitted + rows.offset))
            curvature = weights * (1 - (odds**2).sum(axis=1))
            matrix += np.diag(weights @ odds) - (odds.T * weights) @ odds
        found += curvature
    found = np.maximum(
        found / count, (_FLATTEST * found.sum() / count / problem.n + 1e-100) * weights
    )
    if not matrix.ndim:
        return found, coef[None]
    sizes, axes = np.linalg.eigh(matrix / (np.trace(matrix) + 1e-300))
    return found, np.moveaxis(coef @ (axes * np.sqrt(sizes.clip(_FLATTEST)))[:, 1:], -1, 0)


def _whitened(problem: Problem, sampled: Sampled, information: Floats, directions: int) -> Problem:
    """Return a linear model whose columns have the information that terms and strata leave."""
    require_memory(24 * math.prod(problem.data.X.shape), "a dense copy of X", "Use fewer columns")
    X, weights = problem.columns(np.arange(problem.data.X.shape[1])), problem.data.weights
    X *= problem.scaling.x_scale * problem.scaling.live
    X = sampled.within_periods()(X)
    metric = Metric(information / directions)
    if terms := problem.terms if sampled.problem.by_class else sampled.problem.terms:
        X = Marginal(metric, terms, np.asarray(sampled.ratios)).centred(X, problem.fit_intercept)
    else:
        X = metric.whiten(X - np.average(X, 0, information))
    X *= np.sqrt(directions / np.where(weights, weights, np.inf))[:, None]
    return Problem(problem.data.as_gaussian(X, X[:, 0]), problem.prior, True, False)


def _widths(problem: Problem, members: list[Ints], weights: Floats) -> Floats:
    """Return each term's limit, in units of that of a lone column."""
    groups, share = problem.data.groups, weights / weights.sum()
    sizes = np.append(np.bincount(groups[problem.penalized], minlength=groups.max() + 1), 1)
    # A member of a real group has no peak at zero, so its limit must allow for their number.
    widths = np.sqrt(1 + 2 * np.log(sizes[groups[[m[0] for m in members]]].clip(1)) / _LIMIT**2)
    for k, columns in enumerate(members):
        if len(columns) > 1:
            # The noise in a sum of squares grows as the root of its degrees of freedom.
            roots = np.linalg.svd(
                term_root(problem, columns, share, problem.fit_intercept), compute_uv=False
            )
            widths[k] = max(np.sum(roots**2) ** 2 / (np.sum(roots**4) + 1e-300), 1) ** 0.25
    return widths


def _batches(penalized: Ints, free: Ints) -> Iterator[Ints]:
    if len(penalized) or len(free):
        for batch in np.array_split(penalized, max(1, -(-len(penalized) // _BATCH))):
            yield np.concatenate([batch, free])


class _Terms:
    """The correlations between terms, which for groups differ from draw to draw."""

    def __init__(self, problem: Problem, members: list[Ints], weights: Floats, used: Ints) -> None:
        self._problem, self._members = problem, members
        self._rows, self._share = np.arange(len(weights)), weights / weights.sum()
        self._cached = np.sort(np.concatenate([np.empty(0, int), *(members[k] for k in used)]))
        self._gram = None
        if 0 < len(self._cached) <= _CACHED:
            self._gram = self._products(Columns(problem, self._rows, self._cached).matrix)

    def correlation(self, which: Ints, coef: Floats) -> Floats:
        """Return the correlations of these terms, signs included."""
        parts = [self._members[k] for k in which]
        columns, ends = np.concatenate(parts), np.cumsum([0, *map(len, parts)])
        b = coef[:, columns] * self._problem.scaling.x_scale[columns]
        if self._gram is None:
            matrix = Columns(self._problem, self._rows, columns).matrix
            sums = [sparse.csc_array((each, np.arange(len(each)), ends)) for each in b]
            gram = np.sum([self._products(matrix @ each) for each in sums], axis=0)
        else:
            at = np.searchsorted(self._cached, columns)
            gram = self._gram[np.ix_(at, at)] * (b.T @ b)
            if len(columns) > len(which):
                gram = np.add.reduceat(np.add.reduceat(gram, ends[:-1], 0), ends[:-1], 1)
        if not (gram.diagonal() > 0).all():
            raise FloatingPointError("A term's variance is lost to rounding. Use standardize=True.")
        sd = np.sqrt(gram.diagonal())
        return gram / np.outer(sd, sd)

    def _products(self, matrix: Matrix) -> Floats:
        rooted = sparse.diags_array(np.sqrt(self._share)) @ matrix
        gram, mean = rooted.T @ rooted, self._share @ matrix * self._problem.fit_intercept
        return (gram.toarray() if sparse.issparse(gram) else gram) - np.outer(mean, mean)


def _costs(correlation: Floats, z: Floats, limits: Floats, stays: Bools) -> Floats:
    """Return each term's cost if backward elimination leaves it above its limit, and else 0.

    A term's cost is how far the fit moves, in noise sds, when the others take over what they can
    of it. `z` is that distance if they take over nothing.
    """
    kept = np.arange(len(z))
    correlation = correlation + _RIDGE * np.eye(len(z))
    inverse = np.linalg.inv(correlation)
    needed = np.zeros(len(z))
    for _ in range(len(needed)):
        costs = np.abs(z) / np.sqrt(np.abs(inverse.diagonal())) / limits[kept]
        j = np.argmin(np.where(stays[kept], np.inf, finite(costs, "backward elimination")))
        if costs[j] > 1 or stays[kept[j]]:
            needed[kept] = (costs > 1) * costs * limits[kept]
            break
        others, pivot = np.arange(len(kept)) != j, inverse[j, j]
        column, kept = inverse[j, others], kept[others]
        z = z[others] - column * (z[j] / pivot)
        if pivot > _UNSTABLE:
            inverse = np.linalg.inv(correlation[np.ix_(kept, kept)])
        else:
            inverse = inverse[others][:, others] - np.outer(column, column / pivot)
    return needed
