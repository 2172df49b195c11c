"""Prediction from posterior draws, in NumPy and without touching the model."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from epgig_pymc._checks import check_number
from epgig_pymc._model.base import ProblemModel
from epgig_pymc._model.draws import flat_draws, linear_blocks
from epgig_pymc._typing import Draws, Floats, Matrix, RandomSeed
from epgig_pymc.data import new_rows, require_memory
from epgig_pymc.data.tall.lazy import by_partition
from epgig_pymc.data.tall.partitions import load_together


class _Predictor:
    """The draws, flattened over chains. It holds no data, and so is cheap to send to a worker."""

    def __init__(self, model: ProblemModel, idata: Draws) -> None:
        problem = model._problem
        self.likelihood, data = problem.likelihood, problem.data
        self._schema, self._needs_offset = data.schema, data.offset is not None
        posterior: Any = getattr(idata, "posterior", None)
        if posterior is None:
            raise TypeError(
                "idata must hold posterior draws, from pm.sample() or sample_gibbs(); got "
                f"{type(idata).__name__}. For a MAP fit call fit.predict(X)."
            )
        self._coef = flat_draws(posterior, "coef", "feature")
        names = [str(name) for name in posterior["coef"]["feature"].to_numpy()]
        if names != [str(name) for name in data.schema.coordinates]:
            raise ValueError(
                "idata has other features than this model. Pass the draws of this model, "
                "with none of its features dropped or reordered."
            )
        lacks = {
            "intercept": not problem.fit_intercept,
            "sigma": problem.noise_in_user_units(1) is None,
        }
        if extra := [name for name in lacks if lacks[name] and name in posterior]:
            raise ValueError(
                f"idata has {extra[0]!r} but this model has none. Pass the draws of this model."
            )
        self._intercept = flat_draws(posterior, "intercept") if problem.fit_intercept else 0.0
        self._known_sigma = problem.known_sigma
        self._noise = {"sigma": posterior["sigma"]} if "sigma" in posterior else {}
        self._coords = {dim: posterior[dim].to_numpy() for dim in ("chain", "draw")}

    def labels(self, X: Any, offset: Any) -> np.ndarray:
        """Return each row's mean, or its likelier class."""
        return self.likelihood.predict(self._mean(*self._rows(X, offset)))

    def probabilities(self, X: Any, offset: Any) -> Floats:
        """Return each row's probability of the two classes."""
        second = self._mean(*self._rows(X, offset))
        return np.column_stack([1 - second, second])

    def interval(self, prob: float, noisy: bool, seed: Any, X: Any, offset: Any) -> pd.DataFrame:
        """Return each row's mean, and the quantiles of that or of a `noisy` observation."""
        rows, shift = self._rows(X, offset)
        rng, bounds = np.random.default_rng(seed), np.empty((2, len(shift)))
        for block, linear in linear_blocks(rows, shift, self._coef, self._intercept):
            values = self._responses(linear, rng) if noisy else self.likelihood.mean(linear)
            bounds[:, block] = np.quantile(values, [(1 - prob) / 2, (1 + prob) / 2], axis=1)
        table = {"mean": self._mean(rows, shift), "lower": bounds[0], "upper": bounds[1]}
        return pd.DataFrame(table, _index(X, len(shift)))

    def draws(self, seed: RandomSeed, X: Any, offset: Any) -> xr.DataArray:
        """Return a response for each draw and row."""
        rows, shift = self._rows(X, offset)
        require_memory(
            8 * len(shift) * len(self._coef),
            f"drawing {len(self._coef)} responses for each of {len(shift)} rows",
            "Use predict_interval, fewer rows at a time, or thinned draws",
        )
        rng, values = np.random.default_rng(seed), np.empty((len(self._coef), len(shift)))
        for block, linear in linear_blocks(rows, shift, self._coef, self._intercept):
            values[:, block] = self._responses(linear, rng).T
        coords = self._coords | {"obs": _index(X, len(shift)).to_flat_index().to_numpy()}
        shape = [len(labels) for labels in coords.values()]
        return xr.DataArray(values.reshape(shape), coords, tuple(coords), name="y")

    def _rows(self, X: Any, offset: Any) -> tuple[Matrix, Floats]:
        return new_rows(self._schema, X, offset, self._needs_offset)

    def _responses(self, linear: Floats, rng: np.random.Generator) -> Floats:
        sigma = self._known_sigma or flat_draws(self._noise, "sigma")
        return self.likelihood.draw(linear, sigma, rng)

    def _mean(self, rows: Matrix, offset: Floats) -> Floats:
        """Return each row's expected response, averaged over the draws."""

        def over_draws() -> Floats:
            means = np.empty(len(offset))
            for block, linear in linear_blocks(rows, offset, self._coef, self._intercept):
                means[block] = self.likelihood.mean(linear).mean(axis=1)
            return means

        return self.likelihood.average(
            lambda: rows @ self._coef.mean(axis=0) + np.mean(self._intercept) + offset, over_draws
        )


def _index(X: Any, n: int) -> pd.Index:
    return X.index if isinstance(X, pd.DataFrame) else pd.RangeIndex(n)


class PredictiveModel(ProblemModel):
    """The prediction methods that the model classes share."""

    def predict(self, X: Any, idata: Draws, *, offset: ArrayLike | None = None) -> np.ndarray:
        r"""Return the posterior mean :math:`E(x^\top b \mid y)` of each new row.

        For classes, return the label with the larger posterior probability.

        Parameters
        ----------
        X : table, array or sparse matrix
            Raw new rows. A table's columns are matched by name. A Dask collection gives a lazy one.
        idata : InferenceData or DataTree
            Draws from ``pm.sample`` or `sample_gibbs`.
        offset : array-like, optional
            Required if the model has an offset.
        """
        return by_partition(_Predictor(self, idata).labels, X, offset)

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
        new, noisy = _Predictor(self, idata), kind == "observation"
        if noisy:
            new.likelihood.check_interval()
        return by_partition(partial(new.interval, prob, noisy, random_seed), X, offset)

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
            As in `predict`, but a Dask collection is loaded.
        random_seed : int or Generator, optional
        """
        return _Predictor(self, idata).draws(random_seed, *load_together(X=X, offset=offset))

    def _class_probabilities(self, X: Any, idata: Draws, offset: ArrayLike | None) -> Floats:
        return by_partition(_Predictor(self, idata).probabilities, X, offset)
