"""Each family with the package's other features."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import sparse

import epgig_pymc as eg
from benchmarks.families.problems import CASES, simulate

QUIET = {"progressbar": False}
COX, LABELS = ("cox", "start-stop"), {"multinomial": 3, "ordinal": 5}
LONG = "gamma", "start-stop"  # they share their paths with negbinomial and cox
TRUE = ["x0", "x1", "x2"]
pytestmark = pytest.mark.parametrize(
    "family",
    [pytest.param(case, marks=[pytest.mark.long] * (case in LONG)) for case in CASES],
)


def clear(family, n, p):
    """Three effects that no method should miss, beside columns of noise."""
    return simulate(family, n, p, size=0.8)[:3]


def is_right(features):
    """Among all the families, chance lets in a column of noise now and then."""
    return set(TRUE) <= set(features) and len(features) <= 4


def offset_for(family, n):
    return np.random.default_rng(2).normal(0, 0.05, (n, 3) if family == "multinomial" else n)


def test_a_tuned_fit_its_path_and_its_files(family, tmp_path):
    X, y, options = clear(family, 300, 12)
    offset = offset_for(family, 300)
    model = eg.SparseRegression(X, y, offset=offset, **options)
    fit, path = model.find_map(**QUIET), model.find_path(n_points=8, min_ratio=0.05, **QUIET)
    assert is_right(fit.support) and fit.converged and path.converged.all()
    assert fit.selection.n_nonzero[fit.selection.chosen] == len(fit.support)
    assert path.n_nonzero[0] == 0 and path.n_nonzero[-1] >= 3
    assert path.predict(X[:4], offset=offset[:4]).shape == (4, 8)
    assert list(fit.summary(zeros=False).index) == fit.support
    assert f"{len(fit.support)} of 12" in repr(fit)
    again = eg.SparseRegression(X, y, fit.prior, offset=offset, **options).find_map(**QUIET)
    np.testing.assert_allclose(again.coef, fit.coef, atol=1e-3)
    assert len(path.plot().lines) > 3 and fit.plot_selection().lines
    plt.close("all")

    for name, saved in {"model": model, "fit": fit}.items():
        eg.save(saved, tmp_path / name)
    loaded, refit = eg.load(tmp_path / "fit"), eg.load(tmp_path / "model").find_map(**QUIET)
    for other in loaded, refit:
        assert other.coef.equals(fit.coef) and repr(other) == repr(fit)
        assert (other.predict(X, offset=offset) == fit.predict(X, offset=offset)).all()


@pytest.mark.filterwarnings("ignore:Rows repeat", "ignore:y is overdispersed")
def test_weights_repeat_rows_and_sparse_is_dense(family):
    X, y, options, _ = simulate(family, 150, 7, size=0.8 if family == "start-stop" else 0.6)
    X[np.abs(X) < 0.8] = 0.0
    weights, offset = np.arange(150) % 3, offset_for(family, 150)
    rows = np.repeat(np.arange(150), weights)
    common = {"alpha": 1.0, "beta": 0.05, "groups": [0, 1, 2, 3, 3, 4, 4], "unpenalized": [1]}
    repeated = {key: value[rows] if key == "trials" else value for key, value in options.items()}
    plain = eg.SparseRegression(X[rows], y[rows], offset=offset[rows], **common, **repeated)
    other = eg.SparseRegression(
        sparse.csr_array(X), y, weights=weights, offset=offset, **common, **options
    )
    plain, other = plain.find_map(**QUIET), other.find_map(**QUIET)
    assert {"x0", "x1"} <= set(plain.support)
    np.testing.assert_allclose(other.coef, plain.coef, atol=1e-3)
    np.testing.assert_allclose(other.intercept, plain.intercept, atol=1e-3)


@pytest.mark.parametrize("prior", [{"prior": "gdp"}, {"prior": "jeffreys"}, {"q": 2}, {"q": 0.5}])
def test_other_priors_keep_the_signals(family, prior):
    X, y, options = clear(family, 300, 5)
    plain = eg.SparseRegression(X, y, unpenalized=range(5), **options).find_map(**QUIET)
    select = {} if prior == {"prior": "jeffreys"} else {"select": "bic"}
    fit = eg.SparseRegression(X, y, **prior, **options).find_map(**select, **QUIET)
    found, coef = fit.coef.to_numpy(), plain.coef.to_numpy()
    if family == "multinomial":
        found, coef = (values - values.mean(axis=1, keepdims=True) for values in (found, coef))
    # Sharp priors also drop the chance differences between classes, of about a standard error.
    assert fit.converged and np.abs(found - coef).max() < 0.25 * np.abs(coef).max()


def test_reports_and_predictions_from_draws(family):
    X, y, options = clear(family, 300, 8)
    new = pd.DataFrame(X[:5], index=list("vwxyz")).add_prefix("x")
    with eg.SparseRegression(X, y, **options) as model:
        fit = eg.find_map(**QUIET)
        idata = eg.sample_gibbs(500, tune=100, chains=1, random_seed=0, **QUIET)
        assert is_right(eg.select_features(idata, 0.01, **QUIET).index)
        assert is_right(eg.select_features(idata, 0.01, by="group", **QUIET).index)
        assert is_right(eg.credible_sets(idata, **QUIET)["features"].sum())
        summary = eg.sparse_summary(idata, tolerance=0.05, **QUIET)
        for standardized in False, True:
            chances = eg.effect_probability(idata, 0.35, standardized=standardized)
            assert is_right(chances.index[chances > 0.5])
        assert eg.plot_inclusion(idata, **QUIET).lines
        assert eg.plot_coefficients(idata, fit, summary, standardized=True).lines
    plt.close("all")
    assert is_right(summary.support) and f"{len(summary.support)} of 8" in repr(summary)
    table = eg.compare_fits(map=fit, gibbs=idata)
    assert (np.abs(table["map"] - table["gibbs_mean"]) < 2.5 * table["gibbs_sd"]).all()

    method = "predict_proba" if family in LABELS else "predict"
    mean, bands = getattr(model, method)(new, idata), model.predict_interval(new, idata)
    np.testing.assert_allclose(bands["mean"], mean)
    assert list(bands.index) == list("vwxyz")
    for point in fit, summary:
        width = np.asarray(bands["upper"] - bands["lower"])
        assert (np.abs(getattr(point, method)(new) - mean) < width).all()
    if family in COX:
        assert "intercept" not in idata.posterior and fit.intercept == 0
        with pytest.raises(ValueError, match=r"no meaning.*predict_survival"):
            model.predict_draws(new, idata)
        return
    trials = 1 if family == "binomial" else None
    draws = model.predict_draws(new, idata, trials=trials, random_seed=0).values[0]
    centre = np.median(draws, axis=0) if family == "student" else draws.mean(axis=0)
    expected = mean @ np.arange(LABELS[family]) if family in LABELS else mean
    np.testing.assert_allclose(centre, expected, rtol=0.15, atol=0.2)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
def test_pymcs_own_tools(family):
    X, y, options, _ = simulate(family, 40, 3)
    weights = 1 + np.arange(40) % 2
    with eg.SparseRegression(X, y, weights=weights, offset=offset_for(family, 40), **options):
        idata = eg.sample_gibbs(150, tune=50, chains=2, cores=1, random_seed=0, **QUIET)
        quick = {"compile_kwargs": {"mode": "FAST_COMPILE"}, **QUIET}
        if family in COX:
            with pytest.raises(ValueError, match="LOO and WAIC have no meaning"):
                pm.compute_log_likelihood(idata, **quick)
            with pytest.raises(ValueError, match=r"no meaning.*predict_survival"):
                pm.sample_posterior_predictive(idata, **quick)
            return
        pm.compute_log_likelihood(idata, **quick)
        assert az.loo(idata, pointwise=True).pareto_k.shape == (40,)
        trials = {"trials": [1, 1000]} if family == "binomial" else {}
        pm.set_data({"X": X[:2], "offset": 0.0, **trials})
        new = pm.sample_posterior_predictive(idata, random_seed=0, **quick)
    values = new.posterior_predictive["y"].values
    assert values.shape == (2, 150, 2) and np.ptp(values) > 0
    assert not trials or values[..., 0].max() <= 1 < values[..., 1].min()
