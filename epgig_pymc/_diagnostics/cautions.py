"""Warnings about the prior, separation, ties, dense signals and the dispersion of counts."""

from __future__ import annotations

import logging

import numpy as np

from epgig_pymc._diagnostics.aliasing import (
    warn_of_absorbed_clusters,
    warn_of_aliasing,
    warn_of_stratum_constants,
)
from epgig_pymc._diagnostics.confounding import confounding_notes
from epgig_pymc._leastsquares.dense import Shortfall
from epgig_pymc._leastsquares.separation import ordering_columns, separating_columns
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.units import features_of
from epgig_pymc._utils.types import Floats, Ints
from epgig_pymc._utils.warn import warn
from epgig_pymc.data.labels import listing, name_events

_OVERDISPERSED, _BEYOND_CHANCE = 1.5, 5.0  # times the variance, and standard errors
_NO_SCALE = 1e-9  # of the spread of y
_MANY_TIES, _SPIKE = 0.25, 2.0  # the share of y at one value, and a nu that this can explain
_FAR_BETTER = 10.0  # in deviance, over the dispersion
_NO_LOGARITHM = 20.0  # a range of offsets: exposures do not differ by a factor of 5e8


def named(problem: Problem, columns: Ints) -> str:
    """Return the columns' names, for a message."""
    names = *problem.observations.schema.feature_names, "the intercept"
    return listing(dict.fromkeys(names[j] for j in features_of(problem, columns)), 8)


def warn_of_separation(problem: Problem) -> None:
    """Warn if unpenalized columns have no finite best coefficients, or any orders the events."""
    columns = separating_columns(problem)
    if len(ordering := np.setdiff1d(ordering_columns(problem), columns)):
        warn(
            f"Column {named(problem, ordering)} orders the events: no row that outlasts an event "
            "ranks above it in risk. The data then put no upper limit on the effect. If the column "
            "holds the time or the event, or was computed from them, drop it from X."
        )
    if len(columns):
        warn(
            f"The unpenalized {named(problem, columns)} can separate {problem.family.separates}, "
            "in all rows or in some. The data then put no upper limit on the effect, and its "
            "estimate is arbitrary. Leave these columns out of unpenalized=, or drop them if they "
            "leak y."
        )


def warn_of_arbitrary_effects(problem: Problem) -> None:
    """Warn of columns whose effects the data do not fix."""
    warn_of_aliasing(problem)
    warn_of_stratum_constants(problem)
    warn_of_absorbed_clusters(problem)
    warn_of_separation(problem)


def warn_if_overdispersed(problem: Problem, linear: Floats, df: float) -> None:
    """Warn if counts vary far more than their mean, around a fit of `df` terms."""
    if not problem.family.can_overdisperse or problem.n < df + 1:
        return
    weights, mean = problem.data.weights, np.maximum(problem.family.mean(linear), 1e-100)
    excess = (problem.y - mean) ** 2 * problem.n / (problem.n - df) - problem.y
    ratio = 1.0
    # Dean and Lawless's (1989) statistic looks at the large counts, which a fit can chase.
    # Pearson's looks at all.
    for unit in 1.0, np.maximum(mean, 1.0):
        total, expected = weights @ (excess / unit), mean / unit
        if total > _BEYOND_CHANCE * np.sqrt(2 * weights @ expected**2):
            ratio = max(ratio, 1 + float(total / (weights @ expected)))
    if ratio > _OVERDISPERSED:
        warn(
            f"y is overdispersed: around the fit it has {ratio:.3g} times the variance that a "
            "Poisson allows. Intervals will be too narrow, and noise will pass for signal. Use "
            "family='negbinomial', or name a column with a level per row in clusters=."
        )


def warn_of_raw_exposure(problem: Problem, linear: Floats) -> None:
    """Warn if the offset's logarithm, in its place, would much improve this fit of counts."""
    offset, rows, family = problem.data.offset, problem.data.weights > 0, problem.likelihood
    if offset is None or not np.all(offset[rows] > 0) or not np.ptp(offset[rows]):
        return
    y, weights, offset = problem.y[rows], problem.data.weights[rows], offset[rows]
    given, logged, none = (
        family.loss(y, weights, z + family.level(y, weights, z))
        for z in linear[rows] - offset + [offset, np.log(offset), 0 * offset]
    )
    # Where exposure hardly matters, any flatter offset fits better, and that shows nothing.
    telling = logged < none or np.ptp(offset) > _NO_LOGARITHM
    if telling and given - logged > _FAR_BETTER * family.dispersion(logged / problem.n):
        warn(
            "The counts fit far better with the logarithm of offset than with offset itself. If "
            "it is an exposure, such as years or people at risk, pass offset=np.log(exposure)."
        )


def warn_of_ties(problem: Problem, sigma: float | None, shape: float | None) -> None:
    """Warn if a learned scale has shrunk around rows that are fitted exactly."""
    if not (problem.learns_scale and sigma):
        return
    ties = np.bincount(np.unique(problem.y, return_inverse=True)[1], problem.data.weights)
    if sigma < _NO_SCALE * problem.scaling.y_scale * problem.scaling.y_spread:
        fault = "sigma is all but 0: many rows are fitted exactly"
    elif ties.max() > max(_MANY_TIES * problem.n, 2) and shape and shape < _SPIKE:
        fault = f"{ties.max() / problem.n:.0%} of y has one value. The fit clings to those rows"
    else:
        return
    warn(
        f"{fault}, and any others are ignored as outliers. If y has many equal values, use a "
        "family for counts or classes, or give sigma."
    )


def warn_before_sampling(problem: Problem) -> None:
    """Warn of what is known to mislead a posterior."""
    log = logging.getLogger("pymc").getChild("epgig_pymc")
    if events := name_events(problem.given.events):
        log.info(f"Cox model: {events[0]}")
    for note in confounding_notes(problem):
        log.info(f"Note: {note}")
    warn_of_arbitrary_effects(problem)
    light = int(problem.sparse.group_sizes[problem.sparse.mixing.gamma > 0].sum())
    if light >= problem.n and problem.known_variance is None:
        cure = "the default prior, with gamma left out"
        if problem.sparse.mixing.index <= 0:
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
            "differences, or list them in unpenalized=. If many small effects add up, use "
            "background=True. If the prior is too strong, leave alpha and beta out."
        )
