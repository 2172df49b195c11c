"""Two classes, with a logit link."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import expit, logit

from epgig_pymc._typing import Floats, Tensor
from epgig_pymc.likelihoods.base import Likelihood

_MOST_LATENTS = 2e7  # about two seconds a sweep
_EDGE = 1e-9  # keeps the log odds of a certain class finite


class Bernoulli(Likelihood):
    """``y ~ Bernoulli(expit(linear))``; the paper's noise variance is 1."""

    classes: NDArray[Any]

    name = "bernoulli"
    max_curvature = 0.25
    large_effect = 2.0  # on the log odds: about twice one on a response of unit variance
    can_separate, least_ridge, saturation = True, 1e-3, 1e-3

    @staticmethod
    def read(response: Any) -> tuple[Floats, NDArray[Any]]:
        return response.two_classes()

    def mean(self, linear: Floats) -> Floats:
        return expit(linear)

    def deviance(self, y: Floats, linear: Floats) -> Floats:
        return 2 * (np.maximum(linear, 0) - y * linear) + 2 * np.log1p(np.exp(-np.abs(linear)))

    def curvature(self, linear: Floats) -> Floats:
        tail = expit(-np.abs(linear))
        return tail * (1 - tail)

    def safe_curvature(self, linear: Floats) -> Floats:
        size = np.maximum(np.abs(linear), 1e-4)
        return np.tanh(size / 2) / (2 * size)  # Jaakkola and Jordan (2000)

    def draw(self, linear: Floats, sigma: Floats | float, rng: Generator) -> Floats:
        return (rng.random(linear.shape) < self.mean(linear)).astype(float)

    def observed(self, y: Floats, linear: Tensor, sigma: Tensor) -> tuple[Any, dict, NDArray[Any]]:
        return pm.Bernoulli, {"logit_p": linear}, y.astype(np.int64)

    def working(
        self, rng: Generator, y: Floats, w: Floats, linear: Floats
    ) -> tuple[Floats, Floats]:
        from epgig_pymc.special._polya_gamma import draw_polya_gamma

        omega = np.maximum(draw_polya_gamma(rng, w, linear), 1e-300)
        return omega, w * (y - 0.5) / omega

    def check_gibbs(self, weights: Floats) -> None:
        if weights.sum() > _MOST_LATENTS + len(weights):
            raise ValueError(
                f"The weights sum to {weights.sum():.3g}, and Gibbs sampling of a logistic model "
                "draws that many latents per sweep. Use pm.sample(), or divide the weights by "
                "their mean if they are not counts."
            )

    def summary_target(
        self, at_mean: Floats, mean: Floats, variance: Floats, noise: float
    ) -> tuple[Floats, Floats]:
        return logit(mean.clip(_EDGE, 1 - _EDGE)), np.zeros(len(mean))

    def softened(self, y: Floats, n: float) -> Floats:
        return 0.5 + (y - 0.5) * (1 - 1 / (n + 1))

    def strata(self, y: Floats) -> Floats:
        return y

    def predict(self, mean: Floats) -> NDArray[Any]:
        return self.classes[(mean > 0.5).astype(int)]

    def probabilities(self, linear: Floats) -> Floats:
        return self.mean(np.stack([-linear, linear], axis=-1))

    def check_interval(self) -> None:
        raise ValueError(
            "A class label has no interval. Use kind='mean' for its probability's interval, "
            "or predict_draws."
        )
