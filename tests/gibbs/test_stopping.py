"""``target_ess``."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.signal import lfilter
from sklearn.exceptions import ConvergenceWarning

import epgig_pymc as eg
from epgig_pymc.gibbs._chains.stopping import ess_and_rhat

SHORT = {"tune": 50, "chains": 2, "progressbar": False}


def test_the_diagnostics_are_arvizs():
    noise = np.random.default_rng(0).standard_t(3, (4, 4, 301))
    values = np.array(
        [lfilter([1], [1, -r], x) for r, x in zip([-0.3, 0, 0.5, 0.9], noise, strict=True)]
    )
    draws = xr.Dataset({"v": (("row", "chain", "draw"), values)}).transpose("chain", "draw", "row")
    sizes, rhats = ess_and_rhat(values)
    np.testing.assert_allclose(sizes, az.ess(draws)["v"], rtol=0.01)
    np.testing.assert_allclose(rhats, az.rhat(draws)["v"], rtol=1e-4)


def test_it_stops_at_the_target_on_any_number_of_cores(simulate):
    model = eg.SparseRegression(*simulate())
    runs = [
        eg.sample_gibbs(target_ess=300, cores=k, random_seed=0, model=model, **SHORT)
        for k in (1, 2)
    ]
    reported = ["coef", "intercept", "sigma", "alpha0", "beta0"]
    table = az.summary(runs[0], var_names=reported, round_to="none")
    assert 297 < table["ess_bulk"].min() < 700 and table["r_hat"].max() <= 1.01
    assert runs[0].posterior["coef"].equals(runs[1].posterior["coef"])


def test_it_says_when_it_reaches_its_cap(simulate):
    with pytest.warns(ConvergenceWarning, match="cap of 200 draws.*effective sample size"):
        idata = eg.sample_gibbs(20, target_ess=1e5, model=eg.SparseRegression(*simulate()), **SHORT)
    assert idata.posterior.sizes["draw"] == 200


@pytest.mark.long
def test_stopping_biases_nothing(simulate):
    model, options = eg.SparseRegression(*simulate(n=40, p=12, noise=3)), SHORT | {"cores": 1}

    def estimates(idata):
        coef, sigma = (idata.posterior[name].values for name in ("coef", "sigma"))
        return np.hstack([coef.mean(axis=(0, 1)), (coef**2).mean(axis=(0, 1)), sigma.mean()])

    stopped = [
        estimates(eg.sample_gibbs(target_ess=100, random_seed=k, model=model, **options))
        for k in range(60)
    ]
    long = [
        estimates(eg.sample_gibbs(3000, random_seed=100 + k, model=model, **options))
        for k in range(15)
    ]
    errors = np.hypot(stats.sem(stopped), stats.sem(long))
    assert np.abs((np.mean(stopped, axis=0) - np.mean(long, axis=0)) / errors).max() < 4
