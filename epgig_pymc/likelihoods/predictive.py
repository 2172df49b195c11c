"""What PyMC, predictions and reports ask of a likelihood."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from epgig_pymc._utils.types import Floats, Tensor

Observed = tuple[Any, dict[str, Any], NDArray[Any]]
COUNT = np.uint64  # PyMC would wrap a signed type around at 32 bits, or at 16 under float32


class Predictive(ABC):
    """The law of a response, in the user's rows and units, with any classes along the last axis.

    `given` holds sigma, the family's own parameter and `per_row`, each under its name.
    """

    name: ClassVar[str]
    ratio: ClassVar[str] = ""  # what the exponential of a coefficient is
    is_categorical: ClassVar[bool] = False  # whether its loss takes probabilities for y
    has_labels: ClassVar[bool] = False  # whether it is for the classifier
    is_positive: ClassVar[bool] = False  # whether y is never below 0

    @abstractmethod
    def observed(self, y: Floats, weights: Floats, linear: Tensor, **given: Tensor) -> Observed:
        """Return the PyMC distribution, its parameters, and the `outcome` in its dtype."""

    @abstractmethod
    def mean(self, linear: Floats) -> Floats:
        """Return the expected response."""

    @abstractmethod
    def draw(self, rng: Generator, linear: Floats, **given: Any) -> Floats:
        """Return one response per linear predictor."""

    def per_row(self, y: Floats) -> dict[str, Floats]:
        """Return the arguments of `observed` and `draw` that are data."""
        return {}

    def outcome(self, y: Floats) -> Floats:
        """Return the part of `y` that draws record as observed."""
        return y

    def spread(self, linear: Floats, **given: Any) -> Floats:
        """Return the variance of such a response."""
        raise ValueError(f"A response of family={self.name!r} has no standard deviation.")

    def average(self, at_mean: Callable[[], Floats], over_draws: Callable[[], Floats]) -> Floats:
        """Return the posterior mean response, by the cheaper of the two ways that is right."""
        return over_draws()

    def predict(self, mean: Floats) -> NDArray[Any]:
        """Return what ``predict`` reports for this expected response."""
        return mean

    def shares(self, linear: Floats) -> Floats:
        """Return the probability that each row's `y` is 1, in a categorical family."""
        return self.mean(linear)

    def link(self, shares: Floats) -> Floats:
        """Return a linear predictor that has these `shares`."""
        raise NotImplementedError("A family that sets `is_categorical` must define `link`.")

    def log_probabilities(self, linear: Floats) -> Floats:
        """Return the log probability of each class, along the last axis."""
        raise TypeError(
            "predict_proba is for SparseLogisticRegression and the other models of classes; "
            "use predict."
        )

    def check_pointwise(self) -> None:  # noqa: B027 (most have)
        """Raise if the rows have no log-likelihoods of their own."""

    def check_interval(self) -> None:  # noqa: B027 (numbers have one)
        """Raise if a new observation has no interval."""

    def hazard(self, y: Any, linear: Floats, rng: Generator | None = None) -> Floats | None:
        """Return times and the log cumulative hazard at a predictor of 0, if y holds times."""
        return None
