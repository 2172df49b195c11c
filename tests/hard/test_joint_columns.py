"""Columns that explain nothing alone, and much together."""

import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import epgig_pymc as eg
from epgig_pymc._leastsquares.dense import shortfall
from epgig_pymc._leastsquares.stepwise import Suspects

QUIET = {"random_seed": 0, "progressbar": False}


def simulate(kind, p=30, n=200):
    """Return X, a signal of sd 2, and the number of leading columns that it needs."""
    rng = np.random.default_rng(7)
    X, t = rng.normal(size=(n, p)), rng.uniform(-1, 1, n)
    if kind in ("square", "cubic"):
        k = 2 if kind == "square" else 3
        X[:, :k] = (1990 + 8 * t[:, None]) ** np.arange(1, k + 1)
        t = np.polynomial.Legendre.basis(k)(t)
    else:
        k = 2 if kind == "pair" else 4
        X[:, k - 1] = X[:, : k - 1].sum(axis=1) + 0.02 * t
    return X, 2 * stats.zscore(t), k


def build(family, X, signal, **options):
    rng = np.random.default_rng(8)
    if family == "logistic":
        return eg.SparseLogisticRegression(X, rng.random(len(X)) < expit(1.5 * signal), **options)
    groups = np.arange(X.shape[1]) // 2 if family == "grouped" else None
    return eg.SparseRegression(X, signal + rng.normal(size=len(X)), groups=groups, **options)


def assert_explains(X, signal, coef):
    assert np.corrcoef(X @ coef, signal)[0, 1] > 0.93


@pytest.mark.parametrize("family", ["linear", "grouped", "logistic"])
@pytest.mark.parametrize(
    ("kind", "p"), [("square", 10), ("cubic", 30), ("total", 30), ("pair", 30), ("pair", 600)]
)
def test_the_map_keeps_them_and_little_else(family, kind, p):
    X, signal, k = simulate(kind, p)
    coef = build(family, X, signal).find_map(**QUIET).coef.to_numpy()
    assert coef[:k].all() and np.count_nonzero(coef[k:]) <= 3
    assert_explains(X, signal, coef)


@pytest.mark.parametrize(
    ("family", "kind", "p"),
    [
        ("linear", "cubic", 30),
        pytest.param("linear", "pair", 600, marks=pytest.mark.long),
        ("grouped", "total", 30),
        ("logistic", "square", 10),
    ],
)
def test_every_gibbs_chain_finds_them(family, kind, p):
    X, signal, _ = simulate(kind, p)
    draws = eg.sample_gibbs(
        100, tune=200, cores=1, model=build(family, X, signal), **QUIET
    ).posterior
    for coef in draws["coef"].mean("draw").values:
        assert_explains(X, signal, coef)
    if family != "logistic":
        np.testing.assert_allclose(draws["sigma"].mean("draw"), 1, atol=0.2)


def test_nuts_starts_in_their_mode():
    X, signal, _ = simulate("square", 10)
    model = build("linear", X, signal)
    sigma, coef = model.replace_rvs_by_values([model["sigma"], model["coef"]])
    at = model.compile_fn(
        [sigma, coef], mode="FAST_COMPILE", inputs=model.value_vars, on_unused_input="ignore"
    )
    sigma, coef = at(model.initial_point())
    assert sigma == pytest.approx(1, abs=0.2)
    assert_explains(X, signal, coef)


@pytest.mark.parametrize("family", ["linear", "grouped", "logistic"])
def test_a_prior_that_forbids_them_is_reported_with_their_names(family):
    X, signal, _ = simulate("pair")
    model = build(family, X, signal, gamma=1.5, alpha=1e5, beta=1e-3)
    with pytest.warns(UserWarning, match="The MAP explains far less.*'x[01]', 'x[01]'"):
        model.find_map(**QUIET)
    with pytest.warns(UserWarning, match="The posterior explains far less.*'x[01]', 'x[01]'"):
        eg.sample_gibbs(50, tune=50, chains=2, cores=1, model=model, **QUIET)
    with pytest.warns(UserWarning, match="The posterior explains far less"):
        model.initial_point()


def test_copies_of_rows_are_no_evidence_for_a_dense_fit():
    rng = np.random.default_rng(0)
    X, y, rows = rng.normal(size=(40, 100)), rng.normal(size=40), np.repeat(range(40), 2)
    assert eg.SparseRegression(X[rows], y[rows]).find_map(**QUIET).sigma > 0.6


def test_a_dense_fit_that_interpolates_noise_is_no_evidence():
    rng = np.random.default_rng(0)
    problem = eg.SparseRegression(rng.normal(size=(40, 40)), rng.normal(size=40))._problem
    suspects, noise = Suspects.of(problem), rng.normal(size=(400, 40))
    fits = problem.y - noise + noise.mean(axis=1, keepdims=True)
    assert sum(shortfall(problem, fit, 0.0, suspects) is not None for fit in fits) <= 2


def test_columns_that_differ_in_one_row_do_not_fit_that_row():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 8))
    X[:, 1] = X[:, 0]
    X[0, 1] += 1e-3
    y = X[:, 0] + X[:, 4] + rng.normal(size=60)
    y[0] += 30
    assert eg.SparseRegression(X, y).find_map(**QUIET).coef.abs().max() < 5


def test_two_rounded_codings_of_a_level_that_one_row_has():
    """Their rounding can fit that row exactly, and would predict any other pair of codes wildly."""
    rng, level = np.random.default_rng(0), np.repeat([0, 1, 2], [38, 13, 1])
    codes = np.array([[0.1, 0.1], [0.5, 0.367], [0.9, 0.633]])[level]
    for _ in range(10):
        X = np.c_[codes, rng.normal(size=(52, 28))]
        y = np.array([0.0, 2.0, -6.0])[level] + X[:, 2] + rng.normal(size=52)
        with warnings.catch_warnings(action="ignore"):
            fit = eg.SparseRegression(X, y).find_map(progressbar=False)
        assert fit.coef.abs().max() < 100
