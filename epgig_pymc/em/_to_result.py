"""From a mode in working units to a result, and what the user must be told about it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from epgig_pymc._leastsquares.columns import combinations
from epgig_pymc._leastsquares.dense import Folds, Shortfall, shortfall
from epgig_pymc._leastsquares.mixed import Mixed
from epgig_pymc._leastsquares.stepwise import Suspects
from epgig_pymc._posterior.prediction import describe_fit
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.units import noise_in_user_units, to_user, to_working
from epgig_pymc._utils.types import Floats, Ints
from epgig_pymc.em._engine.path import SolutionPath, degrees_of_freedom
from epgig_pymc.em._engine.solver import Segment
from epgig_pymc.em.results import MAPResult, Selection
from epgig_pymc.priors import Prior
from epgig_pymc.special import epgig_penalty


def report(
    segment: Segment, prior: Prior, selection: Selection | None, mixed: Mixed | None = None
) -> MAPResult:
    """Return the one mode of `segment` in the user's units; it is whitened if there is `mixed`."""
    working_set, modes = segment
    problem = mixed.problem if mixed else working_set.sample.problem
    data, scale = problem.given, problem.scaling.y_scale
    sigma, mode_variance = None, noise_in_user_units(problem, float(modes.variance[0]))
    if mode_variance is not None:
        rss = working_set.sample.loss(working_set.linear(segment.pruned()[0]))
        spare = _residual_df(segment, prior) - bool(mixed and problem.fit_intercept)
        sigma = problem.sigma or scale * math.sqrt(rss / max(spare, 1.0))
        sigma, mode_variance = float(sigma), float(mode_variance)
    if mixed:
        coef, intercept, terms = describe_terms(mixed, ((sigma or scale) / scale) ** 2)
        if selection and selection.n_folds:
            errors = scale**2 * selection.standard_errors
            selection = replace(
                selection, scores=scale**2 * selection.scores, standard_errors=errors
            )
    else:
        (coef,), (intercept,) = SolutionPath.of(segment).in_user_units(problem)
        terms = {}
    kept = np.unique(data.groups[np.nonzero(terms.get("sparse", coef))[0]])
    labels = (*data.group_names, None)
    return MAPResult(
        **describe_fit(problem, coef, intercept, **terms),
        sigma=sigma,
        mode_variance=mode_variance,
        prior=prior,
        converged=bool(modes.converged[0]) and not _has_collapsed(segment),
        n_iter=int(modes.n_iter[0]),
        log_posterior=modes.trace[1:] - _penalty_outside(segment, prior),
        kept_groups=tuple(labels[group] for group in kept if group >= 0),
        feature_groups=tuple(labels[group] for group in data.groups.tolist()),
        selection=selection,
    )


def describe_terms(mixed: Mixed, variance: float) -> tuple[Floats, Any, dict[str, Any]]:
    """Return the whole coefficients, the intercept, and the other arguments of `describe_fit`."""
    problem, terms, b = mixed.problem, mixed.terms, mixed.b.copy()
    if problem.by_class and problem.sparse.mixing.q == 1:
        b = problem.by_class.at_median(b)
    spreads, found = variance * mixed.normal.variances(mixed.ratios), dict[str, Any]()
    if terms.clusters:
        found["sds"] = terms.cluster_sds(mixed.ratios, variance)
        found["effects"] = terms.to_user(np.array([np.concatenate(mixed.effects), spreads**0.5]))
    if background := terms.background:
        u, found["sparse"] = mixed.effects[-1], to_user(problem, b, mixed.intercept)[0]
        dense = background.sizes**2 @ (u**2 + terms.split(spreads)[-1])
        found["share"] = float(background.share(b[problem.penalized], dense))
        b[problem.penalized] += background.unit * background.axes @ u
    return *to_user(problem, b, mixed.intercept), found


def height(segment: Segment, prior: Prior) -> float:
    """Return the log posterior at the end of a final path."""
    return float(segment.modes.trace[-1]) - _penalty_outside(segment, prior)


def shortfall_of(
    fit: MAPResult, problem: Problem, suspects: Suspects, folds: Folds = ()
) -> Shortfall | None:
    """Return what a dense fit explains beyond `fit`, if that is much."""
    variance = ((fit.sigma or 1.0) / problem.scaling.y_scale) ** 2
    return shortfall(
        problem.at(fit.shape, variance), linear_of(fit, problem), variance, suspects, folds
    )


def linear_of(fit: MAPResult, problem: Problem) -> Floats:
    """Return the working linear predictor of `fit`."""
    b, level = to_working(problem, fit.coef.to_numpy(), np.asarray(fit.intercept))
    linear = combinations(problem, b[None])[0] + level + problem.offset
    if problem.terms and fit.effects is not None:
        linear += problem.terms.times(problem.terms.to_working(fit.effects[0]))
    return linear


def _penalty_outside(segment: Segment, prior: Prior) -> float:
    """Return the penalty of the groups outside the working set, all of them zero."""
    working_set = segment.working_set
    problem, d, outside = working_set.sample.problem, working_set.density, ~working_set.chosen
    _, beta, alpha, q = prior.gig_parameters()
    assert beta is not None and alpha is not None

    def at_zero(size: Floats | Ints, gamma: Floats) -> float:
        return float(np.sum(epgig_penalty(d.floor, size, gamma, beta, alpha, q)))

    placeholder = at_zero(d.size, d.gamma) if outside.all() else 0.0
    term = problem.sparse
    return at_zero(term.group_sizes[outside], term.mixing.gamma[outside]) - placeholder


def cautions(fit: MAPResult, segment: Segment, max_iter: int, tol: float) -> Iterator[str]:
    """Yield a message for each reason to distrust `fit`."""
    if _has_collapsed(segment):
        yield (
            "The noise variance collapsed to 0: under noise_prior='flat' the density has no "
            "finite mode once y is fitted exactly. Use noise_prior='weak', give sigma, or use a "
            "stronger prior."
        )
    elif _is_saturated(segment, fit.prior):
        yield (
            f"The fit is saturated: {len(fit.support)} coefficients leave too little residual to "
            "estimate sigma from. Use a stronger prior, or leave alpha and beta to be selected."
        )
    if not segment.modes.converged[0]:
        yield f"EM did not converge in {fit.n_iter} steps. Raise {max_iter=} or {tol=:g}."
    if (selection := fit.selection) is not None and selection.unconverged.any():
        tainted = selection.unconverged[selection.chosen]
        fate = "include the chosen one" if tainted else "were left out"
        yield (
            f"{np.count_nonzero(selection.unconverged)} of {len(selection.scores)} candidates did "
            f"not converge in some fold or on all rows. They {fate}. "
            f"See fit.selection.unconverged, and raise max_iter={max_iter}."
        )


def _has_collapsed(segment: Segment) -> bool:
    sample = segment.working_set.sample
    if sample.problem.noise_prior != "flat" or sample.problem.known_variance is not None:
        return False
    return bool(segment.modes.variance[0] < 1e-13 * sample.variance_at(sample.total))


def _is_saturated(segment: Segment, prior: Prior) -> bool:
    problem, used = segment.working_set.sample.problem, np.count_nonzero(segment.pruned())
    if problem.known_variance is not None:
        return False
    if used < max(0.9 * problem.n - 1, 2) or len(problem.penalized) < problem.n - 1:
        return False
    return _residual_df(segment, prior) < max(1.5, 0.05 * problem.n)


def _residual_df(segment: Segment, prior: Prior) -> float:
    _, beta, alpha, _ = prior.gig_parameters()
    df = degrees_of_freedom(segment, np.array([beta]), np.array([alpha]))[0]
    return segment.working_set.sample.problem.n - float(df)
