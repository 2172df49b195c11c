"""A posterior with a background, drawn only as long as its predictions need."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from epgig_pymc._model.draws import Linear
from epgig_pymc._posterior.prediction import times
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.units import to_user
from epgig_pymc._utils.types import Draws, Floats
from epgig_pymc._utils.warn import warn
from epgig_pymc.gibbs._chains.plan import Plan, Run, generators
from epgig_pymc.gibbs._chains.stopping import Verdict, effective_size
from epgig_pymc.gibbs.sample import chosen, package

# The share of the loss that Monte Carlo error may add: the aim, and the most without a warning.
_EXCESS, _TOLERATED = 0.005, 0.03
_TUNE, _MOST = 40, 500
_FIRST = 50, 200  # wide data have several explanations, and a few draws would show only one
_ROWS = 100


class ShortRun:
    """One chain, as arrays. Building PyMC's graph for them would take as long as drawing them."""

    def __init__(self, problem: Problem, seed: Any, progressbar: bool) -> None:
        wide = problem.data.X.shape[1] > len(problem.y)
        plan = Plan(_TUNE, _FIRST[wide], _MOST, partial(_enough, problem))
        run = Run(problem.flat, plan, generators(seed, 1), [], None)
        run.draw(progressbar)
        if (excess := run.verdict.factor * _EXCESS) > _TOLERATED:
            warn(
                f"After {_MOST} draws {run.verdict.reason}, which adds about {excess:.0%} to their "
                "loss. For a longer run, change draws, tune or chains from its default: chains=2.",
                convergence=True,
            )
        self._groups, self._attrs = run.trace.groups(), run.attrs
        self.draws = {name: values[0] for name, values in self._groups["posterior"].items()}

    def idata(self, model: Any) -> Draws:
        """Return the draws as `sample_gibbs` would."""
        return package(model, self._groups, self._attrs, chosen(model, None), False)

    def linear(self, problem: Problem) -> Linear:
        """Return them for predictions."""
        draws = self.draws
        clusters = draws.get("cluster_effect"), draws.get("cluster_sd")
        return Linear(problem.given.schema, draws["coef"], draws.get("intercept", 0.0), *clusters)


def _enough(problem: Problem, posterior: Mapping[str, Floats]) -> Verdict:
    """Judge the Monte Carlo error of some rows' fits.

    With a posterior variance v, it adds v / ESS to a loss of v plus the noise variance.
    """
    flat, X = problem.flat, problem.data.X[:: -(-len(problem.y) // _ROWS)]
    fitted = times(X, np.moveaxis(posterior["coef"][0], 0, -1))
    fitted = (fitted - fitted.mean(axis=0)).reshape(-1, 1, fitted.shape[-1])
    variance = flat.known_variance or float(posterior["variance"].mean())
    noise = variance * flat.scaling.y_scale**2 / flat.information
    if flat.family.saturation:  # separation leaves the fit's size open, which no probability feels
        fitted, noise = fitted / np.sqrt(noise + fitted.var(axis=0)), 1.0
    v, size = fitted.var(axis=(1, 2)).mean(), 1 / np.mean(1 / effective_size(fitted))
    reason = f"the predictions have an effective sample size of {size:.0f}"
    return Verdict(float(v / (v + noise) / size / _EXCESS), reason)


def seen_part(draws: Linear, dense: Floats, flat: Problem) -> Linear:
    """Replace the directions of the background that no row sees by their mean, which is 0.

    `dense` are the draws of its working coefficients.
    """
    background: Any = flat.terms and flat.terms.background
    if background.axes.shape[0] == background.axes.shape[1]:
        return draws
    unseen, dense = np.zeros(flat.data.X.shape[1]), dense.mean(axis=0)
    unseen[flat.penalized] = dense - background.axes @ (dense @ background.axes)
    (coef, intercept), (_, origin) = to_user(flat, unseen, 0.0), to_user(flat, 0 * unseen, 0.0)
    shift = (intercept - origin) * (flat.has_intercept or flat.family.has_cutpoints)
    # Only the draws' mean moves. Their spread is real, and tempers a predicted probability.
    return draws._replace(coef=draws.coef - coef, intercept=draws.intercept - shift)
