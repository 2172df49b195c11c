"""Input that must be read as its user means it."""

import logging

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import epgig_pymc as eg

QUIET = {"progressbar": False}
rng = np.random.default_rng(0)
X = rng.normal(size=(200, 3))
TIMES = np.ceil(2 * rng.exponential(np.exp(-X[:, 0]))).clip(1, 4) / 10


def cox(times):
    return eg.SparseRegression(X, np.c_[times, TIMES < 0.35], family="cox", unpenalized=[0])


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_times_that_differ_by_round_off_are_ties(unit):
    entry = np.random.default_rng(1).uniform(1990, 2020, 200).round(1)
    lasted = (entry + TIMES).round(1) - entry
    assert len(set(lasted)) > len(set(TIMES))
    exact, rounded, apart = (
        cox(unit * times).find_map(**QUIET).coef["x0"]
        for times in (TIMES, lasted, TIMES + 1e-6 * entry)
    )
    assert_allclose(rounded, exact)
    assert abs(apart - exact) > 1e-3


def test_a_cox_fit_prints_its_events(tmp_path, caplog):
    model, events = cox(TIMES), np.sum(TIMES < 0.35)
    eg.save(fit := model.find_map(**QUIET), tmp_path / "fit.nc")
    with caplog.at_level(logging.INFO, "pymc"):
        idata = eg.sample_gibbs(20, tune=20, chains=1, random_seed=0, model=model, **QUIET)
    others = model.find_path(**QUIET), eg.sparse_summary(idata, model=model, **QUIET)
    for shown in *map(repr, (model, fit, eg.load(tmp_path / "fit.nc"), *others)), caplog.text:
        assert f"events {events}, censored {200 - events}" in shown


@pytest.mark.parametrize("form", [np.array, pd.Series, list])
@pytest.mark.parametrize(("odd", "fault"), [("OAK", "several ways"), ("N/A", "missing value")])
def test_labels_in_y_are_checked_as_text_in_X_is(form, odd, fault):
    y = form([odd, *["oak", "ash"] * 99, "elm"])
    with pytest.raises(ValueError, match=fault):
        eg.SparseRegression(X, y, family="multinomial")
    assert odd in eg.SparseRegression(X, pd.Categorical(y), family="multinomial").classes
    assert odd in eg.EPGIGClassifier(alpha=1, beta=1).fit(X, pd.Categorical(y)).classes_


@pytest.mark.parametrize("family", ["gaussian", "multinomial"])
def test_dependent_unpenalized_columns_are_named(family):
    table = pd.DataFrame(X.round(1), columns=["school", "work", "other"])
    table["age"] = table["school"] + table["work"] + 6
    y = np.arange(200) % 3
    model = eg.SparseRegression(table, y, family=family, unpenalized=list(table))
    with pytest.warns(UserWarning, match="'school', 'work', 'age' are exactly.*only 2 of their 3"):
        model.find_map(**QUIET)
    # Without an intercept, the 6 tells them apart.
    eg.SparseRegression(table, y, unpenalized=list(table), fit_intercept=False).find_map(**QUIET)


def test_bins_are_categories_and_detection_limits_are_not():
    sizes = pd.DataFrame({"size": ["<=20", "20-50", ">50", "<=20"] * 50})
    assert "features size[<=20], size[>50]" in repr(eg.SparseRegression(sizes, X[:, 0]))
    with pytest.raises(ValueError, match="numbers stored as text"):
        eg.SparseRegression(sizes.replace("20-50", "35"), X[:, 0])


def test_raw_powers_are_not_taken_for_dependent():
    powers = np.linspace(1990, 2020, 200)[:, None] ** [1, 2, 3]
    assert (
        len(eg.SparseRegression(powers, X[:, 0], unpenalized=[0, 1, 2]).find_map(**QUIET).support)
        == 3
    )


def test_a_log_offset_is_not_blamed_when_events_end_the_exposure():
    rng = np.random.default_rng(0)
    wait, end = rng.exponential(200, 200), rng.uniform(200, 400, 200)
    days = np.ceil(np.minimum(wait, end)) + 1
    eg.SparseRegression(X, wait < end, family="poisson", offset=np.log(days)).find_map(**QUIET)
    with pytest.warns(UserWarning) as caught:
        eg.SparseRegression(X, wait < end, family="poisson", offset=days).find_map(**QUIET)
    assert any("offset=np.log(exposure)" in str(each.message) for each in caught)


def test_the_largest_effect_is_never_among_the_others():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(300, 8))).add_prefix("v")
    table["v7"] = table["v6"] + 0.02 * table["v7"]  # so the two are large and unsure
    y = table.iloc[:, :5].sum(axis=1) + 3 * table["v5"] + 8 * table["v7"] + rng.normal(size=300)
    model = eg.SparseRegression(table, y)
    idata = eg.sample_gibbs(100, tune=100, chains=1, random_seed=0, model=model, **QUIET)
    dollars = eg.SparseRegression(table.iloc[:, :6] * [1, 1, 1, 1, 1, 1e5], y - 8 * table["v7"])
    for fit, largest in (idata, {"v6", "v7"}), (dollars.find_map(**QUIET), {"v5"}):
        ax = eg.plot_coefficients(fit, max_features=3)
        assert largest & {label.get_text() for label in ax.get_yticklabels()}
        ax.figure.clear()
