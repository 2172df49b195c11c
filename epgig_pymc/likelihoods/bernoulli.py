"""Two classes, with a logit link."""

from __future__ import annotations

import numpy as np
import pymc as pm
from numpy.random import Generator
from scipy.special import expit, log_expit, logit

from epgig_pymc._utils.types import Floats, Tensor
from epgig_pymc.likelihoods.augmentation import PolyaGamma
from epgig_pymc.likelihoods.binary import Binary
from epgig_pymc.likelihoods.predictive import Observed

EDGE = 1e-9  # keeps the log odds of a certain class finite


class Bernoulli(Binary, PolyaGamma):
    """``y ~ Bernoulli(expit(linear))``; the paper's noise variance is 1."""

    name, ratio = "bernoulli", "odds_ratio"
    large_effect = 2.0  # on the log odds: about twice one on a response of unit variance

    def deviance(self, y: Floats, linear: Floats) -> Floats:
        return 2 * (np.maximum(linear, 0) - y * linear) + 2 * np.log1p(np.exp(-np.abs(linear)))

    def score(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        return weights * (y - expit(linear))

    def curvature(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        tail = expit(-np.abs(linear))
        return weights * (tail * (1 - tail))

    def safe_curvature(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        size = np.maximum(np.abs(linear), 1e-4)
        return weights * np.tanh(size / 2) / (2 * size)  # Jaakkola and Jordan (2000)

    def typical_curvature(self, y: Floats, weights: Floats) -> float:
        return 0.25

    def working(
        self, rng: Generator, y: Floats, w: Floats, linear: Floats
    ) -> tuple[Floats, Floats]:
        from epgig_pymc.special._polya_gamma import draw_polya_gamma

        omega = np.maximum(draw_polya_gamma(rng, w, linear), 1e-300)
        return omega, w * (y - 0.5) / omega

    def link(self, shares: Floats) -> Floats:
        return logit(shares.clip(EDGE, 1 - EDGE))

    def observed(self, y: Floats, weights: Floats, linear: Tensor, **given: Tensor) -> Observed:
        return pm.Bernoulli, {"logit_p": linear}, y.astype(np.int64)

    def mean(self, linear: Floats) -> Floats:
        return expit(linear)

    def log_probabilities(self, linear: Floats) -> Floats:
        return log_expit(np.stack([-linear, linear], axis=-1))
