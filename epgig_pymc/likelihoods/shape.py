"""A family's own parameter, as the positive numbers that are estimated or sampled."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from epgig_pymc._utils.types import Floats, Tensor


@dataclass(frozen=True, eq=False)
class Shape:
    """One positive number. The methods take any leading dimensions, and tensors too."""

    name: str
    usual: Any
    bounds: tuple[float, float]  # of the point estimate of each part
    prior: Callable[[], Tensor]  # of the parts, for the samplers
    log_prior: Callable[[float], float]  # of a part's logarithm, up to a constant
    floor: float = 0.0  # of that prior

    @property
    def size(self) -> int:
        """The number of parts."""
        return len(self.parts(self.usual))

    @property
    def variable(self) -> str:
        """The name of the model's free variable."""
        return self.name

    def parts(self, value: Any) -> Floats:
        """Return the positive numbers that make up the value, along a last axis."""
        return np.asarray(value, float)[..., None]

    def value(self, parts: Tensor) -> Tensor:
        """Return the inverse of `parts`."""
        return parts[..., 0][()]

    def join(self, value: Tensor, intercept: Tensor) -> tuple[Tensor, Tensor]:
        """Return the value and the intercept as they are reported."""
        return value, intercept

    def split(self, value: Any, intercept: Any) -> tuple[Any, Any]:
        """Return the inverse of `join`."""
        return value, intercept


@dataclass(frozen=True, eq=False)
class Cutpoints(Shape):
    """Increasing numbers. Their gaps are the parts, and the intercept is minus their mean.

    That mean is weighted by `weights`, so that the data fix it whatever the gaps are.
    """

    weights: Any = None

    @property
    def variable(self) -> str:
        return "gaps"

    def parts(self, value: Any) -> Floats:
        return np.diff(value)

    def value(self, parts: Tensor) -> Tensor:
        sums = np.triu(np.ones((len(self.weights),) * 2))[1:]
        return parts @ (sums - (sums @ self.weights)[:, None])

    def join(self, value: Tensor, intercept: Tensor) -> tuple[Tensor, Tensor]:
        return value - (intercept + np.float64(0))[..., None], 0 * intercept + 0.0

    def split(self, value: Any, intercept: Any) -> tuple[Any, Any]:
        mean = value @ self.weights
        return value - mean[..., None], intercept - mean
