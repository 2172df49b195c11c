"""The methods in the paper's tables. Each is tuned on its training rows alone."""

import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import RidgeCV, lars_path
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


class Fit(NamedTuple):
    coef: np.ndarray
    intercept: float
    converged: bool = True


def fit(method, case, raw=False):
    """Fit a method to a case; if `raw` or simulated, with no scaling and no intercept."""
    raw = raw or case.truth is not None
    with warnings.catch_warnings(action="ignore"):  # counted through `converged` instead
        return (_baseline if method in BASELINES else _ours)(method, case, raw)


def build(method, case, raw):
    """Return the model of one of the paper's methods, or the default one."""
    settings = PRIORS.get(method, {}) | {"fit_intercept": not raw}
    if raw and method != "Default":
        settings |= {"standardize": False, "noise_prior": "flat"}
    if case.groups is not None and "gamma" in settings:
        # The paper does not give its groups' gamma. Its figures are those of an unshifted one.
        settings["gamma"] = [settings["gamma"]] * len(set(case.groups))
    family = eg.SparseLogisticRegression if case.classes else eg.SparseRegression
    return family(case.X, case.y, groups=case.groups, **settings)


def _ours(method, case, raw):
    # A start from zero gives the paper's figures. On the wide spectra it takes minutes a fit.
    init = "cold" if len(case.y) > case.X.shape[1] else "auto"
    options = {} if method == "Default" else {"select": "cv", "cv": 5, "init": init}
    result = build(method, case, raw).find_map(progressbar=False, **options)
    return Fit(result.coef.to_numpy(), result.intercept, result.converged)


def _baseline(method, case, raw):
    """Choose a point on the method's path by five-fold cross-validation."""
    real = not raw
    center = case.X.mean(axis=0) * real
    scale = np.where(real & (np.ptp(case.X, axis=0) > 0), case.X.std(axis=0), 1.0)
    X, y = (case.X - center) / scale, case.y
    top = np.abs(X.T @ (y - real * y.mean())).max() / len(y)
    # Without an intercept, the largest strengths go to fitting the mean of real data.
    decades = 6 if raw and case.truth is None else 3
    strengths = top * np.logspace(0, -decades, 8 * decades + 1)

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
    with warnings.catch_warnings(record=True, action="always") as caught:
        coefs, intercepts = path(slice(None), strengths[: loss.argmin() + 1])
    converged = not any(issubclass(each.category, ConvergenceWarning) for each in caught)
    coef = coefs[:, -1] / scale
    return Fit(coef, intercepts[-1] - center @ coef, converged)


def _lasso(X, y, strengths, case):
    if case.classes:
        return _skglm("L1", X, y, strengths, case)
    return _exact_lasso(X, y, strengths), 0.0


def _exact_lasso(X, y, strengths):
    # Coordinate descent does not converge on the collinear spectra. The path is piecewise linear.
    knots, _, coefs = lars_path(X, y, method="lasso", alpha_min=strengths[-1], max_iter=10_000)
    return np.array([np.interp(-strengths, -knots, row) for row in coefs])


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
    from skglm.utils.jit_compilation import compiled_clone

    # A logistic loss has a quarter of the curvature, so SCAD needs four times the usual 3.7.
    penalty = penalties.L1(1.0) if kind == "L1" else penalties.SCAD(1.0, 3.7 * 4**case.classes)
    penalty, tol = compiled_clone(penalty), 1e-4 * strengths[0]
    if not case.classes:
        solver = solvers.AndersonCD(tol=tol, max_epochs=1000, max_iter=10, fit_intercept=False)
        datafit = compiled_clone(datafits.Quadratic())
        _, coefs, violations = solver.path(X, y, datafit, penalty, alphas=strengths)
        intercepts, violation = 0.0, violations[-1]
    else:
        solver = solvers.ProxNewton(tol=tol, max_iter=20, max_pn_iter=20)
        datafit, path = compiled_clone(datafits.Logistic()), [np.zeros(X.shape[1] + 1)]
        for penalty.alpha in strengths:
            w = path[-1].copy()
            w, _, violation = solver.solve(X, 2 * y - 1, datafit, penalty, w, X @ w[:-1] + w[-1])
            path.append(w)
        coefs, intercepts = np.transpose(path[1:])[:-1], np.transpose(path[1:])[-1]
    if violation > tol:
        warnings.warn("skglm stopped short of its tolerance.", ConvergenceWarning, stacklevel=1)
    return coefs, intercepts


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
