"""What the users of each family expect of it."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax
from sklearn.base import clone

import epgig_pymc as eg
from benchmarks.families.problems import respond, simulate

QUIET = {"progressbar": False}
SHORT = {"tune": 100, "chains": 1, "random_seed": 0, **QUIET}


def fit(X, y, **options):
    return eg.SparseRegression(X, y, **options).find_map(**QUIET)


def test_outliers_lead_neither_the_fit_nor_its_tuning():
    rng, coef, errors = np.random.default_rng(0), np.append([2, -1, 1, 0.8], np.zeros(56)), []
    for _ in range(6):
        X, wild = rng.normal(size=(200, 60)), (np.arange(200) < 16) * rng.uniform(15, 45, 200)
        clean = X @ coef + rng.normal(size=200)
        robust = fit(X, clean + wild, family="student")
        errors.append([fit(X, clean).coef - coef, robust.coef - coef])
    without, despite = np.sqrt(np.square(errors).mean(axis=(0, 2)))
    assert despite < 2 * without  # a normal fit has over ten times the error
    assert_allclose(fit(X, clean + 1e8 * wild, family="student").coef, robust.coef, atol=0.05)
    assert robust.nu < 3 < fit(X, clean, family="student").nu
    assert fit(X, clean, family="student", nu=4).nu == 4


def test_trials_equal_the_expanded_rows():
    X, y, options, _ = simulate("binomial", 60, 8)
    rows = np.repeat(np.arange(60), options["trials"])
    each = np.concatenate([np.arange(n) < k for k, n in zip(y, options["trials"], strict=True)])
    models = eg.SparseRegression(X, y, **options), eg.SparseLogisticRegression(X[rows], each)
    counted, expanded = (model.find_map(**QUIET) for model in models)
    assert_allclose(counted.coef, expanded.coef, atol=1e-6)
    assert_allclose(counted.selection.scores, expanded.selection.scores, rtol=1e-3)
    assert_allclose(counted.predict(X), expanded.predict_proba(X)[:, 1], atol=1e-6)
    counted, expanded = (eg.sample_gibbs(model=m, **SHORT).posterior["coef"][0] for m in models)
    sd = expanded.std("draw").values
    assert (np.abs(counted.mean("draw") - expanded.mean("draw")) < 0.3 * sd).all()
    assert_allclose(counted.std("draw")[:3], sd[:3], rtol=0.2)


@pytest.mark.parametrize("family", ["poisson", "negbinomial"])
@pytest.mark.parametrize(
    "level, size", [(18, 0.5), (-3.5, 1), (0, 4)], ids=["large", "rare", "strong"]
)
def test_extreme_counts(family, level, size):
    rng = np.random.default_rng(0)
    X, exposure = rng.normal(size=(600, 10)), rng.uniform(0.1, 3, 600)
    y, _ = respond(family, level + size * (X[:, 0] - X[:, 1]) + np.log(exposure), rng)
    model = eg.SparseRegression(X, y, family=family, offset=np.log(exposure))
    found, draws = model.find_map(**QUIET), eg.sample_gibbs(300, model=model, **SHORT).posterior
    assert found.converged and found.support == ["x0", "x1"]
    mean, sd = draws["coef"].values[0].mean(axis=0)[:2], draws["coef"].values[0].std(axis=0)[:2]
    for estimate in mean, found.coef[:2]:
        assert (np.abs(estimate - [size, -size]) < 4 * sd).all()
    assert (sd < 0.25 * size).all()


def test_overdispersion_warns_in_every_method():
    X, y, _, _ = simulate("negbinomial", 300, 5, level=2.0)
    model = eg.SparseRegression(X, y, family="poisson")
    for run in (
        model.find_map,
        model.find_path,
        lambda **_: eg.sample_gibbs(20, model=model, **SHORT),
    ):
        with pytest.warns(UserWarning, match="overdispersed.*family='negbinomial'"):
            run(**QUIET)
    with pytest.warns(UserWarning, match="overdispersed"):
        model.initial_point()
    with warnings.catch_warnings(action="error"):
        assert fit(X, y, family="negbinomial").dispersion == pytest.approx(2, rel=0.3)
        fit(*simulate("poisson", 300, 5, level=2.0)[:2], family="poisson")


@pytest.mark.parametrize("family", ["poisson", "negbinomial"])
def test_an_exposure_that_was_not_logged_warns(family):
    rng = np.random.default_rng(0)
    X, years = rng.normal(size=(200, 5)), rng.uniform(1.5, 10, 200)
    y, _ = respond(family, X[:, 0] + np.log(years), rng)
    with pytest.warns(UserWarning) as caught:
        fit(X, y, family=family, offset=years)
    assert any("offset=np.log(exposure)" in str(each.message) for each in caught)
    with warnings.catch_warnings(action="error"):
        fit(X, y, family=family, offset=np.log(years))


def test_a_spike_in_y_warns_under_the_student_family():
    X, y, _, _ = simulate("student", 200, 5)
    model = eg.SparseRegression(X, np.where(np.arange(200) < 96, 0, y), family="student")
    for run in model.find_map, lambda **_: eg.sample_gibbs(50, model=model, **SHORT):
        with pytest.warns(UserWarning, match="48% of y has one value"):
            run(**QUIET)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_pymc_sees_counts_beyond_32_bits(family):
    X, y = np.arange(4.0)[:, None], 2**32 + np.array([3, 1, 9, 4])
    trials = {"trials": 2**34} if family == "binomial" else {}
    model = eg.SparseRegression(X, y, family=family, **trials)
    assert model.rvs_to_values[model["y"]].eval(mode="FAST_COMPILE").tolist() == y.tolist()


def test_draws_and_bounds_of_counts_are_counts():
    X, y, _, _ = simulate("negbinomial", 100, 3, level=3.0)
    model = eg.SparseRegression(X, y, family="negbinomial")
    assert pm.draw(model["y"], 200, random_seed=0).min() >= 0  # the intercept's prior is vast
    idata = eg.sample_gibbs(model=model, **SHORT)
    bounds = model.predict_interval(X, idata, kind="observation", random_seed=0)
    assert not (bounds[["lower", "upper"]] % 1).any(axis=None)
    r = float(idata.posterior["dispersion"].mean())
    assert_allclose(bounds["upper"], stats.nbinom.ppf(0.95, r, r / (r + bounds["mean"])), 0.3, 1)


@pytest.mark.parametrize("family", ["binomial", "poisson", "multinomial", "cox"])
def test_an_unpenalized_column_that_separates_warns(family):
    X, y, options, _ = simulate(family, 80, 3)
    marks = y[:, 1] == 0 if family == "cox" else y == (y[0] if family == "multinomial" else 0)
    with pytest.warns(UserWarning, match="unpenalized 'x3'.* can separate"):
        fit(np.column_stack([X, marks]), y, unpenalized=[3], **options)


@pytest.mark.filterwarnings("ignore:EM did not converge")
def test_an_unpenalized_column_that_orders_all_the_times_warns():
    X = np.random.default_rng(0).normal(size=(60, 1))
    with pytest.warns(UserWarning, match="unpenalized 'x0'.* can separate"):
        fit(X, np.column_stack([np.exp(X), np.ones(60)]), family="cox", unpenalized=[0])


def test_the_order_of_the_classes_does_not_matter():
    X, y, _, _ = simulate("multinomial", 120, 8)
    names = {"a": "zebra", "b": "ant", "c": "moth"}
    models = [
        eg.SparseRegression(X, each, family="multinomial") for each in (y, [*map(names.get, y)])
    ]
    first, second = (model.find_map(**QUIET) for model in models)
    assert list(second.classes) == ["ant", "moth", "zebra"]
    assert_allclose(second.coef[[*names.values()]], first.coef, atol=1e-10)
    assert [*map(names.get, first.predict(X))] == [*second.predict(X)]
    first, second = (eg.sample_gibbs(20, model=m, **SHORT).posterior["coef"] for m in models)
    assert first.dims[2:] == ("feature", "class")
    assert_allclose(second.sel({"class": [*names.values()]}), first, atol=1e-6)


def test_a_class_of_two_rows_survives_the_folds():
    X, y, _, _ = simulate("multinomial", 150, 8)
    y[[3, 77]] = "z"
    found = fit(X, y, family="multinomial")
    assert found.support == ["x0", "x1", "x2"] and np.isfinite(found.selection.scores).all()
    assert found.predict_proba(X)[:, -1].sum() == pytest.approx(2, abs=0.01)


def test_cox_folds_with_a_handful_of_events():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 4))
    time = rng.exponential(np.exp(-3 * X[:, 0]))
    y = np.column_stack([np.minimum(time, end := np.sort(time)[8]), time < end])
    model = eg.SparseRegression(X, y, family="cox")
    for folds in 5, 20:
        found = model.find_map(cv=folds, **QUIET)
        assert found.support == ["x0"] and np.isfinite(found.selection.scores).all()


def test_the_forms_of_a_survival_response():
    X, y, _, _ = simulate("cox", 50, 3)
    time, event = y[:, 0], y[:, 1] == 1
    forms = (
        pd.DataFrame({"days": time, "died": event}),
        np.rec.fromarrays([event, time], names="status, time"),
        (time, event),
    )
    plain = {"family": "cox", "alpha": 1.0, "beta": 1.0}
    for form in forms:
        assert fit(X, form, **plain).coef.equals(fit(X, y, **plain).coef)
    with pytest.warns(UserWarning, match="'is_censored' of y is read as the event"):
        eg.SparseRegression(X, pd.DataFrame({"days": time, "is_censored": ~event}), **plain)


ONES, TIMES = np.ones(6), np.arange(6.0) + 2


@pytest.mark.parametrize(
    "family, y, options, message",
    [
        ("poisson", [1, 2, -1, 0, 3, 1], {}, "negative in row 2.*drop the row"),
        ("negbinomial", [1, 2, 1, 0.5, 3, 1], {}, r"fractional in row 3.*offset=np.log"),
        ("poisson", 0 * ONES, {}, "0 in every row"),
        ("binomial", TIMES / 10, {}, r"np.round\(y \* n\), family='binomial', trials=n"),
        ("binomial", [0, 1, 2, 3, 4, 1], {"trials": 3}, "more successes than trials in row 4"),
        ("binomial", np.c_[ONES, ONES], {}, r"trials=successes \+ failures"),
        ("binomial", ONES, {"trials": [2, 2]}, "trials"),
        ("multinomial", ["a"] * 6, {}, "only one class"),
        ("multinomial", np.eye(3)[[0, 1, 2] * 2], {}, "one label per row.*argmax"),
        ("cox", np.c_[TIMES, 0 * ONES], {}, "no events"),
        ("cox", np.c_[TIMES, 1 + TIMES % 2], {}, "coded 1 and 2.*status == 2"),
        ("cox", np.c_[TIMES, TIMES % 3], {}, "neither 0 nor 1 in rows 0.*competing"),
        ("cox", np.c_[TIMES % 2, TIMES], {}, "wrong way round"),
        ("cox", np.c_[TIMES - 3, ONES], {}, "negative in row 0"),
        ("cox", TIMES, {}, "two columns"),
        ("poisson", TIMES, {"sigma": 1}, "has no sigma.*'gaussian' or 'student'"),
        ("gaussian", TIMES, {"trials": 9}, "has no trials.*'binomial'"),
        ("student", TIMES, {"nu": 0}, "nu must be"),
        ("weibull", TIMES, {}, "family must be one of"),
    ],
)
def test_a_response_that_does_not_fit_the_family(family, y, options, message):
    with pytest.raises(ValueError, match=message):
        eg.SparseRegression(TIMES[:, None] ** [1, 2], y, family=family, **options)


def test_the_classifier_takes_many_classes():
    X, y, _, _ = simulate("multinomial", 150, 5)
    found = eg.EPGIGClassifier().fit(X, y)
    assert found.coef_.shape == (3, 5) and list(found.classes_) == ["a", "b", "c"]
    assert_allclose(found.predict_proba(X), softmax(X @ found.coef_.T + found.intercept_, axis=1))
    assert_allclose(found.coef_.T, fit(X, y, family="multinomial").coef)


@pytest.mark.parametrize("family", ["student", "binomial", "poisson", "negbinomial", "cox"])
def test_the_regressor_takes_a_family(family):
    X, y, options, _ = simulate(family, 100, 4)
    trials = {"trials": options["trials"]} if "trials" in options else {}
    found, same = clone(eg.EPGIGRegressor(family=family)).fit(X, y, **trials), fit(X, y, **options)
    assert_allclose(found.predict(X), same.predict(X))
    assert (found.nu_, found.dispersion_) == (same.nu, same.dispersion)
    if trials:
        n, share = trials["trials"], found.predict(X)
        left, whole = (n @ (y / n - guess) ** 2 for guess in (share, y.sum() / n.sum()))
        assert found.score(X, y, **trials) == pytest.approx(1 - left / whole)
    if family == "cox":
        (time, event), risk = y.T, found.predict(X)
        first = (event[:, None] == 1) & (
            (time[:, None] < time) | (time[:, None] == time) & (event == 0)
        )
        assert found.score(X, y) == pytest.approx((risk[:, None] > risk)[first].mean())
