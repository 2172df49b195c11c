"""Prediction from point estimates: what a MAP, a path and a sparse summary share."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike, NDArray

from epgig_pymc._typing import Floats
from epgig_pymc.data import Schema, new_rows
from epgig_pymc.data.tall.lazy import by_partition
from epgig_pymc.likelihoods import Likelihood, make_likelihood


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """How to read new rows, and how to report their linear predictor."""

    schema: Schema
    classes: NDArray[Any] | None
    needs_offset: bool
    family: str | None = field(default=None, kw_only=True)

    @property
    def _likelihood(self) -> Likelihood:
        return make_likelihood(self.family, self.classes)

    def _linear(self, X: Any, offset: ArrayLike | None) -> Floats:
        raise NotImplementedError

    def predict(self, X: Any, *, offset: ArrayLike | None = None) -> NDArray[Any]:
        """Return the fitted mean of each row of `X`, or its likelier label for classes.

        A path gives one column per point. Pass `offset` if the model had one. For a Dask
        collection the result is one too, and nothing is computed yet.
        """
        return by_partition(self._predict, X, offset)

    def predict_proba(self, X: Any, *, offset: ArrayLike | None = None) -> Floats:
        """Return class probabilities; the last axis follows `classes`, as in scikit-learn."""
        return by_partition(self._probabilities, X, offset)

    def _predict(self, X: Any, offset: ArrayLike | None) -> NDArray[Any]:
        return self._likelihood.predict(self._likelihood.mean(self._linear(X, offset)))

    def _probabilities(self, X: Any, offset: ArrayLike | None) -> Floats:
        return self._likelihood.probabilities(self._linear(X, offset))


@dataclass(frozen=True, eq=False, repr=False)
class PointFit(Fit):
    """One set of coefficients, in the user's units."""

    coef: pd.Series
    intercept: float

    @property
    def support(self) -> list[Hashable]:
        """Names of the features with a nonzero coefficient."""
        return list(self.coef.index[self.coef.to_numpy() != 0])

    def _linear(self, X: Any, offset: ArrayLike | None) -> Floats:
        rows, shift = new_rows(self.schema, X, offset, self.needs_offset)
        return rows @ self.coef.to_numpy() + self.intercept + shift
