"""Input that means something else to its user than it seems to."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GroupKFold, LeaveOneGroupOut, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import epgig_pymc as eg

rng = np.random.default_rng(4)
X = rng.normal(size=(120, 5))
y = 2 * X[:, 0] + X[:, 1] + rng.normal(size=120)
QUIET = {"progressbar": False}


@pytest.mark.parametrize(
    ("column", "classes", "names"),
    [
        (X[:, 2], X[:, 2] > 0.3, "'x2' can"),
        (X[:, 2], X[:, 2] + X[:, 3] > 0, "'x2', 'x3' can"),
        ((y > 0) & (X[:, 2] > 1), y > 0, "'x2' can"),  # a level in which all rows are of one class
    ],
)
def test_separating_columns_are_named(column, classes, names):
    data = np.column_stack([X[:, :2], column, X[:, 3:]])
    model = eg.SparseLogisticRegression(data, classes, unpenalized=[2, 3, 4])
    with pytest.warns(UserWarning, match=f"unpenalized {names} separate"):
        model.find_map(**QUIET)
    with pytest.warns(UserWarning, match=f"unpenalized {names} separate"):
        eg.sample_gibbs(5, tune=5, chains=1, model=model, **QUIET)


def test_a_strong_column_that_does_not_separate_is_not_named():
    classes = X[:, 0] > 0
    classes[np.argsort(np.abs(X[:, 0]))[:4]] ^= True
    assert eg.SparseLogisticRegression(X, classes, unpenalized=[0]).find_map(**QUIET).coef["x0"] > 5


@pytest.mark.parametrize(
    "weights", [rng.uniform(500, 1500, 120), rng.integers(200, 900, 120), rng.uniform(2, 9, 120)]
)
def test_sampling_weights_are_reported(weights):
    with pytest.warns(UserWarning, match="sampling weights.*weights / weights.mean"):
        eg.SparseRegression(X, y, weights=weights)
    eg.SparseRegression(X, y, weights=weights / weights.mean())


@pytest.mark.parametrize(
    ("data", "weights"), [(X, rng.integers(0, 40, 120)), (X > 0, rng.integers(200, 900, 120))]
)
def test_frequencies_are_taken_as_they_are(data, weights):
    assert eg.SparseRegression(data, y, weights=weights).find_map(**QUIET).coef["x0"] > 1


@pytest.mark.parametrize("wrap", [pd.Series, lambda labels: labels])
def test_an_ordered_response_sets_class_1(wrap):
    labels = pd.Categorical(np.where(y > 0, "high", "low"), ["low", "mid", "high"], ordered=True)
    model = eg.SparseLogisticRegression(X, wrap(labels))
    fit = model.find_map(**QUIET)
    assert fit.coef["x0"] > 1 and np.mean(fit.predict(X) == labels) > 0.8
    assert "class 1 is high" in repr(model) and "class 1 is high" in repr(fit)


def test_the_estimators_read_integer_labels_as_the_models_do():
    frame = pd.DataFrame(X, columns=[1, 2, 3, 4, 5])
    with pytest.warns(UserWarning, match="taken as the label of the column at position 2"):
        estimator = eg.EPGIGRegressor(unpenalized=[3]).fit(frame, y)
    assert list(frame.columns[estimator.coef_ != 0]) == [1, 2, 3]
    np.testing.assert_allclose(estimator.predict(frame.iloc[:, ::-1]), estimator.predict(frame))
    with pytest.warns(UserWarning, match="taken as the label"):
        assert eg.SparseRegression(frame, y, unpenalized=[3]).find_map(**QUIET).support == [1, 2, 3]


def test_a_selector_keeps_a_feature_in_large_units():
    large = X * [1e9, 1, 1, 1, 1]
    selector = SelectFromModel(eg.EPGIGRegressor(), threshold=1e-300).fit(large, y)
    assert selector.get_support(indices=True).tolist() == [0, 1]
    with pytest.warns(UserWarning, match="will drop 'x0'.*threshold=1e-300"):
        SelectFromModel(eg.EPGIGRegressor()).fit_transform(large, y)


@pytest.mark.parametrize(("kind", "target"), [(eg.EPGIGRegressor, y), (eg.EPGIGClassifier, y > 0)])
def test_row_groups_reach_the_splitter(kind, target):
    subject = np.arange(120) // 20
    folds = list(LeaveOneGroupOut().split(X, groups=subject))
    expected = kind(cv=folds).fit(X, target).result_.selection.scores
    found = kind(cv=LeaveOneGroupOut()).fit(X, target, cv_groups=subject).result_.selection.scores
    np.testing.assert_array_equal(found, expected)
    assert kind().fit(X, target, cv_groups=subject // 2).result_.selection.n_folds == 3
    with pytest.raises(ValueError, match="each of the 120 rows"):
        kind().fit(X, target, cv_groups=range(5))

    with sklearn.config_context(enable_metadata_routing=True):
        inner = kind(cv=LeaveOneGroupOut()).set_fit_request(cv_groups="groups")
        results = cross_validate(
            make_pipeline(StandardScaler(), inner),
            X,
            target,
            cv=GroupKFold(3),
            params={"groups": subject},
            return_estimator=True,
        )
    assert [each[-1].result_.selection.n_folds for each in results["estimator"]] == [4, 4, 4]
