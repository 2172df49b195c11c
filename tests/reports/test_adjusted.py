"""`adjusted_effect`, against least squares, maximum likelihood and simulated truths."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse
from scipy.special import expit

import epgig_pymc as eg
from epgig_pymc._diagnostics.cautions import warn_before_sampling
from epgig_pymc._reports.adjusted import adjusted_effect


def effect(model, features="d", **options):
    return adjusted_effect(model, features, progressbar=False, **options)


def table(seed=0, n=300, p=12):
    """Return a generator, columns in which x0 drives d, and a linear predictor."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    X["d"] = X["x0"] + rng.normal(size=n)
    return rng, X, (0.5 * X["d"] - 0.3 * X["x0"]).to_numpy()


def least_squares(d, controls, y):
    """Return the slope and its HC2 standard error."""
    Z = np.column_stack([d, controls, np.ones(len(y))]).astype(float)
    inverse = np.linalg.pinv(Z)
    leverage, residual = np.einsum("ij,ji->i", Z, inverse), y - Z @ (inverse @ y)
    return inverse[0] @ y, np.sqrt(inverse[0] ** 2 @ (residual**2 / (1 - leverage)))


@pytest.mark.parametrize("design", ["dense", "weak", "faint"])
def test_confounding_leaves_no_bias(design):
    n, p, scores = 150, 60, []
    first = 1.0 * (np.arange(p) < 5)
    for seed in range(12):
        rng = np.random.default_rng(seed)
        g, b = {
            "dense": (np.full(p, p**-0.5), rng.normal(-0.7 * p**-0.5, p**-0.5, p)),
            "weak": (0.8 * first, 0.2 * first),
            "faint": (0.3 * first, 0.3 * first),
        }[design]
        X = rng.normal(size=(n, p))
        d = X @ g + rng.normal(size=n)
        y = 0.5 * d + X @ b + rng.normal(size=n)
        found = effect(eg.SparseRegression(np.column_stack([d, X]), y), 0).iloc[0]
        scores.append((found["estimate"] - 0.5) / found["sd"])
        assert found["sd"] < 2 / np.sqrt(n)
    # Without the controls, each score would be 3 or more from 0.
    assert abs(np.mean(scores)) < 3.5 / np.sqrt(len(scores))


@pytest.mark.parametrize("unpenalized", [None, "all"])
def test_few_controls_give_least_squares_and_its_sandwich(unpenalized):
    rng, X, linear = table(n=2000, p=4)
    y = linear + X["d"].to_numpy() * rng.normal(size=len(X))
    model = eg.SparseRegression(X, y, unpenalized=unpenalized and list(X))
    found = effect(model, prob=0.9).loc["d"]
    slope, sd = least_squares(X["d"], X.drop(columns="d"), y)
    assert list(found.index) == ["estimate", "sd", "lower", "upper"]
    assert found["estimate"] == pytest.approx(slope, abs=1e-8 if unpenalized else 0.1 * sd)
    assert found["sd"] == pytest.approx(sd, rel=0.02)
    assert found["upper"] - found["estimate"] == pytest.approx(1.645 * sd, rel=0.03)


def test_units_storage_and_other_requests_change_nothing():
    rng, X, linear = table()
    y = linear + rng.normal(size=len(X))
    plain = effect(eg.SparseRegression(X, y)).to_numpy()
    for found in (
        effect(eg.SparseRegression(1e3 * X + 1e4, 1e-2 * y)) * 1e5,
        effect(eg.SparseRegression(sparse.csr_array(X.to_numpy()), y), -1),
        effect(eg.SparseRegression(X, y, unpenalized=["d"]), ["x3", "d"]).loc[["d"]],
        effect(eg.SparseRegression(X, y + X["x1"], offset=X["x1"])),
        effect(eg.SparseRegression.from_formula("y ~ .", X.assign(y=y))),
    ):
        np.testing.assert_allclose(found, plain, rtol=1e-4)


def test_a_category_has_a_row_per_level():
    rng, X, linear = table(n=600)
    kind = np.array(list("abc"))[np.digitize(X["x1"] + rng.normal(size=len(X)), [-1, 0])]
    y = linear + X["x1"].to_numpy() + (kind == "c") + rng.normal(size=len(X))
    found = effect(eg.SparseRegression(X.assign(kind=kind), y), "kind")
    assert list(found.index) == ["kind[b]", "kind[c]"]
    for level, other in "bc", "cb":
        slope, sd = least_squares(kind == level, X.assign(other=kind == other), y)
        assert found.loc[f"kind[{level}]", "estimate"] == pytest.approx(slope, abs=0.4 * sd)


def test_a_table_of_counts_gives_the_log_odds_ratio():
    counts = np.array([300, 100, 150, 250])
    model = eg.SparseLogisticRegression(
        pd.DataFrame({"d": [0, 0, 1, 1]}), [0, 1, 0, 1], weights=counts
    )
    found = effect(model).loc["d"]
    assert found["estimate"] == pytest.approx(np.log(5), rel=1e-4)
    assert found["sd"] == pytest.approx(np.sqrt((1 / counts).sum()), rel=0.01)


def test_weights_repeat_rows():
    rng, X, linear = table()
    y, weights = linear + rng.normal(size=len(X)), rng.integers(0, 4, len(X))
    rows = np.repeat(np.arange(len(X)), weights)
    weighted = effect(eg.SparseRegression(X, y, weights=weights))
    repeated = effect(eg.SparseRegression(X.iloc[rows], y[rows]))
    np.testing.assert_allclose(weighted, repeated, atol=0.1 * weighted["sd"].item())


@pytest.mark.parametrize("family", ["bernoulli", "poisson", "cox", "late entry"])
def test_other_families_agree_with_maximum_likelihood(family):
    rng, X, linear = table(n=500, p=2)
    n, Z = len(X), np.column_stack([X["d"], X["x0"], X["x1"], np.ones(len(X))])
    if family in ("bernoulli", "poisson"):
        binary = family == "bernoulli"
        y = 1 * (rng.random(n) < expit(linear)) if binary else rng.poisson(np.exp(linear))

        def loss(b):
            return np.sum(np.logaddexp(0, Z @ b) if binary else np.exp(Z @ b)) - y @ Z @ b
    else:
        # Late entry ties d to the time, so that the risk sets hold less of its variance.
        start = (family != "cox") * 3 * (X["d"] - X["d"].min()).to_numpy()
        stop, Z = start + rng.exponential(np.exp(-linear)), Z[:, :3]
        y = np.column_stack([start, stop, np.ones(n)])[:, int(family == "cox") :]
        at_risk, family = (start < stop[:, None]) & (stop >= stop[:, None]), "cox"

        def loss(b):
            return np.sum(np.log(at_risk @ np.exp(Z @ b)) - Z @ b)

    best = optimize.minimize(loss, np.zeros(Z.shape[1])).x
    steps = 1e-3 * np.eye(len(best))
    hessian = [[loss(best + a + b) - loss(best + a - b) for a in steps] for b in steps]
    hessian += np.array([[loss(best - a - b) - loss(best - a + b) for a in steps] for b in steps])
    sd = np.sqrt(np.linalg.inv(hessian / 4e-6)[0, 0])
    found = effect(eg.SparseRegression(X, y, family=family)).loc["d"]
    assert found["estimate"] == pytest.approx(best[0], abs=0.3 * sd)
    assert 0.9 * sd < found["sd"] < 1.25 * sd


def test_clusters_that_confound_are_held_fixed():
    rng, X, linear = table(n=400, p=4)
    site = np.arange(len(X)) % 100
    u = rng.normal(size=100)[site]
    X["d"] += u
    y = linear + 1.5 * u + rng.normal(size=len(X))
    found = effect(eg.SparseRegression(X.assign(site=site), y, clusters="site")).loc["d"]
    slope, sd = least_squares(X["d"], np.hstack([X.drop(columns="d"), np.eye(100)[site]]), y)
    assert found["estimate"] == pytest.approx(slope, abs=0.3 * sd)
    assert found["sd"] == pytest.approx(sd, rel=0.25)


@pytest.mark.parametrize("sites", [8, 40])
def test_a_treatment_of_whole_clusters_counts_clusters(sites):
    rng, X, _ = table(n=400, p=4)
    site = np.arange(len(X)) % sites
    X["d"] = site % 2
    y = 0.5 * X["d"] + 2 * rng.normal(size=sites)[site] + rng.normal(size=len(X))
    found = effect(eg.SparseRegression(X.assign(site=site), y, clusters="site")).loc["d"]
    slope, sd = least_squares(np.arange(sites) % 2, np.empty((sites, 0)), y.groupby(site).mean())
    assert found["estimate"] == pytest.approx(slope, abs=0.2 * sd)
    assert found["sd"] == pytest.approx(sd, rel=0.15)


@pytest.mark.parametrize(("n", "p", "terms"), [(200, 12, 2), (200, 30, 30), (50, 100, 2)])
def test_a_determined_feature_gets_no_interval(n, p, terms):
    rng, X, linear = table(n=n, p=p)
    X["d"] = X.iloc[:, :terms].sum(axis=1) - 6
    with pytest.warns(UserWarning, match="'d' is determined exactly by 'x"):
        found = effect(eg.SparseRegression(X, linear + rng.normal(size=n))).loc["d"]
    assert np.isnan(found["estimate"]) and (found["lower"], found["upper"]) == (-np.inf, np.inf)
    assert terms > 2 or (found["note"].count("'x") == 2 and "'x1'" in found["note"])


def test_a_nearly_determined_feature_gets_a_wide_one():
    rng, X, linear = table()
    X["d"] = X["x0"] - X["x1"] + 0.02 * rng.normal(size=len(X))
    y = linear + rng.normal(size=len(X))
    with pytest.warns(UserWarning, match="nearly determined by 'x[01]', 'x[01]'\\."):
        found = effect(eg.SparseRegression(X, y)).loc["d"]
    assert found["sd"] == pytest.approx(least_squares(X["d"], X.iloc[:, :-1], y)[1], rel=0.15)


def test_features_that_the_data_cannot_measure():
    rng, X, linear = table()
    y = linear + rng.normal(size=len(X))
    for model, note in (
        (eg.SparseRegression(X.assign(d=1.0), y), "is constant"),
        (eg.SparseLogisticRegression(X.assign(d=y > 1), y > 0), "can separate"),
        (eg.SparseRegression(X.iloc[:4, -1:], y[:4]), "too few rows"),
    ):
        with pytest.warns(UserWarning, match=note):
            assert effect(model).loc["d", "sd"] == np.inf
    lone = effect(eg.SparseRegression(X.assign(d=np.arange(len(X)) == 0), y))
    assert lone.loc["d", "sd"] > 0.9  # a row's own noise, which its residual cannot show


@pytest.mark.parametrize("treated", [1, 2])
def test_a_few_treated_rows_keep_their_noise(treated):
    for seed in range(4):
        rng, X, _ = table(seed, n=600, p=10)
        X["d"] = np.arange(len(X)) < treated
        found = effect(eg.SparseRegression(X, X["x0"] + X["x1"] + rng.normal(size=len(X))))
        assert found.loc["d", "sd"] > 0.85 / np.sqrt(treated)


@pytest.mark.parametrize("formula", [None, "y ~ . - d + np.log(d)"])
def test_rows_whose_treatment_was_filled_are_left_out(formula):
    rng, X, _ = table(n=400, p=70)
    common = X.iloc[:, :30].sum(axis=1) / 4
    d = common + 0.5 * rng.normal(size=len(X))
    y, seen = 0.5 * d + common + 0.5 * rng.normal(size=len(X)), rng.random(len(X)) > 0.3
    if formula:
        data = X.assign(d=np.exp(d.where(seen)), y=y)
        model = eg.SparseRegression.from_formula(formula, data, missing="impute")
    else:
        model = eg.SparseRegression(X.assign(d=d.where(seen)), y, missing="impute")
    found = effect(model, "np.log(d)" if formula else "d").iloc[0]
    slope, sd = least_squares(d[seen], X.drop(columns="d")[seen], y[seen])
    assert found["estimate"] == pytest.approx(slope, abs=0.7 * sd)


def test_filled_controls_are_named_if_they_predict_the_treatment():
    rng, X, linear = table()
    y, seen = linear + rng.normal(size=len(X)), rng.random(len(X)) > 0.3
    assert "note" not in effect(
        eg.SparseRegression(X.assign(x5=X["x5"][seen]), y, missing="impute")
    )
    with pytest.warns(UserWarning, match="related to 'x0', whose gaps"):
        effect(eg.SparseRegression(X.assign(x0=X["x0"][seen]), y, missing="impute"))


def test_clusters_are_held_fixed_however_little_the_treatment_varies_in_them():
    rng, X, _ = table(n=600, p=4)
    site = np.arange(len(X)) % 30
    u = rng.normal(size=30)[site]
    X["d"] = u + 0.17 * rng.normal(size=len(X))
    y = 0.5 * X["d"] + u + 0.3 * rng.normal(size=30)[site] + 0.3 * rng.normal(size=len(X))
    found = effect(eg.SparseRegression(X.assign(site=site), y, clusters="site")).loc["d"]
    slope, sd = least_squares(X["d"], np.hstack([X.drop(columns="d"), np.eye(30)[site]]), y)
    assert found["estimate"] == pytest.approx(slope, abs=0.3 * sd)
    X["d"] = u + 0.01 * rng.normal(size=len(X))
    with pytest.warns(UserWarning, match="nearly determined by .*the clusters"):
        effect(eg.SparseRegression(X.assign(site=site), y, clusters="site"))


def test_bad_input():
    rng, X, y = table()
    model = eg.SparseRegression(X, y)
    for features, options, message in (
        ("dd", {}, "features names 'dd'"),
        ([], {}, "features must name a column"),
        ("d", {"prob": 95}, "prob must be between 0 and 1"),
    ):
        with pytest.raises(ValueError, match=message):
            effect(model, features, **options)
    with pytest.raises(ValueError, match="family='multinomial'"):
        effect(eg.SparseRegression(X, rng.choice(list("abc"), len(X)), family="multinomial"))


def test_a_fit_points_here_if_its_unpenalized_feature_is_predicted(caplog):
    rng, X, linear = table()
    y = linear + rng.normal(size=len(X))

    def fit(name):
        model = eg.SparseRegression(X, y, unpenalized=[name])
        return model.find_map(select="ebic", progressbar=False)

    assert "adjusted_effect" not in repr(fit("x5"))
    assert "predict 'd', so shrinking" in repr(fit("d"))
    with caplog.at_level("INFO", "pymc"):
        warn_before_sampling(eg.SparseRegression(X, y, unpenalized="d")._problem)
    assert "see adjusted_effect" in caplog.text


@pytest.mark.parametrize("family", ["bernoulli", "poisson"])
def test_small_clusters_that_confound_leave_no_bias(family):
    rng, g = np.random.default_rng(0), np.arange(12_000) // 3
    u = rng.normal(size=4000)[g]
    X = pd.DataFrame({"g": g, "x": rng.normal(size=len(g)), "d": u + rng.normal(size=len(g))})
    linear = 0.5 * X["d"] + 1.5 * u - 1
    y = rng.poisson(np.exp(linear)) if family == "poisson" else linear > rng.logistic(size=len(g))
    found = effect(eg.SparseRegression(X, y, family=family, clusters="g")).iloc[0]
    assert abs(found["estimate"] - 0.5) < 3 * found["sd"] < 0.12


def test_a_factor_that_confounds_is_freed_whole():
    rng = np.random.default_rng(0)
    g, u = rng.integers(100, size=400), rng.normal(size=100)
    X = pd.DataFrame({"firm": pd.Categorical(g), "d": u[g] + rng.normal(size=400)})
    y = 0.5 * X["d"] + u[g] + rng.normal(size=400)
    expected = least_squares(X["d"], pd.get_dummies(X["firm"]), y.to_numpy())[0]
    assert effect(eg.SparseRegression(X, y))["estimate"].item() == pytest.approx(expected)


def test_a_random_slope_of_the_treatment_limits_the_degrees_of_freedom():
    rng, g = np.random.default_rng(0), np.arange(200) % 5
    X = pd.DataFrame({"g": g, "d": rng.normal(size=200)})
    X["y"] = rng.normal(0.5, 0.5, 5)[g] * X["d"] + rng.normal(size=200)
    model = eg.SparseRegression.from_formula("y ~ d + (d || g)", X)
    found = effect(model).iloc[0]
    assert (found["upper"] - found["estimate"]) / found["sd"] == pytest.approx(2.7764, abs=1e-4)
    with pytest.raises(ValueError, match="no cluster or stratum"):
        effect(model, ["g", "d"])
