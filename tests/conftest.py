"""Data, and the paper's optimality conditions written from SciPy alone."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit, kve

import epgig_pymc as eg


def simulate(n=80, p=8, noise=1.0, rho=0.5, classes=False, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    for j in range(1, p):
        X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    linear = X[:, [0, 1, 4]] @ [3, 1.5, 2]
    if classes:
        return X, (rng.random(n) < expit(linear / 2 + 0.5)).astype(int)
    return X, linear + noise * rng.normal(size=n)


def gig_form(prior):
    h = prior.parameters
    if "lam" in h:
        return -h["tau"] / 2, h["tau"] / h["lam"], 0.0, h["q"]
    return h.get("gamma", 0.0), h.get("beta", 0.0), h.get("alpha", 0.0), h["q"]


def inverse_mean(order, beta, alpha):
    if beta == 0:
        return alpha / (2 * (order - 1)) if order > 1 else np.inf
    if alpha == 0:
        return -2 * order / beta
    x = np.sqrt(alpha * beta)
    return np.sqrt(alpha / beta) * kve(order - 1, x) / kve(order, x)


def assert_mode(
    coef, intercept, variance, prior, X, y, *, groups=None, unpenalized=(), weights=None,
    offset=0.0, standardize=True, fit_intercept=True, sigma=None, noise_prior="weak", tol=1e-5,
):  # fmt: skip
    """Check stationarity in each coefficient, the intercept and the variance."""
    X = X.toarray() if sparse.issparse(X) else X
    (n, p), classes, coef = X.shape, variance is None, np.asarray(coef)
    gamma, beta, alpha, q = gig_form(prior)
    w = np.ones(n) if weights is None else weights
    n = w.sum()

    def moments(a):
        mean = w @ a / n
        sd = np.sqrt(w @ (a - mean) ** 2 / n)
        return mean * fit_intercept, sd if standardize else np.ones_like(sd)

    center, scale = moments(X)
    y_center, y_scale = (0.0, 1.0) if classes else moments(y - offset)
    Z, b, v = (X - center) / scale, coef * scale / y_scale, 1 if classes else variance / y_scale**2
    linear = X @ coef + intercept + offset
    residual = (y - (expit(linear) if classes else linear)) / y_scale
    slope = (w * residual) @ Z
    curvature = (w * (expit(linear) * expit(-linear) if classes else 1)) @ Z**2
    total = 1.0 if classes else w @ ((y - offset - y_center) / y_scale) ** 2 / n
    limit = tol * n * np.sqrt(total * (w @ Z**2) / n)
    if fit_intercept:
        assert abs(w @ residual) < tol * n
    free = np.isin(np.arange(p), unpenalized)
    assert (np.abs(slope) < limit)[free].all()

    labels, penalty = np.arange(p) if groups is None else np.asarray(groups), 0.0
    for position, label in enumerate(dict.fromkeys(labels[~free])):
        group = np.flatnonzero((labels == label) & ~free)
        t, size = np.sum(np.abs(b[group]) ** q), len(group)
        index = gamma[position] if np.ndim(gamma) else gamma + (alpha > 0) * (size - 1) / q
        weight = inverse_mean(index - size / q, beta + t / v, alpha)
        penalty += weight * t if t else 0.0
        for j in group:
            if b[j]:
                push = q / 2 * weight * np.sign(b[j]) * abs(b[j]) ** (q - 1)
                assert abs(slope[j] - push) < limit[j] + 1e-3 * abs(push) * (q > 1), j
            elif q == 1:
                assert abs(slope[j]) < weight / 2 + limit[j], j
            elif q > 1:  # pruned: the stationary value is below the stated level
                level = 1.01e-6 * np.sqrt(total * n / (w @ Z[:, j] ** 2))
                assert abs(slope[j]) < q / 2 * weight * level ** (q - 1) + limit[j], j
            elif not classes:  # no jump from zero lowers the M-step's objective
                trial = np.linspace(0, abs(slope[j]) / curvature[j], 200)[1:]
                change = curvature[j] * trial**2 - 2 * abs(slope[j]) * trial + weight * trial**q
                assert change.min() > -1e-9, j
    if sigma is not None:
        assert variance == pytest.approx(sigma**2)
    elif not classes:
        spread = w @ residual**2 + penalty
        if noise_prior == "weak":
            spread += 1e-12 * total - v**2 / total
        assert v == pytest.approx(spread / (n + 2 * (~free).sum() / q), rel=100 * tol)


def fit_and_check(X, y, prior="epgig", *, classes=False, options=None, **keywords):
    """Fit, check every promise that holds for all fits, and return the result."""
    family = eg.SparseLogisticRegression if classes else eg.SparseRegression
    fit = family(X, y, prior, **keywords).find_map(progressbar=False, **options or {})
    assert fit.converged
    trace = fit.log_posterior
    assert len(trace) == fit.n_iter and np.isfinite(trace).all()
    assert (np.diff(trace) >= -1e-10 * np.abs(trace[1:]).max(initial=1)).all()
    data = {k: v for k, v in keywords.items() if k not in fit.hyperparameters}
    assert_mode(fit.coef, fit.intercept, fit.mode_variance, fit.prior, X, y, **data)
    return fit


@pytest.fixture(name="simulate", scope="session")
def _simulate():
    return simulate


@pytest.fixture(name="assert_mode", scope="session")
def _assert_mode():
    return assert_mode


@pytest.fixture(name="fit_and_check", scope="session")
def _fit_and_check():
    return fit_and_check
