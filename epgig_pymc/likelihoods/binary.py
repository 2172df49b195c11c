"""What two classes need under any link."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, ClassVar

from numpy.random import Generator
from numpy.typing import NDArray

from epgig_pymc._utils.types import Floats
from epgig_pymc.likelihoods.base import Likelihood


class Binary(Likelihood):
    """Reports pass any share from 0 to 1 as `y`, so the loss must be linear in it."""

    classes: NDArray[Any]

    separates, is_categorical, least_ridge, saturation = "the classes", True, 1e-3, 1e-3
    has_labels: ClassVar[bool] = True

    @abstractmethod
    def link(self, shares: Floats) -> Floats: ...

    @abstractmethod
    def log_probabilities(self, linear: Floats) -> Floats: ...

    def log_density(self, y: Floats, linear: Floats) -> Floats:
        return -self.deviance(y, linear) / 2

    @staticmethod
    def read(response: Any) -> tuple[Floats, NDArray[Any] | None]:
        return response.two_classes()

    def softened(self, y: Floats, n: float) -> Floats:
        return 0.5 + (y - 0.5) * (1 - 1 / (n + 1))

    def margins(self, y: Floats, Z: Floats) -> Floats:
        return Z * (2 * y - 1)[:, None]

    def strata(self, y: Floats) -> Floats:
        return y

    def draw(self, rng: Generator, linear: Floats, **given: Any) -> Floats:
        return (rng.random(linear.shape) < self.mean(linear)).astype(float)

    def predict(self, mean: Floats) -> NDArray[Any]:
        return self.classes[(mean > 0.5).astype(int)]

    def check_interval(self) -> None:
        raise ValueError(
            "A class label has no interval. Use kind='mean' for its probability's interval, "
            "or predict_draws."
        )
