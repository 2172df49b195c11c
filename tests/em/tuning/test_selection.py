import pickle

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.special import comb
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit

import epgig_pymc as eg
from epgig_pymc.em._tuning.folds import make_folds


@pytest.mark.parametrize("splitter", [KFold(3), TimeSeriesSplit(3)], ids=["kfold", "time"])
def test_scores_are_held_out_errors_with_scaling_redone(splitter, simulate):
    X, y = simulate(90)
    X[:30] *= 3  # so that each fold has its own scaling
    # At so large an order the penalty is the lasso's.
    selection = (
        eg.SparseRegression(X, y, "gt", tau=1e10).find_map(select="cv", cv=splitter).selection
    )
    for i in 3, 8, 14:
        errors = []
        for train, test in splitter.split(X):
            Z = (X - X[train].mean(0)) / X[train].std(0)
            lasso = Lasso(selection.thresholds[i] * y[train].std(), tol=1e-10).fit(
                Z[train], y[train]
            )
            errors.extend((lasso.predict(Z[test]) - y[test]) ** 2)
        assert selection.scores[i] == pytest.approx(np.mean(errors), rel=1e-3)
        error = np.std(errors, ddof=1) / np.sqrt(len(errors))
        assert selection.standard_errors[i] == pytest.approx(error, rel=1e-3)
    assert selection.scores[selection.chosen] == pytest.approx(selection.scores.min())
    empty = [(y[test] - y[train].mean()) ** 2 for train, test in splitter.split(X)]
    assert selection.scores[0] == pytest.approx(np.mean(empty))


def test_one_standard_error_rule(simulate):
    model = eg.SparseRegression(*simulate(100, 30, noise=5))
    best, fit = model.find_map(select="cv").selection, model.find_map(select="cv1se")
    close = best.scores <= best.scores[best.chosen] + best.standard_errors[best.chosen]
    assert close[fit.selection.chosen]
    assert len(fit.support) == best.n_nonzero[close].min() < best.n_nonzero[best.chosen]


@pytest.mark.parametrize("rule", ["bic", "ebic"])
def test_information_criteria(rule, simulate):
    X, y = simulate(100, 40)
    fit = eg.SparseRegression(X, y).find_map(select=rule)
    k, rss = len(fit.support), np.sum((y - fit.predict(X)) ** 2)
    score = 100 * np.log(rss / 100) + (k + 1) * np.log(100)
    score += 2 * np.log(comb(40, k)) * (rule == "ebic")
    assert np.nanmin(fit.selection.scores) == pytest.approx(score, abs=1e-2)
    assert fit.sigma == pytest.approx(np.sqrt(rss / (100 - k - 1)))


def test_auto_is_sparse_on_a_sparse_truth_and_dense_on_a_dense_one(simulate):
    exact = [
        eg.SparseRegression(*simulate(100, 20, seed=seed)).find_map().support == ["x0", "x1", "x4"]
        for seed in range(20)
    ]
    assert sum(exact) >= 15
    X, _ = simulate(300, 60)
    y = X @ np.full(60, 0.1) + np.random.default_rng(1).normal(size=300)
    assert len(eg.SparseRegression(X, y).find_map().support) > 15


def test_folds_partition_the_weight_and_keep_class_shares(simulate):
    X, _ = simulate(100)
    y = np.arange(100) < 10
    folds = make_folds(eg.SparseLogisticRegression(X, y)._problem, 5, np.random.default_rng(0))
    assert [(test[y].sum(), test.sum()) for _, test in folds] == [(2, 20)] * 5
    np.testing.assert_array_equal(sum(test for _, test in folds), 1)
    assert all((train + test == 1).all() for train, test in folds)


def test_counts_of_a_discrete_table_are_split_between_folds():
    X = np.repeat([[0, 0], [0, 1], [1, 0], [1, 1]], 2, axis=0)
    y, counts = np.tile([0, 1], 4), np.array([80, 20, 80, 20, 20, 80, 20, 80])
    fit = eg.SparseLogisticRegression(X, y, weights=counts).find_map()
    rows = eg.SparseLogisticRegression(X.repeat(counts, 0), y.repeat(counts)).find_map()
    assert fit.support == ["x0"] and fit.coef["x0"] == pytest.approx(np.log(16), rel=0.1)
    np.testing.assert_allclose(fit.selection.scores, rows.selection.scores, rtol=1e-6)


def test_seeds(simulate):
    model = eg.SparseRegression(*simulate())
    a, b, c, d, e = (model.find_map(random_seed=s).selection.scores for s in (None, None, 1, 1, 2))
    assert (a == b).all() and (c == d).all() and (d != e).any()


def test_unconverged_folds_are_reported_and_left_out(simulate):
    with pytest.warns(ConvergenceWarning) as caught:
        selection = eg.SparseRegression(*simulate()).find_map(max_iter=3).selection
    assert any("candidates did not converge" in str(x.message) for x in caught)
    assert {x.filename for x in caught} == {__file__}
    assert selection.unconverged.any() and selection.unconverged[selection.chosen] == 0
    np.testing.assert_array_equal(np.isnan(selection.scores), selection.unconverged > 0)


def test_threads_equal_serial(simulate):
    model = eg.SparseRegression(*simulate(60, 150))
    with joblib.parallel_config("threading"):
        parallel = model.find_map(n_jobs=2)
    np.testing.assert_array_equal(parallel.selection.scores, model.find_map().selection.scores)


def test_a_dask_cluster_equals_serial(simulate):
    distributed = pytest.importorskip("distributed")
    model = eg.SparseRegression(*simulate())
    serial = model.find_map()
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        ) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config("dask"),
    ):
        remote = model.find_map(n_jobs=-1)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(done.values()) >= 1
    np.testing.assert_allclose(remote.selection.scores, serial.selection.scores, rtol=1e-12)
    np.testing.assert_array_equal(remote.coef, serial.coef)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(select="aic"), "select must be one of"),
        (dict(select="bic", cv=3), "uses no folds"),
        (dict(cv=1), "between 2 and"),
        (dict(cv=81), "between 2 and"),
        (dict(cv=2.5), "cv must be"),
        (dict(cv=GroupKFold(3)), "needs groups"),
        (dict(cv=[([0, 1], [99])]), "among the 80 rows"),
        (dict(cv=[]), "no split"),
        (dict(init="ols"), "init must be"),
        (dict(init=[1, 2]), "one value per feature"),
        (dict(init={"z": 1}), "'z'"),
        (dict(init=[np.nan] * 8), "not finite for 'x0'"),
        (dict(tol=-1), "tol must be"),
        (dict(max_iter=0), "max_iter must be"),
        (dict(n_jobs=0), "n_jobs must be"),
    ],
)
def test_bad_arguments_are_named(options, message, simulate):
    with pytest.raises((TypeError, ValueError), match=message):
        eg.SparseRegression(*simulate()).find_map(**options)


def test_a_rule_with_nothing_to_select_is_not_silent(simulate):
    with pytest.warns(UserWarning, match="nothing to select"):
        fit = eg.SparseRegression(*simulate(), alpha=1, beta=1).find_map(select="cv")
    with pytest.raises(ValueError, match="Nothing was selected"):
        fit.plot_selection()


def test_the_result_reads_plots_and_pickles(simulate):
    X, y = simulate()
    frame = pd.DataFrame(X, columns=["<b>", *"bcdefgh"])
    with eg.SparseRegression(frame, y, groups={"pair": ["<b>", "b"]}, unpenalized=["h"]):
        fit = pickle.loads(pickle.dumps(eg.find_map()))
    table = fit.summary()
    assert table.loc["b", "group"] == "pair" and not table.loc["h", "penalized"]
    assert list(fit.summary(zeros=False).index) == fit.support == ["<b>", "b", "e", "h"]
    assert (
        "<b>" in repr(fit) and "&lt;b&gt;" in fit._repr_html_() and "<b>" not in fit._repr_html_()
    )
    with pytest.raises(TypeError, match="use predict"):
        fit.predict_proba(frame)
    ax, selection = fit.plot_selection(), fit.selection
    marked = [selection.thresholds[selection.chosen], selection.scores[selection.chosen]]
    assert ax.lines[-1].get_xydata().tolist() == [marked]
    plt.close(ax.figure)


@pytest.mark.parametrize("classes", [False, True])
def test_cold_candidates_are_the_modes_that_em_reaches_from_zero(simulate, classes):
    X, y = simulate(n=200, noise=3, classes=classes, rho=0.8)
    family = eg.SparseLogisticRegression if classes else eg.SparseRegression
    model, rows = family(X, y, gamma=-0.5, alpha=1), np.arange(200)
    options = {"select": "cv", "cv": [(rows, rows)], "progressbar": False}
    selection = model.find_map(init="cold", **options).selection
    priors = model.find_path(n_points=61, min_ratio=1e-4, progressbar=False).priors
    for point in range(1, 25, 2):
        fit = family(X, y, priors[point]).find_map(init="zeros", progressbar=False)
        loss = (y - fit.predict(X)) ** 2
        if classes:
            loss = -2 * np.log(fit.predict_proba(X)[rows, y])
        assert selection.n_nonzero[point] == len(fit.support)
        assert selection.scores[point] == pytest.approx(loss.mean(), rel=1e-3)
    assert (model.find_map(**options).selection.n_nonzero != selection.n_nonzero).any()


@pytest.mark.filterwarnings("ignore:The MAP explains far less")  # the prior is too strong
def test_cold_candidates_on_wide_data_do_not_depend_on_each_other(simulate):
    X, y = simulate(n=60, p=300, rho=0.8)
    model, cold = eg.SparseRegression(X, y, alpha=1), {"init": "cold", "progressbar": False}
    sizes = model.find_map(select="ebic", **cold).selection.n_nonzero
    with pytest.warns(UserWarning, match="saturated"):
        priors = model.find_path(n_points=61, min_ratio=1e-4, progressbar=False).priors
    alone = [eg.SparseRegression(X, y, prior).find_map(**cold) for prior in priors[1:25]]
    assert [len(fit.support) for fit in alone] == sizes[1:25].tolist()
