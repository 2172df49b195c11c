"""Dask collections against the same rows in memory, and against NumPy."""

import itertools

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import epgig_pymc as eg
from epgig_pymc._posterior.reduction import reduced_rows
from epgig_pymc._utils import memory

COLUMNS = [*"abcdef", "clock", "flat", "site"]
FIXED = {"alpha": 1.0, "beta": 0.01}


def split(table, ends=(0, 0, 3, 1100, 1100, 2500, None), read=lambda part: part):
    parts = [dask.delayed(read)(table.iloc[a:b]) for a, b in itertools.pairwise(ends)]
    return dd.from_delayed(parts, meta=table.iloc[:0], verify_meta=False)


def fit(X, y, **options):
    return eg.SparseRegression(X, y, progressbar=False, **options).find_map(progressbar=False)


@pytest.mark.parametrize("noise", [1.0, 1e-5])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"unpenalized": ["f"], "groups": {"ab": ["a", "b"]}},
        {"standardize": False},
        {"sigma": 0.5},
    ],
)
def test_the_map_is_that_of_the_rows(table, noise, options):
    table = table.assign(y=table["mean"] + noise * table["noise"] + table["shift"])
    near, far = (
        fit(t[COLUMNS], t["y"], weights=t["w"], offset=t["shift"], **FIXED, **options)
        for t in (table, split(table))
    )
    assert far.support == near.support and far.schema == near.schema
    assert_allclose(far.coef, near.coef, atol=1e-3 * near.sigma)
    assert far.sigma == pytest.approx(near.sigma, rel=1e-3)
    both = (each.predict(table[COLUMNS], offset=table["shift"]) for each in (near, far))
    assert_allclose(*both, atol=1e-6)


def test_noise_below_the_rounding_of_a_large_mean(table):
    """Doubles near 1e9 are 1e-7 apart."""
    y = 3 * (table["clock"] - 1e9) - table["a"] + 1e-8 * table["noise"]
    Z = np.column_stack([table["a"], table["clock"] - 1e9, np.ones(len(y))])
    b, rss = np.linalg.lstsq(Z, y)[:2]
    far = split(table.assign(y=y))
    root = reduced_rows(eg.SparseRegression(far[["a", "clock"]], far["y"])._problem)
    scaled, left = np.linalg.lstsq(root[:, :-1], root[:, -1])[:2]
    spread = np.std(y) / Z[:, :2].std(axis=0)
    assert_allclose(scaled[:2] * spread, b[:2], atol=1e-12)
    assert left[0] * np.var(y) == pytest.approx(rss[0], rel=1e-5)


def test_without_an_intercept(table):
    columns, far = ["a", "d", "e", "site"], split(table)
    near, far = (fit(t[columns], t["y"], fit_intercept=False, **FIXED) for t in (table, far))
    assert far.intercept == 0 and "site[bath]" in far.coef
    assert_allclose(far.coef, near.coef, atol=1e-6)


@pytest.mark.parametrize("kind", ["text", "own categories", "declared"])
def test_levels_that_differ_between_partitions(table, kind):
    table = table.assign(site=table["site"].where(table["w"] > 0, "never counted"))
    if kind == "declared":
        table["site"] = pd.Categorical(table["site"], ["york", "never counted", "hull", "bath"])
    own = kind == "own categories"
    far = split(table, read=lambda part: part.astype({"site": "category"}) if own else part)
    near, far = (fit(t[COLUMNS], t["y"], weights=t["w"], **FIXED) for t in (table, far))
    pd.testing.assert_series_equal(far.coef, near.coef, atol=1e-6)


def test_tuning_reads_nothing_again(table):
    reads = []
    with dask.config.set(scheduler="synchronous"):
        far = split(table, read=lambda part: reads.append(len(part)) or part)
        found = fit(far[COLUMNS], far["y"], weights=far["w"])
        assert sum(reads) == 2 * len(table)
        reads.clear()
        fit(far[list("abc")], far["y"])
        assert sum(reads) == len(table)
    assert found.support == fit(table[COLUMNS], table["y"], weights=table["w"]).support
    assert {"a", "d", "clock", "site[hull]"} <= set(found.support)
    chosen = found.selection
    assert chosen.n_folds == 5 and chosen.scores[chosen.chosen] == pytest.approx(1, abs=0.1)
    with pytest.raises(ValueError, match="5 random folds"):
        eg.SparseRegression(far[COLUMNS], far["y"]).find_map(cv=10)


@pytest.mark.parametrize("shape", [(400, 7), (30, 50), (3, 2)])
@pytest.mark.parametrize("form", ["chunked", "other chunks", "y in memory", "unknown", "sparse"])
def test_arrays(shape, form):
    rng = np.random.default_rng(1)
    X = rng.normal(size=shape) * (rng.random(shape) < 0.9)
    y = 3 * X[:, 1] + rng.normal(size=len(X))
    far, response = da.from_array(X, (13, 4)), da.from_array(y, 17 if "other" in form else 13)
    if form == "unknown":
        far, response = far[response < np.inf], response[response < np.inf]
    elif form == "sparse":
        far = far.rechunk({1: -1}).map_blocks(sparse.csr_array)
    data = eg.SparseRegression(far, y if "memory" in form else response)._problem.data
    rows = np.column_stack([data.X, data.y])
    assert data.weights.sum() == pytest.approx(len(y))
    assert_allclose(data.weights @ rows, 0, atol=1e-10)
    assert_allclose(data.reduced.origin, [*X.mean(axis=0), y.mean()], atol=1e-12)
    assert_allclose(rows.T * data.weights @ rows / len(y), np.cov(X.T, y, bias=True), atol=1e-10)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("c", np.nan, "partition 4: X has 1 missing value .* column 'c', at row 2000"),
        ("c", np.inf, "partition 4: X has 1 infinite value .* column 'c'"),
        ("site", None, "partition 4: .* column 'site', at row 2000"),
        ("site", "N/A", "'site' of X has 'N/A' in 1 row"),
        ("y", np.nan, "partition 4: y has 1 missing"),
        ("w", -1, "partition 4: weights must be 0 or more"),
    ],
)
def test_bad_values_are_placed(table, column, value, message):
    table = table.assign(w=1)
    table.loc[2000, column] = value
    far = split(table)
    with pytest.raises(ValueError, match=message):
        eg.SparseRegression(far[COLUMNS], far["y"], weights=far["w"])


def test_other_bad_input(table):
    far = split(table)
    X = far[COLUMNS]
    for arguments, message in [
        ((X, far["flat"]), "y is constant"),
        ((X, dd.from_pandas(table["y"], 2)), "6 partitions but y has 2"),
        ((X, table["y"][1:]), "3000 rows but y has 2999"),
        ((X, split(table[::-1])["y"]), "different indexes"),
        ((X[far["a"] > 99], far["y"][far["a"] > 99]), "no rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            eg.SparseRegression(*arguments)
    with pytest.warns(UserWarning, match="from 3,000 rows. They look like sampling weights"):
        eg.SparseRegression(X, far["y"], weights=far["w"] + 700.5)


@pytest.mark.filterwarnings("ignore:X has values far outside")  # the array's rows are arbitrary
def test_predictions_stay_lazy(table):
    reads = []
    with dask.config.set(scheduler="synchronous"):
        far = split(table, read=lambda part: reads.append(1) or part)
        model = eg.SparseRegression(far[COLUMNS], far["y"], offset=far["shift"])
        found = model.find_map(progressbar=False)
        idata = eg.sample_gibbs(model=model, chains=2, cores=1, random_seed=0, progressbar=False)
        reads.clear()
        calls = [
            found.predict,
            lambda X, offset: model.predict(X, idata, offset=offset),
            lambda X, offset: model.predict_interval(X, idata, offset=offset),
            model.find_path(progressbar=False).predict,
        ]
        lazy = [call(far, offset=far["shift"]) for call in calls]
        assert not reads
        rows = np.random.default_rng(0).normal(size=(50, len(found.coef)))
        for call, result in zip(calls, lazy, strict=True):
            assert_allclose(result.compute(), call(table, offset=table["shift"]), atol=1e-6)
            for offset in 1.0, rows[:, 0]:
                result = call(da.from_array(rows, (7, 3)), offset=offset)
                assert_allclose(result.compute(), call(rows, offset=offset))
    with pytest.raises(ValueError, match="missing 1 column"):
        found.predict(far.drop(columns="a"), offset=0)


def test_classes_are_loaded_or_refused(table, monkeypatch):
    far = split(table)
    near, loaded = (
        eg.SparseLogisticRegression(t[["a", "site"]], t["y"] > 5, **FIXED).find_map()
        for t in (table, far)
    )
    assert_allclose(loaded.coef, near.coef)
    assert_allclose(loaded.predict_proba(far).compute(), near.predict_proba(table))

    monkeypatch.setattr(memory, "available_memory", lambda: 1e8)
    huge = da.zeros((10**9, 100), chunks=(10**7, 100))
    for build in eg.SparseLogisticRegression, eg.EPGIGClassifier().fit, eg.EPGIGRegressor().fit:
        with pytest.raises(MemoryError, match=r"X \(about 800.00 GB\)"):
            build(huge, huge[:, 0])
    reads = []
    long = dd.from_map(lambda i: reads.append(i) or table, range(1000), meta=table[:0])
    with pytest.raises(MemoryError, match="Dask collection X"):
        eg.SparseLogisticRegression(long[COLUMNS], long["y"] > 5)
    assert len(reads) < 10


def test_parquet_on_a_cluster(table, tmp_path):
    from distributed import Client

    dd.from_pandas(table, 20).to_parquet(tmp_path)
    far, near = dd.read_parquet(tmp_path), fit(table[COLUMNS], table["y"], **FIXED)
    with Client(processes=False, n_workers=2, dashboard_address=None) as client:
        model = eg.SparseRegression(far[COLUMNS], far["y"], **FIXED)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
        kept = far.persist()
        eg.SparseRegression(kept[["a"]], kept["y"].compute())
        with pytest.raises(ValueError, match=r"partition \d+: y has"):
            eg.SparseRegression(far[["a"]], far["y"].where(far["a"] < 2))
    assert sum(done.values()) > 40
    assert_allclose(model.find_map().coef, near.coef, atol=1e-6)


def test_rows_stay_paired_after_a_join(table):
    rows = table[["a", "d", "y"]].assign(key=np.arange(len(table)) % 40, high=table["y"] > 5)
    other = dd.from_pandas(pd.DataFrame({"key": range(40)}), npartitions=4)
    joined = dd.from_pandas(rows, npartitions=6).merge(other, on="key")
    X, own = joined[["a", "d"]], rows[["a", "d"]]
    for kind, y in (eg.SparseRegression, "y"), (eg.SparseLogisticRegression, "high"):
        expected = kind(own, rows[y], **FIXED).find_map().coef
        assert_allclose(kind(X, joined[y], **FIXED).find_map().coef, expected, rtol=1e-4)
        for pair in (X, joined[y].compute()), (X.values, joined[y].values):
            with pytest.raises(ValueError, match="cannot be paired"):
                kind(*pair)
    estimator = eg.EPGIGRegressor(**FIXED)
    expected = estimator.fit(own, rows["y"]).coef_
    assert_allclose(estimator.fit(X, joined["y"]).coef_, expected, rtol=1e-4)
    kept = joined.persist()
    assert_allclose(fit(kept[["a", "d"]], kept["y"].compute(), **FIXED).coef, expected, rtol=1e-4)


def test_a_declared_reference_survives_partitions_with_other_levels(table):
    parts = [
        table[rows].assign(arm=pd.Categorical(["placebo", dose] * 750, ["placebo", dose]))
        for rows, dose in ((slice(1500), "low"), (slice(1500, None), "high"))
    ]
    lazy = dd.from_delayed([dask.delayed(part) for part in parts], verify_meta=False)
    assert list(fit(lazy[["arm"]], lazy["y"], **FIXED).coef.index) == ["arm[low]", "arm[high]"]


def test_identifiers_are_judged_over_all_partitions(table):
    lazy = dd.from_pandas(table.assign(store_id=np.arange(3000) % 500, id=range(3000)), 6)
    assert fit(lazy[["a", "store_id"]], lazy["y"]).support == ["a"]
    with pytest.raises(ValueError, match="'id' of X looks like an identifier"):
        fit(lazy[["a", "id"]], lazy["y"])


def test_offsets_that_are_partitioned_unlike_x(table):
    lazy = dd.from_pandas(table, npartitions=6)
    X, array = lazy[["a", "d"]], da.from_array(table[["a", "d"]].to_numpy(), chunks=(700, 2))
    found = fit(X, lazy["y"], offset=lazy["y"].mean(), **FIXED)
    assert_allclose(
        found.intercept, fit(X, lazy["y"], **FIXED).intercept - table["y"].mean(), atol=1e-4
    )
    expected = found.predict(table, offset=table["shift"])
    assert_allclose(found.predict(array, offset=lazy["shift"]).compute(), expected)
    with pytest.raises(ValueError, match="6 partitions but offset has 2"):
        found.predict(X, offset=lazy["shift"].repartition(npartitions=2))
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        found.predict(X.values, offset=table["shift"].to_numpy())
