import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import sparse
from scipy.special import expit
from sklearn.feature_selection import SelectFromModel
from sklearn.metrics import log_loss, mean_poisson_deviance
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import epgig_pymc as eg

SHORT = {"method": "posterior", "draws": 600, "tune": 100, "chains": 1}
QUICK = SHORT | {"draws": 10, "tune": 10, "alpha": 0.01, "beta": 0.1}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("name", ["EPGIGRegressor", "EPGIGClassifier"])
@pytest.mark.filterwarnings("ignore:The rows that speak for")  # ten draws on random labels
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


@pytest.mark.filterwarnings("ignore:X has values far outside")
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


@pytest.mark.filterwarnings("ignore:X has values far outside")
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


@pytest.mark.parametrize("form", ["pandas", "categorical", "polars", "objects"])
def test_text_columns_are_read_as_by_the_models(simulate, form):
    X, y = simulate(120)
    site = np.array(["north", "south", "west"])[np.arange(120) % 3]
    y = y + 6 * (site == "west")
    table = pd.DataFrame(X[:, :2], np.arange(120)[::-1], ["a", "b"]).assign(site=site)
    if form == "categorical":
        table["site"] = pd.Categorical(site, ["west", "north", "south"])
    elif form == "polars":
        table = pytest.importorskip("polars").DataFrame(table.to_dict("list"))
    elif form == "objects":
        table = table.to_numpy()
    regressor, fit = eg.EPGIGRegressor().fit(table, y), eg.SparseRegression(table, y).find_map()
    assert regressor.n_features_in_ == 3 and np.ptp([0, *regressor.coef_[2:]]) > 4
    np.testing.assert_allclose(regressor.predict(table[:2]), fit.predict(table[:2]), atol=1e-6)
    classifier = eg.EPGIGClassifier().fit(table, y > 2)
    fit = eg.SparseLogisticRegression(table, y > 2).find_map()
    np.testing.assert_allclose(classifier.predict_proba(table), fit.predict_proba(table), atol=1e-6)
    if form == "pandas":
        with pytest.raises(ValueError, match="unseen in the fit: 'east'"):
            regressor.predict(table.assign(site="east"))


@pytest.mark.filterwarnings("ignore:.*draws are too few")
def test_a_sparse_table_keeps_its_names_and_stays_sparse(simulate):
    X, y = simulate()
    X = np.where(np.abs(X) > 0.5, X, 0.0)
    table = pd.DataFrame.sparse.from_spmatrix(sparse.csc_matrix(X), columns=list("abcdefgh"))
    found = eg.EPGIGRegressor(unpenalized=["h"], **QUICK).fit(table, y)
    expected = eg.SparseRegression(X, y, unpenalized=[7], alpha=0.01, beta=0.1).find_map()
    np.testing.assert_allclose(found.result_.coef[list("abcdefgh")], expected.coef, atol=1e-5)
    assert sparse.issparse(found.model_._problem.data.X)


@pytest.mark.filterwarnings("ignore:.*draws are too few")
@pytest.mark.parametrize(("n_classes", "options"), [(3, {}), (4, {}), (3, QUICK)])
def test_a_class_without_weight_stays_with_probability_zero(simulate, n_classes, options):
    X, y = simulate(160, noise=3)
    labels = np.array(list("abcd"))[pd.qcut(y, n_classes, labels=False)]
    kept, options = labels != "b", {"alpha": 0.01, "beta": 0.1} | options
    found = eg.EPGIGClassifier(**options).fit(X, labels, sample_weight=kept)
    without = eg.EPGIGClassifier(**options).fit(X[kept], labels[kept])
    assert found.classes_.tolist() == list("abcd")[:n_classes] and len(found.coef_) == n_classes
    expected = np.insert(without.predict_proba(X), 1, 0, axis=1)
    np.testing.assert_allclose(found.predict_proba(X), expected, atol=1e-5)
    assert np.isfinite(found.decision_function(X)).all()
    assert log_loss(labels, found.predict_proba(X), sample_weight=kept) < np.log(n_classes - 1)


def test_a_named_scorer_reads_an_offset_from_its_column():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(150, 3)), columns=list("abc"))
    offset, model = rng.normal(1, 1, 150), eg.EPGIGRegressor(family="poisson", alpha=1, beta=1)
    y, expected = rng.poisson(np.exp(X["a"] / 2 + offset)), []
    for train, test in KFold(2).split(X):
        model.fit(X.iloc[train], y[train], offset=offset[train])
        mean = np.exp(X.iloc[test] @ model.coef_ + model.intercept_ + offset[test])
        expected.append(-mean_poisson_deviance(y[test], mean))
    options = {"cv": KFold(2), "scoring": "neg_mean_poisson_deviance"}
    scores = cross_val_score(model, X.assign(o=offset), y, params={"offset": "o"}, **options)
    np.testing.assert_allclose(scores, expected)
    with pytest.warns(UserWarning, match="gets the mean one.*give fit its name"):
        rough = cross_val_score(model, X, y, params={"offset": offset}, **options)
    assert (rough < scores).all()


def test_every_argument_with_rows_can_be_a_name(simulate):
    X, y = simulate()
    X = pd.DataFrame(X, columns=list("abcdefgh"))
    rows = {"sample_weight": 1 + np.arange(80) % 2, "trials": 5 + np.arange(80) % 3}
    y, subject = np.round(rows["trials"] * expit(y / 3)), [f"s{i // 8}" for i in range(80)]
    table = X.assign(y=y, subject=subject, **rows)
    plain = eg.EPGIGRegressor(family="binomial").fit(X, y, cv_groups=subject, **rows)
    named = eg.EPGIGRegressor(family="binomial")
    named.fit(table, "y", "sample_weight", cv_groups="subject", trials="trials")
    np.testing.assert_array_equal(named.coef_, plain.coef_)
    np.testing.assert_allclose(named.predict(table), plain.predict(X), rtol=1e-12)
    np.testing.assert_allclose(named.predict(X), plain.predict(X), rtol=1e-12)
    assert named.score(table, "y", "sample_weight") == pytest.approx(plain.score(X, y, **rows))
    labels = np.where(y > 3, "many", "few")
    classifier = eg.EPGIGClassifier().fit(X.assign(label=labels), "label")
    assert classifier.score(X[:2], classifier.predict(X[:2]).tolist()) == 1


@pytest.mark.parametrize("classes", [2, 3])
def test_the_classifier_takes_the_name_of_its_own_family(classes):
    X = np.random.default_rng(0).normal(size=(90, 3))
    y = np.digitize(X[:, 0] + X[::-1, 1], [0, 1][: classes - 1])
    named, plain = (eg.EPGIGClassifier(family=k).fit(X, y) for k in ("multinomial", None))
    np.testing.assert_array_equal(named.predict_proba(X), plain.predict_proba(X))
