"""The class that a family extends."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epgig_pymc._utils.types import Floats, Ints
from epgig_pymc.likelihoods.loss import Loss
from epgig_pymc.likelihoods.predictive import Predictive


class Stacked(NamedTuple):
    """Working rows: each has a part of the weight of one of the user's, and one number as `y`."""

    rows: Ints
    shares: Floats
    y: Floats


@dataclass(frozen=True, eq=False)
class Likelihood(Loss, Predictive):
    """A `Loss` and its `Predictive` law, with the reading of `y`. Defaults suit most families."""

    arguments: ClassVar[tuple[str, ...]] = ()  # its keywords in a model
    criterion: ClassVar[str] = "mean deviance"
    # For the priors: a large effect, and a vague intercept, in units of y's spread or of the link.
    large_effect: ClassVar[float] = 1.0
    intercept_sd: ClassVar[float] = 1e3
    # For the warnings.
    can_overdisperse: ClassVar[bool] = False  # whether y can vary more than its mean allows
    has_exposure: ClassVar[bool] = False  # whether an offset is the log of one
    separates: ClassVar[str] = ""  # what a column can separate, so that its best fit is infinite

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

    def typical(self, y: Floats, weights: Floats) -> Floats:
        """Return the values whose centre and spread set the units of a response with noise."""
        return y

    def default_folds(self, n: float) -> int:
        """Return the number of folds for `n` observations."""
        return 5

    def strata(self, y: Floats) -> Floats:
        """Return a key per row, whose values are spread evenly over the folds."""
        return np.zeros(len(y))
