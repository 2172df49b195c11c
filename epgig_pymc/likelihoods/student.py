"""Numbers with outliers."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pymc as pm
from numpy.random import Generator
from scipy.special import betaln, digamma

from epgig_pymc._utils.types import Floats, Tensor
from epgig_pymc._utils.weighted import median_and_deviation
from epgig_pymc.likelihoods.augmentation import Augmentation
from epgig_pymc.likelihoods.base import Likelihood
from epgig_pymc.likelihoods.gaussian import Gaussian
from epgig_pymc.likelihoods.predictive import Observed
from epgig_pymc.likelihoods.shape import Shape

_MEAN, _SHAPE = 20.0, 6.0
_REACH = 5.0  # median deviations, beyond which a value does not widen the units
_LEAST_BEND = 0.25  # of a row's weight: in the tails the loss is concave


def _log_prior(log_nu: float) -> float:
    if (excess := math.expm1(log_nu)) <= 0:
        return -math.inf
    return log_nu - 1.5 * math.log(excess) - _SHAPE / 2 * (excess / _MEAN**2 + 1 / excess)


class Student(Gaussian, Augmentation):
    """``y ~ StudentT(nu, linear, sigma)``, with ``nu - 1 ~ InverseGaussian(20, 6)``.

    Gross outliers would drive `nu` far below 1, where the other rows are used poorly and the
    posterior falls apart into modes.
    """

    name, criterion = "student", "mean deviance"
    arguments = "sigma", "nu"
    own = Shape("nu", 4.0, (1.0, 1e3), lambda: pm.Wald.dist(_MEAN, _SHAPE, alpha=1), _log_prior, 1)
    is_quadratic, intercept_sd, newton_steps = False, Likelihood.intercept_sd, 60

    def typical(self, y: Floats, weights: Floats) -> Floats:
        centre, deviation = median_and_deviation(y, weights)
        return y.clip(centre - _REACH * deviation, centre + _REACH * deviation)

    def _squares(self, y: Floats, linear: Floats) -> Floats:
        return (y - linear) ** 2 / (self.shape * self.variance)

    def deviance(self, y: Floats, linear: Floats) -> Floats:
        return self.variance * (self.shape + 1) * np.log1p(self._squares(y, linear))

    def score(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        return self.safe_curvature(y, weights, linear) * (y - linear)

    def curvature(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        bend = np.maximum(2 / (1 + self._squares(y, linear)) - 1, _LEAST_BEND)
        return self.safe_curvature(y, weights, linear) * bend

    def safe_curvature(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        return weights * (1 + 1 / self.shape) / (1 + self._squares(y, linear))

    def log_density(self, y: Floats, linear: Floats) -> Floats:
        log_unit = np.log(self.shape * self.variance) / 2 + betaln(self.shape / 2, 0.5)
        return -self.deviance(y, linear) / (2 * self.variance) - log_unit

    def working(
        self, rng: Generator, y: Floats, w: Floats, linear: Floats
    ) -> tuple[Floats, Floats]:
        rate = self.shape * (1 + self._squares(y, linear)) / 2
        return np.maximum(rng.standard_gamma(w * (self.shape + 1) / 2) / rate, 1e-300), y

    def convex(self) -> Likelihood:
        return _Huber(variance=self.variance)

    def default_folds(self, n: float) -> int:
        return 5

    def dispersion(self, mean_deviance: float) -> float:
        half = self.shape / 2
        return mean_deviance / ((self.shape + 1) * (digamma(half + 0.5) - digamma(half)))

    def observed(self, y: Floats, weights: Floats, linear: Tensor, **given: Tensor) -> Observed:
        return pm.StudentT, {"mu": linear, **given}, y

    def draw(self, rng: Generator, linear: Floats, **given: Any) -> Floats:
        return linear + given["sigma"] * rng.standard_t(given["nu"], linear.shape)

    def spread(self, linear: Floats, **given: Any) -> Floats:
        if np.min(given["nu"]) <= 2:
            raise ValueError("With nu of 2 or less, y has no sd. Use model_.predict_interval.")
        return super().spread(linear, **given) * given["nu"] / (given["nu"] - 2)


class _Huber(Student):
    """A smooth Huber loss, under which a far row never loses its influence."""

    def _stretch(self, y: Floats, linear: Floats) -> Floats:
        return np.sqrt(1 + (y - linear) ** 2 / self.variance)

    def deviance(self, y: Floats, linear: Floats) -> Floats:
        return 2 * (y - linear) ** 2 / (1 + self._stretch(y, linear))

    def safe_curvature(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        return weights / self._stretch(y, linear)

    curvature = safe_curvature
