"""Prediction from posterior draws, in NumPy and without touching the model."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from epgig_pymc._model.base import ProblemModel
from epgig_pymc._model.draws import check_same_family, flat_draws, linear_blocks
from epgig_pymc._posterior.prediction import extent_under
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.survival import check_times, survival, survival_table
from epgig_pymc._utils.checks import check_number
from epgig_pymc._utils.types import Draws, Floats, Matrix, RandomSeed
from epgig_pymc.data import as_index, check_family, new_rows, require_memory
from epgig_pymc.data.named import look_up
from epgig_pymc.data.response import read_trials
from epgig_pymc.data.tall.lazy import by_partition
from epgig_pymc.data.tall.partitions import load_together


class _Predictor:
    """The draws, flattened over chains. It holds no data, and so is cheap to send to a worker."""

    def __init__(self, model: ProblemModel, idata: Draws) -> None:
        problem = model._problem
        self.likelihood, data = problem.family, problem.data
        self._classes = data.classes if problem.family.per_class else None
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
        own = {*problem.parameters, *["intercept"] * problem.has_intercept}
        own |= set(model.named_vars if model._is_built else ())
        if extra := sorted({"intercept", "sigma", "nu", "dispersion"} & set(posterior) - own):
            raise ValueError(
                f"idata has {extra[0]!r} but this model has none. Pass the draws of this model."
            )
        check_same_family(posterior, problem)
        self._intercept = flat_draws(posterior, "intercept") if problem.has_intercept else 0.0
        self._known, self._extent = (
            problem.parameters,
            extent_under(problem, self._coef.mean(axis=0)[None]),
        )
        self._learned = {name: posterior[name] for name in self._known if name in posterior}
        self._coords = {dim: posterior[dim].to_numpy() for dim in ("chain", "draw")}

    def labels(self, X: Any, offset: Any) -> np.ndarray:
        """Return each row's mean, or its likelier class."""
        return self.likelihood.predict(self._mean(*self._rows(X, offset)))

    def probabilities(self, X: Any, offset: Any) -> Floats:
        """Return each row's probability of each class."""
        self.likelihood.log_probabilities(np.zeros(1))  # it refuses other families
        mean = self._mean(*self._rows(X, offset))
        return mean if mean.ndim == 2 else np.column_stack([1 - mean, mean])

    def interval(
        self, prob: float, noisy: bool, seed: Any, trials: Any, X: Any, offset: Any
    ) -> pd.DataFrame:
        """Return each row's mean, and the quantiles of that or of a `noisy` observation."""
        rows, shift = self._rows(X, offset)
        rng, bounds = np.random.default_rng(seed), np.empty((2, *shift.shape))
        trials, mean = self._trials(trials, X, len(shift)), self._mean(rows, shift)
        ends = (1 - prob) / 2, (1 + prob) / 2
        method: Any = "inverted_cdf" if noisy and not self.likelihood.has_noise else "linear"
        for block, linear in linear_blocks(rows, shift, self._coef, self._intercept):
            values = (
                self._draw(rng, linear, trials[block]) if noisy else self.likelihood.mean(linear)
            )
            bounds[:, block] = np.quantile(values, ends, axis=1, method=method)
        table = {"mean": mean * trials.reshape(-1, *[1] * (mean.ndim - 1))}
        table |= {"lower": bounds[0], "upper": bounds[1]}
        if self._classes is None:
            return pd.DataFrame(table, _index(X, len(shift)))
        labels = _index(X, len(shift)), as_index(self._classes.tolist(), "class")
        return pd.concat({key: pd.DataFrame(part, *labels) for key, part in table.items()}, axis=1)

    def draws(self, seed: RandomSeed, X: Any, offset: Any, trials: Any) -> xr.DataArray:
        """Return a response for each draw and row."""
        rows, shift = self._rows(X, offset)
        require_memory(
            8 * len(shift) * len(self._coef),
            f"drawing {len(self._coef)} responses for each of {len(shift)} rows",
            "Use predict_interval, fewer rows at a time, or thinned draws",
        )
        rng, values = np.random.default_rng(seed), np.empty((len(self._coef), len(shift)))
        trials = self._trials(trials, X, len(shift))
        for block, linear in linear_blocks(rows, shift, self._coef, self._intercept):
            values[:, block] = self._draw(rng, linear, trials[block]).T
        coords = self._coords | {"obs": _index(X, len(shift)).to_flat_index().to_numpy()}
        shape = [len(labels) for labels in coords.values()]
        return xr.DataArray(values.reshape(shape), coords, tuple(coords), name="y")

    def curves(
        self, problem: Problem, X: Any, times: Any, prob: float, offset: Any, seed: RandomSeed
    ) -> pd.DataFrame:
        """Return the mean and the quantiles of each row's survival to each time."""
        data, hazard, rng = problem.data, problem.family.hazard, np.random.default_rng(seed)
        times = check_times(times, hazard(problem.prepared, np.zeros(len(data.y))))
        own, logs = 0.0 if data.offset is None else data.offset, []
        for b in self._coef:
            logs.append(log_hazard_at(hazard(problem.prepared, data.X @ b + own, rng), times))
        rows, shift = self._rows(X, offset)
        found = np.empty((3, len(shift), len(times)))
        for block, linear in linear_blocks(rows, shift, self._coef, 0.0):
            for k, log_hazard in enumerate(np.transpose(logs)):
                values = survival(linear + log_hazard)
                ends = np.quantile(values, [(1 - prob) / 2, (1 + prob) / 2], axis=1)
                found[:, block, k] = values.mean(axis=1), *ends
        tables = [survival_table(values, X, times) for values in found]
        return pd.concat(tables, axis=1, keys=["mean", "lower", "upper"])

    def _rows(self, X: Any, offset: Any) -> tuple[Matrix, Floats]:
        return new_rows(self._schema, X, offset, self._needs_offset, self._classes, self._extent)

    def _trials(self, trials: Any, X: Any, n: int) -> Floats:
        check_family(self.likelihood.name, trials=trials)
        return np.ones(n) if trials is None else read_trials(look_up(X, trials, "trials"), n, X)

    def _draw(self, rng: np.random.Generator, linear: Floats, trials: Floats) -> Floats:
        given = {k: value or flat_draws(self._learned, k) for k, value in self._known.items()}
        return self.likelihood.draw(rng, linear, trials=trials[:, None], **given)

    def _mean(self, rows: Matrix, offset: Floats) -> Floats:
        """Return each row's expected response, averaged over the draws."""

        def over_draws() -> Floats:
            means = np.empty(offset.shape)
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

        For classes, return the label with the largest posterior probability. For counts it is the
        mean count, for "binomial" the probability, and for "cox" the log relative hazard.

        Parameters
        ----------
        X : table, array or sparse matrix
            Raw new rows. A table's columns are matched by name. A Dask collection gives a lazy one.
        idata : InferenceData or DataTree
            Draws from ``pm.sample`` or `sample_gibbs`.
        offset : str or array-like, optional
            Required if the model has an offset: the name of a column of `X`, or the values.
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
        trials: ArrayLike | None = None,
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
            observation with its noise. For "multinomial" each column splits by class.
        trials : int, str or array-like, optional
            For "binomial" and ``kind="observation"``.
        random_seed : int or Generator, optional
            Seeds that noise.
        """
        prob = check_number("prob", prob, "between 0 and 1", example=0.9)
        if kind not in ("mean", "observation"):
            raise ValueError(f"kind must be 'mean' or 'observation'; got {kind!r}.")
        new, noisy = _Predictor(self, idata), kind == "observation"
        if noisy and trials is None:
            new.likelihood.check_interval()
        if trials is not None and not noisy:
            raise ValueError("trials is for kind='observation'; 'mean' covers the probability.")
        if trials is not None and np.ndim(trials):
            X, offset, trials = load_together(X=X, offset=offset, trials=trials)
        return by_partition(partial(new.interval, prob, noisy, random_seed, trials), X, offset)

    def predict_draws(
        self,
        X: Any,
        idata: Draws,
        *,
        offset: ArrayLike | None = None,
        trials: ArrayLike | None = None,
        random_seed: RandomSeed = None,
    ) -> xr.DataArray:
        """Return posterior predictive draws with dims ``(chain, draw, obs)``.

        A class is given as its position in `classes`.

        Parameters
        ----------
        X, idata, offset
            As in `predict`, but a Dask collection is loaded.
        trials : int, str or array-like, optional
            Required for "binomial".
        random_seed : int or Generator, optional
        """
        new = _Predictor(self, idata)
        if trials is None and "trials" in new.likelihood.arguments:
            new.likelihood.check_interval()
        return new.draws(random_seed, *load_together(X=X, offset=offset, trials=trials))

    @property
    def classes(self) -> np.ndarray | None:
        """The labels of a model of classes, in the order of `predict_proba`'s columns."""
        return None if (labels := self._problem.data.classes) is None else np.array(labels)

    def predict_proba(self, X: Any, idata: Draws, *, offset: ArrayLike | None = None) -> Floats:
        """Return the posterior probability of each class, shape (rows, classes); see `predict`."""
        return by_partition(_Predictor(self, idata).probabilities, X, offset)

    def predict_survival(
        self,
        X: Any,
        times: ArrayLike,
        idata: Draws,
        *,
        prob: float = 0.9,
        offset: ArrayLike | None = None,
        random_seed: RandomSeed = None,
    ) -> pd.DataFrame:
        r"""Return the probability that each row outlasts each time, with an interval, for "cox".

        It is :math:`\exp(-H(t) e^{x^\top b})`. With each draw of :math:`b`, the steps of the
        baseline :math:`H` are drawn from their gamma posteriors around Efron's estimate.

        Parameters
        ----------
        X, idata, offset
            As in `predict`, but a Dask collection is loaded.
        times : float or array-like
        prob : float, default 0.9
        random_seed : int or Generator, optional

        Returns
        -------
        pandas.DataFrame
            ``mean``, ``lower`` and ``upper``, each with a column per time.
        """
        prob = check_number("prob", prob, "between 0 and 1", example=0.9)
        if hasattr(times, "posterior"):
            raise TypeError("The order is predict_survival(X, times, idata).")
        return _Predictor(self, idata).curves(self._problem, X, times, prob, offset, random_seed)
