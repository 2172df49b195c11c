"""The MAP with Gaussian terms, against dense algebra written from the definitions."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse, stats
from scipy.special import expit

import epgig_pymc as eg

QUIET = {"progressbar": False}
FEATURES = ["x0", "x1", "x2", "x3", "x4"]


def dummies(column):
    return pd.get_dummies(column).to_numpy(float)


def restricted(y, F, kernels):
    """Return the sds, the noise's first, and the coefficients that maximise it."""

    def parts(logs):
        V = sum(np.exp(2 * x) * K for x, K in zip(logs, [np.eye(len(y)), *kernels], strict=True))
        information = F.T @ np.linalg.solve(V, F)
        return V, information, np.linalg.solve(information, F.T @ np.linalg.solve(V, y))

    def cost(logs):
        V, information, b = parts(logs)
        volume = np.linalg.slogdet(V)[1] + np.linalg.slogdet(information)[1]
        return volume + (y - F @ b) @ np.linalg.solve(V, y - F @ b)

    logs = optimize.minimize(cost, np.zeros(1 + len(kernels))).x
    return np.exp(logs), parts(logs)[2]


@pytest.mark.parametrize("layout", ["nested", "crossed"])
def test_sds_and_coefficients_are_those_of_reml(clustered, layout):
    X, y, _ = clustered(n=120, levels=24)
    X["h"] = np.arange(120) % (6 if layout == "nested" else 7)
    y = y + np.random.default_rng(1).normal(size=7)[X["h"]]
    fit = eg.SparseRegression(X, y, clusters=["h", "g"], unpenalized=FEATURES).find_map(**QUIET)
    F, Zs = np.c_[X[FEATURES], np.ones(120)], [dummies(X["h"]), dummies(X["g"])]
    sds, b = restricted(y, F, [Z @ Z.T for Z in Zs])
    np.testing.assert_allclose([fit.sigma, *fit.cluster_sd], sds, rtol=2e-3)
    np.testing.assert_allclose([*fit.coef, fit.intercept], b, atol=1e-3)

    Z, prior = np.hstack(Zs), np.repeat(sds[1:], [Z.shape[1] for Z in Zs])
    covariance = np.linalg.inv(Z.T @ Z / sds[0] ** 2 + np.diag(prior**-2))
    table = fit.cluster_effects()
    np.testing.assert_allclose(
        table["estimate"], covariance @ Z.T @ (y - F @ b) / sds[0] ** 2, atol=3e-3
    )
    np.testing.assert_allclose(table["sd"], covariance.diagonal() ** 0.5, rtol=5e-3)
    assert table.index[-1] == ("g", "site 9") and "sd of h" in repr(fit)


def test_a_logistic_fit_maximises_laplaces_approximation(clustered):
    X, y, options = clustered("bernoulli", n=900, levels=300, sd=1.5)
    fit = eg.SparseRegression(
        X[["x0", "g"]], y, clusters="g", unpenalized="x0", **options
    ).find_map(**QUIET)
    g = pd.factorize(X["g"])[0]

    def cost(point):
        fixed, u, variance = point[0] + point[1] * X["x0"].to_numpy(), np.zeros(300), point[2] ** 2
        for _ in range(30):
            chance = expit(fixed + u[g])
            bend = np.bincount(g, chance * (1 - chance)) + 1 / variance
            u += (np.bincount(g, y - chance) - u / variance) / bend
        return (
            np.log(variance * bend).sum()
            + u @ u / variance
            - 2 * stats.bernoulli.logpmf(y, chance).sum()
        )

    best = optimize.minimize(cost, [0.0, 1.0, 1.0]).x
    # The restricted likelihood counts two coefficients among 300 clusters, hence the slack.
    np.testing.assert_allclose([fit.intercept, *fit.coef, *fit.cluster_sd], best, atol=0.025)


def test_a_background_is_a_ridge_under_the_sparse_part():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (120, 200))
    y = X @ rng.normal(0, 0.25, 200) + 6 * X[:, 7] + rng.normal(size=120)
    fit = eg.SparseRegression(X, y, background=True).find_map(select="ebic", **QUIET)
    assert fit.sparse_coef["x7"] == pytest.approx(6, abs=1) and fit.coef.all()
    np.testing.assert_allclose(fit.predict(X), X @ fit.coef + fit.intercept)
    # A ridge's coefficients are proportional to their slopes, in standard units.
    slopes = (y - fit.predict(X)) @ (X - X.mean(axis=0)) / X.var(axis=0)
    ratios = (fit.coef - fit.sparse_coef) / slopes
    assert np.ptp(ratios) < 1e-3 * ratios.mean()


def test_a_backgrounds_share_is_that_of_the_truth():
    rng = np.random.default_rng(0)
    X, dense = rng.uniform(-1, 1, (1000, 200)), rng.normal(0, 0.25, 200)
    y = X @ dense + 6 * X[:, 7] + rng.normal(size=1000)
    fit = eg.SparseRegression(X, y, background=True).find_map(select="ebic", **QUIET)
    share = 1 - (6 + dense[7]) ** 2 * X[:, 7].var() / (X @ dense + 6 * X[:, 7]).var()
    assert fit.support == ["x7"] and fit.background_share == pytest.approx(share, abs=0.04)


def test_a_background_vanishes_under_a_sparse_truth(simulate):
    X, y = simulate(n=300, p=60)
    plain, fit = (eg.SparseRegression(X, y, background=b).find_map(**QUIET) for b in (False, True))
    assert fit.support == plain.support and fit.background_share < 0.01
    np.testing.assert_allclose(fit.coef, plain.coef, atol=0.05)


def test_no_feature_stands_in_for_the_clusters():
    rng = np.random.default_rng(0)
    g = np.arange(1500) % 30
    X = np.column_stack([rng.normal(size=1500), rng.normal(size=(30, 15))[g], g])
    y = X[:, 0] + rng.normal(size=30)[g] + 0.5 * rng.normal(size=1500)
    assert len(eg.SparseRegression(X[:, :-1], y).find_map(**QUIET).support) > 5
    assert eg.SparseRegression(X, y, clusters=-1).find_map(**QUIET).support == ["x0"]


def test_weights_repeat_rows_and_sparse_is_dense(clustered):
    X, y, options = clustered("poisson", n=90, levels=10)
    X, weights = X.assign(g=np.arange(90) % 10).to_numpy(), np.arange(90) % 3 + 1.0
    weights[:5], common = 0, {"clusters": 5, "background": True, "alpha": 1.0, "beta": 0.1}
    rows = np.repeat(np.arange(90), weights.astype(int))
    with pytest.warns(UserWarning, match="Rows repeat"):
        plain = eg.SparseRegression(X[rows], y[rows], **common, **options).find_map(**QUIET)
    other = eg.SparseRegression(
        sparse.csr_array(X), y, weights=weights, **common, **options
    ).find_map(**QUIET)
    np.testing.assert_allclose(other.predict(X), plain.predict(X), rtol=5e-3)
    np.testing.assert_allclose(other.cluster_sd, plain.cluster_sd, rtol=5e-3)


def test_statistics_give_the_fit_of_their_rows():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (200, 20))
    y = X @ rng.normal(0, 0.3, 20) + 4 * X[:, 0] + rng.normal(size=200)
    Z, z, means = X - X.mean(axis=0), y - y.mean(), {"x_mean": X.mean(axis=0), "y_mean": y.mean()}
    reduced = eg.SparseRegression.from_statistics(
        Z.T @ Z, z @ Z, z @ z, 200, background=True, **means
    )
    rows = eg.SparseRegression(X, y, background=True)
    fits = [model.find_map(select="ebic", **QUIET) for model in (reduced, rows)]
    np.testing.assert_allclose(*(fit.predict(X) for fit in fits), atol=1e-3)
    draws = [
        eg.sample_gibbs(300, tune=50, chains=1, random_seed=0, model=m, **QUIET)
        for m in (reduced, rows)
    ]
    table = eg.compare_fits(a=draws[0], b=draws[1], var_names=["coef", "sigma", "background_share"])
    assert table["z_a_b"].abs().max() < 4


def test_the_log_score_integrates_a_new_cluster_out(clustered):
    X, y, options = clustered("poisson")
    fit = eg.SparseRegression(X, y, clusters="g", **options).find_map(**QUIET)
    assert fit.log_score(X, y) == pytest.approx(stats.poisson.logpmf(y, fit.predict(X)).mean())
    new = X[:20].assign(g="elsewhere")
    np.testing.assert_allclose(fit.predict(new), np.exp(new[FEATURES] @ fit.coef + fit.intercept))
    z = np.linspace(-8, 8, 4001)[:, None]
    density = stats.poisson.pmf(y[:20], fit.predict(new) * np.exp(fit.cluster_sd["g"] * z))
    expected = np.log(np.trapezoid(density * stats.norm.pdf(z), z, axis=0)).mean()
    assert fit.log_score(new, y[:20]) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        ({"g": "all"}, {}, "only one level"),
        ({"g": [None, *"ab" * 119, "a"]}, {}, "'g' has a gap in row 0"),
        ({"g": range(240)}, {}, "cannot be told from the noise"),
        ({"g": ["Leeds", "leeds ", "York"] * 80}, {}, "several ways"),
        ({}, {"clusters": "site"}, "clusters names 'site'"),
        ({}, {"unpenalized": "g"}, "is no feature"),
        ({}, {"background": True, "unpenalized": FEATURES}, "none that vary"),
        ({"g": [f"p{i}" for i in range(240)]}, {"clusters": None}, "name it in clusters="),
    ],
)
def test_bad_input(clustered, change, options, cause):
    X, y, _ = clustered()
    with pytest.raises(ValueError, match=cause):
        eg.SparseRegression(X.assign(**change), y, **{"clusters": "g"} | options)
