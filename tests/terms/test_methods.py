"""Clusters and a background with every family, sampler, report, estimator and file."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp

import epgig_pymc as eg
from epgig_pymc.likelihoods import FAMILIES

QUIET = {"progressbar": False}
BOTH = {"clusters": "g", "background": True}


def draws(model, count=250, **options):
    options = {"tune": 60, "chains": 1, "sweeps": 1, "random_seed": 0} | options
    return eg.sample_gibbs(count, model=model, **options, **QUIET)


@pytest.mark.filterwarnings("ignore:There are too few effective draws")
@pytest.mark.parametrize("family", FAMILIES)
def test_every_family(clustered, family, tmp_path):
    X, y, options = clustered(family)
    model = eg.SparseRegression(X, y, **BOTH, **options)
    fit, idata, trials = model.find_map(**QUIET), draws(model), options.get("trials")
    sds = idata.posterior["cluster_sd"].values
    assert fit.converged and abs(fit.cluster_sd["g"] - sds.mean()) < 2 * sds.std() < 0.8
    table = eg.compare_fits(map=fit, gibbs=idata)
    if family != "multinomial":  # whose mode has a median class of 0, and not a mean one
        assert (np.abs(table["map"] - table["gibbs_mean"]) < 2 * table["gibbs_sd"]).all()
    effects = model.cluster_effects(idata)
    assert (np.abs(fit.cluster_effects()["estimate"] - effects["estimate"]) < effects["sd"]).all()
    scores = fit.log_score(X, y, trials=trials), model.log_score(X, y, idata, trials=trials)
    assert scores[0] == pytest.approx(scores[1], abs=0.06)
    new = X.assign(g=X["g"] + " new")
    assert model.log_score(new, y, idata, trials=trials) < scores[1]
    chances = eg.inclusion_probability(idata, model=model, **QUIET)
    assert chances[:2].min() > chances[2:].max()  # among five columns, two can pass for dense

    for name, saved in {"model": model, "fit": fit}.items():
        eg.save(saved, tmp_path / name)
    loaded = eg.load(tmp_path / "fit")
    assert repr(loaded) == repr(fit) and loaded.cluster_effects().equals(fit.cluster_effects())
    assert (loaded.predict(new) == fit.predict(new)).all()
    assert (eg.load(tmp_path / "model").predict(X, idata) == model.predict(X, idata)).all()


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_path_ends_at_the_fit_without_a_penalty(clustered, family):
    X, y, options = clustered(family)
    path = eg.SparseRegression(X, y, clusters="g", **options).find_path(n_points=6, **QUIET)
    free = eg.SparseRegression(X, y, clusters="g", unpenalized=range(5), **options).find_map(
        **QUIET
    )
    assert path.converged.all() and path.n_nonzero[-1] == 5 > 2 >= path.n_nonzero[0]
    np.testing.assert_allclose(path.predict(X)[:, -1], free.predict(X), rtol=0.02, atol=0.02)


def test_predictions_from_draws(clustered):
    X, y, _ = clustered()
    model = eg.SparseRegression(X, y, clusters="g")
    posterior = (idata := draws(model, 2000)).posterior.isel(chain=0)
    rows, sigma, sd = X[:2], posterior["sigma"].values, posterior["cluster_sd"].values[:, 0]
    fixed = rows.iloc[:, :5].to_numpy() @ posterior["coef"].values.T + posterior["intercept"].values
    known = fixed + posterior["cluster_effect"].sel(level=["g[site 0]", "g[site 1]"]).values.T
    np.testing.assert_allclose(model.predict(rows, idata), known.mean(axis=1))
    expected = logsumexp(stats.norm.logpdf(y[:2, None], known, sigma), axis=1).mean() - np.log(2000)
    assert model.log_score(rows, y[:2], idata) == pytest.approx(expected)

    new = rows.assign(g="elsewhere")
    np.testing.assert_allclose(model.predict(new, idata), fixed.mean(axis=1))
    bands = model.predict_interval(new, idata)
    width = 2 * 1.645 * np.sqrt(fixed.var(axis=1) + np.mean(sd**2))
    np.testing.assert_allclose(bands["upper"] - bands["lower"], width, rtol=0.08)
    shared = np.cov(model.predict_draws(new, idata, random_seed=0).values[0].T)[0, 1]
    assert shared == pytest.approx(np.mean(sd**2) + np.cov(fixed)[0, 1], abs=0.15)

    summary = eg.sparse_summary(idata, tolerance=0.05, model=model, **QUIET)
    assert summary.support == ["x0", "x1"]
    assert np.abs(summary.predict(X) - model.predict(X, idata)).mean() < 0.2
    with pytest.raises(ValueError, match="another model"):
        eg.SparseRegression(X.iloc[:, :5], y).predict(rows, idata)


def test_lists_allow_for_clusters_and_a_background():
    rng = np.random.default_rng(0)
    g = np.arange(1200) % 60
    X = np.column_stack([rng.normal(size=(1200, 60)), rng.normal(size=(60, 20))[g], g])
    y = (
        X[:, :60] @ rng.normal(0, 0.1, 60)
        + X[:, 0]
        + rng.normal(size=60)[g]
        + rng.normal(size=1200)
    )
    found = []
    for model in (
        eg.SparseRegression(X[:, :-1], y),
        eg.SparseRegression(X, y, clusters=-1, background=True),
    ):
        found.append(list(eg.select_features(draws(model, 1500), 0.05, model=model, **QUIET).index))
    assert len(found[0]) > 10 and found[1] == ["x0"]


@pytest.mark.parametrize("method", ["map", "posterior"])
def test_estimators(clustered, method):
    X, y, _ = clustered()
    fit = eg.EPGIGRegressor(method=method, **BOTH).fit(X, y)
    alone = eg.EPGIGRegressor().fit(X.iloc[:, :5], y).score(X.iloc[:, :5], y)
    assert fit.score(X, y) > alone + 0.05 and fit.coef_.shape == (5,)
    np.testing.assert_allclose(
        fit.predict(X.assign(g="new")), X.iloc[:, :5] @ fit.coef_ + fit.intercept_
    )
    for family in "bernoulli", "multinomial", "ordinal":
        X, y, _ = clustered(family, sd=1.5)
        own = {"family": family} if family == "ordinal" else {}
        fit = eg.EPGIGClassifier(method=method, **BOTH, **own).fit(X, y)
        assert np.abs(fit.predict_proba(X) - fit.result_.predict_proba(X)).mean() < 0.04
        assert fit.score(X, y) > fit.score(X.assign(g="new"), y)


def test_a_short_run_predicts_as_a_long_one_does(simulate):
    X, y = simulate(n=300, p=30)
    short = eg.EPGIGRegressor(method="posterior", background=True).fit(X, y)
    assert "idata_" not in vars(short) and short.idata_.posterior.sizes["draw"] < 200
    np.testing.assert_allclose(short.model_.predict(X, short.idata_), short.predict(X))
    long = short.model_.predict(X, draws(short.model_, 1500))
    assert np.mean((short.predict(X) - long) ** 2) < 0.01 * short.sigma_**2


def test_vague_intercepts_do_not_inflate_a_background_that_separates():
    rng, y = np.random.default_rng(0), np.arange(30) % 6
    X = rng.normal(size=(6, 40))[y] + 0.5 * rng.normal(size=(30, 40))
    idata = draws(eg.SparseRegression(X, y, family="multinomial", background=True), 400)
    assert idata.posterior["background_ratio"].max() < 100


@pytest.mark.parametrize(
    "family", ["gaussian", *(pytest.param(k, marks=pytest.mark.long) for k in list(FAMILIES)[1:])]
)
def test_nuts_agrees_with_gibbs(clustered, family):
    X, y, options = clustered(family, n=60, levels=12)
    with eg.SparseRegression(
        X.assign(h=np.arange(60) % 5), y, clusters=["g", "h"], background=True, **options
    ) as model:
        nuts = pm.sample(
            600, tune=400, chains=2, cores=1, random_seed=0, nuts_sampler="nutpie", **QUIET
        )
    gibbs = draws(model, 1000, tune=200, chains=2, cores=1)
    for name in "coef", "sparse_coef", "cluster_sd", "cluster_effect", "background_share":
        a, b = (each.posterior[name] for each in (nuts, gibbs))
        errors = np.hypot(*(az.mcse(x.to_dataset())[name] for x in (a, b)))
        assert np.abs((a.mean(("chain", "draw")) - b.mean(("chain", "draw"))) / errors).max() < 4.5
