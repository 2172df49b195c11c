import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy.special import expit
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import epgig_pymc as eg

SHORT = {"method": "posterior", "draws": 600, "tune": 100, "chains": 1}
QUICK = SHORT | {"draws": 10, "tune": 10, "alpha": 0.01, "beta": 0.1}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("name", ["EPGIGRegressor", "EPGIGClassifier"])
@pytest.mark.filterwarnings("ignore:.*draws are too few", "ignore:select and cv have no effect")
@pytest.mark.parametrize(
    "options", [{}, pytest.param(QUICK, marks=pytest.mark.long)], ids=["map", "posterior"]
)
def test_scikit_learns_checks(name, options):
    results = check_estimator(getattr(eg, name)(**options), on_fail=None)
    failed = {x["check_name"]: x["exception"] for x in results if x["status"] == "failed"}
    if name == "EPGIGClassifier" and sklearn.__version__.startswith("1.6."):
        # There these checks merge three classes into two differently for the fits they compare.
        failed = {check: e for check, e in failed.items() if "weight_equivalence" not in check}
    assert not failed and sum(x["status"] == "passed" for x in results) > 50


def test_the_regressor_is_find_map_with_names_and_weights(simulate):
    X, y = simulate()
    X, weights = pd.DataFrame(X, columns=list("abcdefgh")), np.arange(80) % 3
    settings = dict(gamma=0.5, unpenalized=["h"], groups={"pair": ["a", "b"]}, sigma=1.0)
    estimator = eg.EPGIGRegressor(random_state=3, **settings).fit(X, y, sample_weight=weights)
    fit = eg.SparseRegression(X, y, weights=weights, **settings).find_map(random_seed=3)
    np.testing.assert_allclose(estimator.coef_, fit.coef, atol=1e-9)
    np.testing.assert_allclose(estimator.predict(X), fit.predict(X), atol=1e-9)
    assert estimator.result_.support == fit.support and "h" in fit.support
    with pytest.raises(ValueError, match="feature names"):
        estimator.predict(X[list("hgfedcba")])


def test_the_classifier_is_find_map(simulate):
    X, y = simulate(classes=True)
    labels = np.array(["no", "yes"])[y]
    estimator = eg.EPGIGClassifier(select="bic").fit(X, labels)
    fit = eg.SparseLogisticRegression(X, labels).find_map(select="bic")
    np.testing.assert_allclose(estimator.predict_proba(X), fit.predict_proba(X))
    assert estimator.predict(X).tolist() == fit.predict(X).tolist()
    assert estimator.score(X, labels) > 0.75


@pytest.mark.filterwarnings("ignore:The MAP explains far less")  # the prior is too strong
def test_pipeline_grid_search_and_feature_selection(simulate):
    X, y = simulate(200)
    pipeline = make_pipeline(StandardScaler(), eg.EPGIGRegressor("gdp", init="path"))
    search = GridSearchCV(pipeline, {"epgigregressor__lam": [10, 1e4]}, cv=3).fit(X, y)
    assert search.best_params_ == {"epgigregressor__lam": 10} and search.best_score_ > 0.9
    # The weak third signal is below the mean coefficient, scikit-learn's usual cut.
    frame = pd.DataFrame(X, columns=list("abcdefgh"))
    selector = SelectFromModel(eg.EPGIGRegressor()).fit(frame, y + 20 * X[:, 0])
    assert selector.get_feature_names_out().tolist() == ["a", "b", "e"]


def test_the_posterior_of_unpenalized_columns_predicts_like_least_squares(simulate):
    X, y = simulate(200)
    estimator = eg.EPGIGRegressor(unpenalized=range(8), sigma=2.0, **SHORT).fit(X, y)
    new, design = 10 * X[:5], np.column_stack([X, np.ones(200)])
    rows = np.column_stack([new, np.ones(5)]) @ np.linalg.pinv(design)
    spread = 2 * np.linalg.norm(rows, axis=1)
    mean, sd = estimator.predict(new, return_std=True)
    assert np.abs((mean - rows @ y) / spread).max() < 4 / 600**0.5
    np.testing.assert_allclose(sd, np.hypot(spread, 2), rtol=4 / 1200**0.5)
    assert estimator.sigma_ == pytest.approx(2)


def test_the_posterior_classifier_averages_probabilities(simulate):
    X, y = simulate(classes=True)
    estimator = eg.EPGIGClassifier(**SHORT | {"draws": 2000}).fit(X, y)
    draws = estimator.idata_.posterior
    average = expit(X @ draws["coef"].values[0].T + draws["intercept"].values[0]).mean(axis=1)
    np.testing.assert_allclose(estimator.predict_proba(X)[:, 1], average)
    assert np.isfinite(estimator.predict_log_proba(1e6 * X)).all()
    assert estimator.inclusion_probability_[0] > 0.9 > estimator.inclusion_probability_[7]


def test_the_methods_do_not_mix(simulate):
    X, y = simulate(200)
    estimator = eg.EPGIGRegressor(**SHORT)
    with pytest.warns(UserWarning, match="importance_getter"):
        SelectFromModel(estimator).fit_transform(X, y)
    selector = SelectFromModel(estimator, importance_getter="inclusion_probability_", threshold=0.5)
    assert selector.fit(X, y).get_support(indices=True).tolist() == [0, 1, 4]
    with pytest.warns(UserWarning, match="'draws'.*no effect"):
        estimator = selector.estimator_.set_params(method="map").fit(X, y)
    with pytest.raises(ValueError, match="method='posterior'"):
        estimator.predict(X, return_std=True)
    with pytest.raises(ValueError, match="method must be"):
        eg.EPGIGRegressor(method="nuts").fit(X, y)
