"""One object per likelihood, as functions of the linear predictor."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np
from scipy.special import expit

from epgig_pymc._typing import Floats


@dataclass(frozen=True)
class Gaussian:
    """``y ~ Normal(linear, sigma)``."""

    has_noise: ClassVar[bool] = True

    def mean(self, linear: Floats) -> Floats:
        """Return the expected response."""
        return linear

    def curvature(self, linear: Floats) -> Floats:
        """Return the derivative of the mean: each row's information at unit noise."""
        return np.ones_like(linear)

    def deviance(self, y: Floats, linear: Floats) -> Floats:
        """Return minus twice each row's log-likelihood at unit noise, up to a constant."""
        return (y - linear) ** 2

    def draw(self, linear: Floats, sigma: Floats | float, rng: np.random.Generator) -> Floats:
        """Return one response per element of `linear`."""
        return rng.normal(linear, sigma)


@dataclass(frozen=True)
class Bernoulli:
    """``y ~ Bernoulli(expit(linear))``; the paper's noise variance is 1."""

    has_noise: ClassVar[bool] = False

    def mean(self, linear: Floats) -> Floats:
        """Return the probability of class 1."""
        return expit(linear)

    def curvature(self, linear: Floats) -> Floats:
        """Return the derivative of the mean: each row's information."""
        tail = expit(-np.abs(linear))
        return tail * (1 - tail)

    def deviance(self, y: Floats, linear: Floats) -> Floats:
        """Return minus twice each row's log-likelihood; its expectation if `y` is a probability."""
        return 2 * (np.maximum(linear, 0) - y * linear) + 2 * np.log1p(np.exp(-np.abs(linear)))

    def probabilities(self, linear: Floats) -> Floats:
        """Return the probabilities of both classes, along a new last axis."""
        return self.mean(np.stack([-linear, linear], axis=-1))

    def draw(self, linear: Floats, sigma: Floats | float, rng: np.random.Generator) -> Floats:
        """Return one 0 or 1 per element of `linear`."""
        return (rng.random(linear.shape) < self.mean(linear)).astype(float)


Likelihood: TypeAlias = Gaussian | Bernoulli
