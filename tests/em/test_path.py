import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lasso_path

import epgig_pymc as eg

PRIORS = [
    {},
    dict(alpha=1),
    dict(alpha=2, beta=3),
    dict(q=0.5),
    dict(q=2),
    dict(prior="gt", lam=3, q=1.5),
    dict(prior="gdp"),
    dict(prior="bridge"),
    dict(prior="epgamma", gamma=0.5),
    dict(prior="jeffreys"),
]


@pytest.mark.parametrize("prior", PRIORS, ids=str)
@pytest.mark.parametrize("kind", ["plain", "grouped", "logistic"])
def test_every_point_is_a_mode_from_the_empty_model_on(prior, kind, simulate, assert_mode):
    X, y = simulate(120, classes=kind == "logistic")
    groups = list("aabbcddd") if kind == "grouped" else None
    family = eg.SparseLogisticRegression if kind == "logistic" else eg.SparseRegression
    path = family(X, y, groups=groups, **prior).find_path(n_points=8)
    assert path.coefs.shape == (8, 8) and path.converged.all() and not path.message
    assert (np.diff(path.thresholds) < 0).all()
    assert path.n_nonzero[0] == 0 and path.n_nonzero[-1] >= 3
    for i, prior in enumerate(path.priors):
        variance = None if kind == "logistic" else path.mode_variances[i]
        assert_mode(path.coefs[i], path.intercepts[i], variance, prior, X, y, groups=groups)


@pytest.mark.parametrize("classes", [False, True])
def test_screening_leaves_out_no_column(classes, simulate, assert_mode):
    X, y = simulate(150, 600, noise=4, rho=0.9, classes=classes)
    family, groups = (
        eg.SparseLogisticRegression if classes else eg.SparseRegression,
        np.arange(600) // 2,
    )
    path = family(X, y, groups=groups).find_path(n_points=4, min_ratio=0.04, concavity=1e-4)
    assert path.n_nonzero[-1] > 30
    for i, prior in enumerate(path.priors):
        variance = None if classes else path.mode_variances[i]
        assert_mode(path.coefs[i], path.intercepts[i], variance, prior, X, y, groups=groups)


def test_the_threshold_is_the_lassos_lambda(simulate):
    X, y = simulate(60, 300)
    model = eg.SparseRegression(X, y, standardize=False, fit_intercept=False)
    path = model.find_path(n_points=10, min_ratio=0.02, concavity=[1e-12, 1.0])
    assert path.thresholds[0] == pytest.approx(np.abs(X.T @ y).max() / 60)
    np.testing.assert_allclose(path.concavities, np.repeat([1e-12, 1.0], 10))
    lasso = lasso_path(X, y, alphas=path.thresholds[:10], tol=1e-12, max_iter=10**5)[1]
    np.testing.assert_allclose(path.coefs[:10], lasso.T, atol=1e-5)
    assert path.n_nonzero[15] <= path.n_nonzero[5] and path.coefs[15, 0] > path.coefs[5, 0]


@pytest.mark.parametrize("classes", [False, True])
def test_saturation_stops_the_path(classes, simulate):
    X, y = simulate(25, 200, classes=classes)
    model = (eg.SparseLogisticRegression if classes else eg.SparseRegression)(X, y)
    with pytest.warns(UserWarning, match="saturated"):
        path = model.find_path(n_points=30, min_ratio=1e-8, concavity=1e-5)
    assert 3 < len(path.thresholds) < 30 and "saturated" in repr(path)


def test_max_support_stops_the_path(simulate):
    with pytest.warns(UserWarning, match="more than 3 coefficients"):
        path = eg.SparseRegression(*simulate()).find_path(max_support=3)
    assert path.n_nonzero.max() == 3


def test_unconverged_points_are_flagged(simulate):
    with pytest.warns(ConvergenceWarning, match="path.converged"):
        path = eg.SparseRegression(*simulate()).find_path(n_points=5, max_iter=2)
    assert path.converged[0] and not path.converged[1]


def test_a_path_predicts_plots_and_pickles(simulate):
    X, y = simulate()
    frame = pd.DataFrame(X, columns=["<b>", "_a", "$x^$", *"defgh"])
    model = eg.SparseRegression(frame, y, offset=X[:, 7])
    path = pickle.loads(pickle.dumps(model.find_path(n_points=6, concavity=[1, 0.01])))
    expected = X @ path.coefs.T + path.intercepts + 2
    np.testing.assert_allclose(path.predict(frame.iloc[:, ::-1], offset=2), expected)
    with pytest.raises(ValueError, match="offset"):
        path.predict(frame)
    with pytest.raises(ValueError, match="no concavity 5"):
        path.plot(concavity=5)
    ax = path.plot(concavity=0.01)
    ax.figure.canvas.draw()
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels[0] == "<b>" and "_a" in labels
    assert any(np.array_equal(line.get_ydata(), path.coefs[6:, 0]) for line in ax.lines)
    plt.close(ax.figure)


@pytest.mark.parametrize(
    "options",
    [dict(n_points=0), dict(min_ratio=1), dict(concavity=-1), dict(concavity=[]), dict(tol=0)],
    ids=str,
)
def test_bad_arguments_are_named(options, simulate):
    with pytest.raises(ValueError, match=next(iter(options))):
        eg.SparseRegression(*simulate()).find_path(**options)


def test_concavity_needs_both_scales_open(simulate):
    with pytest.raises(ValueError, match="does not leave free"):
        eg.SparseRegression(*simulate(), alpha=1).find_path(concavity=1)
