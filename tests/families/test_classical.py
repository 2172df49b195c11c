"""With every column unpenalized, each family gives the classical fit."""

import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_hess

import epgig_pymc as eg
from benchmarks.families.problems import FAMILIES, simulate

N, P = 400, 4


def classical(family, X, y, trials=None, offset=None):
    """Return the slopes, their standard errors, and the family's own parameter."""
    Z = np.column_stack([X, np.ones(len(X))])
    if family == "student":

        def cost(v):
            return -stats.t.logpdf(y - offset, np.exp(v[-1]), Z @ v[:-2], np.exp(v[-2])).sum()

        best = optimize.minimize(cost, np.zeros(P + 3)).x
        errors = np.sqrt(np.linalg.inv(approx_hess(best, cost)).diagonal())
        return best[:P], errors[:P], np.exp(best[-1])
    if family == "multinomial":
        fit = sm.MNLogit(y, Z).fit(disp=False)
        return fit.params[:P], fit.bse[:P], None
    if family == "cox":
        fit = sm.PHReg(y[:, 0], X, y[:, 1], ties="efron", offset=offset).fit()
    elif family == "ordinal":
        fit = OrderedModel(y, X, offset, distr="logit").fit(disp=False, method="newton")
    elif family == "gamma":
        fit = sm.GLM(y, Z, sm.families.Gamma(sm.families.links.Log()), offset=offset).fit()
        shape = stats.gamma.fit(y / fit.mu, floc=0)[0]
        return fit.params[:P], fit.bse[:P] / np.sqrt(fit.scale * shape), shape
    elif family == "start-stop":
        entry = y[:, 0] + 0.5  # it counts a row as at risk on the day of its entry
        fit = sm.PHReg(y[:, 1], X, y[:, 2], entry, ties="efron", offset=offset).fit()
    elif family == "negbinomial":
        fit = sm.NegativeBinomial(y, Z, offset=offset).fit(disp=False, method="newton")
        return fit.params[:P], fit.bse[:P], 1 / fit.params[-1]
    elif family == "binomial":
        both = np.column_stack([y, trials - y])
        fit = sm.GLM(both, Z, sm.families.Binomial(), offset=offset).fit()
    elif family == "poisson":
        fit = sm.GLM(y, Z, sm.families.Poisson(), offset=offset).fit()
    else:
        raise NotImplementedError(f"Add a reference fit for {family}.")
    return fit.params[:P], fit.bse[:P], None


@pytest.mark.parametrize("family", [*FAMILIES, pytest.param("start-stop", marks=pytest.mark.long)])
def test_the_mode_and_the_posterior_sd(family):
    X, y, options, _ = simulate(family, N, P)
    X = X * [1, 100, 0.01, 1] + [5, 0, 0, -3]
    if family != "multinomial":
        options["offset"] = np.random.default_rng(1).normal(0, 0.1, N)
    with warnings.catch_warnings(action="ignore"):
        slopes, errors, shape = classical(X=X, y=y, **options | {"family": family})
    model = eg.SparseRegression(X, y, unpenalized=range(P), **options)
    fit = model.find_map(progressbar=False)
    draws = eg.sample_gibbs(600, tune=100, chains=1, model=model, random_seed=0, progressbar=False)
    coef, sampled = fit.coef.to_numpy(), draws.posterior["coef"].values[0]
    if family == "multinomial":  # against the first class
        coef, sampled = (values[..., 1:] - values[..., :1] for values in (coef, sampled))
    assert fit.converged
    assert np.abs((coef - slopes) / errors).max() < 0.02
    assert (fit.nu or fit.dispersion) == (shape and pytest.approx(shape, rel=1e-3))
    np.testing.assert_allclose(sampled.std(axis=0), errors, rtol=0.2)
    assert np.abs((sampled.mean(axis=0) - slopes) / errors).max() < 0.4


def test_survival_curves_are_those_of_efron():
    X, y, _, _ = simulate("cox", 60, 2, 2)
    y[:, 0] = y[:, 0].round()
    model = eg.SparseRegression(X + 1e3, y, family="cox", unpenalized=[0, 1])
    fit = model.find_map(progressbar=False)
    (time, event), risk, hazard = y.T, np.exp(X @ fit.coef.to_numpy()), {0.0: 0.0}
    for t in np.unique(time):
        tied = (time == t) & (event == 1)
        gone = np.arange(tied.sum()) / max(tied.sum(), 1) * risk[tied].sum()
        hazard[t] = max(hazard.values()) + np.sum(1 / (risk[time >= t].sum() - gone))
    exact = np.exp(-np.outer(risk[:5], list(hazard.values())))
    np.testing.assert_allclose(fit.predict_survival(X[:5] + 1e3, list(hazard)), exact, rtol=1e-8)

    draws = eg.sample_gibbs(400, tune=50, chains=1, model=model, random_seed=0, progressbar=False)
    curves = model.predict_survival(X[:5] + 1e3, list(hazard), draws, random_seed=0)
    assert ((curves["lower"] <= exact) & (exact <= curves["upper"])).all(axis=None)
    np.testing.assert_allclose(curves["mean"], exact, atol=0.05)
    with pytest.warns(UserWarning, match="The data end at time"):
        fit.predict_survival(X[:1] + 1e3, 1e6)


def test_survival_intervals_have_greenwoods_width_without_effects():
    rng = np.random.default_rng(0)
    y = np.column_stack([rng.exponential(size=300), np.ones(300)])
    model = eg.SparseRegression(rng.normal(size=(300, 1)), y, family="cox")
    draws = eg.sample_gibbs(800, tune=50, chains=1, model=model, random_seed=0, progressbar=False)
    curve = model.predict_survival([[0.0]], np.median(y[:, 0]), draws, prob=0.68, random_seed=0)
    half = (curve["upper"] - curve["lower"]).to_numpy().item() / 2
    assert half == pytest.approx(np.sqrt(0.25 / 300), rel=0.15)
