"""The reports on a model that the user wrote, against the package's own model of the same data."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from matplotlib.figure import Figure

import epgig_pymc as eg

QUIET = {"progressbar": False}


@pytest.fixture(scope="module")
def twins():
    """Return both models, and one run's draws under the names of each."""
    rng = np.random.default_rng(0)
    g = np.arange(200) % 10
    X = np.column_stack([rng.normal(size=(200, 4)), rng.normal(size=(10, 2))[g]])
    X[:, 3] = X[:, 0]
    y = X[:, 0] + 0.2 * X[:, 1] + rng.normal(size=10)[g] + rng.normal(size=200)
    ours = eg.SparseRegression(np.c_[X, g], y, clusters=6)
    idata = eg.sample_gibbs(1000, tune=50, chains=1, random_seed=0, model=ours, **QUIET)
    with pm.Model(coords={"predictor": [f"x{j}" for j in range(6)]}) as own:
        b = eg.sparse_coefficients("b", dims="predictor", alpha=1, beta=1)
        u = pm.Normal("u", 0, pm.HalfNormal("sd"), shape=10)
        pm.Normal("wage", pm.Flat("a") + X @ b + u[g], pm.HalfNormal("noise"), observed=y)
    found = idata.posterior
    draws = {"b": found["coef"].rename(feature="predictor"), "u": found["cluster_effect"]}
    draws |= {"a": found["intercept"], "sd": found["cluster_sd"].squeeze("cluster", drop=True)}
    return ours, idata, own, xr.Dataset(draws | {"noise": found["sigma"], "b_eta": found["eta"]})


def test_the_reports_agree(twins):
    ours, idata, own, draws = twins
    expected = eg.inclusion_probability(idata, model=ours, **QUIET)
    with own:
        found = eg.inclusion_probability(draws, **QUIET)
        assert ["x0", "x3"] in [
            sorted(each) for each in eg.credible_sets(draws, **QUIET)["features"]
        ]
        summary, ax = eg.sparse_summary(draws, **QUIET), Figure().subplots()
        eg.plot_inclusion(draws, ax=ax, **QUIET)
    assert len({"x0", "x3"} & {*summary.support}) == 1
    assert [label.get_text() for label in ax.get_xticklabels()] == list(expected.index)
    with pytest.raises(ValueError, match="only a term of your own model"):
        summary.log_score(np.eye(6), np.ones(6))
    assert found.index.equals(expected.index)
    np.testing.assert_allclose(found, expected, atol=0.05)


def test_effects_that_sum_to_zero_are_integrated_out(twins):
    ours, idata, _, draws = twins
    X, y = idata.constant_data["X"].values, idata.observed_data["y"].values
    with pm.Model() as own:
        linear = pm.Data("X", X) @ eg.sparse_coefficients("b", 6, alpha=1, beta=1) + pm.Flat("a")
        u = pm.ZeroSumNormal("u", pm.HalfNormal("sd"), shape=10)
        pm.Normal("y", linear + u[np.arange(200) % 10], pm.HalfNormal("noise"), observed=y)
    mean, moved = draws["u"].mean("level"), idata.copy()
    moved["posterior"] = draws.assign(u=draws["u"] - mean, a=draws["a"] + mean)
    expected = eg.inclusion_probability(idata, model=ours, **QUIET)
    found = eg.inclusion_probability(moved, model=own, **QUIET)
    np.testing.assert_allclose(found, expected, atol=0.05)
    pm.set_data({"X": 2 * X}, model=own)
    with pytest.raises(ValueError, match="differ in 'X'"):
        eg.inclusion_probability(moved, model=own)


def test_another_models_draws_are_refused(twins):
    ours, idata, own, _ = twins
    with pytest.raises(ValueError, match="no draws of 'b_eta'"):
        eg.select_features(idata, model=own)
    with pytest.raises(TypeError, match="has no such variable"):
        eg.select_features(idata, model=pm.Model())
    foreign = idata.copy()
    foreign["observed_data"] = xr.Dataset({"wage": ("row", np.arange(200.0))})
    for report in eg.select_features, eg.sparse_summary:
        with pytest.raises(ValueError, match="another model"):
            report(foreign, model=ours)


def test_two_variables_do_not_share_their_groups():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 4))
    with pm.Model():
        a, b = (eg.sparse_coefficients(k, 2, groups=[0, 0], alpha=1, beta=1) for k in "ab")
        pm.Normal("y", X[:, :2] @ a + X[:, 2:] @ b, observed=X[:, 0] + rng.normal(size=100))
        values = {"a": rng.normal([1, 0], 0.1, (1, 200, 2)), "b": rng.normal(0, 0.01, (1, 200, 2))}
        values |= {f"{k}_eta": np.ones((1, 200, 1)) for k in "ab"}
        draws = xr.Dataset({k: (("chain", "draw", f"{k}_dim"), v) for k, v in values.items()})
        found = eg.inclusion_probability(draws, by="group", **QUIET)
    assert found.to_dict() == {"a[0]": 1, "b[0]": 0}
