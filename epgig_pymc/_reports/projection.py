"""Fit a subset of the features to the posterior's own predictions."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from epgig_pymc._model.draws import flat_draws, linear_blocks
from epgig_pymc._problem import Problem
from epgig_pymc._reports.reading import coefficients
from epgig_pymc._typing import Floats, Ints
from epgig_pymc.data import require_memory

_MAX_DRAWS = 1000  # ample for the mean and variance of a fitted value
_FLATTEST = 1e-9  # a row's curvature, which keeps its working response finite


class Projection(NamedTuple):
    """Coefficients in the user's units, and their relative excess loss."""

    coef: Floats
    intercept: float
    excess: float


class Target:
    """The posterior's prediction of each training row, and its expected loss there."""

    def __init__(self, problem: Problem, posterior: Any) -> None:
        self.problem, data = problem, problem.data
        self.share = data.weights / problem.n
        self.offset = np.zeros(len(data.y)) if data.offset is None else data.offset
        coef = coefficients({"idata": posterior}, data.schema)[1]["idata"]
        coef = coef.reshape(-1, coef.shape[-1])
        intercept = (
            flat_draws(posterior, "intercept") if problem.fit_intercept else np.zeros(len(coef))
        )
        self.coef, self.intercept = coef.mean(axis=0), float(intercept.mean())

        step = math.ceil(len(coef) / _MAX_DRAWS)
        mean, variance = self._moments(coef[::step], intercept[::step])
        noise = float(np.mean(np.square(problem.known_sigma or flat_draws(posterior, "sigma"))))
        self.linear, more = problem.likelihood.summary_target(
            self._at_mean(), mean, variance, noise
        )
        self.mean = problem.likelihood.mean(self.linear)
        self._deviance_at_best = self._deviance(self.linear)
        self.loss = self._deviance_at_best + float(self.share @ more)

    def _moments(self, coef: Floats, intercept: Floats) -> Floats:
        intercept = intercept + self.problem.scaling.at_origin(coef)
        moments = np.empty((2, len(self.share)))
        for rows, linear in linear_blocks(self.problem.data.X, self.offset, coef, intercept):
            means = self.problem.likelihood.mean(linear)
            moments[:, rows] = means.mean(axis=1), means.var(axis=1)
        return moments

    def _at_mean(self) -> Floats:
        intercept = self.intercept + self.problem.scaling.at_origin(self.coef)
        return self.problem.data.X @ self.coef + intercept + self.offset

    def posterior_mean(self) -> Projection:
        """Return the posterior mean coefficients, which for squared error lose nothing."""
        return Projection(self.coef, self.intercept, self.excess(self._at_mean()))

    def excess(self, linear: Floats) -> float:
        """Return the relative rise in expected loss from predicting with `linear`."""
        return max(self._deviance(linear) - self._deviance_at_best, 0.0) / self.loss

    def _deviance(self, linear: Floats) -> float:
        return float(self.share @ self.problem.likelihood.deviance(self.mean, linear))

    def project(self, support: Ints) -> Projection:
        """Return the fit on these features with the least expected loss."""
        problem, likelihood, scaling = self.problem, self.problem.likelihood, self.problem.scaling
        require_memory(
            32 * len(self.share) * len(support),
            f"a summary on {len(support):,} features",
            "Raise tolerance",
        )
        spread = scaling.x_spread[support]
        ones = np.ones((len(self.share), int(problem.fit_intercept)))
        Z = np.hstack([problem.columns(support) / spread, ones])
        base = self.offset + scaling.y_center
        b, excess = np.zeros(Z.shape[1]), self.excess(base)
        for _ in range(likelihood.newton_steps if b.size else 0):  # with halved steps
            linear = base + Z @ b
            root = np.sqrt(likelihood.curvature(linear).clip(_FLATTEST) * self.share)
            pull = self.share * (self.mean - likelihood.mean(linear)) / np.where(root, root, 1)
            step = linalg.lstsq(Z * root[:, None], pull, 1e-10, lapack_driver="gelsy")[0]
            previous = excess
            for trial in b + step / 2.0 ** np.arange(40)[:, None]:
                if (new := self.excess(base + Z @ trial)) <= excess:
                    b, excess = trial, new
                    break
            if previous - excess < 1e-10:
                break
        working = np.zeros(len(self.coef))
        working[support] = b[: len(support)] / spread
        coef, intercept = scaling.to_user(
            working / scaling.y_scale, b[len(support) :].sum() / scaling.y_scale
        )
        return Projection(coef, float(intercept), excess)
