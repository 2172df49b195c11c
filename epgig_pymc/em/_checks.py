"""The warnings about a MAP fit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from epgig_pymc._diagnostics.cautions import (
    warn_if_overdispersed,
    warn_of_raw_exposure,
    warn_of_shortfall,
    warn_of_ties,
)
from epgig_pymc._diagnostics.dependence import may_be_dependent, warn_of_dependence
from epgig_pymc._diagnostics.influence import isolated_values, warn_of_far_values
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.units import to_working
from epgig_pymc._utils.warn import warn
from epgig_pymc.em._to_result import cautions, linear_of, shortfall_of
from epgig_pymc.em._tuning.folds import Fold
from epgig_pymc.em._tuning.search import Found, Options
from epgig_pymc.em.results import MAPResult

_OR_SAMPLE = "Look for columns or clusters that separate the outcomes, or use sample_gibbs."


def warn_of_search(
    problem: Problem, found: Found, fit: MAPResult, options: Options, settled: bool
) -> None:
    """Warn if the selection went astray, or EM or the estimates beside it did not converge."""
    if found.fits_noise:
        warn(
            f"select={options.select!r} chose a fit that pure noise could match, given so many "
            "columns, and its sigma is likely to be far too low. Use select='auto'."
        )
    for caution in cautions(fit, found.segment, options.max_iter, options.tol):
        warn(caution, convergence=True)
    if not settled:
        names = " and ".join(k for k, value in problem.parameters.items() if value is None)
        can_give = problem.family.own and problem.family.own.name in problem.family.arguments
        names = "the variances" if problem.has_terms else names
        cure = "Give a value." if can_give else _OR_SAMPLE
        warn(f"The estimate of {names} did not settle. {cure}", convergence=True)


def warn_of_fit(problem: Problem, found: Found, fit: MAPResult, folds: list[Fold]) -> None:
    """Warn if the rows do not suit the model, or a dense fit does better on the user's `folds`."""
    warn_of_ties(problem, fit.sigma, fit.shape)
    warn_of_misfit(problem, lambda: fit)
    suspects = found.suspects._replace(joint=None) if problem.has_terms else found.suspects
    searched = problem if problem.has_terms or problem.family.has_cutpoints else found.problem
    warn_of_shortfall(problem, shortfall_of(fit, searched, suspects, folds), "The MAP")


def warn_of_misfit(problem: Problem, fit: Callable[[], MAPResult]) -> None:
    """Warn if the rows do not suit the model. The `fit` is made only where they may not."""
    family, dependent, far = problem.family, may_be_dependent(problem), isolated_values(problem)
    exposed = family.has_exposure and problem.data.offset is not None
    if not (exposed or family.can_overdisperse or dependent or far):
        return
    found = fit()
    b = to_working(problem, found._sparse.to_numpy(), np.asarray(found.intercept))[0]
    linear, df = linear_of(found, problem), float(np.count_nonzero(b) + 1)
    variance = ((found.sigma or 1.0) / problem.scaling.y_scale) ** 2
    problem = problem.at(found.shape, variance)
    if exposed:
        warn_of_raw_exposure(problem, linear)
    warn_if_overdispersed(problem, linear, df)
    if dependent:
        warn_of_dependence(problem, linear, df)
    if far:
        warn_of_far_values(problem, far, b, linear, variance)
