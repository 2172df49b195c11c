"""Notice unpenalized features whose effects take in what the prior shrinks off other columns."""

from __future__ import annotations

import math

import numpy as np

from epgig_pymc._leastsquares.columns import combinations, products
from epgig_pymc._posterior.problem import Problem
from epgig_pymc.data.labels import listing

_FOLDS = 5
_WELL = 0.1  # a held-out squared correlation
_BEYOND_CHANCE = 4.0  # standard errors of that correlation, which the folds' overlap widens
_MOST_CHECKED = 20  # columns, each of which costs two passes over X


def confounding_notes(problem: Problem) -> tuple[str, ...]:
    """Return a line for a fit to print if the penalized columns predict an unpenalized one well."""
    family, owners = problem.family, problem.given.schema.owners
    if problem.data.reduced or family.per_class or family.has_cutpoints:
        return ()  # adjusted_effect would refuse
    columns = problem.free[:_MOST_CHECKED] if len(problem.penalized) else ()
    if not (names := dict.fromkeys(owners[j] for j in columns if _is_predicted(problem, j))):
        return ()
    return (
        f"the penalized columns predict {listing(names)}, so shrinking them can bias an "
        "unpenalized effect: see adjusted_effect",
    )


def _is_predicted(problem: Problem, column: int) -> bool:
    """Tell whether the columns, weighted by their correlations in other rows, follow this one.

    All columns are tried, and those alone whose correlations stand out.
    """
    weights, penalized = problem.data.weights, problem.penalized
    share, rows = weights / problem.n, min(float(np.count_nonzero(weights)), problem.n)
    d = problem.columns(np.array([column]))[:, 0]
    d -= share @ d
    if not (variance := share @ d**2):
        return False
    held_out = problem.data.patterns % _FOLDS == np.arange(_FOLDS)[:, None]
    spread = problem.scaling.x_spread[penalized]
    r = products(problem, share * d * ~held_out)[:, penalized] / (spread * math.sqrt(variance))
    b = np.zeros((2, _FOLDS, problem.data.X.shape[1]))
    b[:, :, penalized] = np.array([r, r * (rows * r**2 > 2 * math.log(len(penalized)))]) / spread
    fitted = combinations(problem, b.reshape(2 * _FOLDS, -1)).reshape(2, _FOLDS, -1)
    fitted = (fitted * held_out).sum(axis=1)
    fitted -= (fitted @ share)[:, None]
    best = np.max(fitted @ (share * d) / np.sqrt(variance * (fitted**2 @ share) + 1e-300))
    return bool(best > max(math.sqrt(_WELL), _BEYOND_CHANCE / math.sqrt(rows)))
