"""Name columns whose effects other columns, or the strata, leave undetermined."""

from __future__ import annotations

import numpy as np
from scipy.linalg import null_space

from epgig_pymc._leastsquares.columns import with_intercept
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.units import features_of
from epgig_pymc._utils.types import Floats, Ints
from epgig_pymc._utils.warn import warn
from epgig_pymc.data.dataset import UNPENALIZED
from epgig_pymc.data.labels import count, listing
from epgig_pymc.data.tall.moments import Moments

_EXACT = 1e-11  # of the largest singular value; a raw quartic in calendar years stays above it


def warn_of_aliasing(problem: Problem) -> None:
    """Warn if the data cannot tell the effects of some unpenalized columns apart."""
    data, free = problem.given, np.unique(features_of(problem, problem.free))
    strata = data.strata
    if len(free := free[free < data.X.shape[1]]) < (2 if strata is None else 1):
        return
    rows, X = np.flatnonzero(data.weights), data.X[:, free]
    if strata is not None:  # only differences within a stratum count
        X = X - X[_first_of_stratum(strata, data.weights)]
    found = Moments.of(X, data.weights, data.weights, rows)
    root = found.root[:, :-1]
    if not (problem.fit_intercept or problem.has_intercept):
        root = np.vstack([root, np.sqrt(found.weight) * (found.origin + found.shift)[:-1]])
    directions = null_space(root / np.maximum(np.linalg.norm(root, axis=0), 1e-300), _EXACT)
    if extra := directions.shape[1]:
        aliased = free[np.linalg.norm(directions, axis=1) > np.sqrt(_EXACT)]
        warn(
            f"The unpenalized {listing([data.schema.feature_names[j] for j in aliased], 8)} are "
            f"exactly dependent: the data fix only {len(aliased) - extra} of their "
            f"{len(aliased)} effects, so each estimate is arbitrary. Drop "
            f"{count(extra, 'column')} that the others "
            f"{'or the strata ' * (strata is not None)}determine."
        )


def warn_of_stratum_constants(problem: Problem) -> None:
    """Warn of penalized columns that vary only between strata."""
    if (strata := (data := problem.given).strata) is None:
        return
    rows = np.flatnonzero(data.weights)
    varies = (data.X[rows] != data.X[_first_of_stratum(strata, data.weights)[rows]]).sum(axis=0) > 0
    penalized = (data.extent.sd > 0) & (data.groups != UNPENALIZED)
    if len(constant := np.flatnonzero(~varies & penalized)):
        warn(
            f"The columns {listing([data.schema.feature_names[j] for j in constant], 8)} are "
            "constant within each stratum, so the data say nothing of their effects. Drop them, "
            "or make the strata clusters=."
        )


def _first_of_stratum(strata: Ints, weights: Floats) -> Ints:
    """Return, for each row, the first that counts in its stratum."""
    rows = np.flatnonzero(weights)
    codes, first = np.unique(strata[rows], return_index=True)
    return rows[first][np.searchsorted(codes, strata).clip(max=len(codes) - 1)]


def warn_of_absorbed_clusters(problem: Problem) -> None:
    """Warn of a grouping for whose every level the unpenalized columns hold a fixed effect."""
    if not (terms := problem.terms):
        return
    for grouping, Z in zip(problem.given.schema.clusters, terms.clusters, strict=True):
        if Z.shape[1] > len(problem.free) + 1:
            continue
        rows = problem.data.weights > 0
        fixed, Z = with_intercept(problem, problem.free)[rows], Z.toarray()[rows]
        if np.linalg.norm(Z - fixed @ np.linalg.lstsq(fixed, Z)[0]) < 1e-6 * np.linalg.norm(Z):
            warn(
                f"The unpenalized columns already give each level of {grouping.name!r} its own "
                "effect, so the data say nothing of its sd. Keep either those or the clusters."
            )
