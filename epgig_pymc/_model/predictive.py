"""The models' methods for predicting from posterior draws."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from epgig_pymc._model.base import ProblemModel
from epgig_pymc._model.predictor import Predictor
from epgig_pymc._utils.checks import check_number
from epgig_pymc._utils.types import Draws, Floats, RandomSeed
from epgig_pymc.data.tall.lazy import by_partition
from epgig_pymc.data.tall.partitions import load_together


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
        return by_partition(Predictor(self, idata).labels, X, offset)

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
            Seeds that noise, and the effects of new clusters, whose variance the interval includes.
        """
        prob = check_number("prob", prob, "between 0 and 1", example=0.9)
        if kind not in ("mean", "observation"):
            raise ValueError(f"kind must be 'mean' or 'observation'; got {kind!r}.")
        new, noisy = Predictor(self, idata), kind == "observation"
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
        new = Predictor(self, idata)
        if trials is None and "trials" in new.likelihood.arguments:
            new.likelihood.check_interval()
        return new.draws(random_seed, *load_together(X=X, offset=offset, trials=trials))

    def log_score(
        self,
        X: Any,
        y: Any,
        idata: Draws,
        *,
        offset: ArrayLike | None = None,
        trials: ArrayLike | None = None,
    ) -> float:
        r"""Return the mean log predictive density of new rows. Larger is better.

        It is :math:`\frac1n \sum_i \log \frac1S \sum_s p(y_i \mid x_i, \theta_s)` over the draws,
        and can be compared with `MAPResult.log_score`, which has the details.

        Parameters
        ----------
        X, idata, offset
            As in `predict`, but a Dask collection is loaded.
        y, trials
            As in `SparseRegression`.
        """
        return Predictor(self, idata).log_score(X, y, offset, trials)

    def cluster_effects(self, idata: Draws, prob: float = 0.9) -> pd.DataFrame:
        """Return each level's posterior mean ``estimate``, ``sd``, ``lower`` and ``upper``."""
        prob = check_number("prob", prob, "between 0 and 1", example=0.9)
        return Predictor(self, idata).levels(prob)

    @property
    def classes(self) -> np.ndarray | None:
        """The labels of a model of classes, in the order of `predict_proba`'s columns."""
        return None if (labels := self._problem.data.classes) is None else np.array(labels)

    def predict_proba(self, X: Any, idata: Draws, *, offset: ArrayLike | None = None) -> Floats:
        """Return the posterior probability of each class, shape (rows, classes); see `predict`."""
        return by_partition(Predictor(self, idata).probabilities, X, offset)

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
        return Predictor(self, idata).curves(self._problem, X, times, prob, offset, random_seed)
