"""Prediction from posterior draws, in NumPy and without touching the model."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from epgig_pymc._checks import check_number
from epgig_pymc._model.base import ProblemModel
from epgig_pymc._model.draws import flat_draws, linear_blocks
from epgig_pymc._typing import Draws, Floats, RandomSeed
from epgig_pymc.data import new_rows, require_memory


class _Predictor:
    """New rows beside the draws, flattened over chains."""

    def __init__(self, model: ProblemModel, X: Any, idata: Draws, offset: ArrayLike | None) -> None:
        problem = model._problem
        self.likelihood = problem.likelihood
        data = problem.data
        self.rows, self.offset = new_rows(data.schema, X, offset, data.offset is not None)
        self.n = self.rows.shape[0]
        self.index = X.index if isinstance(X, pd.DataFrame) else pd.RangeIndex(self.n)

        self.posterior: Any = getattr(idata, "posterior", None)
        if self.posterior is None:
            raise TypeError(
                "idata must hold posterior draws, from pm.sample() or sample_gibbs(); got "
                f"{type(idata).__name__}. For a MAP fit call fit.predict(X)."
            )
        self.coef = flat_draws(self.posterior, "coef", "feature")
        names = [str(name) for name in self.posterior["coef"]["feature"].to_numpy()]
        if names != [str(name) for name in data.schema.coordinates]:
            raise ValueError(
                "idata has other features than this model. Pass the draws of this model, "
                "with none of its features dropped or reordered."
            )
        lacks = {
            "intercept": not problem.fit_intercept,
            "sigma": problem.noise_in_user_units(1) is None,
        }
        if extra := [name for name in lacks if lacks[name] and name in self.posterior]:
            raise ValueError(
                f"idata has {extra[0]!r} but this model has none. Pass the draws of this model."
            )
        self.intercept = flat_draws(self.posterior, "intercept") if problem.fit_intercept else 0.0
        self._known_sigma = problem.known_sigma

    def linear_blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Yield the linear predictor (rows, draws), a block of rows at a time."""
        return linear_blocks(self.rows, self.offset, self.coef, self.intercept)

    def responses(self, linear: Floats, rng: np.random.Generator) -> Floats:
        """Draw a response for each element of a block."""
        sigma = self._known_sigma or flat_draws(self.posterior, "sigma")
        return self.likelihood.draw(linear, sigma, rng)

    def mean(self) -> Floats:
        """Return each row's expected response, averaged over the draws."""
        return self.likelihood.average(self._at_mean, self._over_draws)

    def _at_mean(self) -> Floats:
        return self.rows @ self.coef.mean(axis=0) + np.mean(self.intercept) + self.offset

    def _over_draws(self) -> Floats:
        means = np.empty(self.n)
        for block, linear in self.linear_blocks():
            means[block] = self.likelihood.mean(linear).mean(axis=1)
        return means


class PredictiveModel(ProblemModel):
    """The prediction methods that the model classes share."""

    def predict(self, X: Any, idata: Draws, *, offset: ArrayLike | None = None) -> np.ndarray:
        r"""Return the posterior mean :math:`E(x^\top b \mid y)` of each new row.

        For classes, return the label with the larger posterior probability.

        Parameters
        ----------
        X : table, array or sparse matrix
            Raw new rows. A table's columns are matched by name.
        idata : InferenceData or DataTree
            Draws from ``pm.sample`` or `sample_gibbs`.
        offset : array-like, optional
            Required if the model has an offset.
        """
        return self._problem.likelihood.predict(_Predictor(self, X, idata, offset).mean())

    def predict_interval(
        self,
        X: Any,
        idata: Draws,
        *,
        prob: float = 0.9,
        kind: str = "mean",
        offset: ArrayLike | None = None,
        random_seed: RandomSeed = None,
    ) -> pd.DataFrame:
        """Return the `mean`, `lower` and `upper` of each new row, as an equal-tailed interval.

        Parameters
        ----------
        X, idata, offset
            As in `predict`.
        prob : float, default 0.9
            The interval's probability.
        kind : {"mean", "observation"}, default "mean"
            Cover the expected response (for classes, the second one's probability), or a new
            observation with its noise.
        random_seed : int or Generator, optional
            Seeds that noise.
        """
        prob = check_number("prob", prob, "between 0 and 1", example=0.9)
        if kind not in ("mean", "observation"):
            raise ValueError(f"kind must be 'mean' or 'observation'; got {kind!r}.")
        new = _Predictor(self, X, idata, offset)
        if kind == "observation":
            new.likelihood.check_interval()
        rng = np.random.default_rng(random_seed)
        bounds = np.empty((2, new.n))
        for block, linear in new.linear_blocks():
            values = new.likelihood.mean(linear) if kind == "mean" else new.responses(linear, rng)
            bounds[:, block] = np.quantile(values, [(1 - prob) / 2, (1 + prob) / 2], axis=1)
        return pd.DataFrame({"mean": new.mean(), "lower": bounds[0], "upper": bounds[1]}, new.index)

    def predict_draws(
        self,
        X: Any,
        idata: Draws,
        *,
        offset: ArrayLike | None = None,
        random_seed: RandomSeed = None,
    ) -> xr.DataArray:
        """Return posterior predictive draws with dims ``(chain, draw, obs)``; 0 or 1 for classes.

        Parameters
        ----------
        X, idata, offset
            As in `predict`.
        random_seed : int or Generator, optional
        """
        new = _Predictor(self, X, idata, offset)
        require_memory(
            8 * new.n * len(new.coef),
            f"drawing {len(new.coef)} responses for each of {new.n} rows",
            "Use predict_interval, fewer rows at a time, or thinned draws",
        )
        rng = np.random.default_rng(random_seed)
        values = np.empty((len(new.coef), new.n))
        for block, linear in new.linear_blocks():
            values[:, block] = new.responses(linear, rng).T
        coords = {dim: new.posterior[dim].to_numpy() for dim in ("chain", "draw")}
        coords["obs"] = new.index.to_flat_index().to_numpy()
        shape = [len(labels) for labels in coords.values()]
        return xr.DataArray(values.reshape(shape), coords, tuple(coords), name="y")

    def _class_probabilities(self, X: Any, idata: Draws, offset: ArrayLike | None) -> Floats:
        second = _Predictor(self, X, idata, offset).mean()
        return np.column_stack([1 - second, second])
