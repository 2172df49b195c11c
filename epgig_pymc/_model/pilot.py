"""A rough look at the data, from which the sampling geometry takes its scales."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from epgig_pymc._model.geometry import Hints
from epgig_pymc._problem import Problem
from epgig_pymc.data.scaling import column_moments
from epgig_pymc.em import fit_problem
from epgig_pymc.priors import EPGIGPrior

_CLEAR = 7.0  # standard errors from zero at which a scale follows the data, not the prior


class Pilot:
    """Hints from a default MAP fit, made at the first call so that only NUTS pays for it.

    Being wrong by a factor of two costs some speed and no accuracy.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        # PyMC runs each transform once while the graph is built, only to learn its type.
        self.building = True

    def __call__(self) -> Hints:
        return Hints(1.0) if self.building else self._hints

    @cached_property
    def _hints(self) -> Hints:
        problem = self._problem
        data, scaling, penalized = problem.data, problem.scaling, problem.penalized
        fit = fit_problem(replace(problem, prior=EPGIGPrior(), noise_prior="weak"), quiet=True)
        coef = fit.coef.to_numpy()

        variance = 1.0
        if fit.sigma is not None:
            # An exact fit gives 0, which says nothing unless it has rows to spare.
            spare = problem.sigma or problem.n > np.count_nonzero(coef) + 2
            floor = (1e-7 if spare else 0.5) * scaling.y_spread
            variance = max(fit.sigma / scaling.y_scale, floor) ** 2
        linear = data.X @ coef + fit.intercept + problem.offset
        # Separable classes would leave no information at all.
        information = data.weights * np.maximum(problem.likelihood.curvature(linear), 0.01)
        mean, sd = column_moments(data.X, information)
        spread = np.hypot(sd, mean - scaling.x_center) / scaling.x_scale
        errors = np.sqrt(variance / information.sum()) / spread[penalized]

        z = scaling.to_working(coef)[penalized] / errors
        evidence = np.bincount(problem.group_of, z**2) - problem.group_sizes
        # Marking signals frees a learned beta, and needs an alpha to tie them to instead.
        # Below q = 1 it mixes worse than no marks.
        mixing = problem.mixing
        useful = mixing.beta is None and mixing.alpha != 0 and mixing.q >= 1
        return Hints(errors, (evidence > _CLEAR**2) & useful)
