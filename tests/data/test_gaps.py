"""Filled gaps against the conditional means of a known normal, and unseen levels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import epgig_pymc as eg
from epgig_pymc.data import new_rows
from epgig_pymc.data.gaps import Filler

QUIET = {"progressbar": False, "random_seed": 0}


def filled(X, weights=None):
    X = X.copy()
    Filler.fit(X, np.ones(len(X)) if weights is None else weights).fill(X)
    return X


def make(n=400):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"])
    X["k"] = rng.choice(list("uvw"), n, p=[0.2, 0.3, 0.5])
    y = X.a + 2 * (X.k == "v") + rng.normal(0, 0.5, n)
    return X, y, rng


def test_fills_are_conditional_means_whatever_the_pattern():
    rng, covariance = np.random.default_rng(0), 0.7 ** np.abs(np.subtract.outer(*[range(4)] * 2))
    X = rng.multivariate_normal(np.zeros(4), covariance, 20_000)
    X[:, 1:][rng.random((len(X), 3)) < np.where(X[:, :1] > 0, 0.5, 0.1)] = np.nan  # at random
    found = (filled(5 + 100 * X) - 5) / 100
    for row, got in zip(X[:200], found, strict=False):
        gap = np.isnan(row)
        slopes = np.linalg.solve(covariance[~gap][:, ~gap], covariance[~gap][:, gap])
        assert_allclose(got[gap], row[~gap] @ slopes, atol=0.08)
        assert_allclose(got[~gap], row[~gap])


@pytest.mark.parametrize(("holed", "partner"), [(0, 2999), (2999, 0)])
def test_a_partner_is_found_at_the_other_end_of_a_wide_table(holed, partner):
    X = np.random.default_rng(0).normal(size=(300, 3000))
    X[:, holed] = 0.8 * X[:, partner] + 0.6 * X[:, holed]
    X[:180, holed] = np.nan
    assert np.polyfit(X[:180, partner], filled(X)[:180, holed], 1)[0] == pytest.approx(0.8, abs=0.2)


def test_columns_with_the_same_gaps_do_not_crowd_out_a_partner():
    X = np.random.default_rng(0).normal(size=(500, 100))
    X[:, :15] = 0.8 * X[:, 15:16] + 0.6 * X[:, 16:17] + 0.1 * X[:, :15]
    X[:, 16], X[:150, :15] = 0.0, np.nan
    assert np.polyfit(X[:150, 15], filled(X)[:150, 0], 1)[0] == pytest.approx(0.8, abs=0.1)


def test_weights_count_rows():
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(100, 3)).cumsum(axis=1), rng.integers(3, size=100)
    X[rng.random(X.shape) < 0.2] = np.nan
    expected = filled(X.repeat(weights, 0))
    assert_allclose(filled(X, 1.0 * weights).repeat(weights, 0), expected, atol=0.03)


def test_a_null_neighbour_does_not_get_the_effect():
    X, y, rng = make(4000)
    X["b"] = 0.8 * X.a + 0.6 * X.b
    X.loc[rng.random(len(X)) < np.where(X.b > 0, 0.5, 0.1), "a"] = np.nan
    model = eg.SparseRegression(X, y, missing="impute", unpenalized=["a", "b"])
    assert_allclose(model.find_map(**QUIET).coef[["a", "b"]], [1, 0], atol=0.06)


@pytest.mark.parametrize("formula", [None, "y ~ a + b + k"])
def test_gaps_are_marked_counted_and_filled_in_new_rows(formula):
    X, y, _ = make()
    X.loc[:59, "b"], X.loc[100:119, "k"], y[:60] = np.nan, None, y[:60] + 3
    if formula:
        model = eg.SparseRegression.from_formula(formula, X.assign(y=y), missing="impute")
    else:
        model = eg.SparseRegression(X, y, missing="impute")
    fit = model.find_map(**QUIET)
    assert fit.coef["b[missing]"] == pytest.approx(3, abs=0.3)
    assert "filled 80 missing values in 2 columns" in repr(fit)
    assert_allclose(fit.predict(X[95:105]), fit.predict(X)[95:105])
    nothing = {"a": None, "b": 0.0, "k": None}  # though "a" had no gap
    assert fit.predict(nothing)[0] == pytest.approx(y[60:].mean(), abs=0.2)


@pytest.mark.parametrize("formula", [None, "y ~ bs(a, df=4) + b:k"])
def test_refusals(formula):
    def construct(table, **options):
        if formula:
            return eg.SparseRegression.from_formula(formula, table, **options)
        return eg.SparseRegression(table, "y", **options)

    X, y, _ = make(50)
    table, first = X.assign(y=y), X.index == 0
    for name in "a", "k":
        with pytest.raises(ValueError, match=f"column '{name}', at row 0.*missing='impute'"):
            construct(table.assign(**{name: table[name].mask(first)}))
        with pytest.raises(ValueError, match=f"no values at all in '{name}'"):
            construct(table.assign(**{name: None}), missing="impute")
    with pytest.raises(ValueError, match=r"y has 1 missing value.*never imputed"):
        construct(table.assign(y=y.mask(first)), missing="impute")
    with pytest.raises(ValueError, match="inf"):
        construct(table.assign(b=table.b.mask(first, np.inf)), missing="impute")
    with pytest.raises(ValueError, match="missing must be 'raise' or 'impute'"):
        construct(table, missing="drop")


@pytest.mark.parametrize("formula", ["y ~ a + k", "y ~ a * k", "y ~ 0 + k + a:C(k)"])
def test_an_unseen_level_gets_the_rows_average(formula):
    X, y, _ = make()
    table, new = X.assign(y=y + X.a * (X.k == "u")), {"a": 1.5, "k": "new"}
    fit = eg.SparseRegression.from_formula(formula, table, unseen="average").find_map(**QUIET)
    assert_allclose(fit.predict(new), fit.predict(X.assign(a=1.5)).mean())
    with pytest.raises(ValueError, match="has the numbers 0, but the fit had labels"):
        fit.predict(X.assign(k=0))
    with pytest.raises(ValueError, match="unseen='average'"):
        new_rows(eg.SparseRegression.from_formula(formula, table)._problem.data.schema, new)


def test_columns_of_noise_add_none_to_the_fills():
    X = np.random.default_rng(0).normal(size=(300, 55))
    X[:, 1] = 0.8 * X[:, 0] + 0.6 * X[:, 1]
    X[:90, 0] = np.nan
    # Least squares on all 54 would be off by 0.36.
    assert np.std(filled(X)[:90, 0] - 0.8 * X[:90, 1]) < 0.2


def test_a_partner_may_be_uncorrelated():
    X = np.random.default_rng(0).normal(size=(300, 20))
    X[:, 1], truth = X[:, 0] + X[:, 2] + 0.1 * X[:, 1], X[:90, 0].copy()
    X[:90, 0] = np.nan
    assert np.std(filled(X)[:90, 0] - truth) < 0.15


def test_intervals_widen_by_what_a_gap_or_a_new_level_hides():
    X, y, _ = make(2000)
    model = eg.SparseRegression(X, y, missing="impute", unseen="average")
    idata = eg.sample_gibbs(3000, tune=50, chains=1, model=model, **QUIET)
    new = pd.DataFrame({"a": [0, np.nan, 0, 0], "b": 0.0, "k": ["u", "u", "new", None]})
    found = model.predict_draws(new, idata, random_seed=0).std(("chain", "draw"))
    assert_allclose(found, np.sqrt(0.25 + np.array([0, 1, 0.84, 0.84])), rtol=0.06)
