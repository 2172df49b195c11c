"""scikit-learn estimators over `find_map` and `sample_gibbs`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.special import log_expit, logsumexp
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, is_classifier
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from epgig_pymc._model.draws import flat_draws, linear_blocks
from epgig_pymc._problem import Problem
from epgig_pymc._typing import Floats
from epgig_pymc._warn import called_from, warn
from epgig_pymc.data import as_index, build_dataset
from epgig_pymc.data.hashing import merge_copies
from epgig_pymc.data.labels import listing, plain
from epgig_pymc.data.tall.partitions import load, load_together
from epgig_pymc.em import MAPResult, fit_problem
from epgig_pymc.likelihoods import Bernoulli
from epgig_pymc.priors import Prior
from epgig_pymc.priors.lookup import HYPERPARAMETERS, make_prior
from epgig_pymc.regression import SparseLogisticRegression, SparseRegression

_INPUT: dict[str, Any] = {"accept_sparse": ("csc", "csr"), "dtype": (np.float64, np.float32)}
_OPTIONS = "select", "cv", "init", "tol", "max_iter", "n_jobs", "progressbar"
_CHAINS = "draws", "tune", "chains"
_SAMPLED = "model_", "idata_", "inclusion_probability_"
_SELECTOR_THRESHOLD = 1e-5


@dataclass(repr=False, eq=False)
class _Estimator(BaseEstimator):
    # SelectFromModel reads this, and then by default keeps all but the tiniest coefficients.
    penalty: ClassVar[str] = "l1"

    prior: str | Prior = "epgig"
    _: KW_ONLY
    gamma: float | Sequence[float] | None = None
    q: float | None = None
    alpha: float | None = None
    beta: float | None = None
    tau: float | None = None
    lam: float | None = None
    groups: Any = None
    unpenalized: Any = ()
    standardize: bool = True
    fit_intercept: bool = True
    method: str = "map"
    draws: int = 1000
    tune: int = 500
    chains: int = 4
    select: str = "auto"
    cv: Any = None
    init: Any = "auto"
    tol: float = 1e-8
    max_iter: int = 1000
    n_jobs: int | None = None
    random_state: Any = None
    progressbar: bool = False

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _fit(
        self, X: Any, y: Any, weights: ArrayLike | None, cv_groups: Any, **noise: Any
    ) -> tuple[Floats, float]:
        """Fit, and return the coefficients and the intercept."""
        if not isinstance(self.method, str) or self.method not in ("map", "posterior"):
            raise ValueError(f"method must be 'map' or 'posterior'; got {self.method!r}.")
        changed = [name for name in _CHAINS if getattr(self, name) != getattr(_Estimator, name)]
        if changed and self.method == "map":
            warn(f"Setting {listing(changed)} has no effect without method='posterior'.")
        for name in _SAMPLED:
            self.__dict__.pop(name, None)
        prior = make_prior(self.prior, **{name: getattr(self, name) for name in HYPERPARAMETERS})
        X, y, weights, cv_groups = load_together(
            X=X, y=y, sample_weight=weights, cv_groups=cv_groups
        )
        self._labels = _labels_of(X)
        X, y = validate_data(self, X, y, y_numeric=not is_classifier(self), **_INPUT)
        if is_classifier(self):
            check_classification_targets(y)
            self.classes_ = np.unique(y)
        if self._labels not in (None, tuple(range(X.shape[1]))):  # for groups and unpenalized
            frame = pd.DataFrame.sparse.from_spmatrix if sparse.issparse(X) else pd.DataFrame
            X = frame(X, columns=as_index(self._labels))
        data = build_dataset(
            X,
            y,
            groups=self.groups,
            unpenalized=self.unpenalized,
            # scikit-learn pairs rows by position, whatever their pandas index.
            weights=weights.to_numpy() if isinstance(weights, pd.Series) else weights,
            family="bernoulli" if is_classifier(self) else "gaussian",
            fit_intercept=self.fit_intercept,
        )
        seed = self.random_state
        if isinstance(seed, np.random.RandomState):
            seed = int(seed.randint(2**31 - 1))
        problem = Problem(data, prior, self.standardize, self.fit_intercept, **noise)
        options = {name: getattr(self, name) for name in _OPTIONS}
        if cv_groups is not None:
            options["cv"] = self._split(problem, cv_groups, seed)
        self.result_ = fit = fit_problem(problem, random_seed=seed, **options)
        self.hyperparameters_, self.n_iter_ = fit.hyperparameters, fit.n_iter
        if self.method == "map":
            _warn_if_selector_drops(fit)
            return fit.coef.to_numpy(copy=True), fit.intercept
        self._sample(problem, 0 if seed is None else seed)
        return self._draws("coef", "feature").mean(axis=0), float(np.mean(self._intercepts()))

    def _sample(self, problem: Problem, seed: Any) -> None:
        from epgig_pymc._reports.inclusion import inclusion_probability
        from epgig_pymc.gibbs import sample_gibbs

        # scikit-learn asks for the very same fit from shuffled, repeated or weighted rows.
        data = problem.data
        rows, weights = merge_copies(data.X, data.y, data.weights, keep_order=False)
        X = data.X[rows].sorted_indices() if sparse.issparse(data.X) else data.X[rows]
        data = replace(data, X=X, y=data.y[rows], weights=weights)
        kind = SparseLogisticRegression if is_classifier(self) else SparseRegression
        self.model_ = kind._from_problem(replace(problem, data=data))
        common: dict[str, Any] = {"model": self.model_, "progressbar": self.progressbar}
        chains = {name: getattr(self, name) for name in _CHAINS}
        cores = effective_n_jobs(self.n_jobs)
        self.idata_ = sample_gibbs(**chains, **common, cores=cores, random_seed=seed)
        self.inclusion_probability_ = inclusion_probability(self.idata_, **common).to_numpy(
            copy=True
        )
        if _selector_at_its_default():
            warn(
                "SelectFromModel's default threshold drops little, as no posterior mean is 0. "
                "Pass it importance_getter='inclusion_probability_' and threshold=0.5."
            )

    def _draws(self, name: str, *dims: str) -> Floats:
        return flat_draws(self.idata_.posterior, name, *dims)

    def _intercepts(self) -> Floats | float:
        return self._draws("intercept") if "intercept" in self.idata_.posterior else 0.0

    def _over_draws(self, X: Any, summary: Callable[[Floats], Floats]) -> Floats:
        """Return a `summary` of the linear predictor, which it gets as (rows, draws)."""
        X, coef = self._rows(X), self._draws("coef", "feature")
        blocks = linear_blocks(X, np.zeros(X.shape[0]), coef, self._intercepts())
        return np.concatenate([summary(linear) for _, linear in blocks])

    def _split(self, problem: Problem, labels: Any, seed: Any) -> list[Any]:
        """Return folds that keep the rows of each label together."""
        data, cv, labels = problem.data, self.cv, np.asarray(labels)
        if labels.shape != data.y.shape:
            raise ValueError(
                f"cv_groups needs a label for each of the {len(data.y)} rows; got shape "
                f"{labels.shape}. Groups of columns are the estimator's parameter groups=."
            )
        if cv is None or isinstance(cv, Integral):
            count = (
                min(problem.likelihood.default_folds(problem.n), len(pd.unique(labels)))
                if cv is None
                else cv
            )
            state = int(np.random.default_rng(0 if seed is None else seed).integers(2**31))
            kind = StratifiedGroupKFold if is_classifier(self) else GroupKFold
            cv = kind(count, shuffle=True, random_state=state)
        if not hasattr(cv, "split") or isinstance(cv, str):
            raise ValueError(f"cv_groups needs cv to be None, a number or a splitter; got {cv!r}.")
        return list(cv.split(data.X, data.y, labels))

    def _linear(self, X: Any) -> Floats:
        return self._rows(X) @ self.coef_.ravel() + self.intercept_

    def _rows(self, X: Any) -> Any:
        check_is_fitted(self)
        X = load(X, "X")
        # scikit-learn itself checks only labels that are text.
        fitted, given = getattr(self, "_labels", None), _labels_of(X)
        if (
            fitted
            and given
            and set(fitted) == set(given)
            and not hasattr(self, "feature_names_in_")
        ):
            X = X[list(fitted)]
        return validate_data(self, X, reset=False, **_INPUT)


def _labels_of(X: Any) -> Any:
    labels = getattr(X, "column_names", getattr(X, "columns", None))
    return None if labels is None or len(set(labels)) < len(labels) else tuple(map(plain, labels))


def _selector_at_its_default() -> bool:
    """Tell whether the caller is a SelectFromModel without a threshold."""
    frame = called_from("sklearn.feature_selection._from_model")
    return bool(frame and getattr(frame.f_locals.get("self"), "threshold", 0) is None)


def _warn_if_selector_drops(fit: MAPResult) -> None:
    """Warn if SelectFromModel is about to take a coefficient in large units for zero."""
    tiny = fit.coef.index[(fit.coef != 0) & (fit.coef.abs() < _SELECTOR_THRESHOLD)]
    if len(tiny) and _selector_at_its_default():
        warn(
            f"SelectFromModel will drop {listing(tiny)}, which the fit keeps: its default "
            "threshold is 1e-5, whatever the units. Pass it threshold=1e-300."
        )


@dataclass(repr=False, eq=False)
class EPGIGRegressor(RegressorMixin, _Estimator):
    """Sparse linear regression, as a scikit-learn estimator.

    Parameters
    ----------
    prior, gamma, q, alpha, beta, tau, lam
        As in `SparseRegression`. A scale that is left out is selected.
    groups, unpenalized, standardize, fit_intercept, sigma, noise_prior
        As in `SparseRegression`.
    method : {"map", "posterior"}, default "map"
        Predict from the sparse mode, or average over the draws of `sample_gibbs`. That is slower
        and has no exact zeros, but predicts better and says how sure it is.
    draws, tune, chains
        As in `sample_gibbs`.
    select, cv, init, tol, max_iter, n_jobs, progressbar
        As in `find_map`. `n_jobs` also runs the chains.
    random_state : int, Generator or RandomState, optional
        Seeds the folds and the draws. Without it they are the same in every fit.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
    intercept_, sigma_ : float
        The mode, or the posterior means.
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

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        cv_groups: ArrayLike | None = None,
    ) -> Self:
        """Select the open hyperparameters and fit. A `sample_weight` of 2 repeats its row.

        `cv_groups` has a label per row, such as its subject, for the splitter `cv`. Without a
        splitter, the rows of one label share a fold.
        """
        noise = {"sigma": self.sigma, "noise_prior": self.noise_prior}
        self.coef_, self.intercept_ = self._fit(X, y, sample_weight, cv_groups, **noise)
        sampled = hasattr(self, "idata_") and self.sigma is None
        self.sigma_ = float(self._draws("sigma").mean()) if sampled else self.result_.sigma
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Return the fitted mean of each row.

        With `return_std`, also return the sd of a new response there, noise included.
        """
        mean = self._linear(X)
        if not return_std:
            return mean
        if not hasattr(self, "idata_"):
            raise ValueError("return_std needs draws. Fit with method='posterior'.")
        sigma: Any = self._draws("sigma") if "sigma" in self.idata_.posterior else self.sigma_
        variance = self._over_draws(X, lambda linear: linear.var(axis=1))
        return mean, np.sqrt(variance + np.mean(np.square(sigma)))


class EPGIGClassifier(ClassifierMixin, _Estimator):
    """Sparse binary logistic regression, as a scikit-learn estimator.

    The parameters are those of `EPGIGRegressor`, without `sigma` and `noise_prior`. For more
    than two classes, wrap it in ``OneVsRestClassifier``.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        Sorted, as scikit-learn's metrics assume, even if `y` is an ordered categorical.
    coef_ : ndarray of shape (1, n_features)
    intercept_ : ndarray of shape (1,)
    result_, hyperparameters_, n_iter_, inclusion_probability_, idata_, model_
        As in `EPGIGRegressor`.

    Examples
    --------
    >>> import numpy as np, epgig_pymc as eg
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 6))
    >>> y = np.where(3 * X[:, 0] + rng.logistic(size=300) > 0, "ill", "healthy")
    >>> eg.EPGIGClassifier().fit(X, y).predict([[2, 0, 0, 0, 0, 0]]).tolist()
    ['ill']
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        cv_groups: ArrayLike | None = None,
    ) -> Self:
        """Select the open hyperparameters and fit; see `EPGIGRegressor.fit`."""
        coef, intercept = self._fit(X, y, sample_weight, cv_groups)
        self.classes_ = np.array(self.result_.classes, dtype=self.classes_.dtype)
        self.coef_, self.intercept_ = coef[None], np.array([intercept])
        return self

    def decision_function(self, X: Any) -> Floats:
        """Return the log odds of ``classes_[1]``; of its average probability, given draws."""
        if not hasattr(self, "idata_"):
            return self._linear(X)
        return self._over_draws(
            X, lambda z: logsumexp(log_expit(z), 1) - logsumexp(log_expit(-z), 1)
        )

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the likelier label of each row."""
        second = self.decision_function(X) > 0
        return self.classes_[second.astype(int)]

    def predict_proba(self, X: Any) -> Floats:
        """Return the probability of each class, in the order of ``classes_``."""
        return Bernoulli().probabilities(self.decision_function(X))

    def predict_log_proba(self, X: Any) -> Floats:
        """Return the logarithm of `predict_proba`."""
        return log_expit(np.outer(self.decision_function(X), [-1, 1]))
