"""The questions that the algorithms ask of a likelihood."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from epgig_pymc._typing import Floats, Tensor


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """A law of `y` given the linear predictor, at unit noise. Defaults assume no noise."""

    classes: NDArray[Any] | None = None  # the labels that the codes in y stand for

    name: ClassVar[str]
    # Capabilities. With noise, y is centred and scaled, and there is a variable sigma. A quadratic
    # loss has one Gram matrix, and needs neither Newton steps nor latents.
    has_noise: ClassVar[bool] = False
    is_quadratic: ClassVar[bool] = False
    can_separate: ClassVar[bool] = False  # whether a best fit can lie at infinity

    max_curvature: ClassVar[float]
    large_effect: ClassVar[float]  # on the linear predictor, in units of y's spread
    intercept_sd: ClassVar[float] = 1e3  # likewise: proper, yet too wide to move an estimate
    criterion: ClassVar[str] = "mean deviance"
    newton_steps: ClassVar[int] = 60  # at most
    least_ridge: ClassVar[float] = 0.0  # at which a dense fit is sure to exist
    saturation: ClassVar[float] = 0.0  # the share of the empty model's loss at which a path ends

    @staticmethod
    @abstractmethod
    def read(response: Any) -> tuple[Floats, NDArray[Any] | None]:
        """Check a `data.response.Response`, and return it as numbers, with any classes."""

    @abstractmethod
    def mean(self, linear: Floats) -> Floats:
        """Return the expected response."""

    @abstractmethod
    def deviance(self, y: Floats, linear: Floats) -> Floats:
        """Return minus twice each row's log-likelihood, up to a constant: its held-out loss."""

    @abstractmethod
    def curvature(self, linear: Floats) -> Floats:
        """Return each row's information about its linear predictor."""

    @abstractmethod
    def draw(self, linear: Floats, sigma: Floats | float, rng: Generator) -> Floats:
        """Return one response per element of `linear`."""

    @abstractmethod
    def observed(self, y: Floats, linear: Tensor, sigma: Tensor) -> tuple[Any, dict, NDArray[Any]]:
        """Return the PyMC distribution, its parameters, and `y` in its dtype."""

    @abstractmethod
    def working(
        self, rng: Generator, y: Floats, w: Floats, linear: Floats
    ) -> tuple[Floats, Floats]:
        """Draw latents, and return the weights and response of the normal model given them."""

    @abstractmethod
    def summary_target(
        self, at_mean: Floats, mean: Floats, variance: Floats, noise: float
    ) -> tuple[Floats, Floats]:
        """Return each row's best linear predictor, and its expected loss beyond the deviance.

        `at_mean` is that at the mean coefficients; `mean` and `variance` are those of `self.mean`.
        """

    # Fitting sees whole vectors, so that a loss need not be a sum over rows.
    def loss(self, y: Floats, weights: Floats, linear: Floats) -> float:
        """Return minus twice the log-likelihood, up to a constant."""
        return float(weights @ self.deviance(y, linear))

    def score(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        """Return the log-likelihood's slope in each element of `linear`."""
        return weights * (y - self.mean(linear))

    def safe_curvature(self, linear: Floats) -> Floats:
        """Return that of a parabola which touches the loss at `linear` and never lies below it."""
        return np.full_like(linear, self.max_curvature)

    def softened(self, y: Floats, n: float) -> Floats:
        """Return a response near `y` whose best fit is finite."""
        return y

    def check_gibbs(self, weights: Floats) -> None:  # noqa: B027 (most have no limit)
        """Raise if `working` cannot serve these weights."""

    def default_folds(self, n: float) -> int:
        """Return the number of folds for `n` observations."""
        return 5

    def strata(self, y: Floats) -> Floats:
        """Return a key per row, whose values are spread evenly over the folds."""
        return np.zeros(len(y))

    def dispersion(self, mean_deviance: float) -> float:
        """Return the noise variance that this held-out loss suggests."""
        return 1.0

    def average(self, at_mean: Callable[[], Floats], over_draws: Callable[[], Floats]) -> Floats:
        """Return the posterior mean response, by the cheaper of the two ways that is right."""
        return over_draws()

    def predict(self, mean: Floats) -> NDArray[Any]:
        """Return what ``predict`` reports for this expected response."""
        return mean

    def probabilities(self, linear: Floats) -> Floats:
        """Return the probability of each class, along a new last axis."""
        raise TypeError("predict_proba is for SparseLogisticRegression; use predict.")

    def check_interval(self) -> None:  # noqa: B027 (numbers have one)
        """Raise if a new observation has no interval."""
