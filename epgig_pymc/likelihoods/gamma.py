"""Positive numbers, with a log link."""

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
from epgig_pymc.likelihoods.negbinomial import NegativeBinomial
from epgig_pymc.likelihoods.poisson import HIGHEST
from epgig_pymc.likelihoods.predictive import Observed


class Gamma(Likelihood):
    """Mean ``mu = exp(linear)`` and variance ``mu**2 / k``, with ``k ~ LogNormal(1, 3)``."""

    name, ratio, arguments = "gamma", "mean_ratio", ("dispersion",)
    own, is_positive = NegativeBinomial.own, True

    @staticmethod
    def read(response: Any) -> tuple[Floats, None]:
        return response.positive_numbers(), None

    def level(self, y: Floats, weights: Floats, linear: Floats) -> float:
        return float(logsumexp(np.log(y) - linear, b=weights / weights.sum()))

    def _log_ratio(self, y: Floats, linear: Floats) -> Floats:
        return np.minimum(np.log(y) - linear, HIGHEST)

    def deviance(self, y: Floats, linear: Floats) -> Floats:
        logs = self._log_ratio(y, linear)
        return 2 * self.shape * (np.expm1(logs) - logs)

    def score(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        return weights * self.shape * np.expm1(self._log_ratio(y, linear))

    def curvature(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        return weights * self.shape * np.exp(self._log_ratio(y, linear))

    def safe_curvature(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        return np.maximum(self.curvature(y, weights, linear), weights * self.shape)

    def typical_curvature(self, y: Floats, weights: Floats) -> float:
        return self.shape

    def log_density(self, y: Floats, linear: Floats) -> Floats:
        k = self.shape
        return k * np.log(k) - k - gammaln(k) - np.log(y) - self.deviance(y, linear) / 2

    def strata(self, y: Floats) -> Floats:
        return np.floor(np.log2(y / y.max()))

    def observed(self, y: Floats, weights: Floats, linear: Tensor, **given: Tensor) -> Observed:
        k = given["dispersion"]
        return pm.Gamma, {"alpha": k, "beta": k * pt.exp(-linear)}, y

    def mean(self, linear: Floats) -> Floats:
        return np.exp(np.minimum(linear, 2 * HIGHEST))

    def draw(self, rng: Generator, linear: Floats, **given: Any) -> Floats:
        k = given["dispersion"]
        return np.maximum(rng.gamma(k, self.mean(linear) / k), math.ulp(0))

    def spread(self, linear: Floats, **given: Any) -> Floats:
        return self.mean(linear) ** 2 / given["dispersion"]
