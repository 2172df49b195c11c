"""Ordered classes, with proportional odds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import expit, log_expit, logit

from epgig_pymc._utils.types import Floats, Tensor
from epgig_pymc.likelihoods.augmentation import PolyaGamma
from epgig_pymc.likelihoods.base import Likelihood
from epgig_pymc.likelihoods.bernoulli import Bernoulli
from epgig_pymc.likelihoods.predictive import Observed
from epgig_pymc.likelihoods.shape import Cutpoints

_GAPS = 1e-8, 40.0  # which leave an empty level no probability, in the middle and at an end
_MU, _SD = 0.0, 2.0  # of a log gap


def _log_prior(log_gap: float) -> float:
    return -(((log_gap - _MU) / _SD) ** 2) / 2


@dataclass(frozen=True, eq=False)
class Ordinal(Likelihood, PolyaGamma):
    """``P(y <= k) = expit(cutpoints[k] - linear)``, with gaps ``~ LogNormal(0, 2)``.

    A row's probability is that of two logistic trials, one at the cutpoint below and one at that
    above, times a factor that depends on their gap alone.
    """

    classes: NDArray[Any]
    own: Any = None  # type: ignore[misc]

    name, separates, ratio, has_cutpoints = "ordinal", "the levels", "odds_ratio", True
    large_effect, least_ridge, saturation = 2.0, 1e-3, 1e-3
    has_labels, check_interval = True, Bernoulli.check_interval

    @staticmethod
    def read(response: Any) -> tuple[Floats, NDArray[Any]]:
        return response.ordered_classes()

    def given(self, y: Floats, weights: Floats) -> Ordinal:
        counts = np.bincount(y.astype(np.intp), weights, len(self.classes))
        shares = counts / counts.sum() + _GAPS[0]
        below = np.cumsum(shares)[:-1] / shares.sum()
        information = below * (1 - below) * (shares[:-1] + shares[1:])
        prior = partial(pm.LogNormal.dist, _MU, _SD, shape=len(below) - 1)
        centre = information / information.sum()
        own = Cutpoints("cutpoints", logit(below), _GAPS, prior, _log_prior, weights=centre)
        return replace(self, own=own, shape=own.split(own.usual, 0.0)[0])

    def level(self, y: Floats, weights: Floats, linear: Floats) -> float:
        return float(self.own.split(self.own.usual, -np.average(linear, weights=weights))[1])

    def _ends(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the cutpoint below each row, and that above."""
        ends, k = np.concatenate([[-np.inf], self.shape, [np.inf]]), y.astype(np.intp)
        return ends[k], ends[k + 1]

    def deviance(self, y: Floats, linear: Floats) -> Floats:
        return -2 * _log_between(*self._ends(y), linear)

    def score(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        low, high = self._ends(y)
        return weights * (expit(low - linear) - expit(linear - high))

    def cutpoint_score(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        """Return the slope of the log-likelihood in each cutpoint."""
        (low, high), k, count = self._ends(y), y.astype(np.intp), len(self.shape) + 1
        gap = 1 / np.expm1(np.minimum(high - low, 700.0))
        above: np.ndarray = np.bincount(k, weights * (expit(linear - high) + gap), count)
        return above[:-1] - np.bincount(k, weights * (expit(low - linear) + gap), count)[1:]

    def curvature(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        return sum(Bernoulli().curvature(y, weights, end - linear) for end in self._ends(y))  # type: ignore[return-value,call-arg]

    def safe_curvature(self, y: Floats, weights: Floats, linear: Floats) -> Floats:
        return sum(Bernoulli().safe_curvature(y, weights, end - linear) for end in self._ends(y))  # type: ignore[return-value,call-arg]

    def typical_curvature(self, y: Floats, weights: Floats) -> float:
        return 1 / 3

    def log_likelihood(self, y: Floats, weights: Floats, linear: Floats) -> float:
        return -self.loss(y, weights, linear) / 2

    def working(
        self, rng: Generator, y: Floats, w: Floats, linear: Floats
    ) -> tuple[Floats, Floats]:
        from epgig_pymc.special._polya_gamma import draw_polya_gamma

        inner = np.isfinite(ends := np.array(self._ends(y)))
        ends, counts = np.where(inner, ends, 0.0), inner * w
        omega = draw_polya_gamma(rng, counts.ravel(), (ends - linear).ravel()).reshape(2, -1)
        total = np.maximum(omega.sum(axis=0), 1e-300)
        return total, ((omega * ends).sum(axis=0) + (counts[0] - counts[1]) / 2) / total

    def margins(self, y: Floats, Z: Floats) -> Floats:
        # The cutpoints can move too, so each gets a column.
        place = np.unique(y, return_inverse=True)[1]
        cuts, top = np.eye(place.max() + 1)[:, :-1], place == place.max()
        above, below = np.hstack([Z, -cuts[place - 1]]), np.hstack([-Z, cuts[place]])
        return np.vstack([above[place > 0], below[~top]])

    def strata(self, y: Floats) -> Floats:
        return y

    def observed(self, y: Floats, weights: Floats, linear: Tensor, **given: Tensor) -> Observed:
        cuts, edge = given["cutpoints"], pt.zeros((linear.shape[0], 1))
        gaps = pt.concatenate([np.zeros(1), pt.log1mexp(cuts[:-1] - cuts[1:]), np.zeros(1)])
        above = pt.concatenate([edge, pt.softplus(cuts - linear[:, None])], axis=1)
        below = pt.concatenate([pt.softplus(linear[:, None] - cuts), edge], axis=1)
        return pm.Categorical, {"logit_p": gaps - above - below}, y.astype(np.int64)

    def log_probabilities(self, linear: Floats) -> Floats:
        edge = np.full((*np.shape(self.shape)[:-1], 1), np.inf)
        ends = np.concatenate([-edge, self.shape, edge], axis=-1)
        return _log_between(ends[..., :-1], ends[..., 1:], linear[..., None])

    def log_density(self, y: Floats, linear: Floats) -> Floats:
        return np.take_along_axis(self.log_probabilities(linear), y[..., None].astype(int), -1)[
            ..., 0
        ]

    def mean(self, linear: Floats) -> Floats:
        return np.exp(self.log_probabilities(linear))

    def draw(self, rng: Generator, linear: Floats, **given: Any) -> Floats:
        latent = linear + rng.logistic(size=linear.shape)
        return (latent[..., None] > given["cutpoints"]).sum(axis=-1).astype(float)

    def predict(self, mean: Floats) -> NDArray[Any]:
        return self.classes[mean.argmax(axis=-1)]


def _log_between(low: Floats, high: Floats, linear: Floats) -> Floats:
    gap = np.log(np.maximum(-np.expm1(low - high), 1e-300))
    return log_expit(linear - low) + log_expit(high - linear) + gap
