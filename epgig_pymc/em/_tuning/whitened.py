"""Find a mode with the Gaussian terms integrated out.

Given their sds, whitened rows are those of a plain linear regression, which the search and its
folds take as they are. So no feature gains by standing in for the clusters or the background.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from epgig_pymc._leastsquares.columns import combinations, products
from epgig_pymc._leastsquares.mixed import Mixed, fit_mixed, surprise
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.units import to_working
from epgig_pymc._utils.progress import Progress
from epgig_pymc._utils.types import Floats
from epgig_pymc.em._engine.path import SolutionPath
from epgig_pymc.em._tuning.alternate import PILOT
from epgig_pymc.em._tuning.search import Found, Options, refit, search
from epgig_pymc.priors import EPGIGPrior

_PILOTS, _TURNS = 4, 100
_ROUGH, _FINE = 1e-2, 1e-5  # changes of the linear predictor


def whiten(mixed: Mixed) -> Problem:
    """Return the linear regression in the same working units, without an intercept."""
    problem, (metric, y) = mixed.problem, mixed.marginal()
    X = metric.centred(problem.columns(np.arange(len(mixed.b))), problem.fit_intercept)
    X[:, ~problem.scaling.live] = 0.0
    y = metric.without_level(y.copy()) if problem.fit_intercept else y
    weights = problem.data.weights
    root = np.sqrt(np.where(weights, weights, np.inf))
    X /= root[:, None]
    data = replace(problem.data.as_gaussian(X, y / root), reduced=None)
    known = problem.known_variance if problem.family.is_quadratic else problem.likelihood.variance
    sigma = known and math.sqrt(known)
    return Problem(data, problem.prior, False, False, sigma, problem.noise_prior)


def at_mode(mixed: Mixed, linear: Problem, b: Floats, tol: float, learn: bool = True) -> Mixed:
    """Refit around the mode `b` of the whitened problem `linear`.

    Each column gets the ridge that leaves it where it is, whatever the prior.
    """
    residual = linear.data.weights * (linear.y - combinations(linear, b[None])[0])
    kept = linear.penalized[b[linear.penalized] != 0]
    strength = np.abs(b[kept]) * linear.scaling.x_spread[kept]
    kept = np.sort(kept[np.argsort(-strength)[: int(np.count_nonzero(residual) / 2)]])
    ridges = np.maximum(products(linear, residual[None])[0, kept] / b[kept], 0.0)
    return fit_mixed(mixed, b, kept, ridges, tol, learn)


def coefficients(found: Found) -> Floats:
    """Return the mode's, one for every column."""
    path, b = SolutionPath.of(found.segment), np.zeros(found.problem.data.X.shape[1])
    b[path.which] = path.b[0]
    return b


def pilot(problem: Problem, progress: Progress) -> Mixed:
    """Return the terms' fit beside the columns that a search under the default prior keeps."""
    assert problem.terms
    mixed = Mixed.empty(problem, problem.terms)
    mixed = fit_mixed(mixed, mixed.b, np.empty(0, np.intp), np.empty(0), _ROUGH)
    if not len(problem.penalized):
        return mixed
    mixed = _alternate(mixed, _PILOTS, progress)
    # Large effects can inflate a term until none of them stands out. So start without the terms
    # too; but without a background only where the rows are enough to tell it from large effects.
    ratios = 0 * mixed.ratios
    if problem.background and 2 * len(problem.penalized) >= problem.n:
        ratios[-1] = mixed.ratios[-1]
    if (ratios != mixed.ratios).any():
        other = _alternate(bare := mixed._replace(ratios=ratios), 1, progress)
        if other is not bare and problem.terms.clusters:
            other = _alternate(other, _PILOTS, progress)
        if other is not bare and surprise(other, mixed) < surprise(mixed, mixed):
            return _alternate(other, _PILOTS, progress)
    return mixed


def _alternate(mixed: Mixed, turns: int, progress: Progress) -> Mixed:
    """Choose columns and learn the sds in turn, until the choice stays."""
    penalized = mixed.problem.penalized
    for _ in range(turns):
        linear = replace(whiten(mixed), prior=EPGIGPrior(), noise_prior="weak").for_modes()
        b = coefficients(search(linear, PILOT, progress, uneven=True))
        if np.array_equal(b[penalized] != 0, mixed.b[penalized] != 0):
            break
        mixed = at_mode(mixed, linear, b, _ROUGH)
    return mixed


def learn_mixed(problem: Problem, options: Options, progress: Progress) -> tuple[Found, Mixed]:
    """Return the mode of the whitened problem, and the terms' fit beside it."""
    mixed = pilot(problem, progress)
    if not isinstance(options.init, str):
        b = to_working(problem, options.init[0], 0 * options.init[0][0])[0]
        variance = options.init[1] and options.init[1] / problem.scaling.y_scale**2
        options = options._replace(init=(b, variance))
    for _ in range(_PILOTS):
        chosen = search(whiten(mixed), options, progress, uneven=True)
        # The columns are held while the sds are learned, or one on the brink could come and go.
        found, mixed = settle(chosen, mixed, options, True)
        found = refit(found, found.problem, options)
        if not _is_outgrown(chosen, found):
            break
    if mixed.converged and not agree(found, mixed):
        return settle(found, mixed, options, False)
    return found, mixed


def _is_outgrown(chosen: Found, found: Found) -> bool:
    """Tell whether the sds fell so far since the search that its threshold lets columns in."""
    new = (coefficients(found) != 0) & (coefficients(chosen) == 0)
    before, after = (each.problem.scaling.x_spread[new] ** 2 for each in (chosen, found))
    return bool((after > 2 * before).any())


def settle(found: Found, mixed: Mixed, options: Options, learn: bool) -> tuple[Found, Mixed]:
    """Refit the terms and the mode in turn, until they agree."""
    for _ in range(_TURNS):
        before, mixed = mixed, at_mode(mixed, found.problem, coefficients(found), _FINE, learn)
        same = mixed.problem.family.is_quadratic and np.array_equal(before.ratios, mixed.ratios)
        found = refit(found, found.problem if same else whiten(mixed), options, kept_only=learn)
        if agree(found, mixed):
            return found, mixed._replace(b=coefficients(found))
    return found, mixed._replace(converged=False)


def agree(found: Found, mixed: Mixed) -> bool:
    """Tell whether the mode is where the terms were fitted."""
    gap = combinations(found.problem, (coefficients(found) - mixed.b)[None])
    return bool(np.abs(gap).max() < _FINE * found.problem.scaling.y_spread)
