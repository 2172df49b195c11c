"""`plot_effect` and `exponentiate=True`, on draws that are made up so that the answer is known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import epgig_pymc as eg
from epgig_pymc._reports.effect_plot import plot_effect
from epgig_pymc.data import new_rows

from_formula = eg.SparseRegression.from_formula


def make(n=200):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": rng.uniform(1, 3, n), "b": rng.normal(2, 1, n)})
    table = table.assign(k=pd.Categorical(rng.choice(list("uvw"), n), list("wuv")))
    return table.assign(m=rng.choice([1, 2, 5], n), e=rng.integers(2, size=n), y=rng.normal(size=n))


def draws_of(model, classes=()):
    rng, data = np.random.default_rng(1), model._problem.data
    dims, shape = ("chain", "draw", *["class"] * bool(classes)), (2, 50, *np.shape(classes)[:1])
    shape = shape if classes else shape[:2]
    names = list(data.schema.coordinates)
    coef = rng.normal(size=(*shape, len(names))) + rng.normal(0, 3, len(names))
    variables = {"coef": ((*dims, "feature"), coef)}
    if model._problem.has_intercept:
        variables["intercept"] = dims, rng.normal(size=shape)
    coords = {"feature": names} | ({"class": list(classes)} if classes else {})
    return xr.Dataset(variables, coords, {"family": data.family})


def drawn(model, variable, idata=None, **options):
    idata = draws_of(model) if idata is None else idata
    return plot_effect(idata, variable, model=model, ax=Figure().subplots(), **options)


def averaged(model, table, name, values):
    """Return draws of the mean linear predictor of all rows, with the variable at each value."""
    idata, schema = draws_of(model), model._problem.data.schema
    rows = [new_rows(schema, table.assign(**{name: value})).X.mean(axis=0) for value in values]
    linear = idata["coef"].values @ np.transpose(rows) + idata["intercept"].values[..., None]
    return linear.reshape(100, -1)


@pytest.mark.parametrize("formula", [None, "y ~ bs(a, df=4) + log(a):k + I(a * b) + k + C(m)"])
def test_the_curve_its_band_and_its_rug(formula):
    table = make()
    model = from_formula(formula, table) if formula else eg.SparseRegression(table, "y")
    ax = drawn(model, "a", prob=0.8)
    (x, curve), rug = ax.lines[0].get_data(), ax.lines[-1].get_xdata()
    assert_allclose([x[0], x[-1]], [table.a.min(), table.a.max()])
    expected = averaged(model, table, "a", x[::33])
    assert_allclose(curve[::33], expected.mean(axis=0))
    band = ax.collections[0].get_paths()[0].vertices
    assert_allclose(
        np.unique(band[band[:, 0] == x[33], 1]), np.quantile(expected[:, 1], [0.1, 0.9])
    )
    assert_allclose(rug, table.a)


@pytest.mark.parametrize(
    ("formula", "name", "levels"),
    [
        (None, "k", ["w", "u", "v"]),
        (None, "e", [0, 1]),
        ("y ~ a * k", "k", ["w", "u", "v"]),
        ("y ~ a + a:k", "k", ["w", "u", "v"]),
        ("y ~ b * C(m, reference=2)", "m", [2, 1, 5]),
    ],
)
def test_levels(formula, name, levels):
    table = make()
    model = from_formula(formula, table) if formula else eg.SparseRegression(table, "y")
    ax = drawn(model, name)
    assert [label.get_text() for label in ax.get_xticklabels()] == list(map(str, levels))
    assert_allclose(ax.lines[0].get_ydata(), averaged(model, table, name, levels).mean(axis=0))
    counts = np.bincount(np.round(ax.lines[-1].get_xdata()).astype(int))
    assert counts.tolist() == [(table[name] == level).sum() for level in levels]


def test_many_rows_are_sampled_by_their_weights():
    table = make(4000).assign(w=lambda t: 2 * (t.b > 2))
    model = from_formula("y ~ a:b", table, weights="w")
    x, curve = drawn(model, "a").lines[0].get_data()
    assert_allclose(curve[-1], averaged(model, table[table.w > 0], "a", x[-1:]).mean(), rtol=0.03)


@pytest.mark.parametrize("formula", [None, "y ~ a * b"])
def test_filled_values_are_not_in_the_rug(formula):
    table = make()[["a", "b", "y"]]
    table.loc[:29, "a"], table.loc[20:49, "b"] = np.nan, np.nan
    model = (
        from_formula(formula, table, missing="impute")
        if formula
        else eg.SparseRegression(table, "y", missing="impute")
    )
    ax, coef = drawn(model, "a"), draws_of(model)["coef"].mean(["chain", "draw"]).to_series()
    assert_allclose(ax.lines[-1].get_xdata(), table.a[30:])
    slope = np.polyfit(*ax.lines[0].get_data(), 1)[0]
    assert_allclose(slope, coef["a"] + coef.get("a:b", 0) * table.b.mean())


def test_a_hazard_is_relative_to_the_average_row():
    table = make()
    ax = drawn(from_formula("Surv(a, e) ~ b + k", table), "b")
    assert np.interp(table.b.mean(), *ax.lines[0].get_data()) == pytest.approx(0, abs=1e-9)
    assert ax.get_ylabel().startswith("log hazard")


def test_each_class_has_a_curve():
    table = make()
    model = from_formula("m ~ a", table, family="multinomial")
    idata = draws_of(model, [1, 2, 5])
    mean = idata.mean(["chain", "draw"])
    for k, line in enumerate(drawn(model, "a", idata).lines[:3]):
        assert_allclose(np.polyfit(*line.get_data(), 1), [mean.coef[k, 0], mean.intercept[k]])


def test_mistakes():
    model = from_formula("y ~ bs(a, df=4) + (1 | m)", make())
    for name in "bs(a, df=4)", "m", "aa":
        with pytest.raises(ValueError, match="'a'"):
            drawn(model, name)
    with pytest.raises(ValueError, match="prob"):
        drawn(model, "a", prob=90)
    with pytest.raises(ValueError, match="features"):
        drawn(model, "a", draws_of(from_formula("y ~ a", make())))


@pytest.mark.parametrize(
    ("formula", "family", "ratio"),
    [
        ("e | trials(m) ~ a + b", "binomial", "odds_ratio"),
        ("m ~ a + b", "negbinomial", "rate_ratio"),
        ("Surv(a, e) ~ b + m", "cox", "hazard_ratio"),
    ],
)
def test_ratios(formula, family, ratio):
    idata = draws_of(from_formula(formula, make(), family=family))
    plain, table = eg.compare_fits(fit=idata), eg.compare_fits(fit=idata, exponentiate=True)
    assert list(table) == [f"fit_{k}" for k in (ratio, "lower", "upper", "ess_bulk", "r_hat")]
    assert_allclose(table.iloc[:, :3], np.exp(plain[["fit_mean", "fit_lower", "fit_upper"]]))
    with pytest.raises(ValueError, match="only 'coef' and 'intercept'"):
        eg.compare_fits(fit=idata, exponentiate=True, var_names=["coef", "beta"])


def test_ratios_of_a_point_estimate_and_of_no_link():
    model = from_formula("m ~ a", make(), family="poisson", unpenalized="a")
    fit = model.find_map(progressbar=False)
    assert_allclose(eg.compare_fits(map=fit, exponentiate=True)["map_rate_ratio"], np.exp(fit.coef))
    with pytest.raises(ValueError, match="log or logit link"):
        eg.compare_fits(fit=draws_of(from_formula("y ~ a", make())), exponentiate=True)


def test_dollar_signs_stay_text():
    levels, figure = ["$10_to_$20", "$20_to_$30"], Figure()
    model = eg.SparseRegression(pd.DataFrame({"$a_$": levels * 100}), make()["y"])
    ax = plot_effect(draws_of(model), "$a_$", model=model, ax=figure.subplots())
    figure.draw_without_rendering()
    assert [label.get_text() for label in ax.get_xticklabels()] == levels


def test_a_group_of_one_column_keeps_the_sign_of_its_ratio():
    table, noise = make(), np.random.default_rng(2).logistic(size=200)
    table["e"] = 2 - table.b + 2 * (table.k == "u") - 2 * (table.k == "v") > noise
    model = from_formula("e ~ b + k", table, family="bernoulli")
    draws = draws_of(model).pipe(lambda each: xr.concat([each] * 4, "draw"))
    draws["coef"] = 0.01 * draws["coef"] + [-1, 2, -2]
    draws["intercept"] = 0.01 * draws["intercept"] + 2
    options = {"exponentiate": True, "model": model, "progressbar": False}
    groups, features = (eg.select_features(draws, by=by, **options) for by in ("group", "feature"))
    assert groups.loc["b", "odds_ratio"] == pytest.approx(features.loc["b", "odds_ratio"])
    assert groups["per"].to_dict() == {"b": "unit", "k": "sd, either way"}
