"""The estimator for numbers, counts and times."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from epgig_pymc._estimators.base import Estimator
from epgig_pymc._estimators.inputs import check_rows, check_rows_and_y
from epgig_pymc._model.draws import Linear
from epgig_pymc._utils.types import Floats
from epgig_pymc.data import NewRows, check_family
from epgig_pymc.data.response import Response, read_trials
from epgig_pymc.data.vectors import read_weights
from epgig_pymc.likelihoods import FAMILIES
from epgig_pymc.regression import own_settings


@dataclass(repr=False, eq=False)
class EPGIGRegressor(RegressorMixin, Estimator):
    """Sparse regression, as a scikit-learn estimator.

    Parameters
    ----------
    prior, gamma, q, alpha, beta, tau, lam
        As in `SparseRegression`. A scale that is left out is selected.
    groups, unpenalized, standardize, fit_intercept, sigma, noise_prior, nu, dispersion
        As in `SparseRegression`.
    clusters, strata, background, missing, unseen
        Likewise. The columns of clusters and strata have no entry in ``coef_``.
    family : {"gaussian", "student", "binomial", "poisson", "negbinomial", "gamma", "cox"}
        The default is "gaussian". For classes there is `EPGIGClassifier`.
    method : {"map", "posterior"}, default "map"
        Predict from the sparse mode, or average over the draws of `sample_gibbs`. That is slower
        and has no exact zeros, but predicts better and says how sure it is.
    draws, tune, chains
        As in `sample_gibbs`. With a background and all at their defaults, one chain draws only
        until Monte Carlo error adds about 0.5% to the loss of its predictions.
    select, cv, init, tol, max_iter, n_jobs, progressbar
        As in `find_map`. `n_jobs` also runs the chains.
    random_state : int, Generator or RandomState, optional
        Seeds the folds and the draws. Without it they are the same in every fit.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        A text column has one for each dummy. ``result_.coef`` has their names.
    intercept_, sigma_, nu_, dispersion_ : float
        The mode, or the posterior means. None where the family has no such parameter.
    result_ : MAPResult
        The mode with its selection record, under either method.
    hyperparameters_ : dict
    n_iter_ : int
        Those of `result_`.
    inclusion_probability_ : ndarray of shape (n_features,)
    idata_, model_
        With ``method="posterior"`` only: `inclusion_probability`, the draws and their model, whose
        rows are reordered, and merged where equal.

    Examples
    --------
    >>> import numpy as np, epgig_pymc as eg
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(100, 20))
    >>> y = 3 * X[:, 0] - 2 * X[:, 4] + rng.normal(size=100)
    >>> np.flatnonzero(eg.EPGIGRegressor().fit(X, y).coef_).tolist()
    [0, 4]
    """

    _: KW_ONLY
    sigma: float | None = None
    noise_prior: str = "weak"
    family: str = "gaussian"
    nu: float | None = None
    dispersion: float | None = None
    strata: Any = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        known = isinstance(self.family, str) and self.family in FAMILIES
        tags.target_tags.positive_only = known and FAMILIES[self.family].is_positive
        return tags

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        cv_groups: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        trials: ArrayLike | None = None,
    ) -> Self:
        """Select the open hyperparameters and fit. A `sample_weight` of 2 repeats its row.

        `cv_groups` has a label per row, such as its subject, for the splitter `cv`. Without a
        splitter, the rows of one label share a fold. `offset` and `trials` are as in
        `SparseRegression`.

        All but `X` can be the name of a column of `X`, which then is no predictor. `predict` and
        `score` read an offset or trials from that column again, so every scorer can use them.
        """
        check_family(self.family, strata=self.strata)
        given = self.sigma, self.noise_prior, self.nu, self.dispersion, trials
        own, rows = own_settings(self.family, *given), {"offset": offset, "trials": trials}
        self.coef_, intercept = self._fit(X, y, cv_groups, own, weights=sample_weight, **rows)
        self.intercept_ = float(intercept)
        self.sigma_, self.nu_, self.dispersion_ = map(self._estimate, ("sigma", "nu", "dispersion"))
        return self

    def _validate(self, X: Any, y: Any, weights: Any) -> tuple[Any, Any, str]:
        if FAMILIES[self.family].has_labels:
            raise ValueError(f"family={self.family!r} is for classes. Use EPGIGClassifier.")
        if FAMILIES[self.family].pools_rows:
            y = y.reset_index(drop=True) if isinstance(y, pd.DataFrame) else y
            return check_rows(self, X), y, self.family
        X, y = check_rows_and_y(self, X, y, y_numeric=True)
        return X, y, self.family

    def _estimate(self, name: str) -> float | None:
        sampled = hasattr(self, "model_") and self.model_._problem.parameters.get(name, 0) is None
        return float(self._draws(name).mean()) if sampled else getattr(self.result_, name)

    def predict(self, X: Any, return_std: bool = False, *, offset: ArrayLike | None = None) -> Any:
        """Return each row's fitted mean: for "binomial" a probability, for "cox" a log hazard.

        With `return_std`, also return the sd of a new response there, noise included; for
        "binomial", that of one trial.
        """
        return self._predict(self._rows(X, offset), return_std)

    def _predict(self, rows: NewRows, return_std: bool = False) -> Any:
        likelihood = self.result_._likelihood
        mean = likelihood.mean(self._linear(rows))
        if hasattr(self, "model_"):
            over_draws = partial(self._over_draws, rows, lambda z: likelihood.mean(z).mean(axis=1))
            mean = likelihood.average(partial(np.asarray, mean), over_draws)
        if not return_std:
            return mean
        if not hasattr(self, "model_"):
            raise ValueError("return_std needs draws. Fit with method='posterior'.")
        known = self.model_._problem.parameters
        given = {name: value or self._draws(name) for name, value in known.items()}

        def variance(z: Floats) -> Floats:
            return likelihood.mean(z).var(axis=1) + likelihood.spread(z, **given).mean(axis=1)

        draws = Linear.of(self.idata_.posterior, self.model_._problem)
        rng = np.random.default_rng(0)
        blocks = draws.blocks(rows, draws.new_effects(rows, rng), rng)
        return mean, np.sqrt(np.concatenate([variance(linear) for _, linear in blocks]))

    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        trials: ArrayLike | None = None,
    ) -> float:
        """Return R squared: for "binomial", of the proportions. For "cox", Harrell's C.

        C is the share of pairs in which the row that has its event first has the higher hazard.
        """
        X, y, weights, offset, trials = self._read(
            X, y=y, weights=sample_weight, offset=offset, trials=trials
        )
        rows, likelihood = self._encode(X, offset), self.result_._likelihood
        predicted = self._predict(rows)
        check_family(likelihood.name, trials=trials)
        if likelihood.pools_rows:
            y = likelihood.read(Response(y, len(predicted), None, None, None, None, rows.strata))[0]
            weights = read_weights(weights, len(y), None)
            if (found := likelihood.prepare(y, weights).concordance(predicted)) is None:
                raise ValueError("No row of y outlasts an event, so there is no pair to compare.")
            return found
        if trials is not None:
            trials = read_trials(trials, len(predicted), None)
            y = np.ravel(y) / np.maximum(trials, 1)
            weights = trials * read_weights(weights, len(y), None)
        if likelihood.is_categorical and np.max(y) > 1:
            raise ValueError("y has more successes than trials. Pass trials= to score too.")
        return float(r2_score(y, predicted, sample_weight=weights))
