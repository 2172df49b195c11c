"""Groups, unpenalized columns, classes, weights, and new rows."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from epgig_pymc.data import build_dataset, check_offset, new_rows

Y = np.arange(12.0)
NUMBERS = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 4)), columns=list("abcd"))
TABLE = NUMBERS[["a", "b"]].assign(site=list("uvw") * 4, d=Y)


def labels(X, **arguments):
    data = build_dataset(X, Y, **arguments)
    assert sorted(set(data.groups) - {-1}) == list(range(len(data.group_names)))
    return [None if k < 0 else data.group_names[k] for k in data.groups]


@pytest.mark.parametrize(
    "groups",
    [
        ["g", "h", "g", "h"],
        np.array(["g", "h", "g", "h"]),
        pd.Categorical(["g", "h", "g", "h"]),
        pd.Series(["g", "h", "g", "h"], index=[3, 2, 1, 0]),
        pl.Series(["g", "h", "g", "h"]),
        pd.Series({"d": "h", "c": "g", "b": "h", "a": "g"}),
        {"d": "h", "c": "g", "b": "h", "a": "g"},
        {3: "h", 2: "g", 1: "h", 0: "g"},
        {"h": ["d", "b"], "g": {"a", "c"}},
        {"h": ("d", "b"), "g": ("a", "c")},
        {"h": range(1, 4, 2), "g": np.array([0, 2])},
    ],
)
def test_forms_of_groups(groups):
    assert labels(NUMBERS, groups=groups) == ["g", "h", "g", "h"]
    assert build_dataset(NUMBERS, Y, groups=groups).group_names == ("g", "h")


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"groups": [-1, ("x", 2), 2.5, -1]}, [-1, ("x", 2), 2.5, -1]),
        ({"groups": [["a", "d"], [1, 2]]}, [0, 1, 1, 0]),
        ({"groups": {"g": ["a", "b"]}}, ["g", "g", "c", "d"]),
        ({"groups": {"a": ["a", "b"], "h": "d"}}, ["a", "a", "c", "h"]),
        ({"groups": {"a": "b", "b": "b"}}, ["b", "b", "c", "d"]),
        ({"groups": {"a": ("x", 1), "b": ("x", 1)}}, [("x", 1), ("x", 1), "c", "d"]),
        ({"groups": [None, 1, 1, 2], "unpenalized": ["a", "d"]}, [None, 1, 1, None]),
        *(
            ({"unpenalized": given}, ["a", "b", "c", None])
            for given in (
                *("d", 3, -1, ["d"], {"d"}, ("d", 3), np.array([3])),
                *(NUMBERS.columns == "d", pd.Series({"d": True, "a": False})),
            )
        ),
    ],
)
def test_labels_of_each_column(arguments, expected):
    assert labels(NUMBERS, **arguments) == expected


def test_source_columns_stand_for_their_dummies():
    assert labels(TABLE, groups=[1, 2, 1, 2]) == [1, 2, 1, 1, 2]
    assert labels(TABLE, groups={"g": ["site", "a"]}) == ["g", "b", "g", "g", "d"]
    assert labels(TABLE, unpenalized="site") == ["a", "b", None, None, "d"]
    assert labels(TABLE, unpenalized=[3, "site[v]"]) == ["a", "b", None, "site", None]


def test_names_come_before_positions():
    table = NUMBERS.set_axis([3, 10, 20, ("t", 1)], axis=1)
    with pytest.warns(UserWarning, match="taken as the label"):
        assert labels(table, unpenalized=[3, 1]) == [None, None, 20, ("t", 1)]
    assert labels(table, unpenalized=("t", 1)) == [3, 10, 20, None]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"groups": [1, 1, 2]}, "3 labels but X has 4 columns"),
        ({"groups": [1, np.nan, 2, 2]}, "missing label for column 'b'"),
        ({"groups": {"g": ["a", "b"], "h": ["b"]}}, "'b' in both 'g' and 'h'"),
        ({"groups": {"g": ["a", "bb"]}}, "'bb'.*Did you mean 'b'"),
        ({"groups": {"a": 0, "zz": 0}}, "'zz', which is neither"),
        ({"groups": {"yy": 0, "zz": 1}}, "'yy', which is neither"),
        ({"groups": {"g": ["a"], "h": []}}, "empty groups: 'h'"),
        ({"groups": {"c": ["a", "b"]}}, "leaves out the column of that name"),
        ({"unpenalized": [4]}, "position from 0 to 3"),
        ({"unpenalized": [1.5]}, "unpenalized names 1.5"),
        ({"unpenalized": [True, False]}, "mask of length 2"),
    ],
)
def test_bad_groups(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        build_dataset(NUMBERS, Y, **arguments)


@pytest.mark.parametrize("groups", ["gghh", 2, {1, 2, 3, 4}])
def test_groups_of_the_wrong_type(groups):
    with pytest.raises(TypeError, match="one label per column"):
        build_dataset(NUMBERS, Y, groups=groups)


@pytest.mark.parametrize("pair", [(0, 1), (-1, 1), (False, True), ("no", "yes"), (0.5, 2.5)])
@pytest.mark.parametrize(
    "wrap", [list, np.array, pl.Series, pd.Categorical, lambda y: pd.Series(y).convert_dtypes()]
)
def test_class_labels(pair, wrap):
    data = build_dataset(NUMBERS, wrap(list(pair[::-1]) * 6), family="bernoulli")
    assert data.y.tolist() == [1, 0] * 6
    assert repr(data.classes.tolist()) == repr(list(pair))


def test_rows_of_weight_zero_decide_nothing():
    table = TABLE.assign(site=["a", None, *TABLE.site[2:]], d=[np.nan, np.inf, *Y[2:]])
    y = pd.Series(["maybe", None] + ["no", "yes"] * 5)
    offset = np.array([np.nan, 0, *Y[2:]])
    weighted = build_dataset(table, y, weights=Y >= 2, offset=offset, family="bernoulli")
    deleted = build_dataset(table[2:], y[2:], offset=offset[2:], family="bernoulli")
    assert weighted.schema == deleted.schema
    assert_array_equal(weighted.classes, deleted.classes)
    for name in "X", "y", "offset":
        assert np.isfinite(getattr(weighted, name)).all()
        assert_array_equal(getattr(weighted, name)[2:], getattr(deleted, name))


def test_new_rows_in_every_form():
    data = build_dataset(TABLE, Y)
    new = TABLE.iloc[[2, 1]]
    for given in (
        new,
        new.iloc[:, ::-1].assign(notes="ignored"),
        new.assign(site=pd.Categorical(new.site, ["w", "z", "v"])),
        pl.from_pandas(new),
        new.to_numpy(),
        new.to_numpy().tolist(),
        data.X[[2, 1]],
    ):
        assert_array_equal(new_rows(data.schema, given).X, data.X[[2, 1]])
    assert_array_equal(new_rows(data.schema, TABLE.iloc[2]).X, data.X[[2]])
    assert_array_equal(new_rows(data.schema, TABLE.iloc[2].to_dict()).X, data.X[[2]])
    assert new_rows(data.schema, TABLE[:0]).X.shape == (0, 5)
    assert sparse.issparse(new_rows(data.schema, sparse.csr_array(data.X)).X)


@pytest.mark.parametrize("codes", [[1, 2], [2, 5, 7]])
def test_numeric_codes_in_an_array_are_encoded(codes):
    table = NUMBERS.assign(dose=pd.Categorical(np.resize(codes, 12)))
    data = build_dataset(table, Y)
    assert_array_equal(new_rows(data.schema, table.to_numpy(float)).X, data.X)


def test_a_model_fitted_on_an_array_reads_a_table_by_position():
    assert_array_equal(new_rows(build_dataset(NUMBERS.to_numpy(), Y).schema, NUMBERS).X, NUMBERS)


@pytest.mark.parametrize(
    ("new", "cause"),
    [
        (TABLE.drop(columns="b"), "missing 1 column .*'b'"),
        (TABLE.assign(site="z"), "'site' of X has categories unseen in the fit: 'z'.*'u', 'v'"),
        (TABLE.assign(a="1,5"), "'a' of X holds numbers stored as text"),
        (TABLE.assign(a="high"), "'a' of X must hold numbers"),
        (TABLE.assign(a=np.nan), "12 missing values"),
        (np.ones((2, 4)), "4 columns, but the model was fitted on 5"),
    ],
)
def test_bad_new_rows(new, cause):
    with pytest.raises(ValueError, match=cause):
        new_rows(build_dataset(TABLE, Y).schema, new)


def test_offset_of_new_rows():
    assert check_offset(None, 3, required=False) is None
    assert check_offset(2, 3, required=True).tolist() == [2, 2, 2]
    with pytest.raises(ValueError, match="fitted with an offset"):
        check_offset(None, 3, required=True)
    with pytest.raises(ValueError, match="different indexes"):
        check_offset(TABLE.d[::-1], 12, required=True, X=TABLE)
