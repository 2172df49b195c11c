"""Simulated problems, the regularised horseshoe, and the measure that the benchmarks share."""

import functools
import logging
import time

import arviz as az
import numpy as np
import pymc as pm
import xarray as xr

from benchmarks.map.problems import correlate

STRONG = (3.0, -2.0, 1.5, -1.0, 2.0)

logging.getLogger("pymc").setLevel(logging.ERROR)


def simulate(n, p, signals=STRONG, rho=0.0, seed=0):
    """Return X with correlation rho ** distance, y with unit noise, and the coefficients."""
    rng = np.random.default_rng(seed)
    X = correlate(rng.normal(size=(n, p)), rho)
    coef = np.zeros(p)
    values = signals(rng) if callable(signals) else signals
    coef[np.linspace(0, p - 1, len(values)).astype(int)] = values
    return X, X @ coef + rng.normal(size=n), coef


@functools.cache
def _compiled_horseshoe(n, p):
    import nutpie

    # Piironen and Vehtari (2017), non-centred, on standardised data, expecting five signals.
    with pm.Model() as model:
        X, y = pm.Data("X", np.zeros((n, p))), pm.Data("y", np.zeros(n))
        sigma = pm.HalfNormal("sigma", 1.0)
        tau = pm.HalfCauchy("tau", 1.0) * 5 / (p - 5) * sigma / np.sqrt(n)
        local = pm.HalfCauchy("local", 1.0, shape=p)
        slab = pm.InverseGamma("slab", 2.0, 8.0)
        sd = tau * local * pm.math.sqrt(slab / (slab + (tau * local) ** 2))
        coef = pm.Deterministic("coef", sd * pm.Normal("z", shape=p))
        pm.Normal("obs", pm.Normal("intercept", 0, 10) + X @ coef, sigma, observed=y)
    return nutpie.compile_pymc_model(model)


def run_nutpie(compiled, **options):
    """Return draws from a compiled model, and the seconds that warm-up and sampling took."""
    import nutpie

    started = time.perf_counter()
    idata = nutpie.sample(compiled, cores=1, progress_bar=False, save_warmup=False, **options)
    return idata, time.perf_counter() - started


def horseshoe(X, y, **options):
    """Return coef and sigma in the units of the data, the divergences, and the seconds."""
    compiled = _compiled_horseshoe(*X.shape).with_data(
        X=(X - X.mean(0)) / X.std(0), y=(y - y.mean()) / y.std()
    )
    idata, seconds = run_nutpie(compiled, target_accept=0.9, **options)
    coef, sigma = (idata.posterior[name].values * y.std() for name in ("coef", "sigma"))
    return coef / X.std(0), sigma, int(idata.sample_stats["diverging"].sum()), seconds


def diagnose(coef, sigma):
    """Return the smallest bulk ESS and the largest R-hat over the coefficients and sigma."""
    both = np.concatenate([np.asarray(coef), np.asarray(sigma)[..., None]], axis=-1)
    # ArviZ goes column by column, which is much faster if each is contiguous.
    draws = xr.Dataset({"x": (("column", "chain", "draw"), both.transpose(2, 0, 1).copy())})
    rhat = float(az.rhat(draws)["x"].max()) if len(both) > 1 else np.nan
    return float(az.ess(draws, method="bulk")["x"].min()), rhat
