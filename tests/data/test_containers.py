"""Every container gives the same numbers, in one private copy."""

import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from scipy import sparse

from epgig_pymc.data import as_coordinates, build_dataset

X = np.random.default_rng(0).integers(0, 5, (12, 3))
Y = np.arange(12.0)
NAMES = ["a", "b", "c"]
FRAME = pd.DataFrame(X, columns=NAMES)
COLOURS = ["red", "blue", "green"] * 4

UNNAMED = {
    **{kind: X.astype(kind) for kind in ("uint8", "int64", "float16", "float32", ">f8", "object")},
    "longdouble": X.astype(np.longdouble),
    "fortran": np.asfortranarray(X),
    "strided": np.repeat(X, 2, axis=1)[:, ::2],
    "reversed": X[::-1].copy()[::-1],
    "lists": X.tolist(),
    "masked": np.ma.array(X),
    "dataarray": xr.DataArray(X),
}
NAMED = {
    **{kind: FRAME.astype(kind) for kind in ("Int64", "Float32", "double[pyarrow]", "object")},
    "plain": FRAME,
    "mixed": FRAME.astype({"a": "UInt8", "b": "float32"}),
    "decimal": FRAME.map(Decimal),
    "polars": pl.from_pandas(FRAME),
    "polars lazy": pl.from_pandas(FRAME).lazy(),
    "polars decimal": pl.from_pandas(FRAME).cast(pl.Decimal(5, 2)),
    "polars int128": pl.from_pandas(FRAME).cast(pl.Int128),
    "arrow": pa.Table.from_pandas(FRAME),
    "records": FRAME.to_records(index=False),
    "dict": FRAME.to_dict("list"),
    "dicts": FRAME.to_dict("records"),
    "dataarray": xr.DataArray(FRAME),
}


@pytest.mark.parametrize("kind", UNNAMED)
def test_arrays(kind):
    data = build_dataset(UNNAMED[kind], Y)
    assert_array_equal(data.X, X.astype(float), strict=True)
    assert data.X.flags.forc
    assert data.schema.feature_names == ("x0", "x1", "x2")


@pytest.mark.parametrize("kind", NAMED)
def test_tables(kind):
    data = build_dataset(NAMED[kind], Y)
    assert_array_equal(data.X, X.astype(float), strict=True)
    assert data.X.flags.forc
    assert data.schema.feature_names == data.group_names == ("a", "b", "c")


@pytest.mark.parametrize("dtype", ["bool", "boolean", "bool[pyarrow]", "object"])
def test_booleans_are_numbers(dtype):
    data = build_dataset(FRAME.gt(2).astype(dtype), Y)
    assert_array_equal(data.X, X > 2)
    assert data.schema.feature_names == ("a", "b", "c")


@pytest.mark.parametrize(
    "given",
    [sparse.coo_matrix(X), sparse.csr_matrix(X), FRAME.astype(pd.SparseDtype(float, 0))]
    + [sparse.csr_array(X).asformat(name) for name in ("csc", "lil", "dok", "bsr", "dia")],
)
def test_sparse_stays_sparse(given):
    stored = build_dataset(given, Y).X
    assert isinstance(stored, sparse.csc_array) and stored.has_canonical_format
    assert_array_equal(stored.toarray(), X.astype(float), strict=True)


def test_repeated_sparse_entries_add_up_without_overflow_or_changing_the_input():
    values = np.array([100, 100, 0], np.int8)
    coo = sparse.coo_array((values, ([1, 1, 0], [0, 0, 0])), shape=(2, 1))
    csc = sparse.csc_array((values, [1, 1, 0], [0, 3]), shape=(2, 1))
    for given in coo, csc:
        assert build_dataset(given, [0, 1]).X.data.tolist() == [200.0]
        assert given.data.tolist() == [100, 100, 0]


@pytest.mark.parametrize(
    "y",
    [
        Y.tolist(),
        Y[:, None],
        pd.Series(Y, dtype="Int64"),
        pd.Series(Y, dtype="category"),
        pd.DataFrame({"y": Y}),
        pl.Series(Y),
        pl.DataFrame({"y": Y}),
        pa.array(Y),
        sparse.csr_array(Y[:, None]),
    ],
)
def test_response_containers(y):
    assert_array_equal(build_dataset(FRAME, y).y, Y, strict=True)


@pytest.mark.parametrize("wrap", [np.asarray, lambda x: pd.DataFrame(x, copy=False)])
def test_copies_are_private_and_read_only(wrap):
    given = {"X": X.astype(float), "y": Y.copy(), "weights": Y + 1, "offset": Y**2}
    data = build_dataset(**{name: wrap(value) for name, value in given.items()})
    for name, value in given.items():
        assert value.flags.writeable and not getattr(data, name).flags.writeable
        assert not np.shares_memory(value, getattr(data, name))


def test_memory_order_is_kept():
    assert build_dataset(np.asfortranarray(X), Y).X.flags.f_contiguous
    assert build_dataset(X, Y).X.flags.c_contiguous


@pytest.mark.parametrize(
    "wrap",
    [
        np.asarray,
        np.float32,
        pd.DataFrame,
        lambda x: pd.DataFrame(x).assign(flag=True),
        lambda x: pd.DataFrame(x).assign(kind=["a", "b"] * 2500),
        pl.DataFrame,
    ],
)
def test_only_one_copy_is_made(wrap):
    given = wrap(np.ones((5000, 400)))
    tracemalloc.start()
    data = build_dataset(given, np.arange(5000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.4 * data.X.nbytes


@pytest.mark.parametrize(
    "table",
    [
        *(
            pd.DataFrame({"n": Y, "colour": pd.Series(COLOURS, dtype=dtype)})
            for dtype in ("object", "string", "category", pd.ArrowDtype(pa.string()))
        ),
        pa.table({"n": Y, "colour": pa.array(COLOURS).dictionary_encode()}).to_pandas(
            types_mapper=pd.ArrowDtype
        ),
        *(
            pl.DataFrame({"n": Y, "colour": pl.Series(COLOURS, dtype=dtype)})
            for dtype in (pl.String, pl.Categorical, pl.Enum(["blue", "green", "red", "unused"]))
        ),
    ],
)
def test_a_categorical_column_is_one_group_of_dummies(table):
    data = build_dataset(table, Y)
    expected = pd.get_dummies(pd.DataFrame({"n": Y, "colour": COLOURS}), drop_first=True)
    assert_array_equal(data.X, expected.to_numpy(float))
    assert data.schema.feature_names == ("n", "colour[green]", "colour[red]")
    assert data.groups.tolist() == [0, 1, 1] and data.group_names == ("n", "colour")


def test_the_declared_first_level_is_the_reference():
    table = pd.DataFrame({"c": pd.Categorical(COLOURS, ["none", "red", "green", "blue"])})
    assert build_dataset(table, Y).schema.feature_names == ("c[green]", "c[blue]")


def test_without_an_intercept_the_dummies_span_one():
    table = pd.DataFrame({"c": COLOURS, "d": ["u", "v"] * 6})
    data = build_dataset(table, Y, fit_intercept=False)
    assert data.schema.feature_names == ("c[blue]", "c[green]", "c[red]", "d[v]")


@pytest.mark.parametrize(
    "levels",
    [
        ["1st", "2nd", "3rd"],
        ["18-24", "25-34", "65+"],
        ["10mg", "20mg", "none"],
        ["AA", "Aa", "aa"],
    ],
)
def test_categories_that_only_resemble_mistakes(levels):
    assert build_dataset(pd.DataFrame({"c": levels * 4}), Y).X.shape == (12, 2)


@pytest.mark.parametrize(
    ("labels", "coordinates"),
    [
        (("größe", "年齢", "a/b"), ("größe", "年齢", "a/b")),
        ((10, 2, -1), (10, 2, -1)),
        ((1100.0, 1100.5, 1101.0), (1100.0, 1100.5, 1101.0)),
        ((1, "b", 2.5), ("1", "b", "2.5")),
        ((1, "1", 2), ("1", "'1'", "2")),
        ((("a", 1), ("a", 2), ("b", 1)), ("('a', 1)", "('a', 2)", "('b', 1)")),
        (("a\0", "a", "é"), ("a\\0", "a", "é")),
    ],
)
def test_labels_survive_and_coordinates_fit_netcdf(labels, coordinates, tmp_path):
    schema = build_dataset(pd.DataFrame(X, columns=pd.Index(labels)), Y).schema
    assert repr(schema.feature_names) == repr(tuple(schema.index.tolist())) == repr(labels)
    assert schema.coordinates == as_coordinates(labels) == coordinates
    xr.Dataset(coords={"feature": list(coordinates)}).to_netcdf(tmp_path / "names.nc")
    assert tuple(xr.load_dataset(tmp_path / "names.nc").feature.values) == coordinates
