"""Ordered and skewed responses."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit

import epgig_pymc as eg

ROW = np.arange(60)
X = np.column_stack([np.sin(1.3 * ROW), ROW * 7 % 5])
GRADE = np.digitize(2 * X[:, 0] + 2 * np.cos(2.1 * ROW), [-1.5, 0, 1, 3.6])
COST = np.exp(X[:, 0] + np.cos(2.1 * ROW))
ROWS = {"weights": 1 + ROW % 2, "offset": np.cos(ROW) / 4}


def fit(X, y, family="ordinal", **options):
    model = eg.SparseRegression(X, y, family=family, unpenalized=range(X.shape[1]), **options)
    return model.find_map(progressbar=False)


def test_the_values_of_polr():
    found = fit(X, GRADE, **ROWS)
    polr = [2.0018962, -0.0375589, -1.5731678, -0.0463755, 1.3566801, 3.1666236]
    np.testing.assert_allclose([*found.coef, *found.cutpoints], polr, atol=3e-4)
    below = expit(np.array(polr[2:]) - (X @ polr[:2])[:, None])
    np.testing.assert_allclose(found.predict_proba(X, offset=0).cumsum(1)[:, :-1], below, atol=2e-4)


def test_the_values_of_glm():
    found = fit(X, COST, "gamma", **ROWS)
    glm = [0.3302159, 0.8869473, -0.0226179, 1.9325371]  # the last by MASS::gamma.shape
    np.testing.assert_allclose([found.intercept, *found.coef, found.dispersion], glm, 2e-4)


def test_two_levels_are_a_logistic_regression():
    found, logistic = fit(X, GRADE > 1), fit(X, GRADE > 1, "bernoulli")
    np.testing.assert_allclose(found.coef, logistic.coef, atol=1e-6)
    assert -found.cutpoints == pytest.approx([logistic.intercept], abs=1e-6)


def test_empty_levels_change_nothing_and_the_declared_order_counts():
    names = np.array(list("hgfedcba"))
    y = pd.Categorical(names[1 + GRADE + (GRADE > 1)], names, ordered=True)
    found, plain = fit(X, y), fit(X, GRADE)
    np.testing.assert_allclose(found.coef, plain.coef, atol=1e-4)
    used = np.isin(names, y)
    np.testing.assert_allclose(found.predict_proba(X)[:, used], plain.predict_proba(X), atol=1e-4)
    assert list(found.predict(X)) == list(names[used][plain.predict(X)])


@pytest.mark.parametrize(("size", "levels"), [(15, 10), (2, 40)])
def test_strong_effects_and_many_levels_reach_the_maximum(size, levels):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 1))
    latent = size * X[:, 0] + rng.logistic(size=400)
    edges = [*np.quantile(latent, np.arange(1, levels - 1) / (levels - 1)), latent.max()]
    y = np.digitize(latent, edges)  # the last level has one row
    found = fit(X, pd.Categorical(y / 2, ordered=True))

    def log_likelihood(v):
        ends, linear = np.r_[-np.inf, v[1:], np.inf], v[0] * X[:, 0]
        return np.log((expit(ends[y + 1] - linear) - expit(ends[y] - linear)).clip(1e-300)).sum()

    best = np.append(found.coef, found.cutpoints)
    assert found.converged
    highest = -minimize(lambda v: -log_likelihood(v), best).fun
    assert highest - log_likelihood(best) < 0.05**2 / 2  # 0.05 standard errors


def test_a_column_that_separates_the_levels_warns():
    with pytest.warns(UserWarning, match="'x0' can separate the levels"):
        fit(X, np.digitize(X[:, 0], [-0.5, 0.5]))


def test_bad_responses_are_refused_with_the_cure():
    for y in (text := np.array(list("abcde"))[GRADE]), pd.Categorical(text):
        with pytest.raises(ValueError, match=r"no declared order.*ordered=True"):
            fit(X, y)
    with pytest.raises(ValueError, match=r"must be positive.* rows.* 3.* 5: 0.*-1"):
        fit(X, np.select([ROW == 3, ROW == 5], [0, -1], COST), "gamma")


def test_the_cutpoints_always_hold_an_intercept():
    with pytest.warns(UserWarning, match="no effect: the cutpoints"):
        eg.SparseRegression(np.eye(6), np.arange(6) % 3, family="ordinal", fit_intercept=False)


def test_the_classifier_keeps_the_order_of_a_table_with_one_column():
    x = np.linspace(-1, 1, 90)
    grades = np.digitize(x + np.sin(np.arange(90)), [-0.3, 0.3])
    y = pd.DataFrame({"y": pd.Categorical.from_codes(grades, [3, 2, 1], ordered=True)})
    with pytest.warns(UserWarning, match="column-vector"):
        assert eg.EPGIGClassifier(family="ordinal").fit(x[:, None], y).coef_.item() > 1


def test_a_wide_posterior_predicts_alike_wherever_the_columns_are_centred():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 60)) + 1000
    y = np.digitize(2 * (X[:, 0] - 1000) + rng.normal(size=40), [-1, 1])
    found = eg.EPGIGClassifier(family="ordinal", background=True, method="posterior").fit(X, y)
    expected = found.model_.predict_proba(X, found.idata_)
    np.testing.assert_allclose(found.predict_proba(X), expected, atol=1e-6)
    assert found.cutpoints_[0] < np.mean(X @ found.coef_[0]) < found.cutpoints_[1]
