"""Inputs on which a search could go on for ever."""

import itertools

import numpy as np
import pytest
from scipy import sparse

import epgig_pymc as eg
from epgig_pymc._leastsquares.newton import Rows, newton
from epgig_pymc._leastsquares.separation import ordering_columns
from epgig_pymc.likelihoods.risk_sets import RiskSets


def test_a_contrast_may_hold_a_column_that_is_constant_in_a_fold():
    rng = np.random.default_rng(0)
    before, change = rng.normal(size=(2, 200))
    rare = np.arange(200) == 0
    X = np.c_[before, before + 0.01 * change + 3 * rare, rare, rng.normal(size=(200, 5))]
    fit = eg.SparseRegression(X, change + 0.1 * rng.normal(size=200)).find_map(progressbar=False)
    np.testing.assert_allclose(fit.coef[:3], [-100, 100, -300], rtol=0.05)


def test_newtons_method_refuses_a_nan():
    X = np.random.default_rng(0).normal(size=(20, 2))
    rows = Rows.of(eg.SparseRegression(X, X[:, 0])._problem)
    with pytest.raises(FloatingPointError, match="not finite"):
        newton(rows, X, np.array([1.0, np.nan]))


def survival(n, p):
    rng = np.random.default_rng(2)
    X = rng.normal(size=(n, p))
    time, end = rng.exponential(np.exp(-X[:, 0])), rng.exponential(3, n)
    return X, np.minimum(time, end), time < end


def named(X, time, event, **options):
    model = eg.SparseRegression(X, np.c_[time, event], family="cox", **options)
    return ordering_columns(model._problem).tolist()


@pytest.mark.parametrize("container", [np.asarray, sparse.csc_array])
def test_a_fit_with_the_time_left_in_x_converges_and_says_so(container):
    X, time, event = survival(120, 3)
    model = eg.SparseRegression(container(np.c_[X, time]), np.c_[time, event], family="cox")
    with pytest.warns(UserWarning, match="'x3' orders the events"):
        fit = model.find_map(cv=2, progressbar=False)
    assert fit.converged and not fit.selection.unconverged.any() and fit.coef["x3"] < -10


def test_the_time_left_in_x_is_named_before_sampling():
    X, time, event = survival(30, 2)
    model = eg.SparseRegression(np.c_[X, time], np.c_[time, event], family="cox")
    with pytest.raises(UserWarning, match="'x2' orders the events"):  # warnings are errors here
        eg.sample_gibbs(model=model, progressbar=False)


@pytest.mark.parametrize("container", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("tied", [False, True])
def test_every_monotone_function_of_the_time_is_named(tied, container):
    X, time, event = survival(200, 3)
    leaks = np.c_[-np.log(time), np.exp(time), np.ceil(time), time > 0.5, event]
    nearly = np.where(np.arange(200) == np.argsort(time)[100], 0, time)
    X, seen = container(np.c_[X, nearly, leaks]), np.ceil(8 * time) if tied else time
    assert named(X, seen, event) == [4, 5, 6, 7, 8]
    assert named(X, seen, event, weights=1.0 * (nearly > 0)) == [3, 4, 5, 6, 7, 8]


def test_orderings_by_chance_are_not_named():
    X, time, _ = survival(12, 3000)
    event = np.isin(np.arange(12), np.argsort(time)[[0, 5]])
    assert np.all([X[i] >= X[time > time[i]].max(axis=0) for i in np.flatnonzero(event)], 0).any()
    assert not named(X, time, event)
    X, time, event = survival(200, 300)
    assert not named(1.0 * (X[:, 1:] > 2.2), time, event)  # many rare levels have no event


def test_the_chance_of_an_ordering_is_its_share_of_all_permutations():
    z, events, n_later = np.array([0, 1, 0, 1, 1, 1, 2.0]), np.arange(3, 7), [3, 3, 5, 5]
    ordered = [
        all(each[i] >= max(each[:m]) for i, m in zip(events, n_later, strict=True))
        for each in itertools.permutations(z)
    ]
    sets = RiskSets(np.c_[[9.0, 9, 9, 2, 2, 1, 1], np.arange(7) > 2], np.ones(7))
    assert np.exp(sets.log_chance(z)) == pytest.approx(np.mean(ordered))
