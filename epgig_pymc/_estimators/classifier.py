"""The estimator for classes."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import log_softmax, logsumexp
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from epgig_pymc._estimators.base import Estimator
from epgig_pymc._estimators.inputs import check_rows_and_y
from epgig_pymc._utils.types import Floats
from epgig_pymc.data.labels import listing
from epgig_pymc.data.tables import as_frame
from epgig_pymc.data.vectors import read_weights
from epgig_pymc.likelihoods import FAMILIES


@dataclass(repr=False, eq=False)
class EPGIGClassifier(ClassifierMixin, Estimator):
    """Sparse logistic regression, as a scikit-learn estimator.

    The parameters are those of `EPGIGRegressor`, without the settings of its families. Three or
    more classes are "multinomial", unless ``family="ordinal"``. That needs integers or an ordered
    categorical, and has one row of ``coef_``, an intercept of 0, and ``cutpoints_``. Give
    ``cross_val_predict`` integers: it recodes other labels in alphabetical order first.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        Sorted, as scikit-learn's metrics assume, even if `y` is an ordered categorical. A class
        whose rows all have weight 0 has the probability 0, and the intercept ``-inf``.
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
    intercept_ : ndarray of shape (1,) or (n_classes,)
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

    _: KW_ONLY
    family: str | None = None

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        cv_groups: ArrayLike | None = None,
    ) -> Self:
        """Select the open hyperparameters and fit; see `EPGIGRegressor.fit`."""
        coef, intercept = self._fit(X, y, cv_groups, {}, weights=sample_weight)
        self.__dict__.pop("cutpoints_", None)
        if self.family == "ordinal":
            self.cutpoints_ = self.result_.cutpoints
            if hasattr(self, "model_"):
                self.cutpoints_, intercept = self._draws("cutpoints").mean(0) - intercept, 0.0
        if len(self.classes_) == 2 or self.family == "ordinal":
            self.coef_, self.intercept_ = np.atleast_2d(coef), np.atleast_1d(intercept)
            return self
        if coef.ndim == 1:  # only two classes have weight, and they share the log odds
            coef, intercept = (np.multiply.outer(each, [-0.5, 0.5]) for each in (coef, intercept))
        self.coef_ = self._for_all_classes(coef, 0.0).T
        if self._effects is not None:
            halves = np.multiply.outer(self._effects, [-0.5, 0.5])
            self._effects = self._for_all_classes(
                halves if self._effects.ndim == 1 else self._effects, 0.0
            )
        self.intercept_ = self._for_all_classes(intercept, -np.inf)
        return self

    def _validate(self, X: Any, y: Any, weights: Any) -> tuple[Any, Any, str]:
        column = y if (table := as_frame(y)) is None else table.iloc[:, 0]
        declared = isinstance(getattr(column, "dtype", None), pd.CategoricalDtype)
        names = [name for name, kind in FAMILIES.items() if kind.has_labels]
        if self.family not in (None, *names):
            raise ValueError(
                f"family must be None or one of {listing(names)}; got {self.family!r}."
            )
        levels = column.dtype if declared and column.dtype.ordered else None
        X, y = check_rows_and_y(self, X, y)
        check_classification_targets(y)
        self.classes_: NDArray[Any] = np.unique(y)
        if self.family == "ordinal":
            if levels:
                y, self.classes_ = pd.Categorical(y, dtype=levels), np.unique(levels.categories)
            return X, y, "ordinal"
        counted = np.unique(y[read_weights(weights, len(y), None) > 0])
        y = pd.Categorical(y) if declared else y  # such labels may look like gaps or typing errors
        family = None if self.family == "multinomial" else self.family  # of two, it is "bernoulli"
        return X, y, family or ("multinomial" if len(counted) > 2 else "bernoulli")

    def _for_all_classes(self, values: Floats, fill: float) -> Floats:
        """Widen the last axis from the classes that have weight to ``classes_``."""
        fitted = np.array(self.result_.classes, dtype=self.classes_.dtype)
        widened = np.full((*values.shape[:-1], len(self.classes_)), fill)
        widened[..., np.searchsorted(self.classes_, fitted)] = values
        return widened

    def decision_function(self, X: Any) -> Floats:
        """Return the log odds of ``classes_[1]``; of its average probability, given draws.

        With more classes, return the log probability of each.
        """
        check_is_fitted(self)
        if len(self.classes_) == 2 and not hasattr(self, "model_") and not self.family:
            return self._linear(self._rows(X))
        logs = self.predict_log_proba(X)
        if len(self.classes_) > 2:
            return np.maximum(logs, np.finfo(float).min)  # metrics refuse an infinite score
        return logs[:, 1] - logs[:, 0]

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the likeliest label of each row."""
        likeliest = self.predict_log_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def predict_proba(self, X: Any) -> Floats:
        """Return the probability of each class, in the order of ``classes_``."""
        return np.exp(self.predict_log_proba(X))

    def predict_log_proba(self, X: Any) -> Floats:
        """Return the logarithm of `predict_proba`."""
        rows, family = self._rows(X), self.result_._likelihood
        if hasattr(self, "model_"):
            family = (
                replace(family, shape=self._draws("cutpoints")) if family.has_cutpoints else family
            )
            logs = family.log_probabilities
            mean = self._over_draws(rows, lambda z: logsumexp(logs(z), 1) - np.log(z.shape[1]))
            return self._for_all_classes(mean, -np.inf)
        if len(self.coef_) == 1:
            return self._for_all_classes(family.log_probabilities(self._linear(rows)), -np.inf)
        return log_softmax(self._linear(rows), axis=1)

    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """Return the share of rows whose label is predicted rightly."""
        return super().score(*self._read(X, y=y, weights=sample_weight))
