"""Counts that vary more than a Poisson's."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pymc as pm
from numpy.random import Generator
from scipy.special import betaln

from epgig_pymc._utils.types import Floats, Tensor
from epgig_pymc.likelihoods.poisson import Poisson
from epgig_pymc.likelihoods.predictive import Observed
from epgig_pymc.likelihoods.shape import Shape


class NegativeBinomial(Poisson):
    """Mean ``mu = exp(linear)`` and variance ``mu + mu**2 / r``, with ``r ~ LogNormal(1, 3)``."""

    name, arguments, can_overdisperse = "negbinomial", ("dispersion",), False
    own = Shape(
        "dispersion",
        1.0,
        (1e-4, 1e8),
        lambda: pm.LogNormal.dist(1, 3),
        lambda x: -(((x - 1) / 3) ** 2) / 2,
    )

    def _kernel(self, y: Floats, mean: Floats) -> Floats:
        """Return the terms of minus the log-likelihood that depend on the mean."""
        mean = np.maximum(mean, 1e-290)
        return y * np.log1p(self.shape / mean) + self.shape * np.log1p(mean / self.shape)

    def deviance(self, y: Floats, linear: Floats) -> Floats:
        return 2 * (self._kernel(y, self.mean(linear)) - self._kernel(y, y))

    def score(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        mean = self.mean(linear)
        return weights * (y - mean) / (1 + mean / self.shape)

    def curvature(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        mean = self.mean(linear)
        return weights * mean * (1 + y / self.shape) / (1 + mean / self.shape) ** 2

    def safe_curvature(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        steps = np.abs(self.score(y, weights, linear))  # no row then moves by more than 1
        return np.maximum(self.curvature(y, weights, linear), steps)

    def typical_curvature(self, y: Floats, weights: Floats) -> float:
        return 1 / (1 / super().typical_curvature(y, weights) + 1 / self.shape)

    def log_density(self, y: Floats, linear: Floats) -> Floats:
        log_unit = betaln(self.shape, y + 1) + np.log(y + self.shape)
        return -self._kernel(y, self.mean(linear)) - log_unit

    def dispersion(self, mean_deviance: float) -> float:
        return 1.0

    def observed(self, y: Floats, weights: Floats, linear: Tensor, **given: Tensor) -> Observed:
        _, parameters, counts = super().observed(y, weights, linear)
        return pm.NegativeBinomial, parameters | {"alpha": given["dispersion"]}, counts

    def draw(self, rng: Generator, linear: Floats, **given: Any) -> Floats:
        factors = rng.standard_gamma(given["dispersion"], linear.shape) / given["dispersion"]
        return super().draw(rng, linear + np.log(factors + math.ulp(0)))
