"""Warnings about answers that would look fine and be wrong, whichever method gives them."""

from __future__ import annotations

from epgig_pymc._leastsquares.dense import Shortfall
from epgig_pymc._leastsquares.separation import separating_columns
from epgig_pymc._problem import Problem
from epgig_pymc._typing import Ints
from epgig_pymc._warn import warn
from epgig_pymc.data.labels import listing


def named(problem: Problem, columns: Ints) -> str:
    """Return the columns' names, for a message."""
    return listing([problem.data.schema.feature_names[j] for j in columns], 8)


def warn_of_separation(problem: Problem) -> None:
    """Warn if unpenalized columns have no finite best coefficients."""
    if len(columns := separating_columns(problem)):
        warn(
            f"The unpenalized {named(problem, columns)} can separate the classes, in all rows or "
            "in some. The data then put no upper limit on the effect, and its estimate is "
            "arbitrary. Leave these columns out of unpenalized=, or drop them if they leak y."
        )


def warn_before_sampling(problem: Problem) -> None:
    """Warn of what is known to mislead a posterior."""
    warn_of_separation(problem)
    light = int(problem.group_sizes[problem.mixing.gamma > 0].sum())
    if light >= problem.n and problem.known_variance is None:
        cure = "the default prior, with gamma left out"
        if problem.mixing.index <= 0:
            cure = "a negative gamma per group, since a single one is raised in large groups"
        warn(
            f"The prior has light tails (gamma > 0) on {light} columns, with only {problem.n:g} "
            "rows. The posterior can then fit the noise, and put sigma far too low. Use "
            f"{cure}, or give sigma."
        )


def warn_of_shortfall(problem: Problem, found: Shortfall | None, what: str) -> None:
    """Warn that `what` explains far less than a dense fit."""
    if found is not None:
        warn(
            f"{what} explains far less than a plain dense fit, which predicts {found.share:.0%} of "
            f"the variance that it leaves, mostly from {named(problem, found.columns)}. If these "
            "columns matter only together, centre them before taking powers, use their "
            "differences, or list them in unpenalized=. If many small effects add up, or the "
            "prior is too strong, use a denser one: gamma=1.5 with alpha and beta left out."
        )
