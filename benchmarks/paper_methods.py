"""The methods in the paper's tables. Each is tuned on its training rows alone."""

import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
from sklearn.linear_model import RidgeCV, lasso_path
from sklearn.model_selection import KFold, StratifiedKFold

import epgig_pymc as eg

PRIORS = {
    "Method 1": {"gamma": 0.5, "q": 1, "alpha": 1},
    "Method 2": {"gamma": 1.5, "q": 1, "alpha": 1},
    "Method 3": {"gamma": -0.5, "q": 1, "alpha": 1},
    "Method 4": {"prior": "gt", "tau": 1, "q": 1},
    "Method 5": {"gamma": 0, "q": 2, "alpha": 1},
    "Method 6": {"gamma": 1, "q": 2, "alpha": 1},
    "Method 7": {"prior": "gt", "tau": 1, "q": 2},
    "Example 7": {"gamma": 1.5, "q": 0.5, "alpha": 1},
    "Example 8": {"gamma": 2.5, "q": 0.5, "alpha": 1},
    "Bridge": {"prior": "bridge"},
}
OURS = [*(name for name in PRIORS if name != "Bridge"), "Default"]
TO_THE_LETTER = {"standardize": False, "fit_intercept": False, "noise_prior": "flat"}


class Fit(NamedTuple):
    coef: np.ndarray
    intercept: float
    converged: bool = True


def fit(method, case):
    """Fit a method to a case. Simulated cases have the paper's raw model, with no intercept."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ours are counted through `converged` instead
        return (_baseline if method in BASELINES else _ours)(method, case)


def _ours(method, case):
    model = eg.SparseLogisticRegression if case.classes else eg.SparseRegression
    simulated = case.truth is not None
    if method == "Default":
        settings, select = {"fit_intercept": not simulated}, "auto"
    else:
        settings, select = PRIORS[method] | (TO_THE_LETTER if simulated else {}), "cv"
    result = model(case.X, case.y, groups=case.groups, **settings).find_map(
        select=select, cv=None if method == "Default" else 5, progressbar=False
    )
    return Fit(result.coef.to_numpy(), result.intercept, result.converged)


def _baseline(method, case):
    """Choose a point on the method's path by five-fold cross-validation."""
    real = case.truth is None
    center = case.X.mean(axis=0) * real
    scale = np.where(real & (np.ptp(case.X, axis=0) > 0), case.X.std(axis=0), 1.0)
    X, y = (case.X - center) / scale, case.y
    strengths = np.abs(X.T @ (y - real * y.mean())).max() / len(y) * np.geomspace(1, 1e-3, 25)

    def path(rows, strengths):
        shift = X[rows].mean(axis=0) * real
        level = y[rows].mean() * (real and not case.classes)
        train = np.asfortranarray(X[rows] - shift)
        coefs, intercepts = BASELINES[method](train, y[rows] - level, strengths, case)
        return coefs, level + intercepts - shift @ coefs

    loss = np.zeros(len(strengths))
    folds = (StratifiedKFold if case.classes else KFold)(5, shuffle=True, random_state=0)
    for train, test in folds.split(X, y):
        coefs, intercepts = path(train, strengths)
        linear, target = X[test] @ coefs + intercepts, y[test, None]
        errors = (
            np.logaddexp(0, linear) - target * linear if case.classes else (target - linear) ** 2
        )
        loss += errors.sum(axis=0)
    coefs, intercepts = path(slice(None), strengths[: loss.argmin() + 1])
    coef = coefs[:, -1] / scale
    return Fit(coef, intercepts[-1] - center @ coef)


def _lasso(X, y, strengths, case):
    if case.classes:
        return _skglm("L1", X, y, strengths, case)
    return lasso_path(X, y, alphas=strengths)[1], 0.0


def _adaptive_lasso(X, y, strengths, case):
    # The paper's weights, 1 / sqrt|b|, from a ridge start so that p > n works.
    size = np.sqrt(np.abs(_ridge(X, y, strengths[:1], case)[0]))
    size /= size.max()
    return size * _lasso(X * size.T, y, strengths, case)[0], 0.0


def _ridge(X, y, strengths, case):
    # Tuned by its own leave-one-out error, so the path is one point repeated.
    ridge = RidgeCV(len(y) * np.geomspace(1e-6, 10, 15), fit_intercept=False).fit(X, y)
    return np.tile(ridge.coef_[:, None], len(strengths)), 0.0


def _skglm(kind, X, y, strengths, case):
    from skglm import datafits, penalties, solvers

    if case.classes:
        y, datafit = 2 * y - 1, datafits.Logistic()
    else:
        datafit = datafits.Quadratic()
    # A logistic loss has a quarter of the curvature, so SCAD needs four times the usual 3.7.
    penalty = penalties.L1(1.0) if kind == "L1" else penalties.SCAD(1.0, 3.7 * 4**case.classes)
    solver = solvers.AndersonCD(tol=1e-4 * strengths[0], max_epochs=1000, max_iter=10)
    solver.fit_intercept = case.classes
    coefs = solver.path(X, y, _compiled(datafit), _compiled(penalty), alphas=strengths)[1]
    return (coefs[:-1], coefs[-1]) if case.classes else (coefs, 0.0)


def _compiled(part):
    from skglm.utils.jit_compilation import compiled_clone

    return compiled_clone(part)


def _group_lasso(X, y, strengths, case):
    from celer import celer_path

    size = int(np.sum(case.groups == 0))
    alphas = np.sqrt(size) * strengths
    return celer_path(X, y, "grouplasso", alphas=alphas, groups=size, tol=1e-4)[1], 0.0


BASELINES = {
    "SCAD": partial(_skglm, "SCAD"),
    "Group lasso": _group_lasso,
    "Adaptive lasso": _adaptive_lasso,
    "Ridge": _ridge,
    "Lasso": _lasso,
}
