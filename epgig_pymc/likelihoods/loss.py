"""What the algorithms ask of a likelihood."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epgig_pymc._linalg.metric import Metric
from epgig_pymc._utils.types import Floats
from epgig_pymc.likelihoods.shape import Shape


class OneVsEach(NamedTuple):
    """A likelihood with latents for contrasts of the linear predictor.

    It is close to the family's own while that one's loss is below `reach`.
    """

    metric: Metric
    likelihood: Any  # a `Loss` and its `Augmentation`
    y: Floats
    weights: Floats
    reach: float


@dataclass(frozen=True, eq=False)
class Loss(ABC):
    """Minus twice the log-likelihood, times the noise variance, up to a constant.

    The abstract methods are enough to fit by every algorithm. They see whole vectors, along the
    last axis, so the loss need not be a sum over rows. Defaults assume no noise.
    """

    classes: NDArray[Any] | None = None  # the labels that the codes in y stand for
    shape: Any = np.nan  # the value of `own`
    variance: float = 1.0  # of the noise, where the loss depends on it

    own: ClassVar[Shape | None] = None
    has_noise: ClassVar[bool] = False  # y is centred and scaled, and there is a variable sigma
    is_quadratic: ClassVar[bool] = False  # it has one Gram matrix, and needs no Newton steps
    has_intercept: ClassVar[bool] = True  # if not, the algorithms fit one that is never reported
    per_class: ClassVar[bool] = False  # whether each class has coefficients of its own
    has_cutpoints: ClassVar[bool] = False  # whether its own parameter takes in the intercept
    pools_rows: ClassVar[bool] = False  # whether a row's loss depends on all the others

    newton_steps: ClassVar[int] = 60  # at most
    least_ridge: ClassVar[float] = 0.0  # at which a dense fit is sure to exist
    saturation: ClassVar[float] = 0.0  # the share of the empty model's loss at which a path ends

    def prepare(self, y: Floats, weights: Floats) -> Any:
        """Return `y` in the form that the loss and its derivatives take."""
        return y

    def level(self, y: Any, weights: Floats, linear: Floats) -> float:
        """Return a constant that brings `linear` near the data, if that can be far from 0."""
        return 0.0

    @abstractmethod
    def deviance(self, y: Any, linear: Floats) -> Floats:
        """Return each row's loss at weight 1."""

    def loss(self, y: Any, weights: Floats, linear: Floats) -> float:
        """Return the loss of all rows."""
        return float(weights @ self.deviance(y, linear))

    @abstractmethod
    def score(self, y: Any, weights: Floats, linear: Floats) -> Floats:
        """Return minus half the loss's slope in each element of `linear`."""

    @abstractmethod
    def curvature(self, y: Any, weights: Floats, linear: Floats) -> Floats:
        """Return half the loss's second derivative in each row, or a positive stand-in for it."""

    def safe_curvature(self, y: Any, weights: Floats, linear: Floats) -> Floats:
        """Return a larger one, under which a long step seldom overshoots."""
        return self.curvature(y, weights, linear)

    @abstractmethod
    def typical_curvature(self, y: Any, weights: Floats) -> float:
        """Return a generous guess of the information per unit of weight, before any fit."""

    def metric(self, y: Any, linear: Floats, curvature: Floats, sparse: bool) -> Metric:
        """Return the information about all rows. With `sparse` it must keep columns sparse."""
        return Metric(curvature)

    def skewness(self, y: Any, weights: Floats, linear: Floats) -> Floats:
        """Return the slope of the log of each row's `curvature`."""
        low, high = (self.curvature(y, weights, linear + step) + 1e-300 for step in (-1e-4, 1e-4))
        return np.log(high / low) / 2e-4

    @abstractmethod
    def log_density(self, y: Any, linear: Floats) -> Floats:
        """Return that of each row, with every constant. The parameters may be arrays of draws."""

    def log_likelihood(self, y: Floats, weights: Floats, linear: Floats) -> float:
        """Return it with every term that depends on `shape` or `variance`."""
        return float(weights @ self.log_density(y, linear))

    def dispersion(self, mean_deviance: float) -> float:
        """Return the noise variance that this held-out loss suggests."""
        return 1.0

    def softened(self, y: Any, n: float) -> Any:
        """Return a response near `y` whose best fit is finite."""
        return y

    def convex(self) -> Loss:
        """Return a like loss that has one mode."""
        return self

    def margins(self, y: Any, Z: Floats) -> Floats:
        """Return rows M such that the loss never rises along ``Z @ d`` if ``M @ d >= 0``."""
        raise NotImplementedError("A family that sets `separates` must define `margins`.")

    def one_vs_each(self, y: Any, weights: Floats) -> OneVsEach | None:
        """Return a surrogate for fits that nearly separate the data, which no quadratic suits."""
        return None
