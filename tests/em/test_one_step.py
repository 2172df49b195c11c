import numpy as np
import pytest
from scipy.special import expit, kve
from sklearn.linear_model import Lasso, LogisticRegression

import epgig_pymc as eg

RAW = dict(standardize=False, fit_intercept=False)


def papers_q(order, z):
    return kve(order - 1, np.sqrt(z)) / (np.sqrt(z) * kve(order, np.sqrt(z)))


@pytest.mark.parametrize("classes", [False, True])
def test_it_is_the_papers_weighted_lasso(classes, simulate):
    X, y = simulate(200, classes=classes)
    gamma, alpha, beta, strength = 0.3, 20.0, 0.05, 6.0
    family = eg.SparseLogisticRegression if classes else eg.SparseRegression
    fit = eg.one_step(family(X, y, gamma=gamma, alpha=alpha, beta=beta, **RAW), strength=strength)
    start = np.linalg.lstsq(X, y)[0]
    if classes:
        peer = LogisticRegression(fit_intercept=False, tol=1e-12)
        start = peer.fit(X, y, sample_weight=np.full(200, 1e3)).coef_[0]
        root = np.sqrt(expit(X @ start) * expit(-X @ start))
        X, y = X * root[:, None], root * (X @ start) + (y - expit(X @ start)) / root
    weight = papers_q(gamma - 1, alpha * (beta + np.abs(start)))
    weight /= papers_q(gamma - 1, alpha * (beta + 1))
    lasso = Lasso(strength / 400, fit_intercept=False, tol=1e-14, max_iter=10**5).fit(X / weight, y)
    assert fit.converged and fit.n_iter == 1 and 3 <= len(fit.support) < 8
    np.testing.assert_allclose(fit.coef, lasso.coef_ / weight, atol=1e-5)


def test_oracle_property(simulate):
    truth, reps, found = np.array([3, 1.5, 0, 0, 2, 0, 0, 0]), 200, []
    for n in 30, 300, 3000:
        data = (simulate(n, noise=3, seed=seed) for seed in range(reps))
        models = (eg.SparseRegression(X, y, gamma=-0.5, alpha=n, beta=1 / n) for X, y in data)
        coefs = np.array([eg.one_step(model, strength=n**0.4).coef for model in models])
        found.append(((coefs != 0) == (truth != 0)).all(axis=1).mean())
    assert found[0] < found[1] < found[2] and found[2] > 0.95
    # On the support, the spread is that of least squares told the support.
    support = np.flatnonzero(truth)
    oracle = 3 * np.sqrt(np.linalg.inv(0.5 ** np.abs(support - support[:, None])).diagonal() / n)
    np.testing.assert_allclose(coefs[:, support].std(axis=0), oracle, rtol=4 / np.sqrt(2 * reps))


@pytest.mark.parametrize("prior", [{}, dict(alpha=1, beta=1, q=2)])
def test_it_needs_a_fixed_laplace_mixture(prior, simulate):
    with pytest.raises(ValueError, match="one_step needs q=1"):
        eg.one_step(eg.SparseRegression(*simulate(), **prior))
