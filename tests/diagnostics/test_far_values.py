"""Far values, in the training rows and in new ones."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse

import epgig_pymc as eg
from benchmarks.families.problems import respond

QUIET = {"progressbar": False}
SHORT = {"tune": 150, "random_seed": 0, **QUIET}


def fit(X, y, **options):
    return eg.SparseRegression(X, y, **options).find_map(**QUIET)


def logistic(change):
    rng = np.random.default_rng(3)
    X = rng.normal(size=(300, 8))
    X[:, 0] = change(X[:, 0])
    y = 1.5 * X[:, 0] - X[:, 1] - 1 + rng.logistic(size=300) > 0
    near = np.abs(X[:, 0]) < 50  # the others are fitted exactly, and count for nothing
    return X, y, sm.Logit(y[near], sm.add_constant(X[near, :2])).fit(disp=0)


CHANGES = {
    "one": lambda x: np.append(9999, x[1:]),
    "several": lambda x: np.append([-999] * 6, x[6:]),
    "lognormal": lambda x: np.exp(3 * x),
}


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("change", CHANGES)
def test_far_values_that_agree_do_not_hide_an_effect(change, form):
    X, y, best = logistic(CHANGES[change])
    found = fit(form(X), y, family="bernoulli")
    assert found.support == ["x0", "x1"]
    assert (np.abs(found.coef[:2] - best.params[1:]) < 1.5 * best.bse[1:]).all()


def test_every_chain_finds_the_effect():
    X, y, best = logistic(CHANGES["one"])
    idata = eg.sample_gibbs(
        200, chains=4, cores=1, model=eg.SparseLogisticRegression(X, y), **SHORT
    )
    means = idata.posterior["coef"].values[..., 0].mean(axis=1)
    assert (np.abs(means - best.params[1]) < 2 * best.bse[1]).all()


def test_the_same_holds_for_many_classes():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 5))
    X[0, 0] = 9999
    y = (np.outer(X[:, 0], [2, 0, 0]) + rng.gumbel(size=(300, 3))).argmax(axis=1)
    found, expected = (fit(X[i:], y[i:], family="multinomial").coef for i in (0, 1))
    assert expected.iloc[0, 0] > 1
    assert_allclose(found, expected, atol=0.25)


def test_skewed_noise_stays_out():
    X, y, _ = logistic(lambda x: x)
    X[:, 2:] = np.exp(2.5 * X[:, 2:])
    by_sd = fit(X / X.std(axis=0), y, family="bernoulli", standardize=False)
    assert fit(X, y, family="bernoulli").support == by_sd.support
    assert len(by_sd.support) <= 3


@pytest.mark.parametrize(
    "family", ["gaussian", "bernoulli", "binomial", "negbinomial", "multinomial", "cox"]
)
def test_a_miscoded_value_is_named(family):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(300, 4)), [f"p{i}" for i in range(300)], list("abcd"))
    linear = 1.2 * X["b"].to_numpy()
    if family in ("gaussian", "bernoulli"):
        y, options = linear + rng.logistic(size=300), {"family": family}
        y = y > 0 if family == "bernoulli" else y
    else:
        y, options = respond(
            family, np.outer(linear, [1, 0, -1]) if "multi" in family else linear, rng
        )
    assert "b" in fit(X, y, **options).support
    X.iloc[row := linear.argmin(), 1] = 999
    with pytest.warns(UserWarning) as caught:
        fit(X, y, **options)
    assert any(f"'b' has 999 in row 'p{row}', which hides" in str(w.message) for w in caught)


@pytest.mark.parametrize("unpenalized", [[], [0]])
@pytest.mark.parametrize(
    ("n", "values", "code", "count"),
    [(1500, range(25, 75), 999, 1), (300, [0, 1], 9, 6), (300, range(1, 6), 99, 100)],
)
def test_codes_for_gaps_are_named(n, values, code, count, unpenalized):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.choice(values, n), rng.normal(size=(n, 3))])
    y = 8 / n**0.5 * X[:, 0] / X[:, 0].std() + rng.normal(size=n)
    X[np.argsort(y)[:count] if count < 10 else slice(count), 0] = code
    with pytest.warns(UserWarning, match=f"'x0' has {code} .*which hides"):
        fit(X, y, unpenalized=unpenalized)


def test_a_feature_that_one_row_makes_is_named():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 4))
    y = X[:, 0] + rng.normal(size=200)
    X[7, 2], y[7] = 999, 15
    model = eg.SparseRegression(X, y)
    with pytest.warns(UserWarning, match="'x2' has 999 in row 7, which is all that speaks"):
        idata = eg.sample_gibbs(500, chains=1, model=model, **SHORT)
    with pytest.warns(UserWarning, match="One row decides.*x2: row 7"):
        eg.select_features(idata, model=model)


def test_a_far_row_on_the_line_is_no_fault():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 4))
    X[7, 0] = 9999
    found = fit(X, 2 * X[:, 0] - X[:, 1] + rng.normal(size=200))
    assert_allclose(found.coef, [2, -1, 0, 0], atol=0.2)


def test_predicting_a_far_row_names_the_column(tmp_path):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(200, 3)), columns=["dose", "age", "noise"])
    model = eg.SparseRegression(X, y := X["dose"] - X["age"] + rng.normal(size=200))
    found, idata = model.find_map(**QUIET), eg.sample_gibbs(100, chains=1, model=model, **SHORT)
    eg.save(found, tmp_path / "fit.nc")
    new = 2 * X.head()
    found.predict(new.assign(noise=144))  # it has no effect
    for predict in (
        found.predict,
        lambda rows: found.predict(sparse.csr_array(rows)),
        eg.load(tmp_path / "fit.nc").predict,
        model.find_path(**QUIET).predict,
        fit(dd.from_pandas(X.assign(y=y), 3), "y", **QUIET).predict,
        eg.EPGIGRegressor().fit(X, y).predict,
        lambda rows: model.predict(rows, idata),
        lambda rows: model.predict_interval(rows, idata),
    ):
        predict(new)
        with pytest.warns(UserWarning, match="training data in 'age', such as -144 at position 2"):
            predict(new.assign(age=[0, 0, -144, 0, 0]))
