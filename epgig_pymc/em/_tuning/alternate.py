"""Learn the parameters that a family's loss depends on, in turns with the coefficients."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epgig_pymc._posterior.problem import Problem
from epgig_pymc._utils.progress import Progress
from epgig_pymc.em._engine.path import degrees_of_freedom
from epgig_pymc.em._tuning.grid import ROUGH
from epgig_pymc.em._tuning.search import Found, Options, refit, search
from epgig_pymc.likelihoods.estimation import estimate
from epgig_pymc.priors import EPGIGPrior

PILOT = Options("ebic", [], "auto", ROUGH, 1000, None)
_SEARCHES, _TURNS = 5, 200
_STALE = 0.01  # log-likelihood per observation, about 10% of a scale, that calls for a new search
_SETTLED = 1e-7, 1e-4  # gains in log-likelihood: the aim, and enough after `_PATIENCE` turns
_PATIENCE = 20


def learn(problem: Problem, options: Options, progress: Progress) -> tuple[Found, bool]:
    """Return the mode, in a problem where those parameters are set, and whether they settled."""
    if not (problem.learns_shape or problem.learns_scale):
        found = search(problem, options, progress)
        narrows = found.segment.working_set.sample.narrows  # it may have stopped short of sigma
        return refit(found, problem, options) if narrows else found, True
    found = _search_anew(problem, at_pilot_values(problem, progress), options, progress)
    # The columns and their number are held, or one on the brink could come and go for ever.
    df, settled = _penalized_df(found), False
    for turn in range(_TURNS):
        better, gain = _reestimate(problem, found, df)
        found = refit(found, better, options, kept_only=True)
        if settled := gain < _SETTLED[turn > _PATIENCE] + 1e-13 * abs(found.segment.modes.rss[0]):
            break
    return refit(found, better, options), settled


def at_pilot_values(problem: Problem, progress: Progress) -> Problem:
    """Return the problem with those parameters set by a quick fit under the default prior."""
    if not (problem.learns_shape or problem.learns_scale):
        return problem
    pilot, empty = replace(problem, prior=EPGIGPrior()).for_modes(), problem.likelihood
    found = _search_anew(pilot, pilot.at(empty.shape, empty.variance), PILOT, progress)
    return _reestimate(problem, found, _penalized_df(found))[0]


def _search_anew(problem: Problem, current: Problem, options: Options, progress: Progress) -> Found:
    """Search until the values that a search assumed are about those that its fit suggests."""
    for _ in range(_SEARCHES):
        found = search(current, options, progress)
        current, gain = _reestimate(problem, found, _penalized_df(found))
        if gain < _STALE * problem.n + 1:
            break
    return found


def _penalized_df(found: Found) -> float:
    _, beta, alpha, _ = found.prior.gig_parameters()
    df = degrees_of_freedom(found.segment, np.array([beta]), np.array([alpha]))[0]
    return min(
        float(df) - len(found.problem.free) - found.problem.fit_intercept, found.problem.n - 2
    )


def _reestimate(problem: Problem, found: Found, df: float) -> tuple[Problem, float]:
    working_set, modes = found.segment
    sample, linear = working_set.sample, working_set.linear(modes.b[0])
    learned = problem.learns_shape, problem.learns_scale
    rows = sample.likelihood, sample.y, sample.weights
    best, gain = estimate(*rows, linear, max(df, 0), *learned, linear - sample.offset)
    return problem.at(best.shape, best.variance), gain
