"""Inclusion probabilities, lists and sets: on draws with a known answer, and on sampled ones."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse, stats
from scipy.special import expit

import epgig_pymc as eg

N = 100
QUIET = {"progressbar": False}
REPORTS = eg.inclusion_probability, eg.select_features, eg.credible_sets, eg.plot_inclusion


def orthogonal(p, n=N):
    """Centred columns of sd 1, so that a standard error is sigma / sqrt(n)."""
    X = np.random.default_rng(0).normal(size=(n, p))
    return np.linalg.qr(X - X.mean(axis=0))[0] * n**0.5


def linear(X, **options):
    return eg.SparseRegression(X, np.arange(X.shape[0]) % 7.0, sigma=1.0, **options)


def as_draws(coef, chains=2):
    coef = np.asarray(coef, float).reshape(chains, -1, np.shape(coef)[-1])
    names = [f"x{j}" for j in range(coef.shape[-1])]
    return xr.Dataset({"coef": (("chain", "draw", "feature"), coef)}, {"feature": names})


def on_and_off(probabilities, draws=1000):
    """Independent effects of 1, each in exactly its share of the draws."""
    on = np.arange(draws)[:, None] < np.rint(np.multiply(probabilities, draws))
    return np.random.default_rng(0).permuted(on, axis=0) * 1.0


def one_of(probabilities, draws=1000):
    """One effect of 1 that moves between the columns."""
    which = np.repeat(
        range(len(probabilities)), np.rint(np.multiply(probabilities, draws)).astype(int)
    )
    return np.eye(len(probabilities))[
        np.random.default_rng(draws + len(probabilities)).permutation(which)
    ]


def sample(model):
    return eg.sample_gibbs(500, tune=150, chains=2, cores=1, random_seed=0, model=model, **QUIET)


def test_for_uncorrelated_columns_it_is_a_normal_tail_and_effect_probability(normal_draws):
    units, z = np.array([1e-6, 1, 1e6, 3]), np.array([0, 1, -2, 6])
    model = eg.SparseRegression(orthogonal(4) * units + 5 * units, np.arange(N))
    se = 2 / N**0.5 / units
    idata = normal_draws(["x0", "x1", "x2", "x3"], z * se, se, sigma=2)
    found = eg.inclusion_probability(idata, model=model, **QUIET)
    expected = stats.norm.sf(1.5 - z) + stats.norm.cdf(-1.5 - z)
    np.testing.assert_allclose(found, expected, atol=4 * 0.5 / 4000**0.5)
    same = eg.effect_probability(idata, 1.5 * 2 / N**0.5, standardized=True, model=model)
    pd.testing.assert_series_equal(found, same)


@pytest.mark.parametrize("cached", [0, 2048])
@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_a_draw_keeps_what_least_squares_cannot_drop(monkeypatch, cached, kind, fit_intercept):
    monkeypatch.setattr("epgig_pymc._reports.signals._CACHED", cached)
    monkeypatch.setattr("epgig_pymc._reports.sandwich.INFLATED", np.inf)  # these draws fit no y
    rng = np.random.default_rng(1)
    X = (rng.normal(size=(N, 1)) + 0.4 * rng.normal(size=(N, 6)) + 1) * (rng.random((N, 1)) < 0.7)
    weights, coef = rng.integers(0, 3, N), rng.normal(0, 0.4, (400, 6))
    model = linear(kind(X), weights=weights, fit_intercept=fit_intercept)
    Z = X.repeat(weights, axis=0)
    Z -= fit_intercept * Z.mean(axis=0)

    def projected(fit, columns):
        return Z[:, columns] @ np.linalg.lstsq(Z[:, columns], fit)[0]

    expected = np.zeros(6)
    for b in coef:
        kept = list(np.flatnonzero(np.abs(b) * np.linalg.norm(Z, axis=0) > 1))
        fit = Z[:, kept] @ b[kept]
        while kept:
            fits = [projected(fit, [k for k in kept if k != j]) for j in kept]
            costs = np.linalg.norm(fits - fit, axis=1)
            if costs.min() > 1.5:
                break
            fit = fits[costs.argmin()]
            del kept[costs.argmin()]
        expected[kept] += 1 / len(coef)
    found = eg.inclusion_probability(as_draws(coef), model=model, **QUIET)
    np.testing.assert_allclose(found, expected)


def test_copies_count_once_and_not_at_all_if_they_cancel():
    X = orthogonal(3)[:, [0, 0, 1, 1, 2, 2]]
    X[:, 5] += 0.01 * orthogonal(4)[:, 3]  # these two matter together
    draws = as_draws(np.tile([30, 20, 5, -5, 100, -100], (400, 1)))
    assert eg.inclusion_probability(draws, model=linear(X)).tolist() == [1, 0, 0, 0, 1, 1]


@pytest.mark.parametrize("cached", [0, 2048])
def test_a_group_is_judged_whole(monkeypatch, cached):
    monkeypatch.setattr("epgig_pymc._reports.signals._CACHED", cached)
    model = linear(orthogonal(6)[:, [0, 1, 2, 3, 4, 5, 0, 1]], groups=list("aabbccdd"))
    # In standard errors a has 5, b has 1.7 where two columns need 1.78, c has 2.2; d repeats a.
    draws = as_draws(np.tile([0.3, 0.4, 0.17, 0, 0.1, 0.2, 0.24, 0.32], (400, 1)))
    found = eg.inclusion_probability(draws, by="group", model=model)
    assert found.to_dict() == {"a": 1, "b": 0, "c": 1, "d": 0}
    table = eg.select_features(draws, by="group", model=model)
    assert table["estimate"].to_dict() == pytest.approx({"a": 0.5, "c": 0.05**0.5})


@pytest.mark.parametrize(
    ("fdr", "expected"), [(0.01, [2]), (0.05, [2, 0]), (0.1, [2, 0, 4]), (0.9, [2, 0, 4, 1])]
)
def test_the_list_is_the_largest_within_the_rate(fdr, expected):
    model = linear(orthogonal(6), unpenalized=["x5"])
    draws = as_draws(on_and_off([0.9, 0.3, 1, 0, 0.8, 1]))
    table = eg.select_features(draws, fdr, model=model)
    assert table.index.tolist() == [f"x{j}" for j in expected]
    assert table.attrs["expected_fdr"] == pytest.approx(1 - table["probability"].mean())
    np.testing.assert_allclose(table["estimate"], table["probability"])
    assert eg.inclusion_probability(draws, model=model)["x5"] == 1


def test_no_answer_prints_as_an_answer():
    with linear(orthogonal(2)):
        draws = as_draws(on_and_off([0.1, 0.4]))
        table, sets = eg.select_features(draws), eg.credible_sets(draws)
    assert table.empty and list(table) == ["probability", "estimate", "lower", "upper"]
    assert "'x1', at 0.40" in str(table) and "No feature" in table._repr_html_()
    assert sets.empty and list(sets) == ["features", "probability", "purity"]
    assert str(pickle.loads(pickle.dumps(sets))).startswith("No set")


def test_sets_separate_correlated_signals_and_hold_every_copy():
    own = orthogonal(8)
    X = own[:, [7]] + 0.5 * own[:, :7]  # every correlation is 0.8
    X = np.column_stack([X, 3 - 2 * X[:, 0]])
    coef = np.hstack([one_of([0.5, 0.3, 0.18, 0.02]), one_of([0.55, 0.44, 0.01]), [[0]] * 1000])
    sets = eg.credible_sets(as_draws(coef), model=linear(X))
    assert sets["features"].tolist() == [["x4", "x5"], ["x0", "x1", "x2", "x7"]]
    np.testing.assert_allclose(sets[["probability", "purity"]], [[0.99, 0.8], [0.98, 0.8]])
    assert eg.credible_sets(as_draws(coef), min_purity=0.9, model=linear(X)).empty
    assert eg.credible_sets(as_draws(coef), 0.52, model=linear(X))["features"][0] == ["x4"]


def test_memory_is_far_below_the_square_of_the_columns():
    rng, p = np.random.default_rng(0), 10_000
    model, coef = linear(rng.normal(size=(N, p))), (rng.random((400, p)) < 0.003) * 1.0
    coef[:, 77] = 5
    tracemalloc.start()
    sets = eg.credible_sets(as_draws(coef), model=model, **QUIET)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sets["features"].tolist() == [["x77"]] and peak < 8 * p**2 / 8


@pytest.mark.parametrize("classes", [False, True])
def test_from_a_table_to_a_list(classes):
    rng, n = np.random.default_rng(0), 600
    X = pd.DataFrame(rng.normal(size=(n, 12))).add_prefix("g")
    X = X.assign(twin=X["g3"] * 1e3, flat=1.0, age=rng.normal(size=n))
    X = X.assign(site=rng.choice(list("abc"), n), batch=rng.choice(list("uvw"), n))
    mean = X["g0"] - X["g3"] + X["age"] + 2 * (X["site"] == "b")
    y = rng.random(n) < expit(mean) if classes else mean + rng.normal(size=n)
    kind = eg.SparseLogisticRegression if classes else eg.SparseRegression
    with kind(X, y, unpenalized=["age"], weights=np.arange(n) % 10 > 0) as model:
        idata = sample(model)
        found = eg.inclusion_probability(idata, by="group", **QUIET)
        table = eg.select_features(idata, 0.02, by="group", **QUIET)
        sets = eg.credible_sets(idata, **QUIET)["features"].map(frozenset)
    assert found["age"] == 1 and found["flat"] == 0
    assert set(table.index) == {"g0", "site"}
    assert set(sets) == set(map(frozenset, [["g0"], ["g3", "twin"], ["site[b]"]]))


@pytest.mark.parametrize("report", REPORTS)
def test_draws_of_another_model_are_refused(report):
    X, y = orthogonal(3), np.arange(N) % 5.0
    idata = eg.sample_gibbs(5, tune=5, chains=1, model=eg.SparseRegression(X, y), **QUIET)
    for other, message in [
        (eg.SparseRegression(X, y[::-1]), "another model.*'y'"),
        (eg.SparseRegression(X[::-1], y), "another model.*'X'"),
        (eg.SparseRegression(X[:, ::-1], y), "another model.*'X'"),
        (eg.SparseRegression(X, y, weights=np.full(N, 3)), "another model.*weights"),
        (eg.SparseRegression(X, y, offset=X[:, 0]), "another model.*'offset'"),
        (eg.SparseRegression(X, y, groups=[0, 0, 1]), "another model.*'groups'"),
        (eg.SparseLogisticRegression(X, y > 2), "another model.*'sigma'"),
        (eg.SparseRegression(X[:, :2], y), "features.*'x2'"),
    ]:
        with pytest.raises(ValueError, match=message):
            report(idata, model=other)
    with pytest.raises(TypeError, match="no model is open"):
        report(idata)
    with pytest.warns(UserWarning, match="1 x 5 draws are too few"):
        report(idata, model=eg.SparseRegression(X, y))


def test_copies_in_a_group_do_not_raise_its_limit_but_its_members_need_more():
    model = linear(orthogonal(11)[:, [0] * 30 + [*range(1, 11)]], groups=[0] * 30 + [1] * 10)
    draws = as_draws(np.tile([0.16 / 30] * 30 + [0.25, 0.27] + [0] * 8, (400, 1)))
    assert eg.inclusion_probability(draws, by="group", model=model).tolist() == [1, 1]
    assert eg.select_features(draws, model=model).index.tolist() == ["x31"]


def test_a_column_that_separates_some_rows_hides_nothing(normal_draws):
    X = np.column_stack([orthogonal(2), np.arange(N) < 10])
    y = np.random.default_rng(1).random(N) < expit(X @ [2, 0, -900])
    idata = normal_draws(["x0", "x1", "x2"], [2, 0, -900], [0.1, 0.01, 10], intercept=0)
    model = eg.SparseLogisticRegression(X, y, unpenalized=[2])
    assert eg.inclusion_probability(idata, model=model, **QUIET).tolist() == [1, 0, 1]


def test_sparse_draws_are_checked_too():
    X, y = sparse.csr_array(np.maximum(orthogonal(3), 0)), np.arange(N) % 5.0
    with eg.SparseRegression(X, y, weights=np.arange(N) % 4, offset=y**2) as model:
        idata = eg.sample_gibbs(5, tune=5, chains=1, **QUIET)
    with pytest.warns(UserWarning, match="too few"):
        eg.inclusion_probability(idata, model=model)
    other = eg.SparseRegression(2 * X, y, weights=np.arange(N) % 4, offset=y**2)
    with pytest.raises(ValueError, match="differ in 'X'"):
        eg.inclusion_probability(idata, model=other)


def test_draws_read_from_a_file_are_checked_too():
    draws, model = as_draws(on_and_off([1, 0])), linear(orthogonal(2))
    draws.attrs["sum_of_weights"] = np.float64(N)  # netCDF returns NumPy's numbers
    assert eg.inclusion_probability(draws, model=model).tolist() == [1, 0]
    draws.attrs["sum_of_weights"] += 1
    with pytest.raises(ValueError, match="differ in 'sum_of_weights'"):
        eg.inclusion_probability(draws, model=model)


def test_chains_that_disagree_are_too_few_effective_draws():
    stuck = as_draws(np.repeat(np.eye(2), 1000, axis=0))
    with pytest.warns(UserWarning, match="too few effective draws.*'x[01]' is 0.50"):
        eg.inclusion_probability(stuck, model=linear(orthogonal(2)))


@pytest.mark.parametrize(
    ("report", "name", "value"),
    [
        (eg.select_features, "fdr", 10),
        (eg.select_features, "by", "column"),
        (eg.credible_sets, "prob", 95),
        (eg.credible_sets, "min_purity", -1),
        (eg.plot_inclusion, "positions", [1]),
        (eg.plot_inclusion, "positions", {"x0": 1}),
    ],
)
def test_bad_arguments_are_named(report, name, value):
    with pytest.raises(ValueError, match=name):
        report(as_draws(on_and_off([1, 0])), model=linear(orthogonal(2)), **{name: value})


def test_the_plot_puts_each_set_at_its_positions_in_its_own_colour():
    X = orthogonal(3)[:, [0, 0, 1, 2]]
    draws = as_draws(np.hstack([one_of([0.6, 0.4]), on_and_off([1, 0.2])]))
    positions = pd.Series([40, 30, 20, 10], ["x3", "x2", "x1", "x0"], name="base pair")
    ax = eg.plot_inclusion(draws, positions=positions, model=linear(X))
    points = [line.get_xydata().tolist() for line in ax.lines]
    assert points == [[[30, 1]], [[10, 0.6], [20, 0.4]], [[40, 0.2]]]
    assert len({line.get_color() for line in ax.lines}) == 3 and ax.get_xlabel() == "base pair"
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["x2", "x0 or 1 other"]
