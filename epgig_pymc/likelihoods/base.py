"""The questions that the algorithms ask of a likelihood."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from epgig_pymc._utils.types import Floats, Ints, Tensor
from epgig_pymc.likelihoods.metric import Metric
from epgig_pymc.likelihoods.shape import Shape

Observed = tuple[Any, dict[str, Any], NDArray[Any]]
COUNT = np.uint64  # PyMC would wrap a signed type around at 32 bits, or at 16 under float32


class Stacked(NamedTuple):
    """Working rows: each has a part of the weight of one of the user's, and one number as `y`."""

    rows: Ints
    shares: Floats
    y: Floats


class OneVsEach(NamedTuple):
    """A likelihood with latents for contrasts of the linear predictor.

    It is close to the family's own while that one's loss is below `reach`.
    """

    metric: Metric
    likelihood: Likelihood
    y: Floats
    weights: Floats
    reach: float


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """A law of `y` given the linear predictor. Defaults assume no noise.

    A loss is minus twice the log-likelihood, times the noise variance, up to a constant.
    """

    classes: NDArray[Any] | None = None  # the labels that the codes in y stand for
    shape: Any = np.nan  # the value of `own`
    variance: float = 1.0  # of the noise, where the loss depends on it

    name: ClassVar[str]
    arguments: ClassVar[tuple[str, ...]] = ()  # its keywords in a model
    own: ClassVar[Shape | None] = None
    # Capabilities. With noise, y is centred and scaled, and there is a variable sigma. A quadratic
    # loss has one Gram matrix, and needs neither Newton steps nor latents.
    has_noise: ClassVar[bool] = False
    is_quadratic: ClassVar[bool] = False
    has_intercept: ClassVar[bool] = True  # if not, the algorithms fit one that is never reported
    is_categorical: ClassVar[bool] = False
    per_class: ClassVar[bool] = False  # whether each class has coefficients of its own
    has_cutpoints: ClassVar[bool] = False  # whether its own parameter takes in the intercept
    pools_rows: ClassVar[bool] = False  # whether a row's loss depends on all the others
    can_overdisperse: ClassVar[bool] = False  # whether y can vary more than its mean allows
    has_exposure: ClassVar[bool] = False  # whether an offset is the log of one

    large_effect: ClassVar[float] = 1.0  # on the linear predictor, in units of y's spread
    intercept_sd: ClassVar[float] = 1e3  # likewise: proper, yet too wide to move an estimate
    criterion: ClassVar[str] = "mean deviance"
    ratio: ClassVar[str] = ""  # what the exponential of a coefficient is
    newton_steps: ClassVar[int] = 60  # at most
    least_ridge: ClassVar[float] = 0.0  # at which a dense fit is sure to exist
    saturation: ClassVar[float] = 0.0  # the share of the empty model's loss at which a path ends
    separates: ClassVar[str] = ""  # what a column can separate, so that its best fit is infinite

    # The data.
    @staticmethod
    @abstractmethod
    def read(response: Any) -> tuple[Floats, NDArray[Any] | None]:
        """Check a `data.response.Response`, and return it as numbers, with any classes."""

    def given(self, y: Floats, weights: Floats) -> Likelihood:
        """Return the likelihood with whatever it takes from the data before any fit."""
        return self

    def stack(self, y: Floats, weights: Floats) -> Stacked | None:
        """Return the rows that the algorithms work on, if those are not the user's."""
        return None

    def per_row(self, y: Floats) -> dict[str, Floats]:
        """Return the arguments of `observed` and `draw` that are data."""
        return {}

    def outcome(self, y: Floats) -> Floats:
        """Return the part of `y` that draws record as observed."""
        return y

    def prepare(self, y: Floats, weights: Floats) -> Any:
        """Return `y` in the form that the loss and its derivatives take."""
        return y

    def typical(self, y: Floats, weights: Floats) -> Floats:
        """Return the values whose centre and spread set the units of a response with noise."""
        return y

    def level(self, y: Any, weights: Floats, linear: Floats) -> float:
        """Return a constant that brings `linear` near the data, if that can be far from 0."""
        return 0.0

    # The loss. It sees whole vectors, along the last axis, and so need not be a sum over rows.
    @abstractmethod
    def deviance(self, y: Any, linear: Floats) -> Floats:
        """Return each row's loss at weight 1."""

    def loss(self, y: Any, weights: Floats, linear: Floats) -> float:
        """Return the loss of all rows."""
        return float(weights @ self.deviance(y, linear))

    def score(self, y: Any, weights: Floats, linear: Floats) -> Floats:
        """Return minus half the loss's slope in each element of `linear`."""
        return weights * (y - self.mean(linear))

    @abstractmethod
    def curvature(self, y: Any, weights: Floats, linear: Floats) -> Floats:
        """Return each row's information about its linear predictor, for `metric`."""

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

    def log_density(self, y: Any, linear: Floats) -> Floats:
        """Return that of each row, with every constant. The parameters may be arrays of draws."""
        return -self.deviance(y, linear) / 2

    def log_likelihood(self, y: Floats, weights: Floats, linear: Floats) -> float:
        """Return it with every term that depends on `shape` or `variance`."""
        return float(weights @ self.log_density(y, linear))

    def working(
        self, rng: Generator, y: Floats, w: Floats, linear: Floats
    ) -> tuple[Floats, Floats]:
        """Draw latents, and return the weights and response of the normal model given them."""
        raise NotImplementedError

    def has_latents(self, weights: Floats) -> bool:
        """Tell whether `working` can serve these weights at a fair cost."""
        return False

    def one_vs_each(self, y: Any, weights: Floats) -> OneVsEach | None:
        """Return a surrogate for fits that nearly separate the data, which no quadratic suits."""
        return None

    # Plain fits and checks.
    def softened(self, y: Any, n: float) -> Any:
        """Return a response near `y` whose best fit is finite."""
        return y

    def convex(self) -> Likelihood:
        """Return a like loss that has one mode."""
        return self

    def margins(self, y: Any, Z: Floats) -> Floats:
        """Return rows M such that the loss never rises along ``Z @ d`` if ``M @ d >= 0``."""
        raise NotImplementedError

    def shares(self, linear: Floats) -> Floats:
        """Return the probability that each row's `y` is 1, in a categorical family."""
        return self.mean(linear)

    def link(self, shares: Floats) -> Floats:
        """Return a linear predictor that has these `shares`."""
        raise NotImplementedError

    # Cross-validation.
    def default_folds(self, n: float) -> int:
        """Return the number of folds for `n` observations."""
        return 5

    def strata(self, y: Floats) -> Floats:
        """Return a key per row, whose values are spread evenly over the folds."""
        return np.zeros(len(y))

    def dispersion(self, mean_deviance: float) -> float:
        """Return the noise variance that this held-out loss suggests."""
        return 1.0

    # PyMC and predictions: in the user's rows and units, with any classes along the last axis.
    # `given` holds sigma, the shape and `per_row`, each under its name.
    @abstractmethod
    def observed(self, y: Floats, weights: Floats, linear: Tensor, **given: Tensor) -> Observed:
        """Return the PyMC distribution, its parameters, and the `outcome` in its dtype."""

    @abstractmethod
    def mean(self, linear: Floats) -> Floats:
        """Return the expected response."""

    @abstractmethod
    def draw(self, rng: Generator, linear: Floats, **given: Any) -> Floats:
        """Return one response per linear predictor."""

    def spread(self, linear: Floats, **given: Any) -> Floats:
        """Return the variance of such a response."""
        raise ValueError(f"A response of family={self.name!r} has no standard deviation.")

    def average(self, at_mean: Callable[[], Floats], over_draws: Callable[[], Floats]) -> Floats:
        """Return the posterior mean response, by the cheaper of the two ways that is right."""
        return over_draws()

    def predict(self, mean: Floats) -> NDArray[Any]:
        """Return what ``predict`` reports for this expected response."""
        return mean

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
