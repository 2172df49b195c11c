"""Each form of the joint coefficient draw, against the Gaussian written out."""

import mpmath
import numpy as np
import pytest
from scipy import sparse, stats

from epgig_pymc._linalg.gaussian import CholeskyForm, ConjugateGradientForm, DualForm
from epgig_pymc.gibbs._target.design import DenseWorkingDesign, SparseWorkingDesign


def assert_standard_normal(z):
    n, p = z.shape
    assert np.abs(z.mean(axis=0)).max() < 4.5 / np.sqrt(n)
    assert np.abs((z.T @ z / n - np.eye(p)) / np.sqrt((1 + np.eye(p)) / n)).max() < 5


@pytest.mark.parametrize(
    ("shape", "form"),
    [((30, 6), CholeskyForm), ((5, 9), DualForm), ((12, 7), ConjugateGradientForm)],
)
def test_the_form_follows_the_shape_and_draws_the_posterior(shape, form):
    rng = np.random.default_rng(0)
    raw, y = rng.normal(1, 1, shape) * (rng.random(shape) < 0.6), rng.normal(size=shape[0])
    weights, v = rng.uniform(0.2, 3, shape[0]), rng.lognormal(0, 2, shape[1] + 1)
    centre = raw.mean(axis=0)
    X = np.column_stack([raw - centre, np.ones(len(y))])
    if form is ConjugateGradientForm:
        design = SparseWorkingDesign.build(sparse.csc_array(raw), centre, True, y)
    else:
        design = DenseWorkingDesign(X.T.copy(), y)
    posterior = design.weighted(weights, y).posterior(v, 0.3)
    assert isinstance(posterior, form)

    precision = X.T * weights @ X / 0.3 + np.diag(1 / v)
    mean = np.linalg.solve(precision, X.T @ (weights * y) / 0.3)
    draws = np.array([posterior.draw(rng) for _ in range(1000)])
    assert_standard_normal((draws - mean) @ np.linalg.cholesky(precision))
    if design.is_dense:
        noise = stats.norm(0, np.sqrt(0.3 / weights)).logpdf(0).sum()
        marginal = stats.multivariate_normal(cov=X * v @ X.T + np.diag(0.3 / weights))
        assert posterior.log_evidence + noise == pytest.approx(marginal.logpdf(y))


@pytest.mark.parametrize("shape", [(6, 9), (20, 5)])
def test_tiny_noise_wide_priors_and_duplicates_keep_their_digits(shape):
    rng = np.random.default_rng(1)
    X = rng.normal(size=shape)
    X[:, 2] = X[:, 1]
    v, variance = np.r_[1e6, 1.0, 1.0, np.full(shape[1] - 3, 1e-15)], 1e-14
    y = X[:, 0] - X[:, 1] + 1e-7 * rng.normal(size=shape[0])
    posterior = (
        DenseWorkingDesign(X.T.copy(), y).weighted(np.ones(len(y)), y).posterior(v, variance)
    )
    with mpmath.workdps(80):
        exact = mpmath.matrix(X.tolist())
        precision = exact.T * exact / variance + mpmath.diag([1 / mpmath.mpf(x) for x in v])
        mean = mpmath.lu_solve(precision, exact.T * mpmath.matrix(y.tolist()) / variance)
        root = np.array(mpmath.cholesky(precision).tolist(), float)
    draws = np.array([posterior.draw(rng) for _ in range(1000)])
    assert_standard_normal((draws - np.array(mean.tolist(), float).ravel()) @ root)
