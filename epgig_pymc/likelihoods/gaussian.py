"""Numbers with normal noise."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
from numpy.random import Generator

from epgig_pymc._typing import Floats, Tensor
from epgig_pymc.likelihoods.base import Likelihood


class Gaussian(Likelihood):
    """``y ~ Normal(linear, sigma)``."""

    name, criterion = "gaussian", "mean squared error"
    has_noise = is_quadratic = True
    max_curvature = large_effect = 1.0
    intercept_sd = 10.0  # y is centred
    newton_steps = 1

    @staticmethod
    def read(response: Any) -> tuple[Floats, None]:
        return response.varying_numbers(), None

    def mean(self, linear: Floats) -> Floats:
        return linear

    def deviance(self, y: Floats, linear: Floats) -> Floats:
        return (y - linear) ** 2

    def curvature(self, linear: Floats) -> Floats:
        return np.ones_like(linear)

    def draw(self, linear: Floats, sigma: Floats | float, rng: Generator) -> Floats:
        return rng.normal(linear, sigma)

    def observed(self, y: Floats, linear: Tensor, sigma: Tensor) -> tuple[Any, dict, Floats]:
        return pm.Normal, {"mu": linear, "sigma": sigma}, y

    def working(
        self, rng: Generator, y: Floats, w: Floats, linear: Floats
    ) -> tuple[Floats, Floats]:
        return w, y

    def summary_target(
        self, at_mean: Floats, mean: Floats, variance: Floats, noise: float
    ) -> tuple[Floats, Floats]:
        return at_mean, noise + variance

    def default_folds(self, n: float) -> int:
        return 10 if n <= 200 else 5  # they are cheap here, and help where rows are scarce

    def dispersion(self, mean_deviance: float) -> float:
        return mean_deviance

    def average(self, at_mean: Callable[[], Floats], over_draws: Callable[[], Floats]) -> Floats:
        return at_mean()
