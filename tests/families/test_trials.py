"""Cox with strata and late entry."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import epgig_pymc as eg
from epgig_pymc.em._tuning.folds import make_folds

ROW = np.arange(60)
X = pd.DataFrame({"a": np.sin(1.3 * ROW), "b": ROW * 7 % 5, "site": ROW % 3})
START = ROW * 5 % 7
STOP = START + 1 + ROW * 11 % 6 + 2 * (X["a"] < 0)
Y = np.column_stack([START, STOP, (ROW % 5 != 0) & (X["site"] < 2)])  # no events at the third site
# From R's survival: the coefficients, the concordance, and two rows' curves at 3, 6.5 and 9.
COXPH = {
    "late entry": (
        (X[["a", "b"]], Y, {}),
        [0.24044551, 0.24938498, 0.60374415],
        [[0.95310901, 0.75072181, 0.64867944], [0.90510620, 0.55143182, 0.40716512]],
    ),
    "strata": (
        (X, Y[:, 1:], {"strata": "site"}),
        [0.32304577, 0.31145699, 0.66044776],
        [[0.94872073, 0.75039733, 0.49921023], [1.0, 0.57549766, 0.51411601]],
    ),
    "both": (
        (X, Y, {"strata": "site", "weights": 0.5 + ROW % 4 / 3, "offset": np.cos(ROW) / 4}),
        [0.40805009, 0.33257174, 0.61106478],
        [[0.82789289, 0.60297080, 0.36204300], [1.0, 0.52704158, 0.43935163]],
    ),
}


def fit(X, y, **options):
    return eg.SparseRegression(X, y, family="cox", **options).find_map(progressbar=False)


def registry(n=300):
    """Rows that each last under a tenth of the time, with two effects."""
    rng = np.random.default_rng(0)
    X, start = rng.normal(size=(n, 3)), rng.uniform(0, 10, n)
    stop, end = start + rng.exponential(np.exp(X[:, 1] - X[:, 0])), np.ceil(start)
    return X, np.column_stack([start, np.minimum(stop, end), stop < end])


@pytest.mark.parametrize("case", COXPH)
def test_the_values_of_r(case):
    (X, y, options), figures, curves = COXPH[case]
    found = fit(X, y, unpenalized=["a", "b"], **options)
    np.testing.assert_allclose([*found.coef, found.concordance], figures, atol=1e-6)
    offset = {"offset": options["offset"][:2]} if "offset" in options else {}
    np.testing.assert_allclose(found.predict_survival(X[:2], [3, 6.5, 9], **offset), curves, 1e-6)
    if "strata" in options:
        assert (found.predict_survival(X[2:3], 5, **dict.fromkeys(offset, 0.0)) == 1).all(axis=None)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_what_a_risk_set_shares_changes_nothing(form):
    X, y = registry()
    plain, period = fit(X, y, unpenalized=range(3)), np.floor(y[:, :1])
    trending = fit(form(X + period * [30, 1, 0]), y, unpenalized=range(3))
    by_strata = fit(
        form(np.hstack([X + 30 * period, period])),
        y - period * [1, 1, 0],
        strata=3,
        unpenalized=range(3),
    )
    for other in trending, by_strata:
        assert other.converged
        np.testing.assert_allclose(other.coef, plain.coef, atol=1e-3)  # the priors differ


def test_cutting_rows_in_two_changes_nothing():
    X, y = registry()
    first, second = y * [1, 1, 0], y.copy()
    first[:, 1] = second[:, 0] = y[:, :2].mean(axis=1)
    cut = fit(np.vstack([X, X]), np.vstack([first, second]), unpenalized=range(3))
    np.testing.assert_allclose(cut.coef, fit(X, y, unpenalized=range(3)).coef, atol=1e-6)


def test_a_column_that_orders_the_events_of_each_stratum_warns():
    X, y = registry()
    site = np.floor(y[:, 0])
    X, y = np.column_stack([X, site]), np.column_stack([y[:, 1] - y[:, 0], y[:, 2]])
    X[:, 2] = 10 * site - y[:, 0]
    with pytest.warns(UserWarning, match="'x2' orders the events"):
        fit(X, y, strata=3, alpha=1.0, beta=0.1)


def test_the_calendar_orders_no_events():
    X, y = registry()
    X[:, 2] = np.floor(y[:, 0])
    assert fit(X, y, alpha=1.0, beta=0.1).support == ["x0", "x1"]


def test_a_level_without_events_warns_among_many_rows():
    X, y = registry(4000)
    X[:, 2] = (y[:, 2] == 0) & (np.arange(4000) < 40)
    y[:, 0] = 0.0
    with pytest.warns(UserWarning, match="'x2' can separate"):
        fit(X, y, unpenalized=range(3))


def test_an_unpenalized_column_that_the_strata_determine_warns():
    with pytest.warns(UserWarning, match="'size' are exactly dependent.*or the strata"):
        fit(X.assign(size=0.3 * X.site + 1), Y, strata="site", unpenalized="size")


def test_a_subject_stays_in_one_fold():
    model = eg.SparseRegression(X.assign(id=ROW // 4), Y, family="cox", clusters=["site", "id"])
    folds = make_folds(model._problem.flat, None, np.random.default_rng(0))
    assert len(folds) == 5
    for _, test in folds:
        assert set(test.reshape(-1, 4).sum(axis=1)) == {0, 4}


def test_the_chosen_pairs_imply_all_others():
    sets = eg.SparseRegression(X, Y, family="cox", strata="site")._problem.prepared
    ranks_above = sparse.coo_array((np.ones(len(sets.pairs()[0])), sets.pairs()), (60, 60))
    every = np.zeros((60, 60))
    for i, j in itertools.product(np.flatnonzero(Y[:, 2]), ROW):
        every[i, j] = i % 3 == j % 3 and START[j] < STOP[i] <= STOP[j]
    ours, right = (np.isfinite(sparse.csgraph.shortest_path(g)) for g in (ranks_above, every))
    assert (ours == right).all()


def test_bad_rows_are_named():
    y = Y.copy()
    y[[7, 9], 1] = y[[7, 9], 0]
    with pytest.raises(ValueError, match=r"not after its start in rows.* 7.* 9"):
        fit(X, y)
    with pytest.raises(ValueError, match="Every stratum has one row"):
        fit(X.assign(site=ROW), Y, strata="site")
    found = fit(X, Y, strata="site", unpenalized=["a", "b"])
    with pytest.raises(ValueError, match=r"(?s)(?=.*'site')(?=.*row.* 1)"):
        found.predict_survival(X[:2].assign(site=[0, 8]), 3)


def test_a_column_that_only_the_strata_tell_apart_is_named_and_never_included():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": rng.normal(size=200), "site": rng.integers(4, size=200)})
    table["size"] = np.array([3.0, 1, 4, 9])[table["site"]]
    y = np.column_stack([rng.exponential(np.exp(-table["a"])), np.ones(200)])
    with eg.SparseRegression(table, y, family="cox", strata="site"):
        with pytest.warns(UserWarning, match="'size' are constant within each stratum"):
            idata = eg.sample_gibbs(400, tune=50, chains=1, random_seed=0, progressbar=False)
        found = eg.inclusion_probability(idata, progressbar=False)
        assert eg.sparse_summary(idata, progressbar=False).support == ["a"]
    assert found.to_dict() == {"a": 1, "size": 0}


def test_the_log_score_of_new_clusters_is_the_integral_over_their_frailties():
    rng, g = np.random.default_rng(0), np.arange(360) // 30
    table = pd.DataFrame({"a": rng.normal(size=360), "g": g})
    times = rng.exponential(np.exp(-table["a"] - rng.normal(size=12)[g]))
    y, old, new = np.column_stack([times, np.ones(360)]), slice(300), slice(300, None)
    found, order = fit(table[old], y[old], clusters="g"), np.argsort(-times[new])
    # Only the difference of the two new frailties matters.
    z = np.linspace(-6, 6, 2001)
    apart = np.outer(z, g[new] == 11) * found.cluster_sd.item() * np.sqrt(2)
    linear = (found.predict(table[new]) + apart)[:, order]
    logs = (linear - np.logaddexp.accumulate(linear, axis=1)).sum(axis=1) - z**2 / 2
    expected = np.logaddexp.reduce(logs) + np.log((z[1] - z[0]) / np.sqrt(2 * np.pi))
    assert 60 * found.log_score(table[new], y[new]) == pytest.approx(expected, abs=0.05)


def test_the_log_score_takes_new_strata():
    found = fit(X, Y[:, 1:], strata="site")
    moved = found.log_score(X.assign(site=X["site"] + 10), Y[:, 1:])
    assert moved == pytest.approx(found.log_score(X, Y[:, 1:]))
