"""Counts, with a log link."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.random import Generator
from scipy.special import gammaln, logsumexp

from epgig_pymc._utils.types import Floats, Tensor
from epgig_pymc.likelihoods.base import Likelihood
from epgig_pymc.likelihoods.predictive import COUNT, Observed

HIGHEST = 150.0  # a log mean that no count reaches, and whose loss can still be squared
_LOG_LARGEST = math.log(2.0**53)  # of a mean in a PyMC model: prior draws must fit in an integer
_LARGEST_DRAW = 1e18  # NumPy's limit
_FEWEST = 0.01  # the total count that stands for none, in a fold


class Poisson(Likelihood):
    """``y ~ Poisson(exp(linear))``."""

    name, ratio, separates = "poisson", "rate_ratio", "the zero counts from the others"
    least_ridge, can_overdisperse, has_exposure, is_positive = 1e-3, True, True, True

    @staticmethod
    def read(response: Any) -> tuple[Floats, None]:
        return response.counts(), None

    def level(self, y: Floats, weights: Floats, linear: Floats) -> float:
        return math.log(max(float(weights @ y), _FEWEST)) - float(logsumexp(linear, b=weights))

    def deviance(self, y: Floats, linear: Floats) -> Floats:
        # Measured from log y, it keeps its digits at large counts.
        some = np.where(y > 0, y, 1.0)
        gap = np.minimum(linear, HIGHEST) - np.log(some)
        return 2 * (some * np.expm1(gap) + (some - y) - y * gap)

    def score(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        return weights * (y - self.mean(linear))

    def curvature(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        return weights * self.mean(linear)

    def safe_curvature(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        return weights * np.maximum(self.mean(linear), y)

    def typical_curvature(self, y: Floats, weights: Floats) -> float:
        return max(weights @ y, _FEWEST) / weights.sum()

    def log_density(self, y: Floats, linear: Floats) -> Floats:
        return y * np.minimum(linear, HIGHEST) - self.mean(linear) - gammaln(y + 1)

    def softened(self, y: Floats, n: float) -> Floats:
        return np.maximum(y, 1 / (n + 1) ** 2)

    def margins(self, y: Floats, Z: Floats) -> Floats:
        return np.vstack([-Z, Z[y > 0]])

    def strata(self, y: Floats) -> Floats:
        return np.ceil(np.log2(1 + y))

    def dispersion(self, mean_deviance: float) -> float:
        return max(mean_deviance, 1.0)

    def observed(self, y: Floats, weights: Floats, linear: Tensor, **given: Tensor) -> Observed:
        return pm.Poisson, {"mu": pt.exp(pt.minimum(linear, _LOG_LARGEST))}, y.astype(COUNT)

    def mean(self, linear: Floats) -> Floats:
        return np.exp(np.minimum(linear, HIGHEST))

    def draw(self, rng: Generator, linear: Floats, **given: Any) -> Floats:
        return rng.poisson(np.minimum(self.mean(linear), _LARGEST_DRAW)).astype(float)

    def spread(self, linear: Floats, **given: Any) -> Floats:
        mean = self.mean(linear)
        return mean + mean**2 / given.get("dispersion", math.inf)
