"""A bare pm.sample(): clean, and right."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import special
from sklearn.datasets import load_diabetes

import epgig_pymc as eg

BARE = {"chains": 4, "cores": 1, "random_seed": 0, "progressbar": False}


def test_the_headline_model_on_diabetes():
    X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    with eg.SparseRegression(X, y, prior="epgig", gamma=1.5, q=1):
        idata = pm.sample(**BARE)
        pm.compute_log_likelihood(idata, progressbar=False)
    summary = az.summary(idata, var_names=["coef", "intercept", "sigma"], round_to="none")
    assert "coef[bmi]" in summary.index
    assert summary["r_hat"].max() <= 1.01
    assert summary["ess_bulk"].min() >= 400
    assert idata.sample_stats["diverging"].mean() <= 0.001

    # Least squares gives the scale of the answer in the user's units.
    design = np.column_stack([X, np.ones(len(y))])
    coef, (rss,), _, _ = np.linalg.lstsq(design, y)
    sigma = np.sqrt(rss / (len(y) - 11))
    assert summary.loc["sigma", "mean"] == pytest.approx(sigma, rel=0.02)
    assert summary.loc["coef[bmi]", "mean"] == pytest.approx(coef[2], rel=0.1)
    leverage = np.sum(design * np.linalg.pinv(design).T, axis=1)
    left_out = (y - design @ coef) / (1 - leverage)
    expected = np.sum(-0.5 * (left_out / sigma) ** 2 - np.log(sigma * np.sqrt(2 * np.pi)))
    assert float(az.loo(idata, pointwise=True).pareto_k.max()) < 0.7
    loo = az.loo(idata)
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(expected, abs=5)


@pytest.mark.parametrize(
    ("gamma", "q"), [(-0.5, 1.0), pytest.param(1.5, 0.5, marks=pytest.mark.long)]
)
def test_two_coefficients_against_the_posterior_on_a_grid(gamma, q):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20, 2)) @ [[1, 0.6], [0, 0.8]]
    y = X @ [0.9, 0] + rng.normal(size=20)
    alpha, beta = 4.0, 0.1
    paper = {"standardize": False, "fit_intercept": False, "noise_prior": "flat"}
    with eg.SparseRegression(X, y, gamma=gamma, q=q, alpha=alpha, beta=beta, **paper):
        posterior = pm.sample(**BARE).posterior

    # Theorem 1 in SciPy. Cubing the grid puts points where the prior has its peak.
    t = np.linspace(-1.5, 1.5, 300)
    b, variance = t**3, np.geomspace(0.15, 8, 60)[:, None]
    shifted, order = beta + np.abs(b) ** q / variance, gamma - 1 / q
    prior = special.kv(order, np.sqrt(alpha * shifted)) * shifted ** (order / 2)
    prior *= variance ** (-1 / q) * t**2
    grid = np.stack(np.meshgrid(b, b, indexing="ij"), axis=-1)
    rss = np.sum((y - grid @ X.T) ** 2, axis=-1)
    variance = variance[..., None]
    mass = prior[:, :, None] * prior[:, None] * np.exp(-rss / (2 * variance)) * variance ** (1 - 10)
    mass /= mass.sum()

    coef = posterior["coef"].to_numpy()
    pairs = [(coef[..., j], grid[..., j]) for j in (0, 1)]
    pairs += [(np.abs(coef[..., 1]), np.abs(grid[..., 1])), (coef.prod(-1), grid.prod(-1))]
    pairs += [(posterior["sigma"].to_numpy(), np.sqrt(variance))]
    for draws, values in pairs:
        assert abs(draws.mean() - np.sum(mass * values)) < 4 * np.squeeze(az.mcse(draws))
