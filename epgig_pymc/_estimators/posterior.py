"""A posterior with a background, drawn only as long as its predictions need."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from epgig_pymc._model.draws import Linear, flat_draws
from epgig_pymc._posterior.prediction import times
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._utils.types import Draws, Floats
from epgig_pymc.gibbs._chains.stopping import Verdict, effective_size
from epgig_pymc.gibbs.sample import Plan, sample

# An error of variance v / ESS, beside a posterior variance v and the noise, adds under 1 / ESS.
_ENOUGH = 100
_TUNE, _FIRST, _MOST = 60, 200, 10_000
_ROWS = 100


def sample_briefly(model: Any, seed: Any, progressbar: bool) -> Draws:
    """Return one chain whose fitted values have enough effective draws, on average."""
    data = model._problem.data
    X = data.X[:: -(-len(data.y) // _ROWS)]

    def rule(posterior: Mapping[str, Floats]) -> Verdict:
        fitted = times(X, np.moveaxis(posterior["coef"][0], 0, -1))
        fitted = (fitted - fitted.mean(axis=0)).reshape(-1, 1, fitted.shape[-1])
        variances = fitted.var(axis=(1, 2)) + 1e-300
        size = variances.sum() / (variances / effective_size(fitted)).sum()
        return Verdict(
            _ENOUGH / size, f"the predictions have an effective sample size of {size:.0f}"
        )

    return sample(model, Plan(_TUNE, _FIRST, _MOST, rule), 1, 1, 1, None, seed, progressbar)


def seen_part(draws: Linear, posterior: Any, flat: Problem) -> Linear:
    """Replace the directions of the background that no row sees by their mean, which is 0."""
    background: Any = flat.terms and flat.terms.background
    if background.axes.shape[0] == background.axes.shape[1]:
        return draws
    unseen, dense = (
        np.zeros(flat.data.X.shape[1]),
        flat_draws(posterior, "b_background").mean(axis=0),
    )
    unseen[flat.penalized] = dense - background.axes @ (dense @ background.axes)
    (coef, intercept), (_, origin) = flat.to_user(unseen, 0.0), flat.to_user(0 * unseen, 0.0)
    shift = (intercept - origin) * flat.has_intercept
    # Only the draws' mean moves. Their spread is real, and tempers a predicted probability.
    return draws._replace(coef=draws.coef - coef, intercept=draws.intercept - shift)
