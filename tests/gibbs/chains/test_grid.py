"""Draws against two-dimensional posteriors integrated on a grid, with SciPy's densities."""

import numpy as np
import pytest
from scipy import special, stats

import epgig_pymc as eg
from epgig_pymc.gibbs._chains import chain
from epgig_pymc.gibbs._kernels.active import ActiveScans
from epgig_pymc.gibbs._kernels.conditional import ConjugateScales
from epgig_pymc.gibbs._kernels.tall import LaplaceProposals

PAPER = {"standardize": False, "fit_intercept": False}
# Dense near 0, where the priors have a cusp.
_U = np.linspace(-1, 1, 601)[:-1] + 1 / 600
B, B_WIDTH = 9 * _U**3, _U**2


def log_prior(b_to_q, size, gamma, beta, alpha, q, variance=1.0):
    """Integrate eta out of `size` exponential power densities."""

    def log_integral(order, beta):
        root = np.sqrt(alpha * beta)
        return order / 2 * np.log(beta / alpha) + np.log(special.kve(order, root)) - root

    total = log_integral(gamma - size / q, beta + b_to_q / variance) - log_integral(gamma, beta)
    return total - size / q * np.log(variance)


def sample(model):
    idata = eg.sample_gibbs(2500, tune=100, chains=1, random_seed=0, progressbar=False, model=model)
    return {name: values.values[0] for name, values in idata.posterior.data_vars.items()}


def assert_agree(draws, grid, log_density, width):
    mass = np.exp(log_density - log_density.max()) * width
    for statistic in (
        lambda u, v: u,
        lambda u, v: v,
        lambda u, v: u * u,
        lambda u, v: v * v,
        lambda u, v: u * v,
        lambda u, v: np.exp(-10 * np.abs(u)),
        lambda u, v: np.exp(-np.abs(v)),
    ):
        batches = statistic(*draws).reshape(100, -1).mean(axis=1)
        exact = np.sum(mass * statistic(*grid)) / mass.sum()
        assert abs(batches.mean() - exact) < 4.5 * batches.std(ddof=1) / 10


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(12, 2)) @ [[1, 0.9], [0, 0.4]]
    return X, 0.8 * X[:, 0] + rng.normal(size=12), rng.uniform(0.1, 2.5, 12), rng.normal(size=12)


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("q", [0.5, 1.0, 1.4, 2.0])
def test_two_correlated_coefficients(data, q, grouped):
    X, y, weights, offset = data
    gamma, beta, alpha = -0.3, 0.05, 0.4
    prior = {"gamma": [gamma] if grouped else gamma, "beta": beta, "alpha": alpha, "q": q}
    rows = {"weights": weights, "offset": offset, "groups": [0, 0] if grouped else None}
    draws = sample(eg.SparseRegression(X, y + offset, sigma=1.2, **prior, **rows, **PAPER))

    grid = np.meshgrid(B, B, indexing="ij")
    powers = [np.abs(b) ** q for b in grid]
    density = sum(
        log_prior(t, 1 + grouped, gamma, beta, alpha, q, 1.2**2)
        for t in ([sum(powers)] if grouped else powers)
    )
    density -= (y - np.stack(grid, -1) @ X.T) ** 2 @ weights / (2 * 1.2**2)
    assert_agree(draws["coef"].T, grid, density, np.outer(B_WIDTH, B_WIDTH))


@pytest.mark.parametrize("q", [0.5, 2.0])
def test_a_coefficient_and_the_noise_it_is_tied_to(data, q):
    X, y, weights, _ = data
    prior = {"gamma": 1.5, "beta": 0.3, "alpha": 5.0, "q": q, "noise_prior": "flat"}
    draws = sample(eg.SparseRegression(X[:, :1], y, weights=weights, **prior, **PAPER))

    b, log_variance = grid = np.meshgrid(B, np.linspace(-4, 5, 300), indexing="ij")
    variance = np.exp(log_variance)
    density = log_prior(np.abs(b) ** q, 1, 1.5, 0.3, 5.0, q, variance)
    density -= (y - b[..., None] * X[:, 0]) ** 2 @ weights / (2 * variance)
    density += (1 - weights.sum() / 2) * log_variance
    assert_agree((draws["coef"][:, 0], 2 * np.log(draws["sigma"])), grid, density, B_WIDTH[:, None])


@pytest.mark.parametrize("by_active_scans", [False, True])
def test_a_coefficient_and_its_learned_hyperparameter(data, by_active_scans, monkeypatch):
    X, y, _, _ = data
    if by_active_scans:  # with only the exact draws that they need beside them
        monkeypatch.setattr(chain, "choose_kernels", lambda t: [ActiveScans(t), ConjugateScales()])
    model = eg.SparseRegression(X[:, :1], y, gamma=-0.5, alpha=0.5, sigma=1.5, **PAPER)
    draws = sample(model)

    b, log_beta0 = grid = np.meshgrid(B, np.linspace(-14, 8, 300), indexing="ij")
    density = log_prior(np.abs(b), 1, -0.5, np.exp(log_beta0) / 1.5**2, 0.5, 1.0, 1.5**2)
    density += stats.norm(*model._problem.sparse.hyperpriors["beta0"]).logpdf(log_beta0)
    density -= np.sum((y - b[..., None] * X[:, 0]) ** 2, axis=-1) / (2 * 1.5**2)
    assert_agree((draws["coef"][:, 0], np.log(draws["beta0"])), grid, density, B_WIDTH[:, None])


@pytest.mark.parametrize(("q", "as_if_tall"), [(1.0, False), (1.4, False), (1.0, True)])
def test_logistic_with_fractional_weights_and_an_offset(data, q, as_if_tall, monkeypatch):
    X, y, weights, offset = data
    if as_if_tall:  # a normal approximation makes most proposals; alone, it would miss the tails
        monkeypatch.setattr(LaplaceProposals, "suits", lambda target: True)
    prior = {"gamma": 0.5, "beta": 0.1, "alpha": 3.0, "q": q}
    draws = sample(
        eg.SparseLogisticRegression(X, y > 0, weights=weights, offset=offset, **prior, **PAPER)
    )

    grid = np.meshgrid(8 * B, 8 * B, indexing="ij")  # the classes nearly separate: long tails
    density = sum(log_prior(np.abs(b) ** q, 1, 0.5, 0.1, 3.0, q) for b in grid)
    density += special.log_expit(np.sign(y) * (np.stack(grid, -1) @ X.T + offset)) @ weights
    assert_agree(draws["coef"].T, grid, density, np.outer(B_WIDTH, B_WIDTH))


def test_counts_whose_coefficients_are_often_too_small_to_see(data):
    X, y, _, _ = data
    counts, prior = np.round(np.abs(y)), {"gamma": -0.5, "beta": 0.004, "alpha": 1.0}
    draws = sample(eg.SparseRegression(X, counts, family="poisson", **prior, **PAPER))

    grid = np.meshgrid(B / 3, B / 3, indexing="ij")
    density = sum(log_prior(np.abs(b), 1, -0.5, 0.004, 1.0, 1.0) for b in grid)
    linear = np.stack(grid, -1) @ X.T
    density += linear @ counts - np.exp(linear).sum(axis=-1)
    assert_agree(draws["coef"].T, grid, density, np.outer(B_WIDTH, B_WIDTH))
