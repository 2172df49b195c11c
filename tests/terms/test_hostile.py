"""Clusters and a background on data that are made to hurt."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from sklearn.feature_selection import SelectFromModel

import epgig_pymc as eg

SITE = np.arange(240) % 30
DAYS = pd.Timestamp("2020-01-01") + pd.to_timedelta(SITE, "D")


def find(X, y, **options):
    return eg.SparseRegression(X, y, **options).find_map(progressbar=False)


@pytest.mark.parametrize("size", [1, 100, 1e4])
def test_an_sd_far_above_the_noise(size):
    rng = np.random.default_rng(0)
    y = size * rng.normal(size=30)[SITE] + rng.normal(size=240)
    fit = find(np.c_[np.ones(240), SITE], y, clusters=1)
    # In a balanced design the restricted likelihood gives the analysis of variance.
    within = y.reshape(8, 30).var(axis=0, ddof=1).mean()
    between = y.reshape(8, 30).mean(axis=0).var(ddof=1) - within / 8
    np.testing.assert_allclose([fit.sigma, *fit.cluster_sd], np.sqrt([within, between]), rtol=3e-3)


@pytest.mark.parametrize("noise", [0, 1e-8])
def test_an_sd_beyond_the_limit_is_refused(noise):
    rng = np.random.default_rng(0)
    y = rng.normal(size=30)[SITE] + noise * rng.normal(size=240)
    X = np.c_[rng.normal(size=240), SITE]
    with pytest.raises(ValueError, match=r"constant within each level of .*one row for each"):
        eg.SparseRegression(X, y + X[:, 0], clusters=1, offset=X[:, 0])
    assert find(X, y, clusters=1, sigma=0.5).sigma == 0.5
    assert find(X, y, clusters=1, offset=rng.normal(size=240)).sigma == pytest.approx(1, abs=0.2)


def test_units_and_huge_effects_leave_the_sds_alone(clustered):
    X, y, _ = clustered()
    options = {"clusters": "g", "unpenalized": range(5)}
    plain = find(X, y, **options)
    tiny = find(X, 1e-8 * y, standardize=False, **options)
    np.testing.assert_allclose(1e8 * tiny.coef, plain.coef, rtol=1e-3)
    np.testing.assert_allclose(1e8 * tiny.cluster_sd, plain.cluster_sd, rtol=1e-3)
    steep = find(X, y + 1e6 * X["x2"], **options)
    np.testing.assert_allclose(steep.cluster_sd, plain.cluster_sd, rtol=1e-3)


@pytest.mark.parametrize(("p", "k"), [(10, 2), (20, 5), (60, 15)])
def test_large_effects_in_many_columns_are_no_background(p, k):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(240, p))
    fit = find(X, X[:, :k].sum(axis=1) + rng.normal(size=240), background=True)
    assert fit.sparse_coef[:k].all() and len(fit.support) <= k + 2 and fit.background_share < 0.05
    dense = find(X, X @ rng.normal(0, 0.5, p) + rng.normal(size=240), background=True)
    assert len(dense.support) < p / 3


@pytest.mark.parametrize(
    ("fitted", "new"),
    [
        (DAYS, DAYS.date),
        (DAYS, DAYS.strftime("%Y-%m-%d")),
        (DAYS.tz_localize("Europe/Paris"), DAYS),
        ([f"{k:05d}" for k in SITE], SITE),
        (SITE, (1.0 * SITE).astype(str)),
        (SITE.astype(str), [f"{k} " for k in SITE]),
        (SITE / 10, (SITE / 10).astype(np.float32)),
        ([f"site {k}" for k in SITE], [f"Site {k}" for k in SITE]),
    ],
)
def test_a_known_level_in_another_form_is_no_new_one(clustered, fitted, new):
    X, y, _ = clustered()
    fit = find(X.assign(g=fitted), y, clusters="g", alpha=1.0, beta=0.1)
    with pytest.raises(ValueError, match="same type and spelling"):
        fit.predict(X.assign(g=new))


@pytest.mark.parametrize(
    ("fitted", "new"),
    [([f"1.{k}" for k in SITE], "1.30"), (SITE + 2**60, 2**60 + 30), (SITE, "new")],
)
def test_a_similar_level_can_be_new(clustered, fitted, new):
    X, y, _ = clustered()
    fit = find(X.assign(g=fitted), y, clusters="g", alpha=1.0, beta=0.1)
    np.testing.assert_allclose(
        fit.predict(X.assign(g=new)), X.iloc[:, :5] @ fit.coef + fit.intercept
    )


def test_groupings_that_mislead(clustered):
    X, y, options = clustered("poisson")
    with pytest.raises(ValueError, match="a value for each of the 240 rows"):
        eg.SparseRegression(X.iloc[:, :5], y, clusters=SITE % 3, **options)
    with pytest.warns(UserWarning, match="only the sum of their variances"):
        eg.SparseRegression(X.assign(h=29 - SITE), y, clusters=["g", "h"], **options)


def test_an_estimator_keeps_labels_as_they_are(clustered):
    X, y, _ = clustered()
    expected = eg.EPGIGRegressor(clusters="g").fit(X, y).predict(X)
    long = pd.Series(SITE + 2**55, dtype=object)
    for rows in (
        X.to_numpy().tolist(),
        *(X.assign(g=g).to_numpy() for g in (SITE.astype(str), long)),
    ):
        found = eg.EPGIGRegressor(clusters=5).fit(rows, y).predict(rows)
        np.testing.assert_allclose(found, expected, atol=1e-4)


def test_a_selector_is_warned(clustered):
    X, y, _ = clustered()
    with pytest.warns(UserWarning, match="by position"):
        SelectFromModel(eg.EPGIGRegressor(clusters="g")).fit(X, y).get_support()
    X, estimator = X.iloc[:, :4], eg.EPGIGRegressor(background=True)
    with pytest.warns(UserWarning, match="keeps every column"):
        SelectFromModel(estimator).fit(X, y).get_support()
    cure = {"importance_getter": "result_.sparse_coef.values.T", "threshold": 1e-300}
    selector = SelectFromModel(estimator, **cure).fit(X, y)
    assert list(selector.get_feature_names_out()) == selector.estimator_.result_.support


@pytest.mark.parametrize(
    ("options", "version"),
    [
        ({}, 1),
        ({"family": "poisson"}, 2),
        ({"clusters": "g"}, 4),
        ({"background": True}, 4),
        ({"clusters": "g", "background": True}, 4),
    ],
)
def test_a_file_has_the_oldest_format_that_holds_it(clustered, options, version, tmp_path):
    X, y, _ = clustered(options.get("family", "gaussian"), n=60, levels=6, sd=0.1)
    model = eg.SparseRegression(X if "clusters" in options else X.iloc[:, :5], y, **options)
    for saved in model, model.find_map(progressbar=False):
        eg.save(saved, tmp_path / "file.nc")
        with xr.open_dataset(tmp_path / "file.nc", engine="h5netcdf") as dataset:
            assert dataset.attrs["format_version"] == version
        assert repr(eg.load(tmp_path / "file.nc")) == repr(saved)


@pytest.mark.parametrize("away", [0.0, 1.0, 6.0])
def test_the_score_of_large_counts_in_new_clusters(away):
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=240), SITE]
    y = rng.poisson(np.exp(15 + 0.1 * X[:, 0] + rng.normal(size=30)[SITE]))
    model = eg.SparseRegression(X, y, family="poisson", clusters=1, unpenalized=0)
    fit = model.find_map(progressbar=False)
    idata = eg.sample_gibbs(100, tune=30, chains=1, random_seed=0, model=model, progressbar=False)
    # So large a count is its mean, which is log-normal.
    count, drawn = round(np.exp(15 + away)), idata.posterior
    expected = stats.lognorm.logpdf(count, fit.cluster_sd.iloc[0], scale=np.exp(fit.intercept))
    assert fit.log_score([[0, 99]], [count]) == pytest.approx(expected, abs=0.01)
    sds, scales = drawn["cluster_sd"].values.ravel(), np.exp(drawn["intercept"].values.ravel())
    expected = np.log(stats.lognorm.pdf(count, sds, scale=scales).mean())
    assert model.log_score([[0, 99]], [count], idata) == pytest.approx(expected, abs=0.15)


def test_clusters_that_are_also_an_unpenalized_factor():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=240), "site": SITE % 6})
    X["name"], y = X["site"].map("site {}".format), X["x"] + rng.normal(size=240)
    with pytest.warns(UserWarning, match="each level of 'site' its own effect"):
        find(X, y, clusters="site", unpenalized="name")
    assert find(X, y, clusters="site").support == ["x"]


def test_a_feature_of_the_clusters_enters_before_noise_within_them():
    """It has a thousandth of the information that the other columns have."""
    rng, site = np.random.default_rng(0), np.arange(20_000) % 100
    X = np.c_[rng.normal(size=100)[site], rng.normal(size=(20_000, 15)), site]
    y = 3 * X[:, 0] + 2 * rng.normal(size=100)[site] + rng.normal(size=20_000)
    fit = find(X, y, clusters=16)
    assert fit.support == ["x0"] and fit.coef["x0"] == pytest.approx(3, abs=0.6)


def test_a_few_clusters_do_not_absorb_a_large_effect():
    rng, site = np.random.default_rng(0), SITE % 10
    for _ in range(4):
        X = np.c_[rng.normal(size=(10, 3))[site], rng.normal(size=(240, 8)), site]
        y = 10 * X[:, 0] + rng.normal(size=10)[site] + rng.normal(size=240)
        fit = find(X, y, clusters=11)
        assert fit.coef["x0"] == pytest.approx(10, abs=1.5) and fit.cluster_sd.iloc[0] < 2


def test_a_search_beside_a_term_starts_at_the_empty_model(clustered):
    selection = find(*clustered()[:2], clusters="g").selection
    assert selection.n_nonzero[0] == 0 < selection.n_nonzero[selection.chosen]
