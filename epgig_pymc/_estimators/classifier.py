"""The estimator for classes."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import logsumexp
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from epgig_pymc._estimators.base import INPUT, Estimator
from epgig_pymc._typing import Floats
from epgig_pymc.data.vectors import read_weights


class EPGIGClassifier(ClassifierMixin, Estimator):
    """Sparse logistic regression, as a scikit-learn estimator.

    The parameters are those of `EPGIGRegressor`, without `family` and its settings. Three or more
    classes are fitted as ``family="multinomial"``.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        Sorted, as scikit-learn's metrics assume, even if `y` is an ordered categorical.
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

    classes_: NDArray[Any]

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
        self.classes_ = np.array(self.result_.classes, dtype=self.classes_.dtype)
        self.coef_, self.intercept_ = np.atleast_2d(coef.T), np.atleast_1d(intercept)
        return self

    def _validate(self, X: Any, y: Any, weights: Any) -> tuple[Any, Any, str]:
        X, y = validate_data(self, X, y, **INPUT)
        check_classification_targets(y)
        self.classes_ = np.unique(y[read_weights(weights, len(y), None) > 0])
        return X, y, "multinomial" if len(self.classes_) > 2 else "bernoulli"

    def decision_function(self, X: Any) -> Floats:
        """Return the log odds of ``classes_[1]``; of its average probability, given draws.

        With more classes, return the log probability of each.
        """
        logs = self.predict_log_proba(X)
        if len(self.classes_) > 2:
            return logs
        return logs[:, 1] - logs[:, 0] if hasattr(self, "idata_") else self._linear(X)

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the likeliest label of each row."""
        likeliest = self.predict_log_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def predict_proba(self, X: Any) -> Floats:
        """Return the probability of each class, in the order of ``classes_``."""
        return np.exp(self.predict_log_proba(X))

    def predict_log_proba(self, X: Any) -> Floats:
        """Return the logarithm of `predict_proba`."""
        check_is_fitted(self)
        logs = self.result_._likelihood.log_probabilities
        if not hasattr(self, "idata_"):
            return logs(self._linear(X))
        return self._over_draws(X, lambda z: logsumexp(logs(z), 1) - np.log(z.shape[1]))
