"""Gibbs and NUTS on the same model, compared in Monte Carlo standard errors."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import epgig_pymc as eg

rng = np.random.default_rng(0)
X = rng.normal(size=(60, 6)) * [1, 10, 1, 0.1, 1, 1] + 2
X[:, 2] += X[:, 0]
LINEAR = X @ [1, 0, 0, 6, 0, -0.5] - 13
Y, WEIGHTS, OFFSET = LINEAR + rng.normal(size=60), rng.uniform(0, 2, 60), rng.normal(size=60)
WEIGHTS[:3] = 0
MODELS = {
    "linear": lambda: eg.SparseRegression(X, Y, weights=WEIGHTS, offset=OFFSET, unpenalized=[4]),
    "grouped": lambda: eg.GroupSparseRegression(X, Y, [0, 1, 2, 0, 1, 1], q=1.4, alpha=2.0),
    "logistic": lambda: eg.SparseLogisticRegression(X, np.median(Y) < Y, prior="gdp", tau=3.0),
}


def moments(posterior):
    """Return the means and standard errors of each variable and its square, in logs if positive."""
    values = xr.Dataset(
        {name: np.log(x) if (x > 0).all() else x for name, x in posterior.data_vars.items()}
    )
    spreads = (values - values.mean(("chain", "draw"))) ** 2
    both = values.merge(spreads.rename({name: f"{name} spread" for name in spreads.data_vars}))
    return both.mean(("chain", "draw")), az.mcse(both)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.long
def test_the_same_posterior_in_the_same_container(kind):
    options = {"chains": 1, "random_seed": 0, "progressbar": False}
    with MODELS[kind]():
        nuts = pm.sample(800, tune=300, compute_convergence_checks=False, **options)
        gibbs = eg.sample_gibbs(1500, tune=100, **options)

    assert type(gibbs) is type(nuts)
    for group in "observed_data", "constant_data":
        for name, values in nuts[group].data_vars.items():
            xr.testing.assert_equal(gibbs[group][name], values)
    assert set(gibbs.posterior.data_vars) == set(nuts.posterior.data_vars)
    (ours, our_error), (theirs, their_error) = moments(gibbs.posterior), moments(nuts.posterior)
    for name in ours.data_vars:
        z = (ours[name] - theirs[name]) / np.hypot(our_error[name], their_error[name])
        assert z.shape == ours[name].shape == theirs[name].shape
        assert np.abs(z.values).max() < 4.5, name
