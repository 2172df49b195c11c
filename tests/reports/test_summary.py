import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.special import expit
from sklearn.linear_model import LinearRegression

import epgig_pymc as eg

RNG = np.random.default_rng(0)
X = RNG.normal(2, 1, size=(120, 6))
Y = RNG.normal(size=120)
NAMES = [f"x{j}" for j in range(6)]
MEAN = np.array([2, 0.01, -1, 0.02, 0.3, -0.01])
WEIGHTS = np.arange(120) % 3


def summarize(draws, model, **options):
    return eg.sparse_summary(draws, model=model, progressbar=False, **options)


@pytest.fixture(scope="module")
def draws(normal_draws):
    return normal_draws(NAMES, MEAN, 0.05, shape=(2, 500), intercept=-2, sigma=1)


def linear_draws(draws):
    return draws.posterior["coef"].to_numpy().reshape(-1, 6) @ X.T - 2


@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("standardize", [True, False])
def test_it_is_the_least_squares_projection_with_the_stated_loss(draws, wrap, standardize):
    model = eg.SparseRegression(
        wrap(X), Y, weights=WEIGHTS, offset=X[:, 1], standardize=standardize
    )
    summary = summarize(draws, model)
    assert summary.support == ["x0", "x2", "x4"]
    linear = linear_draws(draws)
    fit = LinearRegression().fit(X[:, ::2], linear.mean(axis=0), WEIGHTS)
    predicted = summary.predict(X, offset=X[:, 1]) - X[:, 1]
    assert_allclose(predicted, fit.predict(X[:, ::2]))

    def loss(prediction):
        return 1 + np.average(((linear - prediction) ** 2).mean(axis=0), weights=WEIGHTS)

    assert_allclose(summary.excess_loss, loss(predicted) / loss(linear.mean(axis=0)) - 1)
    assert summary.tradeoff.index.tolist() == [0, 1, 2, 3]
    assert summary.tradeoff[2] > 0.02 >= summary.tradeoff[3] == summary.excess_loss


@pytest.mark.parametrize(("tolerance", "size"), [(100, 0), (0.3, 2), (1e-9, 6)])
def test_tolerance_sets_the_size(draws, tolerance, size):
    summary = summarize(draws, eg.SparseRegression(X, Y), tolerance=tolerance)
    assert len(summary.support) == size and f"{size} of 6 features" in repr(summary)


def test_groups_stay_whole_and_unpenalized_columns_stay(draws):
    model = eg.SparseRegression(X, Y, groups=list("aabcde"), unpenalized=[5])
    assert summarize(draws, model).support == ["x0", "x1", "x2", "x4", "x5"]


def test_for_classes_it_minimises_the_expected_log_loss(normal_draws):
    draws = normal_draws(NAMES, MEAN, 0.05, shape=(2, 500), intercept=-2)
    model = eg.SparseLogisticRegression(X, np.where(Y > 0, "b", "a"))
    summary = summarize(draws, model, tolerance=0.05)
    assert summary.support == ["x0", "x2"] and set(summary.predict(X)) == {"a", "b"}
    truth, p = expit(linear_draws(draws)).mean(axis=0), summary.predict_proba(X)[:, 1]
    assert_allclose((truth - p) @ np.c_[X[:, [0, 2]], np.ones(120)], 0, atol=1e-6)

    def loss(p):
        return -np.mean(truth * np.log(p) + (1 - truth) * np.log1p(-p))

    assert_allclose(summary.excess_loss, loss(p) / loss(truth) - 1)


def test_it_predicts_new_rows_as_well_as_the_posterior_with_more_columns_than_rows():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(2080, 120)))
    y = rows[[3, 50, 99]] @ [3, -2, 1.5] + rng.normal(size=2080)
    with eg.SparseRegression(rows[:80], y[:80]) as model:
        idata = eg.sample_gibbs(200, tune=100, chains=2, cores=1, random_seed=0, progressbar=False)
        summary = eg.sparse_summary(idata, progressbar=False)
    assert {3, 50, 99} <= set(summary.support) and len(summary.support) <= 12
    errors = [
        np.mean((y - fit)[80:] ** 2) for fit in (summary.predict(rows), model.predict(rows, idata))
    ]
    assert errors[0] < 1.05 * errors[1]


def test_a_posterior_that_no_coefficients_can_match_gets_a_warning(normal_draws):
    vague = normal_draws(NAMES, 20 * MEAN, [30, 0, 0, 0, 0, 0], intercept=-40)
    with pytest.warns(UserWarning, match="No one set of coefficients"):
        summary = summarize(vague, eg.SparseLogisticRegression(X, Y > 0), tolerance=0.002)
    assert summary.excess_loss > 0.002 and len(summary.support) < 6


def test_bad_arguments(draws, normal_draws):
    model = eg.SparseRegression(X, Y)
    with pytest.raises(ValueError, match="tolerance must be"):
        summarize(draws, model, tolerance=0)
    with pytest.raises(ValueError, match="no 'sigma'"):
        summarize(normal_draws(NAMES, MEAN, 1, intercept=0), model)
    with pytest.raises(TypeError, match="idata must be draws"):
        summarize(model, model)


def test_the_log_score_has_the_posteriors_noise(normal_draws):
    draws = normal_draws(NAMES, MEAN, 0.05, shape=(2, 50), intercept=-2, sigma=50)
    summary = summarize(draws, eg.SparseRegression(X, 50 * Y))
    expected = stats.norm.logpdf(50 * Y, summary.predict(X), 50).mean()
    assert summary.log_score(X, 50 * Y) == pytest.approx(expected)
