"""The fit does not depend on how a category's levels are spelt."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import epgig_pymc as eg

QUIET = {"progressbar": False}
FIXED = {"alpha": 1.0, "beta": 1.0}
N = 240


def make(family="gaussian", balanced=False):
    rng = np.random.default_rng(1)
    site = np.arange(N) % 6 if balanced else np.append(0, rng.integers(1, 6, N - 1))
    x, kind = rng.normal(size=N), rng.integers(0, 3, N)
    linear = x + 1.5 * (site == 3) - 3 * (site == 0) + (kind == 1)
    y = {
        "gaussian": linear + rng.normal(size=N),
        "bernoulli": linear + rng.logistic(size=N) > 0,
        "binomial": rng.binomial(4, 1 / (1 + np.exp(-linear))),
        "multinomial": np.digitize(linear + rng.logistic(size=N), [0, 1.5]),
        "cox": np.column_stack([rng.exponential(np.exp(-linear)), rng.random(N) < 0.8]),
    }[family]
    tables = [
        pd.DataFrame({"x": x, "kind": np.array(kinds)[kind], "site": np.array(sites)[site]})
        for sites, kinds in [(list("abcdef"), list("pqr")), (list("zycaxw"), list("rpq"))]
    ]
    return tables, y, {"family": family} | ({"trials": 4} if family == "binomial" else {})


def predictions(fit, table):
    return fit.predict_proba(table) if fit.classes is not None else fit.predict(table)


@pytest.mark.parametrize("balanced", [False, True])
@pytest.mark.parametrize("family", ["gaussian", "bernoulli", "binomial", "multinomial", "cox"])
def test_predictions_do_not_depend_on_spelling(family, balanced):
    tables, y, options = make(family, balanced)
    fits = [eg.SparseRegression(each, y, **options, **FIXED).find_map(**QUIET) for each in tables]
    assert all("site" in fit.kept_groups for fit in fits)
    if family == "cox":
        first, second = (f.predict_survival(t, [0.5]) for f, t in zip(fits, tables, strict=True))
    else:
        first, second = map(predictions, fits, tables)
    assert_allclose(first, second, atol=1e-4)


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_the_commonest_level_is_the_priors_reference(fit_intercept):
    (table, _), y, _ = make()
    declared = table.assign(
        **{
            name: pd.Categorical(table[name], table[name].value_counts().index)
            for name in ("kind", "site")
        }
    )
    fit, expected = (
        eg.SparseRegression(each, y, fit_intercept=fit_intercept).find_map(**QUIET)
        for each in (table, declared)
    )
    assert_allclose(fit.predict(table), expected.predict(table), atol=1e-6)
    assert list(fit.coef.index[-5:]) == [f"site[{level}]" for level in "bcdef"]
    by_level = fit.predict(table.iloc[[1] * 6].assign(site=list("abcdef")))
    assert_allclose(fit.coef.iloc[-5:], by_level[1:] - by_level[0], atol=1e-12)


def test_a_constant_column_and_polars_categories_change_nothing():
    (table, _), y, _ = make()
    expected = eg.SparseRegression(table, y).find_map(**QUIET)
    other = pl.DataFrame({"country": ["NO"] * N} | table.to_dict("list"))
    other = other.cast({"site": pl.Categorical})
    found = eg.SparseRegression(other, y).find_map(**QUIET)
    assert_allclose(found.coef, [0, *expected.coef], atol=1e-6)


def test_a_declared_first_level_stays_the_reference():
    (table, _), y, _ = make()
    declared = table.astype({"site": "category", "kind": "category"})
    dummies = pd.get_dummies(table, drop_first=True)
    groups = ["x"] + ["kind"] * 2 + ["site"] * 5
    expected = eg.SparseRegression(dummies, y, groups=groups).find_map(**QUIET)
    assert_allclose(eg.SparseRegression(declared, y).find_map(**QUIET).coef, expected.coef)


def test_balanced_levels_do_not_depend_on_the_order_of_rows():
    (table, _), y, _ = make(balanced=True)
    first, second = (
        eg.SparseRegression(table.iloc[rows], y[rows], **FIXED).find_map(**QUIET).coef
        for rows in (np.arange(N), np.arange(N)[::-1])
    )
    assert_allclose(first, second, atol=1e-6)


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_dask_gives_the_same_fit(fit_intercept):
    (table, _), y, _ = make()
    options = FIXED | {"fit_intercept": fit_intercept}
    lazy = dd.from_pandas(table, npartitions=3)
    fit = eg.SparseRegression(lazy, dd.from_pandas(pd.Series(y), 3), **options, **QUIET)
    expected = eg.SparseRegression(table, y, **options).find_map(**QUIET)
    assert_allclose(fit.find_map(**QUIET).predict(table), expected.predict(table), atol=1e-6)


def test_the_graph_does_not_depend_on_spelling():
    """Both models are evaluated at one fit, which each states under its own names."""
    tables, y, _ = make()
    rng, found = np.random.default_rng(0), []
    tables = [pd.concat([table[["site"]]] * 5, ignore_index=True) for table in tables]
    y = np.tile(y, 5) + rng.normal(size=5 * N)  # so many rows are summed from cross-products
    effects = rng.normal(size=6)[pd.factorize(tables[0]["site"])[0]]
    for table in tables:
        model = eg.SparseRegression(table, y, **FIXED)
        effect_of = dict(zip(table["site"], effects, strict=True))
        b = np.array([effect_of[name[5]] for name in model.coords["penalized"]])
        point = {model["b"]: b, model["variance"]: 1.0, model["b_intercept"]: 0.1}
        coef, intercept, sigma = (
            model[name].eval(point, on_unused_input="ignore", mode="FAST_COMPILE")
            for name in ("coef", "intercept", "sigma")
        )
        found.append(pd.get_dummies(table, drop_first=True).to_numpy() @ coef + intercept)
        total = model._graph.quick_log_likelihood().eval(point, mode="FAST_COMPILE")
        assert total == pytest.approx(stats.norm.logpdf(y, found[-1], sigma).sum())
    assert_allclose(*found)


def test_draws_are_differences_from_the_first_level():
    (table, _), y, _ = make()
    with eg.SparseRegression(table, y) as model:
        idata = eg.sample_gibbs(300, tune=100, chains=1, random_seed=0, **QUIET)
        summary = eg.sparse_summary(idata, **QUIET)
    least_squares = np.linalg.lstsq(
        np.c_[pd.get_dummies(table, drop_first=True), np.ones(N)].astype(float), y
    )[0]
    coef = idata.posterior["coef"].values[0]
    assert (np.abs(coef.mean(axis=0) - least_squares[:-1]) < 2 * coef.std(axis=0)).all()
    assert_allclose(summary.predict(table), model.predict(table, idata), atol=0.3)
