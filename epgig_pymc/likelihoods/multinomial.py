"""Any number of classes, each with a linear predictor of its own."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import sparse

from epgig_pymc._linalg.metric import Metric
from epgig_pymc._utils.types import Floats, Matrix, Tensor
from epgig_pymc.likelihoods.base import Likelihood, Stacked
from epgig_pymc.likelihoods.bernoulli import EDGE, Bernoulli
from epgig_pymc.likelihoods.loss import OneVsEach
from epgig_pymc.likelihoods.predictive import Observed

_FEW_IN_DOUBT = 150.0  # a deviance


class Multinomial(Likelihood):
    """``y ~ Categorical(softmax(linear))``.

    The loss sees each observation as K consecutive rows, one per class, which share its weight.
    """

    classes: NDArray[Any]

    name, separates, ratio = "multinomial", "the classes", "odds_ratio"
    is_categorical = has_labels = per_class = True
    large_effect, least_ridge, saturation = 2.0, 1e-3, 1e-3
    check_interval = Bernoulli.check_interval

    @staticmethod
    def read(response: Any) -> tuple[Floats, NDArray[Any]]:
        return response.many_classes()

    def stack(self, y: Floats, weights: Floats) -> Stacked:
        # In order of appearance, the classes give the same numbers under any labels.
        order = pd.unique(y[weights > 0])
        rows = np.repeat(np.arange(len(y)), len(order))
        return Stacked(
            rows, np.full(len(rows), 1 / len(order)), (y[:, None] == order).ravel() * 1.0
        )

    def _wide(self, values: Floats) -> Floats:
        return values.reshape(*values.shape[:-1], -1, len(self.classes))

    def deviance(self, y: Floats, linear: Floats) -> Floats:
        logs = self._wide(y) * self.log_probabilities(self._wide(linear))
        return np.repeat(-2 * _total(logs), len(self.classes), axis=-1)

    def score(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        return len(self.classes) * weights * (y - self.shares(linear))

    def shares(self, linear: Floats) -> Floats:
        return self.mean(self._wide(linear)).reshape(linear.shape)

    def curvature(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        return len(self.classes) * weights * self.shares(linear)

    def safe_curvature(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        return len(self.classes) * weights / 2  # Böhning (1992)

    def typical_curvature(self, y: Floats, weights: Floats) -> float:
        return 1 - 1 / len(self.classes)

    def metric(self, y: Floats, linear: Floats, curvature: Floats, sparse: bool) -> Metric:
        return _WithinObservations(self._wide(curvature))

    def skewness(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        return np.ones(len(linear))  # in contrasts with the observation's mean

    def log_density(self, y: Floats, linear: Floats) -> Floats:
        chosen = y[..., None] == np.arange(len(self.classes))
        return _total(chosen * self.log_probabilities(linear))

    def one_vs_each(self, y: Floats, weights: Floats) -> OneVsEach | None:
        # The true class meets each other one alone (Titsias 2016). Few rows have two near rivals.
        pairs, each = Bernoulli(self.classes), len(self.classes) * weights[y == 0]
        if not pairs.serves(each):
            return None
        reach = min(_FEW_IN_DOUBT, weights.sum() * np.log(len(self.classes)))
        return OneVsEach(_Leads(y, len(self.classes)), pairs, np.ones(len(each)), each, reach)

    def softened(self, y: Floats, n: float) -> Floats:
        return (n * y + 1 / len(self.classes)) / (n + 1)

    def margins(self, y: Floats, Z: Floats) -> Floats:
        return _Leads(y, len(self.classes)).contrast(Z)

    def link(self, shares: Floats) -> Floats:
        return np.log(np.maximum(shares, EDGE))

    def strata(self, y: Floats) -> Floats:
        return pd.factorize(y)[0]

    def observed(self, y: Floats, weights: Floats, linear: Tensor, **given: Tensor) -> Observed:
        return pm.Categorical, {"logit_p": linear}, y.astype(np.int64)

    def mean(self, linear: Floats) -> Floats:
        odds = np.exp(_below_top(linear))
        return odds / _total(odds)[..., None]

    def draw(self, rng: Generator, linear: Floats, **given: Any) -> Floats:
        return np.argmax(linear + rng.gumbel(size=linear.shape), axis=-1).astype(float)

    def predict(self, mean: Floats) -> NDArray[Any]:
        return self.classes[mean.argmax(axis=-1)]

    def log_probabilities(self, linear: Floats) -> Floats:
        logs = _below_top(linear)
        return logs - np.log(_total(np.exp(logs)))[..., None]


# NumPy's own reductions are slow along so short an axis.
def _total(values: Floats) -> Floats:
    return values @ np.ones(values.shape[-1])


def _below_top(linear: Floats) -> Floats:
    return linear - np.ascontiguousarray(linear.T).max(axis=0).T[..., None]


class _Leads(Metric):
    """How far each observation's true class is ahead of each other one."""

    is_diagonal = False

    def __init__(self, y: Floats, count: int) -> None:
        self._true, self._other = np.flatnonzero(y).repeat(count - 1), np.flatnonzero(y == 0)
        super().__init__(np.ones(len(self._other)))

    def contrast(self, Z: Matrix) -> Matrix:
        return Z[self._true] - Z[self._other]


class _WithinObservations(Metric):
    """The loss sees only how a row differs from the weighted mean of its observation's rows."""

    is_diagonal = False

    def __init__(self, weights: Floats) -> None:
        super().__init__(weights.ravel())
        self._shares = weights / np.maximum(_total(weights), 1e-300)[:, None]

    def contrast(self, Z: Matrix) -> Matrix:
        n, k = self._shares.shape
        if sparse.issparse(Z):
            rows = np.arange(n * k)
            means = sparse.csr_array((self._shares.ravel(), rows, k * np.arange(n + 1))) @ Z
            return sparse.csc_array(Z - means[rows // k])
        wide = Z.reshape(n, k, Z.size // (n * k))
        return (wide - self._shares[:, None] @ wide).reshape(Z.shape)

    def _transposed(self, V: Floats) -> Floats:
        wide = V.reshape(*self._shares.shape, V.size // self._shares.size)
        return (wide - self._shares[..., None] * wide.sum(axis=1, keepdims=True)).reshape(V.shape)
