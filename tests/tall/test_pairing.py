"""Rows are paired rightly or refused. The noise is so small that one wrong pair would show."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import epgig_pymc as eg

rng = np.random.default_rng(0)
ROWS = pd.DataFrame(rng.normal(size=(600, 12))).add_prefix("c").assign(key=rng.integers(0, 30, 600))
ROWS = ROWS.assign(y=2 * ROWS["c0"] + ROWS["c2"] + 1e-3 * ROWS["c3"], w=1 + ROWS["key"] % 2)
KEYS = pd.DataFrame({"key": range(30), "z": 1.0})
FIXED = {"alpha": 1.0, "beta": 0.01}
USED = ["c0", "c1", "c2"]
pytestmark = pytest.mark.filterwarnings("ignore:Rows repeat")  # they do, in a stacked table

IN_ORDER = {
    "read": lambda t: t,
    "filtered": lambda t: t[t["c5"] > -1].reset_index(drop=True),
    "centred": lambda t: t.assign(c0=t["c0"] - t["c0"].mean()),
    "merged partitions": lambda t: t.repartition(npartitions=3),
    "split partitions": lambda t: t.repartition(npartitions=14),
    "redivided": lambda t: dd.from_pandas(ROWS, 4).repartition(npartitions=7),
    "stacked": lambda t: dd.concat([t, t]),
    "sampled": lambda t: t[[*USED, "y", "w"]].sample(frac=1, random_state=0),
    "persisted join": lambda t: t.merge(dd.from_pandas(KEYS, 4), on="key").persist(),
}
REORDERED = {
    "join": lambda t: t.merge(dd.from_pandas(KEYS, 4), on="key"),
    "broadcast": lambda t: t.merge(dd.from_pandas(KEYS, 2), on="key", broadcast=True),
    "small left table": lambda t: dd.from_pandas(KEYS, 1).merge(t, on="key"),
    "shuffle by tasks": lambda t: t.shuffle("key", shuffle_method="tasks", ignore_index=True),
    "sorted": lambda t: t.sort_values("key"),
    "hidden": lambda t: dd.from_delayed(t.shuffle("key").to_delayed(), meta=ROWS[:0]),
}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Dask merges these partitions when few columns are read, and so changes its plan."""
    folder = tmp_path_factory.mktemp("parquet")
    dd.from_pandas(ROWS, npartitions=10).to_parquet(folder)
    return dd.read_parquet(folder)


def fit(X, y, **options):
    model = eg.SparseRegression(X, y, progressbar=False, **FIXED, **options)
    return model.find_map(progressbar=False)


def assert_paired(X, y, **options):
    assert_allclose(fit(X, y, **options).coef, [2, 0, 1], atol=1e-3)


@pytest.mark.parametrize("name", IN_ORDER | REORDERED)
def test_columns_of_one_table_are_paired(stored, name):
    table = (IN_ORDER | REORDERED)[name](stored)
    assert_paired(table[[*USED, "y"]], "y")
    assert_paired(table[USED], table["y"])
    assert_paired(table[USED], table["y"], family="student", nu=5)  # which loads the rows


@pytest.mark.parametrize("name", IN_ORDER)
def test_rows_in_a_fixed_order_pair_with_memory(stored, name):
    table = IN_ORDER[name](stored)
    y = table["y"].compute().to_numpy()
    assert_paired(table[USED], y)
    assert_paired(table[USED], y, family="student", nu=5)
    assert_paired(table[USED], table["y"] + table["c0"], offset=table["c0"].compute().to_numpy())


@pytest.mark.parametrize("name", REORDERED)
def test_reordered_rows_pair_with_nothing_else(stored, name):
    table = REORDERED[name](stored)
    X, y = table[USED], table["y"].compute().to_numpy()
    other = dd.from_pandas(ROWS["y"], table.npartitions)
    for pair in (X, y), (X.compute(), table["y"]), (X, other), (table.values, y):
        for family in "gaussian", "student":
            with pytest.raises(ValueError, match=r"cannot be paired.*y='column'"):
                eg.SparseRegression(*pair, family=family)


def test_arrays_keep_their_order(stored):
    X = da.from_array(ROWS[USED].to_numpy(), chunks=(70, 2))
    assert_paired((X - X.mean(axis=0)).rechunk(90), ROWS["y"].to_numpy())
    assert_paired(stored[USED].values, ROWS["y"].to_numpy())
    assert_paired(dd.from_dask_array(X).values, ROWS["y"].to_numpy())
    chosen = dd.from_pandas(ROWS, 4)
    chosen = chosen[chosen["key"].isin(range(20))]
    assert_paired(*(chosen[name].to_dask_array(lengths=True) for name in (USED, "y")))
    both = REORDERED["join"](stored)[[*USED, "y"]].values
    assert_paired(both[:, :3], both[:, 3])


def test_text_files_and_separate_tables(tmp_path):
    dd.from_pandas(ROWS, 4).to_csv(tmp_path / "*.csv", index=False)
    assert_paired(dd.read_csv(tmp_path / "*.csv")[USED], ROWS["y"].to_numpy())
    assert_paired(dd.from_pandas(ROWS[USED], 4), dd.from_pandas(ROWS["y"], 4))


@pytest.mark.parametrize("name", ["read", "join", "broadcast", "small left table"])
def test_predictions_with_an_offset(stored, name):
    table = (IN_ORDER | REORDERED)[name](stored)
    found = fit(table[["c0", "c2", "y"]], "y", offset="c2")
    for X, offset in (table, "c2"), (table, table["c2"]), (table[["c0"]], table["c2"] + 0):
        predicted = found.predict(X, offset=offset).compute()
        assert_allclose(np.sort(predicted), np.sort(ROWS["y"]), atol=0.01)
    both = table.assign(predicted=found.predict(table, offset="c2")).compute()
    assert_allclose(both["predicted"], both["y"], atol=0.01)


def test_an_offset_from_elsewhere(stored):
    found = fit(ROWS[["c0", "c2", "y"]], "y", offset="c2")
    predicted = found.predict(stored[["c0"]], offset=dd.from_pandas(ROWS["c2"], 10))
    assert_allclose(predicted.compute(), ROWS["y"], atol=0.01)
    with pytest.raises(ValueError, match="Their lengths must match"):
        found.predict(IN_ORDER["filtered"](stored), offset=stored["c2"]).compute()
    with pytest.raises(ValueError, match="cannot be paired"):
        found.predict(REORDERED["join"](stored), offset=stored["c2"])


def test_scores_of_arrays_of_unknown_length(stored):
    X, y = ROWS[USED].to_numpy(), ROWS["y"].to_numpy()
    for kind, code in (eg.EPGIGRegressor, np.positive), (eg.EPGIGClassifier, np.sign):
        model = kind(**FIXED).fit(X, code(y + ROWS["c4"]))
        lazy = stored[USED].values, code(stored["y"].values), stored["w"].values
        assert model.score(*lazy) == pytest.approx(model.score(X, code(y), ROWS["w"]))


@pytest.mark.parametrize("kind", ["pandas", "dict", "dask"])
def test_names_are_the_columns_that_they_name(table, kind):
    make = {"pandas": lambda t: t, "dict": dict, "dask": lambda t: dd.from_pandas(t, 4)}[kind]
    table = table.assign(time=np.exp(table["noise"] - table["a"]), event=table["b"] > -1)
    for y, family in ("y", "gaussian"), (["time", "event"], "cox"):
        X = table[["a", "site"]]
        whole = pd.concat([table["w"], table[y], X, table["shift"]], axis=1)
        named = fit(make(whole), y, weights="w", offset="shift", family=family)
        plain = fit(X, table[y], weights=table["w"], offset=table["shift"], family=family)
        pd.testing.assert_series_equal(named.coef, plain.coef, atol=1e-5)
        (predicted,) = dask.compute(named.predict(make(whole), offset="shift"))
        assert_allclose(predicted, plain.predict(X, offset=table["shift"]), atol=1e-4)
    with pytest.raises(ValueError, match="weights names 'W', but X has no such column"):
        fit(make(table[["a", "y"]]), "y", weights="W")
    with pytest.raises(TypeError, match="names a column, but X has no column names"):
        fit(table[["a", "y"]].to_numpy(), "y")
