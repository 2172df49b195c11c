"""One class is enough for a family: here successes in five trials, which no algorithm knows."""

import arviz as az
import numpy as np
from scipy.optimize import fsolve
from scipy.special import expit

import epgig_pymc as eg
from epgig_pymc._problem import Problem
from epgig_pymc.data import build_dataset
from epgig_pymc.likelihoods import FAMILIES, Bernoulli

TRIALS = 5


class OutOfFive(Bernoulli):
    name, max_curvature, can_separate = "five", TRIALS / 4, False

    @staticmethod
    def read(response):
        return response.varying_numbers(), None

    def mean(self, linear):
        return TRIALS * expit(linear)

    def deviance(self, y, linear):
        return TRIALS * super().deviance(y / TRIALS, linear)

    def curvature(self, linear):
        return TRIALS * super().curvature(linear)

    def safe_curvature(self, linear):
        return TRIALS * super().safe_curvature(linear)

    def working(self, rng, y, w, linear):
        return super().working(rng, y / TRIALS, TRIALS * w, linear)

    def predict(self, mean):
        return mean


def test_the_map_and_gibbs_fit_it(monkeypatch):
    monkeypatch.setitem(FAMILIES, "five", OutOfFive)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 2))
    y = rng.binomial(TRIALS, expit(0.5 + X[:, 0]))
    data = build_dataset(X, y, family="five", unpenalized=[0, 1])
    model = eg.SparseRegression._from_problem(Problem(data, eg.priors.EPGIGPrior()))
    Z = np.column_stack([X, np.ones(200)])
    exact = fsolve(lambda b: (y - TRIALS * expit(Z @ b)) @ Z, np.zeros(3))

    fit = model.find_map(progressbar=False)
    np.testing.assert_allclose(fit.coef, exact[:2], atol=1e-5)
    np.testing.assert_allclose(fit.predict(X), TRIALS * expit(Z @ exact), atol=1e-4)
    draws = eg.sample_gibbs(500, tune=50, chains=1, model=model, random_seed=0, progressbar=False)
    for j, coef in enumerate(np.moveaxis(draws.posterior["coef"].values, -1, 0)):
        skew = 0.01  # the mean of so near a normal posterior is this close to its mode
        assert abs(coef.mean() - exact[j]) < 4 * np.squeeze(az.mcse(coef)) + skew
