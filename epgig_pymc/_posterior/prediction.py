"""Prediction from point estimates: what a MAP, a path and a sparse summary share."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.survival import check_times, log_hazard_at, survival, survival_table
from epgig_pymc._utils.types import Bools, Floats, Matrix
from epgig_pymc.data import Schema, as_index, new_rows
from epgig_pymc.data.extent import Extent
from epgig_pymc.data.labels import name_classes, name_events
from epgig_pymc.data.tall.lazy import by_partition
from epgig_pymc.likelihoods import Likelihood, make_likelihood


def times(X: Matrix, coef: Floats) -> Floats:
    """Return the product with coefficients that have the features along their first axis."""
    return (X @ coef.reshape(len(coef), -1)).reshape(X.shape[0], *coef.shape[1:])


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """How to read new rows, and how to report their linear predictor."""

    schema: Schema
    classes: NDArray[Any] | None
    needs_offset: bool
    family: str | None = field(default=None, kw_only=True)
    shape: float | None = field(default=None, kw_only=True)
    extent: Extent | None = field(default=None, kw_only=True)
    events: tuple[float, float] | None = field(default=None, kw_only=True)

    @property
    def _likelihood(self) -> Likelihood:
        return make_likelihood(self.family, self.classes)

    @property
    def nu(self) -> float | None:
        """The degrees of freedom of "student"."""
        return self.shape if "nu" in self._likelihood.arguments else None

    @property
    def dispersion(self) -> float | None:
        """That of "negbinomial", whose variance is ``mu + mu**2 / dispersion``."""
        return self.shape if "dispersion" in self._likelihood.arguments else None

    def _rows(self, X: Any, offset: ArrayLike | None) -> tuple[Matrix, Floats]:
        classes = self.classes if self._likelihood.per_class else None
        return new_rows(self.schema, X, offset, self.needs_offset, classes, self.extent)

    def _describe_y(self) -> list[str]:
        return [*name_classes(self.classes), *name_events(self.events)]

    def _linear(self, X: Any, offset: ArrayLike | None) -> Floats:
        raise NotImplementedError

    def predict(self, X: Any, *, offset: ArrayLike | None = None) -> NDArray[Any]:
        """Return the fitted mean of each row of `X`, or its likeliest label for classes.

        For "binomial" that is the probability, and for "cox" the log relative hazard. A path
        gives one column per point. Pass `offset` if the model had one. For a Dask collection the
        result is one too, and nothing is computed yet.
        """
        return by_partition(self._predict, X, offset)

    def predict_proba(self, X: Any, *, offset: ArrayLike | None = None) -> Floats:
        """Return class probabilities; the last axis follows `classes`, as in scikit-learn."""
        return by_partition(self._probabilities, X, offset)

    def _predict(self, X: Any, offset: ArrayLike | None) -> NDArray[Any]:
        return self._likelihood.predict(self._likelihood.mean(self._linear(X, offset)))

    def _probabilities(self, X: Any, offset: ArrayLike | None) -> Floats:
        return np.exp(self._likelihood.log_probabilities(self._linear(X, offset)))


@dataclass(frozen=True, eq=False, repr=False)
class PointFit(Fit):
    """One set of coefficients, in the user's units."""

    coef: Any
    intercept: Any
    baseline: Floats | None = field(default=None, kw_only=True)  # see `Likelihood.hazard`

    @property
    def _selected(self) -> Bools:
        return self.coef.to_numpy().reshape(len(self.coef), -1).any(axis=1)

    @property
    def support(self) -> list[Hashable]:
        """Names of the features with a nonzero coefficient."""
        return list(self.coef.index[self._selected])

    def _table(self) -> pd.DataFrame:
        if self.coef.ndim == 1:
            return self.coef.to_frame("coef")
        return self.coef.set_axis([f"coef[{label}]" for label in self.coef.columns], axis=1)

    def _linear(self, X: Any, offset: ArrayLike | None) -> Floats:
        rows, shift = self._rows(X, offset)
        return rows @ self.coef.to_numpy() + np.asarray(self.intercept) + shift

    def predict_survival(
        self, X: Any, times: ArrayLike, *, offset: ArrayLike | None = None
    ) -> pd.DataFrame:
        r"""Return the probability that each row outlasts each time, for "cox".

        It is :math:`\exp(-H(t) e^{x^\top b})`, with Efron's estimate of the baseline :math:`H`.

        Parameters
        ----------
        X, offset
            As in `predict`, but a Dask collection is loaded.
        times : float or array-like

        Returns
        -------
        pandas.DataFrame
            A row per row of `X`, and a column per time.
        """
        times = check_times(times, self.baseline)
        logs = self._linear(X, offset)[:, None] + log_hazard_at(self.baseline, times)
        return survival_table(survival(logs), X, times)


def labelled(schema: Schema, classes: Any, coef: Floats, intercept: Any) -> dict[str, Any]:
    """Return the fields `coef` and `intercept` of a `PointFit`."""
    if coef.ndim == 1:
        return {"coef": pd.Series(coef, schema.index, name="coef"), "intercept": float(intercept)}
    columns = as_index(classes.tolist(), "class")
    intercept = pd.Series(intercept, columns, name="intercept")
    return {"coef": pd.DataFrame(coef, schema.index, columns), "intercept": intercept}


def extent_under(problem: Problem, coef: Floats) -> Extent:
    """Return where it is safe to predict by these coefficients: (fit, feature, any class)."""
    sizes = np.maximum(coef.max(axis=0), -coef.min(axis=0)).reshape(coef.shape[1], -1).max(axis=1)
    return problem.given.extent.under(sizes / (problem.scaling.y_scale * problem.scaling.y_spread))


def describe_rows(problem: Problem, coef: Floats) -> dict[str, Any]:
    """Return the fields of a `Fit` that has such coefficients."""
    data = problem.given
    fields = {name: getattr(data, name) for name in ("schema", "classes", "family", "events")}
    fields |= {"needs_offset": data.offset is not None, "shape": problem.shape}
    return fields | {"extent": extent_under(problem, coef)}


def describe_fit(problem: Problem, coef: Floats, intercept: Any) -> dict[str, Any]:
    """Return all fields of a `PointFit`."""
    fields = labelled(problem.given.schema, problem.given.classes, coef, intercept)
    if problem.family.pools_rows:
        linear = problem.given.X @ coef + problem.offset - problem.scaling.y_center
        fields["baseline"] = problem.family.hazard(problem.prepared, linear)
    return describe_rows(problem, coef[None]) | fields


def show_intercept(fit: PointFit) -> str:
    """Return the line of a repr that has the intercept."""
    if not fit._likelihood.has_intercept:
        return "no intercept"
    return "intercept " + ", ".join(f"{value:.4g}" for value in np.atleast_1d(fit.intercept))
