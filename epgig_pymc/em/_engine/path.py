"""The modes along a line, kept without their working sets."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.units import features_of, to_user
from epgig_pymc._utils.types import Bools, Floats, Ints
from epgig_pymc.em._engine.solver import Segment


class SolutionPath(NamedTuple):
    """One row or element per mode, in working units."""

    which: Ints  # the columns of X that `b` is for; all others are 0
    b: Floats
    intercept: Floats
    loss: Floats
    variance: Floats
    n_iter: Ints
    converged: Bools

    @classmethod
    def of(cls, segment: Segment) -> SolutionPath:
        """Return the reported coefficients of `segment`."""
        which, b, modes = segment.working_set.which, segment.pruned(), segment.modes
        intercept = b[:, len(which) :].sum(axis=1)
        used = np.flatnonzero(b[:, : len(which)].any(axis=0))
        loss = np.maximum(modes.rss, 0.0)
        return cls(which[used], b[:, used], intercept, loss, *modes[2:5])

    @classmethod
    def join(cls, paths: Iterable[SolutionPath]) -> SolutionPath:
        """Return the paths one after another."""
        parts = list(paths)
        if len(parts) == 1:
            return parts[0]
        which = np.unique(np.concatenate([part.which for part in parts]))
        b, at = np.zeros((sum(len(part.b) for part in parts), len(which))), 0
        for part in parts:
            b[at : at + len(part.b), np.searchsorted(which, part.which)] = part.b
            at += len(part.b)
        rest = zip(*(part[2:] for part in parts), strict=True)
        return cls(which, b, *map(np.concatenate, rest))

    def take(self, points: Sequence[int] | Ints) -> SolutionPath:
        """Return these modes."""
        return SolutionPath._make([self.which, *(values[points] for values in self[1:])])

    def n_nonzero(self) -> Ints:
        """Return the number of nonzero coefficients of each mode."""
        return np.count_nonzero(self.b, axis=1)

    def n_features(self, problem: Problem) -> Ints:
        """Return the number of features that each mode uses, for any class."""
        features = features_of(problem, self.which)
        order = np.argsort(features)[: np.count_nonzero(features < problem.given.X.shape[1])]
        starts = np.unique(features[order], return_index=True)[1]
        return np.logical_or.reduceat(self.b[:, order] != 0, starts, axis=1).sum(axis=1)

    def kept_groups(self, problem: Problem) -> tuple[Ints, Bools]:
        """Return the penalized groups that some mode uses, and whether each mode keeps each."""
        groups = problem.data.groups[self.which]
        order = np.argsort(groups)[np.count_nonzero(groups < 0) :]
        used, starts = np.unique(groups[order], return_index=True)
        return used, np.logical_or.reduceat(self.b[:, order] != 0, starts, axis=1)

    def in_user_units(self, problem: Problem) -> tuple[Floats, Floats]:
        """Return all coefficients, and the intercepts."""
        row = np.zeros(problem.data.X.shape[1])
        coefs, intercepts = (
            np.empty((len(self.b), *np.shape(x))) for x in to_user(problem, row, 0.0)
        )
        stacked = problem.by_class
        for i in range(len(self.b)):  # a row at a time: no second copy
            row[self.which] = self.b[i]
            unique = stacked.at_median(row) if stacked and problem.sparse.mixing.q == 1 else row
            coefs[i], intercepts[i] = to_user(problem, unique, self.intercept[i])
        return coefs, intercepts


def degrees_of_freedom(segment: Segment, beta: Floats, alpha: Floats) -> Floats:
    """Return each mode's number of fitted terms; for ``q > 1``, the trace of its hat matrix."""
    working_set, modes = segment.working_set, segment.modes
    problem, count = working_set.sample.problem, len(working_set.members)
    fixed, q = len(problem.free) + problem.fit_intercept, problem.sparse.mixing.q
    df = np.count_nonzero(modes.b[:, :count], axis=1).astype(float)
    for i, b in enumerate(modes.b if q > 1 else ()):
        size = np.abs(b[:count])
        weight = working_set.weights(b, modes.variance[i], beta[i], alpha[i])
        # The inverse root of the penalty's curvature at fixed weights.
        give = np.sqrt(size ** (2 - q) / np.maximum(q * (q - 1) / 2 * weight, 1e-100))
        data, _ = working_set.quadratic(working_set.linear(b))
        if len(data) == 1:
            inner = data[0][:count, :count] * give * give[:, None]
        else:
            Z = working_set.columns.matrix[:, :count] * give
            center = data.center[:count] * give
            inner, cross = Z @ Z.T, Z @ center
            inner = inner.toarray() if sparse.issparse(inner) else inner
            inner = (inner - cross - cross[:, None] + center @ center) * np.outer(*[data.root] * 2)
        df[i] = np.sum(1 - 1 / (1 + np.linalg.eigvalsh(inner).clip(min=0)))
    return df + fixed
