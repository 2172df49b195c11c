"""Successes among trials."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
from numpy.random import Generator
from scipy.special import betaln, log_expit

from epgig_pymc._utils.types import Floats, Tensor
from epgig_pymc.likelihoods.base import Stacked
from epgig_pymc.likelihoods.bernoulli import Bernoulli
from epgig_pymc.likelihoods.predictive import COUNT, Observed


class Binomial(Bernoulli):
    """``y ~ Binomial(trials, expit(linear))``, fitted as a row of successes and one of failures."""

    name, arguments, separates = "binomial", ("trials",), "the successes from the failures"
    has_labels, is_positive = False, True

    @staticmethod
    def read(response: Any) -> tuple[Floats, None]:
        return response.successes(), None

    def stack(self, y: Floats, weights: Floats) -> Stacked:
        counts = np.column_stack([y[:, 1] - y[:, 0], y[:, 0]])
        rows, outcomes = np.nonzero(counts * weights[:, None])
        return Stacked(rows, counts[rows, outcomes], outcomes.astype(float))

    def per_row(self, y: Floats) -> dict[str, Floats]:
        return {"trials": y[:, 1]}

    def outcome(self, y: Floats) -> Floats:
        return y[:, 0]

    def log_density(self, y: Floats, linear: Floats) -> Floats:
        hits, misses = y[..., 0], y[..., 1] - y[..., 0]
        ways = -np.log1p(hits + misses) - betaln(hits + 1, misses + 1)
        return ways + hits * log_expit(linear) + misses * log_expit(-linear)

    def observed(self, y: Floats, weights: Floats, linear: Tensor, **given: Tensor) -> Observed:
        parameters = {"n": given["trials"].astype("int64"), "logit_p": linear}
        return pm.Binomial, parameters, self.outcome(y).astype(COUNT)

    def draw(self, rng: Generator, linear: Floats, **given: Any) -> Floats:
        return rng.binomial(np.asarray(given["trials"], np.int64), self.mean(linear)).astype(float)

    def spread(self, linear: Floats, **given: Any) -> Floats:
        return self.curvature(linear, np.ones(1), linear)  # of one trial

    def predict(self, mean: Floats) -> Floats:
        return mean

    def check_interval(self) -> None:
        raise ValueError("The successes of new rows depend on their trials. Pass trials=.")
