"""Every MAP variant against its optimality conditions."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import kv
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso, LogisticRegression, Ridge

import epgig_pymc as eg

PRIORS = {
    "default": {},
    "method 1": dict(gamma=0.5, alpha=1),
    "method 2": dict(gamma=1.5, alpha=1),
    "method 3": dict(gamma=-0.5, alpha=1),
    "method 4": dict(prior="gdp"),
    "method 5": dict(gamma=0, q=2, alpha=1),
    "method 6": dict(gamma=1, q=2, alpha=1),
    "method 7": dict(prior="gt", q=2),
    "example 7": dict(gamma=1.5, q=0.5, alpha=1),
    "example 8": dict(gamma=2.5, q=0.5, alpha=1),
    "any gamma": dict(gamma=0.83),
    "light tail": dict(gamma=4, alpha=30),
    "beta given": dict(gamma=0.5, beta=0.5),
    "both given": dict(gamma=1.5, alpha=4, beta=0.01),
    "q=0.2": dict(q=0.2),
    "q=0.8": dict(q=0.8, alpha=1),
    "q=1.4": dict(q=1.4, alpha=1),
    "bridge": dict(prior="bridge"),
    "pole": dict(prior="epgamma", gamma=0.7),
    "no pole": dict(prior="epgamma", gamma=3),
    "normal-gamma": dict(prior="epgamma", gamma=0.3, q=2),
    "jeffreys": dict(prior="jeffreys"),
    "jeffreys q=2": dict(prior="jeffreys", q=2),
    "jeffreys q=0.5": dict(prior="jeffreys", q=0.5),
}
FAST = {"default", "method 4", "method 7", "example 7", "q=1.4", "bridge", "pole", "jeffreys"}
PAPER = dict(standardize=False, fit_intercept=False, noise_prior="flat")


@pytest.mark.parametrize("name", PRIORS)
@pytest.mark.parametrize("settings", [{}, PAPER], ids=["standardized", "paper"])
def test_every_prior_finds_the_signals(name, settings, simulate, fit_and_check):
    X, y = simulate()
    fit = fit_and_check(X, y, **PRIORS[name], **settings)
    np.testing.assert_allclose(fit.coef, [3, 1.5, 0, 0, 2, 0, 0, 0], atol=0.5)
    assert 0.75 < fit.sigma < 1.25
    again = eg.SparseRegression(X, y, fit.prior, **settings).find_map()
    assert again.selection is None
    np.testing.assert_array_equal(again.coef, fit.coef)


@pytest.mark.parametrize("name", sorted(FAST))
@pytest.mark.parametrize("classes", [False, True], ids=["linear", "logistic"])
def test_groups_weights_offset_and_free_columns(name, classes, simulate, fit_and_check):
    X, y = simulate(n=200, p=10, classes=classes, seed=1)
    rng = np.random.default_rng(1)
    fit = fit_and_check(
        X * rng.uniform(0.1, 10, 10) + 5,
        y,
        classes=classes,
        groups=list("aabcdbcbde"),
        unpenalized=[9],
        weights=rng.integers(0, 3, 200) * 0.75,
        offset=rng.normal(size=200) / 3,
        options={} if name == "jeffreys" else dict(select="bic"),
        **PRIORS[name],
    )
    assert {"a", "d"} <= set(fit.kept_groups) and "e" not in fit.kept_groups
    assert fit.coef["x9"] != 0


@pytest.mark.parametrize("name", sorted(FAST))
@pytest.mark.parametrize("classes", [False, True], ids=["linear", "logistic"])
def test_more_columns_than_rows(name, classes, simulate, fit_and_check):
    X, y = simulate(n=70 + 70 * classes, p=150, classes=classes, seed=2)
    options = {} if name == "jeffreys" else dict(select="ebic")
    fit = fit_and_check(X, y, classes=classes, unpenalized=[7], options=options, **PRIORS[name])
    assert fit.coef["x0"] > 0.5
    if not classes:
        assert 0.6 < fit.sigma < 1.5 and fit.mode_variance < fit.sigma**2


@pytest.mark.parametrize("shape", [(80, 8), (50, 400)])
def test_lasso_limit(shape, simulate):
    X, y = simulate(*shape)
    weight, psi = 2 * len(y) * 0.2, 1e12
    model = eg.SparseRegression(X, y, alpha=psi * weight, beta=psi / weight, standardize=False)
    fit, lasso = model.find_map(), Lasso(0.2, tol=1e-13, max_iter=10**5).fit(X, y)
    assert 3 <= len(fit.support) < shape[1]
    np.testing.assert_array_equal(fit.coef != 0, lasso.coef_ != 0)
    np.testing.assert_allclose(fit.coef, lasso.coef_, atol=1e-6)
    assert fit.intercept == pytest.approx(lasso.intercept_, abs=1e-6)


@pytest.mark.parametrize("shape", [(80, 8), (30, 200)])
@pytest.mark.filterwarnings("ignore:The MAP explains far less")  # the prior is too strong
def test_ridge_limit(shape, simulate):
    X, y = simulate(*shape)
    fit = eg.SparseRegression(X, y, q=2, alpha=5e13, beta=1e12 / 50, standardize=False).find_map()
    np.testing.assert_allclose(fit.coef, Ridge(50).fit(X, y).coef_, atol=1e-5)
    # The noise estimate divides by n less the trace of the hat matrix.
    d = np.linalg.svd(X - X.mean(0), compute_uv=False) ** 2
    rss = np.sum((y - fit.predict(X)) ** 2)
    assert fit.sigma**2 == pytest.approx(rss / (len(y) - 1 - np.sum(d / (d + 50))), rel=1e-4)


def test_logistic_ridge_limit(simulate):
    X, y = simulate(200, classes=True)
    model = eg.SparseLogisticRegression(X, y, q=2, alpha=5e12, beta=1e12 / 5, standardize=False)
    fit, peer = model.find_map(), LogisticRegression(tol=1e-10).fit(X, y, np.full(200, 1 / 5))
    np.testing.assert_allclose(fit.coef, peer.coef_[0], atol=1e-5)
    np.testing.assert_allclose(fit.predict_proba(X), peer.predict_proba(X), atol=1e-5)


@pytest.mark.parametrize("p", [8, 300])
def test_log_posterior_is_the_papers_density(p, simulate):
    X, y = simulate(p=p)
    gamma, alpha, beta = 0.8, 30.0, 0.02
    fit = eg.SparseRegression(X, y, gamma=gamma, alpha=alpha, beta=beta, **PAPER).find_map()
    v, t = fit.mode_variance, beta + fit.coef.abs().to_numpy() / fit.mode_variance
    density = kv(gamma - 1, np.sqrt(alpha * t)) * t ** ((gamma - 1) / 2) * np.sqrt(alpha)
    density /= 4 * v * kv(gamma, np.sqrt(alpha * beta)) * beta ** (gamma / 2)
    expected = np.log(density).sum() - np.sum((y - X @ fit.coef) ** 2) / (2 * v) - 40 * np.log(v)
    assert fit.log_posterior[-1] == pytest.approx(expected, rel=1e-9)
    assert fit.log_posterior[-1] > fit.log_posterior[0]


def test_a_single_step_is_the_papers(simulate):
    X, y = simulate()
    start = np.linalg.lstsq(X, y)[0]
    model = eg.SparseRegression(X, y, gamma=1.5, alpha=400, beta=0.1, sigma=2, **PAPER)
    with pytest.warns(ConvergenceWarning, match="did not converge in 1 step"):
        fit = model.find_map(init=start, max_iter=1)
    weight = np.sqrt(400 / (0.1 + np.abs(start) / 4))
    lasso = Lasso(1 / 160, fit_intercept=False, tol=1e-14, max_iter=10**5).fit(X / weight, y)
    assert not fit.converged and "NOT converged" in repr(fit)
    np.testing.assert_allclose(fit.coef, lasso.coef_ / weight, atol=1e-6)


def test_a_threshold_above_every_correlation_still_finds_the_higher_mode(simulate, fit_and_check):
    X, y = simulate()
    fit = fit_and_check(X, y, alpha=1, beta=1e-3)
    with pytest.warns(UserWarning, match="explains far less"):
        followed = fit_and_check(X, y, alpha=1, beta=1e-3, options=dict(init="path"))
    assert fit.support == ["x0", "x1", "x4"] and followed.support == []
    assert fit.log_posterior[-1] > followed.log_posterior[-1]


@pytest.mark.parametrize("classes", [False, True])
@pytest.mark.parametrize("init", ["zeros", "ridge", {"x0": 3, "x1": 1, "x4": 2}], ids=str)
def test_starts(init, classes, simulate, fit_and_check):
    X, y = simulate(200, classes=classes)
    fit = fit_and_check(X, y, "bridge", alpha=30, classes=classes, options=dict(init=init))
    assert {"x0", "x4"} <= set(fit.support)
    again = fit_and_check(X, y, "bridge", alpha=30, classes=classes, options=dict(init=fit))
    assert again.n_iter <= 3


def test_groups_of_one_are_the_plain_model(simulate):
    X, y = simulate()
    grouped = eg.GroupSparseRegression(X, y, groups=list("hgfedcba")).find_map()
    np.testing.assert_allclose(grouped.coef, eg.SparseRegression(X, y).find_map().coef, atol=1e-9)
    assert grouped.kept_groups == ("h", "g", "d")


def test_a_gamma_per_group(simulate, fit_and_check):
    X, y = simulate(p=120)
    fit = fit_and_check(X, y, groups=np.arange(120) // 40, gamma=[39.5, 20, 41.2], alpha=900)
    assert fit.kept_groups == (0,)


@pytest.mark.parametrize("prior", ["epgig", "gdp"])
def test_a_group_of_500_columns(prior, simulate, fit_and_check):
    X, y = simulate(n=100, p=505)
    groups = [0, 0, 1, 1, 0] + [2] * 500
    fit = fit_and_check(X, y, prior, groups=groups, options=dict(select="ebic"))
    assert 0 in fit.kept_groups and len(fit.support) < 10


@pytest.mark.parametrize("classes", [False, True])
@pytest.mark.parametrize("p", [8, 130])
def test_weights_repeat_and_delete_rows_under_selection(classes, p, simulate):
    X, y = simulate(90, p, classes=classes)
    counts = np.random.default_rng(0).integers(0, 3, 90)
    family = eg.SparseLogisticRegression if classes else eg.SparseRegression
    weighted = family(X, y, weights=counts).find_map(cv=3)
    repeated = family(X.repeat(counts, 0), y.repeat(counts)).find_map(cv=3)
    assert weighted.support
    np.testing.assert_allclose(weighted.coef, repeated.coef, atol=1e-6)
    assert weighted.sigma == pytest.approx(repeated.sigma)


@pytest.mark.parametrize("settings", [{}, dict(classes=True), dict(q=2, alpha=1)], ids=str)
def test_sparse_gives_the_dense_result(settings, simulate, fit_and_check):
    X, y = simulate(80, 120, classes="classes" in settings)
    X[np.abs(X) < 0.7] = 0
    X[:, 4] += 1e6
    options = dict(select="ebic")
    dense = fit_and_check(X, y, options=options, **settings)
    fit = fit_and_check(sparse.csr_array(X), y, options=options, **settings)
    assert "x0" in fit.support
    np.testing.assert_allclose(fit.coef, dense.coef, atol=1e-6)


def test_units_change_only_units(simulate):
    X, y = simulate(p=150)
    factors = 10.0 ** np.random.default_rng(0).integers(-8, 8, 150) * (-1) ** np.arange(150)
    fit = eg.SparseRegression(X, y).find_map()
    other = eg.SparseRegression((X + 1e7) * factors, 1e-5 * (y + 1e7)).find_map()
    np.testing.assert_allclose(other.coef * factors * 1e5, fit.coef, atol=1e-6)
    assert other.sigma * 1e5 == pytest.approx(fit.sigma)


@pytest.mark.parametrize("p", [6, 120])
def test_separable_classes_stay_finite(p, simulate, fit_and_check):
    X, _ = simulate(60, p)
    y = (X[:, 0] > 0).astype(int)
    fit = fit_and_check(X, y, classes=True)
    assert np.abs(fit.coef).max() < 1e4 and (fit.predict(X) == y).mean() > 0.95


def test_the_logistic_guard_holds_from_a_wild_start(simulate, fit_and_check):
    X, y = simulate(100, classes=True)
    fit = fit_and_check(X, y, classes=True, alpha=1, beta=1, options=dict(init=np.full(8, -20.0)))
    assert fit.coef["x0"] > 0.5


def test_an_offset_that_saturates_most_rows(simulate, fit_and_check):
    X, y = simulate(30, 5, classes=True)
    assert fit_and_check(X, y, classes=True, offset=300 * X[:, 1]).coef["x1"] < -250


def test_noiseless_constant_and_duplicate_columns(simulate):
    X, y = simulate(noise=0.0)
    X[:, 2], X[:, 3] = 7.0, X[:, 0]
    fit = eg.SparseRegression(X, y).find_map()
    assert fit.converged and fit.coef["x2"] == 0 and fit.sigma < 1e-6
    np.testing.assert_allclose(fit.predict(X), y, atol=1e-5)
    assert len(fit.support) == 3


def test_nearly_collinear_columns(fit_and_check):
    rng = np.random.default_rng(0)
    bumps = np.exp(-((np.linspace(0, 1, 200) - rng.random((12, 1))) ** 2) * 30)
    amounts = rng.normal(size=(40, 12))
    X = amounts @ bumps + 1e-3 * rng.normal(size=(40, 200))
    assert fit_and_check(X, amounts[:, 0] + 0.05 * rng.normal(size=40)).support


@pytest.mark.parametrize("classes", [False, True])
def test_one_column_and_no_penalized_column(classes, simulate, fit_and_check):
    X, y = simulate(classes=classes)
    assert fit_and_check(X[:, :1], y, classes=classes).support == ["x0"]
    X[:, 1] = 1
    family = eg.SparseLogisticRegression if classes else eg.SparseRegression
    assert family(X[:, :2], y, unpenalized=[0]).find_map().support == ["x0"]


def test_a_collapsing_variance_is_reported(simulate):
    X, y = simulate(20, 60)
    model = eg.SparseRegression(X, y, "gdp", lam=1e-4, **PAPER)
    with pytest.warns(ConvergenceWarning, match="collapsed"):
        fit = model.find_map()
    assert not fit.converged and np.isfinite(fit.coef).all()
    with pytest.warns(ConvergenceWarning, match="saturated"):
        eg.SparseRegression(X, y, "gdp", lam=0.01).find_map()
