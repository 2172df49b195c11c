"""Numbers with normal noise."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from numpy.random import Generator

from epgig_pymc._utils.types import Floats, Tensor
from epgig_pymc.likelihoods.base import Likelihood
from epgig_pymc.likelihoods.predictive import Observed


class Gaussian(Likelihood):
    """``y ~ Normal(linear, sigma)``."""

    name, criterion = "gaussian", "mean squared error"
    arguments: ClassVar[tuple[str, ...]] = "sigma", "noise_prior"
    has_noise = is_quadratic = True
    intercept_sd = 10.0  # y is centred
    newton_steps = 1

    @staticmethod
    def read(response: Any) -> tuple[Floats, None]:
        return response.varying_numbers(), None

    def deviance(self, y: Floats, linear: Floats) -> Floats:
        return (y - linear) ** 2

    def score(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        return weights * (y - linear)

    def curvature(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        return weights

    def typical_curvature(self, y: Floats, weights: Floats) -> float:
        return 1.0

    def log_density(self, y: Floats, linear: Floats) -> Floats:
        return -(self.deviance(y, linear) / self.variance + np.log(2 * np.pi * self.variance)) / 2

    def default_folds(self, n: float) -> int:
        return 10 if n <= 200 else 5  # they are cheap here, and help where rows are scarce

    def dispersion(self, mean_deviance: float) -> float:
        return mean_deviance

    def observed(self, y: Floats, weights: Floats, linear: Tensor, **given: Tensor) -> Observed:
        return pm.Normal, {"mu": linear, **given}, y

    def mean(self, linear: Floats) -> Floats:
        return linear

    def draw(self, rng: Generator, linear: Floats, **given: Any) -> Floats:
        return rng.normal(linear, given["sigma"])

    def spread(self, linear: Floats, **given: Any) -> Floats:
        return np.ones_like(linear) * given["sigma"] ** 2

    def average(self, at_mean: Callable[[], Floats], over_draws: Callable[[], Floats]) -> Floats:
        return at_mean()
