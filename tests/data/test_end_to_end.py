"""Awkward data, through the solver and the sampler."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import epgig_pymc as eg

RNG = np.random.default_rng(0)
X = RNG.normal(size=(100, 5))
TRUTH = np.array([3, 0, -2, 0, 0])
Y = 1 + X @ TRUTH + RNG.normal(size=100)
LABELS = X @ TRUTH + RNG.logistic(size=100) > 0
UNITS = np.array([1e-9, 1e9, -3, 1, 1e-3])
SHIFTS = np.array([0, 0, 0, 1e6, 7])


def mode(model):
    fit = model.find_map(random_seed=0, progressbar=False)
    assert fit.converged
    return fit


def posterior(model):
    return eg.sample_gibbs(
        1000, model=model, tune=100, chains=2, cores=1, random_seed=0, progressbar=False
    )


def assert_same_posterior(a, b, factor):
    rescaled = b.posterior["coef"].copy(data=b.posterior["coef"].to_numpy() / factor).to_dataset()
    table = eg.compare_fits(a=a, b=rescaled)
    assert table["z_a_b"].abs().max() < 4
    assert_allclose(table["a_sd"], table["b_sd"], rtol=0.2)  # 5 Monte Carlo errors


@pytest.mark.parametrize("options", [{}, {"groups": [0, 0, 1, 1, 2], "unpenalized": [4]}])
@pytest.mark.parametrize(("y_unit", "y_shift"), [(1e-8, 0), (1e8, 0), (1, 1e9)])
def test_units_change_only_the_units_of_the_mode(options, y_unit, y_shift):
    base = mode(eg.SparseRegression(X, Y, **options))
    other = mode(eg.SparseRegression(X * UNITS + SHIFTS, Y * y_unit + y_shift, **options))
    assert other.support == base.support and len(base.support) >= 2
    assert_allclose(other.coef * UNITS / y_unit, base.coef, rtol=1e-4)
    assert_allclose(other.sigma / y_unit, base.sigma, rtol=1e-5)
    assert_allclose(
        (other.predict(X * UNITS + SHIFTS) - y_shift) / y_unit, base.predict(X), atol=1e-4
    )


@pytest.mark.parametrize("unit", [1e-120, 1e120])
def test_units_whose_fourth_power_is_out_of_range(unit):
    base, other = (mode(eg.SparseRegression(X, Y * each)) for each in (1, unit))
    assert other.support == base.support
    errors = other.selection.standard_errors[0] / unit**2, base.selection.standard_errors[0]
    assert_allclose(*errors, rtol=1e-3)


def test_units_change_only_the_units_of_the_posterior():
    other = posterior(eg.SparseRegression(X * UNITS + SHIFTS, Y * 1e4 + 1e12))
    assert_same_posterior(posterior(eg.SparseRegression(X, Y)), other, 1e4 / UNITS)


def test_units_with_classes():
    base = eg.SparseLogisticRegression(X, LABELS)
    other = eg.SparseLogisticRegression(X * UNITS + SHIFTS, LABELS)
    assert_allclose(mode(other).coef * UNITS, mode(base).coef, rtol=1e-4)
    assert_same_posterior(posterior(base), posterior(other), 1 / UNITS)


@pytest.mark.parametrize(("wrap", "group"), [(np.asarray, 9), (sparse.csc_array, 0)])
def test_a_constant_column_gets_zero_and_changes_nothing(wrap, group):
    groups = [0, 0, 1, 1, 2]
    model = eg.SparseRegression(wrap(np.c_[X, np.full(100, 0.1)]), Y, groups=[*groups, group])
    expected = mode(eg.SparseRegression(X, Y, groups=groups)).coef
    assert_allclose(mode(model).coef, [*expected, 0], rtol=1e-4)
    assert not posterior(model).posterior["coef"].sel(feature="x5").any()


def test_a_column_that_is_constant_in_one_fold():
    rare = np.arange(100) == 0
    fit = eg.SparseRegression(np.c_[X, rare], Y).find_map(
        select="cv", random_seed=0, progressbar=False
    )
    assert fit.converged and not fit.selection.unconverged.any()
    assert_allclose(fit.coef[:5], TRUTH, atol=0.4)


def test_duplicate_columns_share_one_effect():
    model = eg.SparseRegression(np.c_[X, X[:, 0]], Y)
    for coef in (
        mode(model).coef.to_numpy(),
        posterior(model).posterior["coef"].mean(("chain", "draw")).to_numpy(),
    ):
        assert_allclose(np.r_[coef[0] + coef[5], coef[1:5]], TRUTH, atol=0.4)


def test_one_column():
    model = eg.SparseRegression(pd.Series(X[:, 0], name="dose"), Y)
    slope = np.polyfit(X[:, 0], Y, 1)[0]
    table = eg.compare_fits(map=mode(model), gibbs=posterior(model))
    assert_allclose(table.loc["dose", ["map", "gibbs_mean"]], slope, atol=0.3)


def test_float32_is_computed_in_float64():
    narrow = (X + 1000).astype(np.float32), Y.astype(np.float32)
    fit = mode(eg.SparseRegression(*narrow))
    assert_array_equal(fit.coef, mode(eg.SparseRegression(*map(np.float64, narrow))).coef)
    assert_allclose(fit.coef, TRUTH, atol=0.4)


def test_dummies_are_kept_or_dropped_together():
    site, noise = np.resize(list("abcd"), 100), np.resize(list("uvwxy"), 100)
    table = pd.DataFrame({"dose": X[:, 0], "site": site, "noise": noise})
    y = Y - X[:, 2] * TRUTH[2] + pd.Series(site).map({"a": 0, "b": 3, "c": -2, "d": 1})
    fit = eg.SparseRegression(table, y).find_map(select="ebic", progressbar=False)
    assert fit.kept_groups == ("dose", "site")
    assert fit.support == ["dose", "site[b]", "site[c]", "site[d]"]
