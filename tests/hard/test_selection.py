"""Data on which the selection went too far, or not far enough."""

import numpy as np
import pytest
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit

import epgig_pymc as eg

SUBJECT = np.repeat(range(25), 8)


@pytest.mark.parametrize("splitter", [GroupKFold(5), TimeSeriesSplit(4), KFold(5)])
@pytest.mark.parametrize("family", ["linear", "grouped", "logistic"])
def test_what_the_folds_chose_stands(family, splitter):
    sizes = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(25, 30))[SUBJECT] + 0.1 * rng.normal(size=(200, 30))
        y = rng.normal(size=25)[SUBJECT] + 0.3 * rng.normal(size=200)
        model = eg.SparseRegression(
            X, y, groups=np.arange(30) // 2 if family == "grouped" else None
        )
        if family == "logistic":
            model = eg.SparseLogisticRegression(X, y > np.median(y))
        folds = list(splitter.split(X, y, SUBJECT if isinstance(splitter, GroupKFold) else None))
        fit = model.find_map(select="cv", cv=folds, progressbar=False)
        sizes.append(len(fit.support))
        assert sizes[-1] == fit.selection.n_nonzero[fit.selection.chosen]
    assert min(sizes) <= 2


@pytest.mark.parametrize("select", ["auto", "ebic"])
@pytest.mark.parametrize("groups", [None, np.arange(16) // 2])
@pytest.mark.parametrize(("size", "constant"), [(1e5, False), (1e8, False), (1e6, True)])
def test_small_effects_survive_beside_a_huge_one(size, constant, groups, select):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(150, 16))
    X[:, 0] = 1 + 1e-3 * X[:, 0] if constant else X[:, 0]
    y = size * X[:, 0] + X[:, 2] - 0.6 * X[:, 4] + rng.normal(size=150)
    model = eg.SparseRegression(X, y, groups=groups, fit_intercept=not constant)
    fit = model.find_map(select=select, progressbar=False)
    expected = np.linalg.lstsq(X[:, [0, 2, 4]], y)[0]
    np.testing.assert_allclose(fit.coef.iloc[[2, 4]], expected[1:], atol=3 / np.sqrt(150))
    assert len(fit.support) <= 8 and fit.sigma == pytest.approx(1, abs=0.2)


def test_wide_noise_seldom_yields_a_feature_and_a_signal_still_does():
    rng, found = np.random.default_rng(3), np.zeros(3)
    for _ in range(12):
        X, y = rng.normal(size=(30, 60)), rng.normal(size=30)
        shared = X[:, :1] + X[:, 1:]  # no column stands out
        cases = (X, y + 2 * X[:, 0]), (shared, y + 1.5 * X[:, 0])
        # Noise whose best column has a squared z-score of 9.5, which about 1 set in 6 reaches.
        unit = (X[:, 0] - X[:, 0].mean()) / X[:, 0].std()
        y -= unit * (unit @ y) / 30
        cases = (X, y + unit * y.std() * np.sqrt(np.expm1(9.5 / 30))), *cases
        for i, case in enumerate(cases):
            found[i] += bool(eg.SparseRegression(*case).find_map(cv=3, progressbar=False).support)
    assert found[0] <= 3 and found[1:].min() >= 11


@pytest.mark.parametrize(
    ("options", "shape", "size"),  # so few rows that the folds alone often leave some doubt
    [
        ({"family": "student", "nu": 4}, (30, 3), 2.0),
        ({"family": "poisson"}, (40, 3), 0.6),
        ({"sigma": 1.0}, (30, 4), 1.2),
        pytest.param(
            {"prior": "epgamma", "gamma": 1.5, "q": 2}, (40, 3), 1.0, marks=pytest.mark.long
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_strong_signals_in_few_rows_are_seldom_taken_for_noise(options, shape, size):
    """Plain cross-validation has no guard against noise, and so shows what can be found."""
    rng, (n, k), found = np.random.default_rng(0), shape, {"auto": 0, "cv": 0}
    truth = size * (np.arange(200) < k)
    for _ in range(8):
        mean = (X := rng.normal(size=(n, 200))) @ truth
        counts = options.get("family") == "poisson"
        y = rng.poisson(np.exp(1.5 + mean)) if counts else mean + rng.normal(size=n)
        for select in found:
            fit = eg.SparseRegression(X, y, **options).find_map(select=select, progressbar=False)
            found[select] += np.sum((fit.coef - truth) ** 2) < 0.5 * truth @ truth
    assert found["auto"] >= max(found["cv"] - 1, 1)


@pytest.mark.long
def test_pure_noise_keeps_its_size():
    rng = np.random.default_rng(2)
    for _ in range(40):
        X, y = rng.normal(size=(25, 150)), rng.normal(size=25)
        assert eg.SparseRegression(X, y).find_map(progressbar=False).sigma > 0.4 * y.std()


def test_many_effects_that_cancel_in_pairs():
    """The held-out loss falls only once most of them are in."""
    rng, truth = np.random.default_rng(0), np.append(np.tile([1.0, -1.0], 30), np.zeros(40))
    for _ in range(4):
        X = 0.9 * rng.normal(size=(150, 50)).repeat(2, axis=1) + 0.45 * rng.normal(size=(150, 100))
        y = X @ truth + 0.3 * rng.normal(size=150)
        fit = eg.SparseRegression(X, y).find_map(progressbar=False)
        assert np.sum((fit.coef - truth) ** 2) < 0.1 * truth @ truth
