import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import epgig_pymc as eg

from_statistics = eg.SparseRegression.from_statistics


def statistics(X, y):
    Z, z = X - X.mean(axis=0), y - y.mean()
    return {"XtX": Z.T @ Z, "Xty": Z.T @ z, "yty": z @ z, "n": len(y)}


@pytest.mark.parametrize("shape", [(2000, 8), (40, 8), (40, 90)])
@pytest.mark.parametrize("options", [{}, {"fit_intercept": False}, {"unpenalized": [2], "q": 2}])
def test_the_map_is_a_mode_for_the_rows(simulate, assert_mode, shape, options):
    X, y = simulate(*shape)
    X, y = X * np.geomspace(1e-3, 1e3, shape[1]) + 0.001, y + 7
    means = {"x_mean": X.mean(axis=0), "y_mean": y.mean()}
    fit = from_statistics(**statistics(X, y), **means, **options).find_map(progressbar=False)
    options = {name: value for name, value in options.items() if name != "q"}
    assert_mode(fit.coef, fit.intercept, fit.mode_variance, fit.prior, X, y, **options)
    assert {"x0", "x4"} <= set(fit.support)


def test_it_tunes_by_a_criterion_and_says_so(table):
    X = table[[*"abcdef", "flat"]].assign(twin=table["f"], flat=1.0)
    parts = statistics(X, table["y"])
    parts |= {"XtX": parts["XtX"][::-1], "Xty": parts["Xty"][::-1]}
    model = from_statistics(**parts)
    fit, near = model.find_map(), eg.SparseRegression(X, table["y"]).find_map(select="ebic")
    pd.testing.assert_series_equal(fit.coef, near.coef, atol=1e-6)
    assert "select='ebic'" in repr(fit) and "extended BIC" in repr(model)
    assert "3000 rows" in repr(model) and fit.intercept == pytest.approx(0, abs=1e-10)
    for options in {"select": "cv"}, {"cv": 5}:
        with pytest.raises(ValueError, match="no rows to cross-validate"):
            model.find_map(**options)


def test_statistics_in_single_precision(simulate):
    X, y = simulate(60, 100)
    parts = statistics(X, y)
    rounded = {name: np.float32(value) for name, value in parts.items()}
    exact, rough = (from_statistics(**each).find_map() for each in (parts, rounded))
    assert_allclose(rough.coef, exact.coef, atol=1e-3)


def test_noise_that_rounding_has_erased(simulate):
    with pytest.warns(UserWarning, match="within the rounding"):
        from_statistics(**statistics(*simulate(noise=1e-9)))
    fit = from_statistics(**statistics(*simulate(500, noise=1e-5))).find_map()
    assert fit.sigma == pytest.approx(1e-5, rel=0.15)


def test_impossible_statistics(simulate):
    parts = statistics(*simulate())
    crossed = parts["XtX"].copy()
    crossed[0, 1] = crossed[1, 0] = -crossed[0, 0]
    for change, message in [
        ({"XtX": np.triu(parts["XtX"])}, "not symmetric.*different samples"),
        ({"XtX": crossed}, "not positive semi-definite.*different samples"),
        ({"XtX": -parts["XtX"]}, "negative sum of squares"),
        ({"yty": parts["yty"] / 2}, "more than yty.*different samples"),
        ({"n": 8}, "rank 9, but n=8"),
        ({"XtX": parts["XtX"][1:]}, "square"),
        ({"Xty": parts["Xty"][1:]}, "a value per column"),
        ({"Xty": parts["Xty"] * np.nan}, "Xty has a missing"),
        ({"XtX": pd.DataFrame(parts["XtX"]), "Xty": pd.Series(0.0, [*"abcdefgh"])}, "differ in"),
        ({"y_mean": 1.0}, "both x_mean and y_mean"),
    ]:
        with pytest.raises(ValueError, match=message):
            from_statistics(**parts | change)
    for name in "weights", "gama":
        with pytest.raises(TypeError, match=name):
            from_statistics(**parts, **{name: 1})


def written(parts, way):
    return {name: np.vectorize(way)(part)[()] for name, part in parts.items()}


WAYS = pytest.mark.parametrize("way", [lambda x: float(f"{x:.6g}"), lambda x: float(np.float32(x))])


@WAYS
@pytest.mark.parametrize("seed", range(6))
def test_rounding_does_not_let_collinear_columns_explain_the_noise(way, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(3000, 4))
    X, y = np.column_stack([X, X[:, 0] + X[:, 1]]), 2 * X[:, 0] - X[:, 1] + rng.normal(size=3000)
    fit = from_statistics(**written(statistics(X, y), way)).find_map(progressbar=False)
    residual = y - X @ fit.coef.to_numpy()
    assert_allclose([fit.sigma, residual.std()], 1, atol=0.05)


@WAYS
@pytest.mark.parametrize("seed", range(6))
def test_a_residual_lost_in_rounding_always_warns(way, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(3000, 4))
    parts = statistics(X, 2 * X[:, 0] - X[:, 1] + 1e-3 * rng.normal(size=3000))
    from_statistics(**parts)
    with pytest.warns(UserWarning, match="within the rounding"):
        from_statistics(**written(parts, way))


def test_parts_that_contradict_each_other_are_refused():
    with pytest.raises(ValueError, match="tells apart columns"):
        from_statistics(np.full((2, 2), 1000), [500, 502], 1000, 1000)
    Xty = pd.Series({"a": 1.0, "b": 2.0})
    with pytest.raises(ValueError, match="XtX has none"):
        from_statistics(9 * np.eye(2), Xty, 9, 10, x_mean=Xty[::-1], y_mean=0)
