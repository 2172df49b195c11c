"""Censored times, with proportional hazards."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.random import Generator
from pytensor.raise_op import CheckAndRaise

from epgig_pymc._linalg.metric import Metric
from epgig_pymc._utils.compat import lacks_transforms
from epgig_pymc._utils.types import Floats, Tensor
from epgig_pymc.likelihoods.base import Likelihood
from epgig_pymc.likelihoods.counting import CountingRiskSets
from epgig_pymc.likelihoods.poisson import HIGHEST
from epgig_pymc.likelihoods.predictive import Observed
from epgig_pymc.likelihoods.risk_sets import RiskSets

_NO_LOO = (
    "Cox's partial likelihood compares each row with all others at risk, so it has no pointwise "
    "log-likelihood, and LOO and WAIC have no meaning. Compare models on held-out rows, and "
    "leave log_likelihood out of idata_kwargs."
)


class Cox(Likelihood):
    """Cox's partial likelihood, which a constant in `linear` does not change.

    Columns are centred around an intercept, so the loss gives one something to fit. With m the
    mean log denominator of the d events, it adds ``2 d (exp(m) - 1 - m)``. An intercept shifts m
    alone: maximised or integrated out, it leaves the partial likelihood.
    """

    name, separates = "cox", "the earlier events from the rows that outlast them"
    has_intercept, pools_rows, least_ridge, saturation = False, True, 1e-3, 1e-3
    intercept_sd, ratio, arguments = 1e4, "hazard_ratio", ("strata",)

    @staticmethod
    def read(response: Any) -> tuple[Floats, None]:
        return response.times_and_events(), None

    def outcome(self, y: Floats) -> Floats:
        return y[:, 1]

    def prepare(self, y: Floats, weights: Floats) -> RiskSets:
        return (RiskSets if y.shape[1] == 2 else CountingRiskSets)(y, weights)

    def level(self, y: RiskSets, weights: Floats, linear: Floats) -> float:
        return -float(y.log_denominators(linear) @ y.mass) / y.total

    def deviance(self, y: RiskSets, linear: Floats) -> Floats:
        expected, logs = y.expected(linear)
        return 2 * (y.by_event(logs - y.least) - (y.events > 0) * (linear + 1) + expected)

    def loss(self, y: RiskSets, weights: Floats, linear: Floats) -> float:
        level = min(-self.level(y, weights, linear), HIGHEST)
        return 2 * float(y.total * np.expm1(level) - y.mass @ y.least - y.events @ linear)

    def score(self, y: RiskSets, weights: Floats, linear: Floats) -> Floats:
        return y.events - self.curvature(y, weights, linear)

    def curvature(self, y: RiskSets, weights: Floats, linear: Floats) -> Floats:
        expected, logs = y.expected(linear)
        return weights * expected * np.exp(np.minimum(logs @ y.mass / y.total, HIGHEST))[..., None]

    def safe_curvature(self, y: RiskSets, weights: Floats, linear: Floats) -> Floats:
        return np.maximum(self.curvature(y, weights, linear), y.events)

    def typical_curvature(self, y: RiskSets, weights: Floats) -> float:
        return max(y.total, 0.01) / weights.sum()

    def metric(self, y: RiskSets, linear: Floats, curvature: Floats, sparse: bool) -> Metric:
        if sparse or not len(y.order):  # the diagonal is an upper bound
            return Metric(curvature)
        return y.metric(linear, curvature)

    def log_density(self, y: RiskSets, linear: Floats) -> Floats:
        return (y.events > 0) * linear - y.by_event(y.log_denominators(linear))

    def margins(self, y: RiskSets, Z: Floats) -> Floats:
        higher, lower = y.pairs()
        return Z[higher] - Z[lower]

    def strata(self, y: Floats) -> Floats:
        return y[:, 1]

    def observed(self, y: Floats, weights: Floats, linear: Tensor, **given: Tensor) -> Observed:
        check = CheckAndRaise(ValueError, "The partial likelihood needs as many rows in X as in y.")
        total = self.prepare(y, weights).graph(check(linear, pt.eq(linear.shape[0], len(y))))
        return partial(_observe, total / len(y)), {}, self.outcome(y)

    def mean(self, linear: Floats) -> Floats:
        return linear

    def draw(self, rng: Generator, linear: Floats, **given: Any) -> NoReturn:
        _refuse_to_draw()

    def average(self, at_mean: Callable[[], Floats], over_draws: Callable[[], Floats]) -> Floats:
        return at_mean()

    def check_interval(self) -> None:
        _refuse_to_draw()

    def check_pointwise(self) -> None:
        raise ValueError(_NO_LOO)

    def hazard(self, y: RiskSets, linear: Floats, rng: Generator | None = None) -> Floats:
        # Given the coefficients, each step of the hazard has a gamma posterior.
        return y.baseline(linear, y.mass if rng is None else rng.standard_gamma(y.mass))


def _observe(share: Tensor, name: str, **options: Any) -> Tensor:
    functions = {"logp": _log_likelihood, "random": _refuse_to_draw}
    return pm.CustomDist(name, share, **functions, class_name="PartialLikelihood", **options)


def _log_likelihood(value: Tensor, share: Tensor) -> Tensor:
    if lacks_transforms(share):
        raise ValueError(_NO_LOO)
    return pt.zeros_like(value) + share


def _refuse_to_draw(*_: Any, **__: Any) -> NoReturn:
    raise ValueError(
        "Cox's partial likelihood has no law for the times or their censoring, so a new y has no "
        "meaning. Use predict_survival for survival curves, or leave 'y' out of var_names."
    )
