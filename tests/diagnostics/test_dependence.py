"""Rows that say less than the model takes them to."""

import warnings

import numpy as np
import pytest

import epgig_pymc as eg
from benchmarks.selection import misfit as designs

QUIET = {"progressbar": False}


def fit(X, y, options):
    return eg.SparseRegression(X, y, **options).find_map(**QUIET)


@pytest.mark.parametrize(
    ("design", "cause"),
    [
        (designs.overdispersed_trials, "overdispersed.*clusters="),
        (designs.balancing_weights, "class-balancing.*Leave balancing weights out"),
        (designs.repeated_rows, "Rows repeat: only 100 of.*Drop the copies"),
    ],
)
def test_a_fit_names_the_cause(design, cause):
    with pytest.warns(UserWarning, match=cause):
        fit(*design(np.random.default_rng(0)))


def test_a_small_table_and_a_whole_weight_hide_no_overdispersion():
    X, y, options = designs.overdispersed_trials(np.random.default_rng(0))
    with pytest.warns(UserWarning, match="overdispersed"):
        fit(X[:24, :5], y[:24], options | {"weights": np.append(2, np.ones(23))})


def test_a_missing_interaction_is_not_taken_for_dependence():
    rng = np.random.default_rng(0)
    X = rng.integers(0, 2, (1000, 6))
    with eg.SparseRegression(X, 2 * X[:, 0] * X[:, 1] + 0.4 * X[:, 2] + rng.normal(size=1000)):
        idata = eg.sample_gibbs(chains=1, tune=100, sweeps=1, random_seed=0, **QUIET)
        assert {"x0", "x1", "x2"} <= set(eg.select_features(idata).index)


def test_the_design_effect_of_copies_is_their_number():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 3))
    y = X[:, 0] + rng.normal(size=400)
    with pytest.warns(UserWarning, match=r"for 3\.0\d times the information"):
        fit(X.repeat(3, axis=0), y.repeat(3), {})


def test_honest_replicates_trials_and_precision_weights_are_quiet():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 5)).repeat(8, axis=0)
    weights = rng.lognormal(size=480)
    weights /= weights.mean()
    for y, options in [
        (X[:, 0] + rng.normal(size=480), {}),
        (X[:, 0] + rng.normal(size=480) / np.sqrt(weights), {"weights": weights}),
        (X[:, 0] + rng.logistic(size=480) > 0, {"family": "bernoulli"}),
        (rng.binomial(50, 1 / (1 + np.exp(-X[:, 0]))), {"family": "binomial", "trials": 50}),
    ]:
        assert "x0" in fit(X, y, options).support


@pytest.mark.parametrize("design", designs.DESIGNS)
def test_lists_hold_few_false_features(design):
    """The model's own errors list 3 to 16 in a run of the first four."""
    with warnings.catch_warnings(action="ignore"):
        false, _, power, _ = np.mean([designs.run(design, seed) for seed in (100, 101)], axis=0)
    assert false <= 1 and power >= 0.5


def test_a_list_that_skew_would_fill_says_so():
    rng = np.random.default_rng(0)
    X, y = np.eye(60).repeat(5, axis=0)[:, :40], rng.normal(size=300)
    y[[0, 5, 10]] += 40
    with eg.SparseRegression(X, y):
        idata = eg.sample_gibbs(chains=2, cores=1, tune=100, sweeps=1, random_seed=0, **QUIET)
        assert (idata.posterior["coef"].values[..., :3].mean(axis=(0, 1)) > 3).all()
        with pytest.warns(UserWarning, match="'x0', 'x1', 'x2' are noisier.*student"):
            assert eg.select_features(idata).empty


def test_survey_weights_are_named_without_a_measurement_in_X():
    rng = np.random.default_rng(0)
    X, weights = rng.integers(0, 4, (200, 8)), rng.integers(20, 90_000, 200)
    with pytest.warns(UserWarning, match="sampling weights"):
        eg.SparseRegression(X, rng.normal(size=200), weights=weights)
