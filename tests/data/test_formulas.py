"""Formulas against columns that are built by hand, and their mistakes."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

import epgig_pymc as eg
from epgig_pymc.data import new_rows

from_formula = eg.SparseRegression.from_formula
QUIET = {"progressbar": False, "random_seed": 0}


def make(seed=0, n=150):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"a": rng.uniform(1, 3, n), "b": rng.normal(size=n)})
    table = table.assign(k=rng.choice(list("uvw"), n), h=rng.choice(list("pq"), n))
    table = table.assign(g=rng.integers(8, size=n), m=rng.integers(1, 4, n))
    table["e"] = rng.integers(2, size=n)
    return table.assign(y=np.sin(3 * table.a) + table.b * (table.k == "v") + rng.normal(0, 0.3, n))


def data_of(formula, table=None, **options):
    return from_formula(formula, make() if table is None else table, **options)._problem.data


@pytest.mark.parametrize("convert", [pd.DataFrame, lambda t: pl.DataFrame(t.to_dict("list"))])
def test_the_fit_is_that_of_the_columns_built_by_hand(convert):
    old, new = make(), make(1, 20)
    new.loc[0, "a"] = 3.1  # beyond the last knot
    knots = np.quantile(old.a, [0] * 4 + [1 / 3, 2 / 3] + [1] * 4)

    def by_hand(table):
        basis = BSpline(knots, np.eye(6), 3)(table.a)[:, 1:]
        X = pd.DataFrame(basis).add_prefix("s").assign(b=table.b, k=table.k)
        return X.assign(bv=table.b * (table.k == "v"), bw=table.b * (table.k == "w"))

    groups = ["s"] * 5 + ["b", "k", "bk", "bk"]
    expected = eg.GroupSparseRegression(by_hand(old), old.y, groups).find_map(**QUIET)
    fit = from_formula("y ~ bs(a, df=5) + b * k", convert(old)).find_map(**QUIET)
    assert {"bs(a, df=5)", "b:k"} <= set(fit.kept_groups)
    assert_allclose(fit.coef, expected.coef, atol=1e-6)
    fit = pickle.loads(pickle.dumps(fit))
    assert_allclose(fit.predict(convert(new)), expected.predict(by_hand(new)), atol=1e-6)
    assert_allclose(fit.predict(new.iloc[3]), fit.predict(new)[3])


@pytest.mark.parametrize(
    ("terms", "features"),
    [
        (". - k - g - h", "a b m e"),
        ("(a + b + m)^2 - a:m", "a b m a:b b:m"),
        ("k * h", "k[v] k[w] h[q] k[v]:h[q] k[w]:h[q]"),
        ("h / a", "h[q] h[p]:a h[q]:a"),
        ("0 + k + h", "k[u] k[v] k[w] h[q]"),
        ("a:b + b:a + a:a", "a:b a"),
        (". - k + (1 | g/h) + offset(log(m))", "a b e"),
        ("factor(m)", "factor(m)[2] factor(m)[3]"),
    ],
)
def test_terms(terms, features):
    assert data_of(f"y ~ {terms}").schema.feature_names == tuple(features.split())


def test_arithmetic_is_that_of_real_numbers_and_of_r():
    table = make().assign(m=lambda t: (40 * t.m).astype(np.int8), f=lambda t: t.b > 0)
    X = data_of("y ~ I(m^2) + I((a + b)^2) + I(f + (e == 1)) + np.square(m)", table).X
    squares = table.m.astype(float) ** 2
    assert_allclose(X.T, [squares, (table.a + table.b) ** 2, 1 * table.f + table.e, squares])
    assert_allclose(
        data_of("y ~ I(-f) + round(m, -2)", table).X.T, [-1 * table.f, 100 * (table.m > 50)]
    )


def test_odd_names():
    table = make()[["a", "b", "m", "e", "y"]].set_axis([0, 1, "x: (%)", "x.y", "y"], axis=1)
    assert data_of("y ~ .", table).schema.feature_names == ("0", "1", "x: (%)", "x.y")
    X = data_of("y ~ log(`x: (%)`) + exp(x.y):`1`", table).X
    assert_allclose(X.T, [np.log(table["x: (%)"]), np.exp(table["x.y"]) * table[1]])


def test_a_reference_level_need_not_be_in_new_rows():
    schema = data_of("y ~ C(k, reference='w')").schema
    assert new_rows(schema, pd.DataFrame({"k": ["u", "v"]})).X.tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("(1 | g/h)", ["g", "g:h"]),
        ("(1 | g) + (0 + b | g)", ["g", "b | g"]),
        ("(b || g)", ["g", "b | g"]),
        ("(b - 1 | g)", ["b | g"]),
    ],
)
def test_clusters(terms, names):
    table = make()
    data = data_of(f"y ~ b + {terms}")
    assert [each.name for each in data.schema.clusters] == names
    assert data.schema.feature_names == ("b",)
    for k, name in enumerate(names):
        expected = table.groupby(name.split(" | ")[-1].split(":")).ngroup()
        assert_allclose(data.members.codes[:, k], expected)
        assert_allclose(data.members.loadings[:, k], table.b if "|" in name else 1)


@pytest.mark.parametrize(
    ("formula", "y", "options"),
    [
        ("e | trials(m) ~ b", "e", {"family": "binomial", "trials": "m"}),
        ("cbind(e, m - e) ~ b", "e", {"family": "binomial", "trials": "m"}),
        ("e | trials(4) ~ b", "e", {"family": "binomial", "trials": np.full(150, 4)}),
        ("Surv(a, e) ~ b", ["a", "e"], {"family": "cox"}),
        ("Surv(0 * a, a, e == 1) ~ b", ["zero", "a", "e"], {"family": "cox"}),
    ],
)
def test_responses(formula, y, options):
    table, data = make().assign(zero=0), data_of(formula)
    expected = eg.SparseRegression(table[["b", "m"]], table[y], **options)._problem.data
    assert data.family == expected.family
    assert_allclose(data.y, expected.y)


def test_an_offset_comes_from_the_new_rows():
    table = make().assign(y=lambda t: np.random.default_rng(0).poisson(t.m * np.exp(t.b)))
    model = from_formula("y ~ b + offset(log(m))", table, family="poisson", unpenalized="b")
    fit = model.find_map(**QUIET)
    assert fit.coef["b"] == pytest.approx(1, abs=0.1)
    assert_allclose(fit.predict({"b": [0, 0], "m": [1, 5]}), np.exp(fit.intercept) * np.r_[1, 5])


def test_unpenalized_takes_terms():
    data = data_of("y ~ bs(a, df=4) + b * k", unpenalized=["bs(a,df=4)", "k:b"])
    assert data.group_names == ("b", "k")
    with pytest.raises(ValueError, match=r"no term of the formula.*'bs\(a, df=4\)'"):
        data_of("y ~ bs(a, df=4) + b", unpenalized="a")


def test_rows_of_weight_zero_set_no_knot():
    table = make().assign(w=np.arange(150) >= 10)
    table.loc[:9, ["a", "k"]] = -1.0, "other"
    formula = "y ~ bs(log(a), df=5) * k"
    assert_allclose(data_of(formula, table, weights="w").X[10:], data_of(formula, table[10:]).X)


@pytest.mark.parametrize(
    ("formula", "place", "words"),
    [
        ("y ~ a + bb", "bb", "Did you mean 'b'"),
        ("y ~ . - typo", "typo", "no column"),
        ("y ~ log(a) + s(b)", "s", "not defined"),
        ("y ~ (a + b", "(", "cannot be read"),
        ("y ~ a $ b", "$", "cannot be read"),
        ("y ~ b + bs(a, df=)", "bs(a, df=)", "no Python"),
        ("y ~ b + a**2", "a**2", "I(x**2)"),
        ("y ~ a + (1 + b | g)", "1 + b | g", "Correlated"),
        ("y ~ a * (1 | g)", "1 | g", "term of its own"),
        ("y ~ a + 1 | g", "|", "parentheses"),
        ("y ~ a:offset(b)", "offset(b)", "interaction"),
        ("y ~ a + y", "y", "itself"),
        ("y - b ~ a", "y - b", "I("),
        ("y / m ~ a", "y / m", "I("),
        ("a + e ~ b", "+", "one response"),
        ("Surv(a) ~ b", "Surv(a)", "Surv(time, event)"),
        ("a | cens(e) ~ b", "cens(e)", "Surv"),
        ("y ~ I(a-a.mean())", "I(a-a.mean())", "other rows"),
        ("y ~ I(m - m.min())", "I(m - m.min())", "other rows"),
        ("y ~ I(m - m.max())", "I(m - m.max())", "other rows"),
        ("y ~ np.maximum(a, b, m)", "np.maximum(a, b, m)", "takes 2 arguments"),
        ("y ~ b + log(a, m)", "log(a, m)", "takes 1 argument"),
        ("y ~ I(m == 1 & e)", "I(m == 1 & e)", "(a > 0) & (b > 0)"),
        ("Surv(a, e) ~ b:log(a)", "a", "itself"),
        ("Surv(m, a, e == 1) ~ a:b + e", "e", "itself"),
        ("Surv(a, e) ~ b + cluster(g)", "cluster", "(1 | g)"),
        ("y ~ 1", "~", "no predictor"),
    ],
)
def test_a_mistake_is_underlined(formula, place, words):
    with pytest.raises(ValueError, match=r"\^") as caught:
        data_of(formula)
    message, line, marks = str(caught.value).splitlines()
    assert words in message
    assert line[marks.index("^") : len(marks)] == place


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ log(b)", {}, r"log\(b\) is not finite in rows"),
        ("y ~ log(k)", {}, "'k' holds text"),
        ("y ~ C(m, reference=7)", {}, "no row has the level 7"),
        ("y ~ a + offset(b)", {"offset": "m"}, "leave out offset="),
        ("y ~ 0 + a", {"fit_intercept": True}, "leave out fit_intercept="),
    ],
)
def test_other_mistakes(formula, options, words):
    with pytest.raises(ValueError, match=words):
        data_of(formula, **options)


def test_a_formula_that_is_too_large_is_refused():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 300))).add_prefix("x")
    with pytest.raises(MemoryError, match="terms"):
        data_of("x0 ~ .**5", table)
    with pytest.raises(MemoryError, match="columns"):
        data_of("x0 ~ " + ":".join(f"bs(x{j}, df=10)" for j in range(1, 13)), table)


def test_a_boolean_has_a_slope_for_each_value_as_in_r():
    table = make().assign(on=lambda t: t.e == 1)
    expected = np.column_stack([table.e, (1 - table.e) * table.a, table.e * table.a])
    assert_allclose(data_of("y ~ on / a", table).X, expected)
    assert data_of("y ~ on * a", table).schema.feature_names == ("on", "a", "on:a")


def test_a_comparison_keeps_the_order_of_the_training_levels(tmp_path):
    table = make().astype({"k": pd.CategoricalDtype(list("wuv"), ordered=True)})
    eg.save(from_formula("y ~ I(k >= 'u')", table), tmp_path / "model.nc")
    schema = eg.load(tmp_path / "model.nc")._problem.data.schema
    assert new_rows(schema, pd.DataFrame({"k": list("uvw")})).X.ravel().tolist() == [1, 1, 0]
    with pytest.raises(ValueError, match="'z' has no place"):
        new_rows(schema, pd.DataFrame({"k": ["z"]}))


def test_what_would_be_misread_is_refused():
    def scale(a):
        return a / 10

    with pytest.raises(ValueError, match="hides yours"):
        from_formula("y ~ scale(a)", make())
    with pytest.raises(ValueError, match="is categorical, and must be a number"):
        data_of("y ~ a + (0 + C(m) | g)")
    with pytest.warns(UserWarning, match="one label per level"):
        data_of("e ~ a + (1 | b)", family="bernoulli")
    assert data_of("y ~ b + I(a^2)", unpenalized="I(a^2)").groups.tolist() == [0, -1]


def test_the_log_score_of_trials_asks_for_them():
    fit = from_formula("e | trials(m) ~ a", table := make()).find_map(**QUIET)
    with pytest.raises(ValueError, match="needs each row's trials"):
        fit.log_score(table, "e")
