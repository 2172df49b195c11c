"""The multinomial MAP, where the stacked X is too large to work on."""

import tracemalloc

import numpy as np
import pytest
from scipy import linalg, sparse
from scipy.special import kve, softmax

import epgig_pymc as eg
from epgig_pymc._leastsquares.columns import ColumnsByClass, products
from epgig_pymc._leastsquares.newton import Rows
from epgig_pymc._posterior.stacking import _contrasts


def simulate(n, p, k, density=1.0):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p)) * (rng.random((n, p)) < density)
    y = np.argmax(X[:, :2] @ rng.normal(0, 2, (2, k)) + rng.gumbel(size=(n, k)), axis=1)
    y[:k] = range(k)
    return X, y


@pytest.mark.parametrize("density", [1.0, 0.02])
def test_products_by_class_are_those_of_the_stacked_columns(density):
    X, y = simulate(90, 60, 4, density)
    X, weights = sparse.csc_array(X) if density < 1 else X, np.arange(90) % 3
    model = eg.SparseRegression(X, y, family="multinomial", weights=weights, unpenalized=[2])
    flat, rng = model._problem.flat, np.random.default_rng(1)
    rows, which = np.flatnonzero(flat.data.weights), np.append(flat.penalized[1:], flat.free)
    columns, Z = ColumnsByClass(flat.by_class, rows, which), flat.columns(which)
    assert columns.is_sparse == (density < 1)
    b, vectors = rng.normal(size=(2, len(which))) / 5, rng.normal(size=(2, len(Z)))
    np.testing.assert_allclose(products(flat, vectors)[:, which], vectors @ Z, atol=1e-10)
    np.testing.assert_allclose(columns.times(b), b @ Z[rows].T, atol=1e-10)
    np.testing.assert_allclose(
        columns.against(vectors[0, rows]), vectors[0, rows] @ Z[rows], atol=1e-10
    )
    metric = Rows.of(flat, rows).metric(Z[rows] @ b[0])
    root = metric.whiten(Z[rows])
    np.testing.assert_allclose(columns.gram(metric), root.T @ root, atol=1e-10)


def test_a_fit_of_many_classes_is_stationary():
    (X, y), alpha, beta = simulate(500, 5, 70), 30.0, 1.0
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    options = {"gamma": [1.0] * 5, "alpha": alpha, "beta": beta, "standardize": False}
    fit = eg.SparseRegression(X, y, family="multinomial", **options).find_map(progressbar=False)
    coef = fit.coef.to_numpy()
    residuals = np.eye(70)[y] - softmax(X @ coef + np.asarray(fit.intercept), axis=1)
    t, order = beta + np.abs(coef).sum(axis=1, keepdims=True), 1.0 - 70
    weight = (
        np.sqrt(alpha / t) * kve(order - 1, np.sqrt(alpha * t)) / kve(order, np.sqrt(alpha * t))
    )
    slope = 2 * X.T @ residuals / weight
    assert fit.converged and 0 < np.count_nonzero(coef) < coef.size
    np.testing.assert_allclose(residuals.sum(axis=0), 0, atol=1e-4)
    np.testing.assert_allclose(slope[coef != 0], np.sign(coef[coef != 0]), atol=1e-4)
    assert np.abs(slope).max() < 1 + 1e-4


def test_memory_grows_in_proportion_to_the_classes():
    peaks = []
    for k in 3, 64, 256:  # the first fit loads the compiled code
        model = eg.SparseRegression(*simulate(600, 2, k), family="multinomial", alpha=1, beta=1)
        tracemalloc.start()
        model.find_map(init="zeros", tol=1e-3, progressbar=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * 4 * peaks[1]


def test_too_many_classes_are_refused_before_anything_is_stacked(monkeypatch):
    monkeypatch.setattr("epgig_pymc._utils.memory.available_memory", lambda: 2e8)
    X = np.random.default_rng(0).normal(size=(20_000, 3))
    tracemalloc.start()
    with pytest.raises(MemoryError, match=r"1,000 classes.*Merge rare classes"):
        eg.SparseRegression(X, np.arange(20_000) % 1000, family="multinomial").find_map()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 20_000 * 1000 / 2


@pytest.mark.parametrize("count", [2, 64, 65, 200])
def test_contrasts_are_orthonormal_and_those_of_saved_draws(count):
    contrasts = _contrasts(count)[:-1]
    np.testing.assert_allclose(contrasts.T @ contrasts, np.eye(count) - 1 / count, atol=1e-14)
    if count <= 64:
        np.testing.assert_array_equal(contrasts, linalg.helmert(count))
