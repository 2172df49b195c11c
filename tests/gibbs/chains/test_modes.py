"""A nearly collinear pair whose two modes both hold mass, against quadrature."""

import arviz as az
import numpy as np
import pytest
from scipy import optimize, special, stats

import epgig_pymc as eg

PAPER = {"standardize": False, "fit_intercept": False}
EDGE = 3.0  # of the first coefficient, between the modes
BETA = 0.01


def log_prior(b, gamma, alpha, variance):
    def log_integral(order, beta):
        root = np.sqrt(alpha * beta)
        return order / 2 * np.log(beta / alpha) + np.log(special.kve(order, root)) - root

    shifted = log_integral(gamma - 1, BETA + np.abs(b) / variance)
    return shifted - log_integral(gamma, BETA) - np.log(variance)


def grids():
    """Yield both coefficients and the cells' areas: around 0, and along the ridge."""
    t = np.linspace(-1, 1, 121)[:-1] + 1 / 120
    near, step = EDGE * t**3, 3 * EDGE * t**2 / 60
    yield near[:, None], 1.5 * near, step[:, None] * 1.5 * step
    far = np.geomspace(EDGE, 600, 161)
    far, width, total = np.sqrt(far[1:] * far[:-1]), np.diff(far), np.linspace(-1.5, 1.5, 31)
    yield far[:, None], total - far[:, None], width[:, None] * 0.1 + 0 * total


def joint_mass(log_likelihood, gamma, settings):
    """`settings` holds the alphas and variances to sum over, with their log weights."""
    logs = []
    for first, second, area in grids():
        fit = log_likelihood(first, second)
        logs.append(
            special.logsumexp(
                [
                    special.logsumexp(
                        fit / v + log_prior(first, gamma, a, v) + log_prior(second, gamma, a, v),
                        b=area,
                    )
                    + weight
                    for a, v, weight in settings
                ]
            )
        )
    return special.expit(logs[1] - logs[0])


def assert_every_chain_agrees(model, mass):
    assert 0.15 < mass < 0.85
    idata = eg.sample_gibbs(600, tune=200, model=model, cores=1, random_seed=0, progressbar=False)
    for chain in (idata.posterior["coef"].values[..., 0] > EDGE).astype(float):
        error = np.squeeze(az.mcse(chain[None]))
        assert abs(chain.mean() - mass) < 4 * error < 0.25
    return idata


def pair(n):
    rng = np.random.default_rng(0)
    before, change = rng.normal(size=(2, n))
    return np.column_stack([before + 0.01 * change, before]), change, rng


@pytest.mark.parametrize("gamma", [-0.5, pytest.param(1.5, marks=pytest.mark.long)])
def test_linear_with_the_noise_and_the_tail_learned(gamma):
    X, change, rng = pair(n := 60)
    noise = rng.normal(size=n)

    def build(effect):
        y = effect * change + noise
        model = eg.SparseRegression(X, y, gamma=gamma, beta=BETA, noise_prior="flat", **PAPER)
        law, (gram, cross) = model._problem.sparse.hyperpriors["alpha0"], (X.T @ X, y @ X)

        def log_likelihood(u, v):
            square = gram[0, 0] * u**2 + 2 * gram[0, 1] * u * v + gram[1, 1] * v**2
            return cross[0] * u + cross[1] * v - (y @ y + square) / 2

        settings = [
            (np.exp(a) * v, v, stats.norm(*law).logpdf(a) + (1 - n / 2) * np.log(v))
            for a in np.arange(-7.0, 10, 1.25)
            for v in np.geomspace(0.5, 5, 11)
        ]
        return model, joint_mass(log_likelihood, gamma, settings)

    effect = optimize.brentq(lambda effect: build(effect)[1] - 0.5, 0.4, 1.6, xtol=0.05)
    assert_every_chain_agrees(*build(effect))


@pytest.mark.long
def test_logistic():
    X, change, rng = pair(80)
    noise, alpha = rng.logistic(size=80), 0.01

    def build(effect):
        sign = np.sign(effect * change + noise)

        def log_likelihood(u, v):
            linear = u[..., None] * X[:, 0] + v[..., None] * X[:, 1]
            return special.log_expit(sign * linear).sum(axis=-1)

        model = eg.SparseLogisticRegression(X, sign, alpha=alpha, beta=BETA, **PAPER)
        return model, joint_mass(log_likelihood, -0.5, [(alpha, 1.0, 0.0)])

    effect = min(np.arange(1, 2.5, 0.1), key=lambda effect: abs(build(effect)[1] - 0.5))
    assert_every_chain_agrees(*build(effect))
