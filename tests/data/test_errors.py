"""Bad data get an error that names the place and the cure."""

import datetime
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

from epgig_pymc._utils import memory
from epgig_pymc._utils.memory import require_memory
from epgig_pymc.data import build_dataset

N = 40
X = np.random.default_rng(0).normal(size=(N, 3))
Y = np.arange(float(N))
FRAME = pd.DataFrame(X, columns=["a", "b", "c"], index=[f"r{i}" for i in range(N)])


@pytest.mark.parametrize("wrap", [np.asarray, np.asfortranarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("value", "cause"), [(np.nan, "missing"), (-np.inf, "infinite"), (1e200, "too large")]
)
def test_bad_entries_are_located(wrap, value, cause):
    bad = X.copy()
    bad[[3, 17], 1] = value
    with pytest.raises(ValueError, match=f"X has 2 .*{cause}.* column 'x1', at rows 3, 17"):
        build_dataset(wrap(bad), Y)


@pytest.mark.parametrize(
    "column",
    [
        *(pd.array([1, None] + [0] * 38, kind) for kind in ("Int8", "boolean", "double[pyarrow]")),
        *(pd.array(["u", None] + ["v"] * 38, kind) for kind in ("string", "category", "object")),
        ["u", " "] + ["v"] * 38,
        [1.0, ""] + [2.0] * 38,
    ],
)
def test_missing_values_of_every_dtype(column):
    with pytest.raises(ValueError, match=r"1 missing value .* 'z', at row 'r1'.* impute"):
        build_dataset(FRAME.assign(z=column), Y)


@pytest.mark.parametrize("values", [[1, None, 3], [True, None, False], ["u", None, "u"]])
def test_polars_nulls(values):
    with pytest.raises(ValueError, match=r"missing value .* 'z', at row 1"):
        build_dataset(pl.DataFrame({"z": values}), [1, 2, 3])


def test_masked_entries_are_missing():
    with pytest.raises(ValueError, match="missing"):
        build_dataset(np.ma.masked_greater(X, 1), Y)


@pytest.mark.parametrize("name", ["y", "weights", "offset"])
def test_vectors(name):
    def build(value):
        return build_dataset(FRAME, **{"y": Y, name: value})

    with pytest.raises(ValueError, match=f"{name} has 1 missing value .* row 'r5'"):
        build(np.where(Y == 5, np.nan, Y))
    with pytest.raises(ValueError, match=f"X has 40 rows but {name} has 39"):
        build(Y[1:])
    with pytest.raises(ValueError, match=rf"{name} must be 1-dim.*\(40, 3\)"):
        build(X)
    with pytest.raises(ValueError, match=f"{name} holds numbers stored as text"):
        build(Y.astype(str))
    with pytest.raises(ValueError, match=f"X and {name} have different indexes in 40 rows"):
        build(pd.Series(Y, index=FRAME.index[::-1]))


@pytest.mark.parametrize(
    "form",
    ["{}", "{},5", "{}%", "{} %", "${}.00", "{},00 €", "1\u00a0{}", "\u2212{}", "({})", "<{}e-3"],
)
@pytest.mark.parametrize("distinct", [2, N])
def test_numbers_stored_as_text(form, distinct):
    column = [form.format(i % distinct) for i in range(N)]
    with pytest.raises(ValueError, match=r"'z' of X holds numbers stored as text.*to_numeric"):
        build_dataset(FRAME.assign(z=column), Y)


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        ([*Y[1:].astype(str), "see note"], "stored as text, with values such as 'see note'"),
        ([*Y[1:], "n.d."], "stored as text, with values such as 'n.d.'"),
        ([f"{i % 15} kg" for i in range(N)], "stored as text"),
        (pd.Categorical([f"{i % 15},5" for i in range(N)]), "stored as text"),
        ([f"P{i}" for i in range(N)], "identifier.*40 different values in 40 rows"),
        (pd.Categorical(range(N)), "identifier"),
        (pd.date_range("2020", periods=N), "dates"),
        (pd.date_range("2020", periods=N, tz="UTC"), "dates"),
        (pd.period_range("2020", periods=N, freq="M"), "dates"),
        (pd.to_timedelta(Y, "D"), "dates"),
        (datetime.date(2020, 1, 1), "dates"),
        *(
            ([text] * N, "dates")
            for text in ("2024-01-31", "31.01.2024", "1/31/24 10:00", "31-Jan-24", "Jan 31, 2024")
        ),
        (["yes", "yes ", "no", "no"] * 10, "several ways: 'yes', 'yes '"),
        *(
            (["yes", typed, "no", "no"] * 10, "several ways")
            for typed in ("Yes", "yes.", "\uff59es", "<b>yes</b>", "**yes**")
        ),
        (["\u00e9", "e\u0301"] * 20, "several ways"),
        (["yes", "?", "no", "no"] * 10, "'\\?' in 10 rows.*missing"),
        ([[1, 2]] * N, "lists"),
        (Y + 1j, "complex"),
    ],
)
def test_columns_that_are_neither_numbers_nor_categories(column, cause):
    with pytest.raises(ValueError, match=f"Column 'z' of X .*{cause}"):
        build_dataset(FRAME.assign(z=column), Y)


@pytest.mark.parametrize("levels", [["1", "2"], ["EU", "NA"], [f"s{i}" for i in range(150)]])
def test_declaring_a_column_categorical_is_the_cure(levels):
    table = pd.DataFrame({"z": levels * 3})
    y = np.arange(len(table))
    with pytest.raises(ValueError, match=r"astype\('category'\)"):
        build_dataset(table, y)
    assert build_dataset(table.astype("category"), y).X.shape[1] == len(levels) - 1


@pytest.mark.parametrize("name", ["id", "patient_id", "PatientID", "Unnamed: 0"])
def test_numeric_identifiers(name):
    with pytest.raises(ValueError, match=f"'{name}' of X looks like an identifier"):
        build_dataset(FRAME.assign(**{name: range(N)}), Y)


def test_measurements_are_not_taken_for_identifiers():
    table = FRAME.assign(lipid=range(N), year=range(N), ACID=range(N), id=Y / 7)
    assert build_dataset(table, Y).X.shape == (N, 7)


def test_a_csv_with_decimal_commas():
    text = FRAME.to_csv(sep=";", decimal=",", index=False)
    with pytest.raises(ValueError, match=r"'a' of X holds numbers stored as text.*decimal="):
        build_dataset(pd.read_csv(io.StringIO(text), sep=";"), Y)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"X": X[:0], "y": Y[:0]}, "no rows"),
        ({"X": X[:, :0]}, "no columns"),
        ({"X": X[:, 0]}, r"2-dimensional.*reshape\(-1, 1\)"),
        ({"X": [[1, 2], [3]], "y": [1, 2]}, "same length"),
        ({"X": X + 1j}, "complex"),
        ({"X": X.astype(str)}, "'x0' of X holds numbers stored as text"),
        ({"X": FRAME.set_axis(["a", "b", "a"], axis=1)}, "repeated column names: 'a'"),
        ({"X": FRAME.set_axis(["a", None, "b"], axis=1)}, "name is missing"),
        ({"X": FRAME.assign(z=["u", "v"] * 20, **{"z[v]": 1})}, r"dummies 'z\[v\]'"),
        ({"y": np.full(N, 0.1)}, "y is constant: 0.1"),
        ({"y": Y > 30, "weights": Y < 30}, "y is constant.*positive weight"),
        ({"y": Y * 1e-170}, "too little to square"),
        ({"X": FRAME, "y": pd.Series(Y, pd.array([None] * N, "Int64"))}, "different indexes"),
        ({"offset": Y - 2}, "y - offset is constant"),
        ({"y": ["u", "v"] * 20}, "SparseLogisticRegression"),
        ({"weights": Y - 1}, "negative in row 0"),
        ({"weights": 0 * Y}, "all zero"),
        ({"family": "bernoulli", "y": ["u"] * N}, "only one class, 'u'"),
        ({"family": "bernoulli", "y": Y > 30, "weights": Y < 30}, "only one class"),
        ({"family": "bernoulli", "y": Y % 3}, "3 classes: 0.0, 1.0, 2.0"),
        ({"family": "bernoulli", "y": ["u", None] * 20}, "20 missing values"),
        ({"family": "bernoulli", "y": [1, np.nan] * 20}, "20 missing values"),
    ],
)
def test_unusable_arguments(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        build_dataset(**{"X": X, "y": Y, **arguments})


@pytest.mark.parametrize(("X", "y"), [("data.csv", Y), (None, Y), (X, None), (X, "a")])
def test_arguments_that_are_not_data(X, y):
    with pytest.raises(TypeError, match="must be an array"):
        build_dataset(X, y)


def test_normalised_weights_get_a_warning():
    with pytest.warns(UserWarning, match="add up to only 1 observations"):
        build_dataset(X, Y, weights=np.full(N, 1 / N))


def test_a_matrix_that_cannot_fit_is_refused_before_it_is_copied():
    huge = np.broadcast_to(np.int8(1), (N, 10**12))
    with pytest.raises(
        MemoryError, match=r"needs 320\.0 TB of memory, but .* is available.*sparse"
    ):
        build_dataset(huge, Y)


def test_a_container_limit_counts(tmp_path, monkeypatch):
    (tmp_path / "memory.max").write_text("150000000\n")
    (tmp_path / "memory.stat").write_text("anon 100000000\nfile 40000000\n")
    monkeypatch.setattr(memory, "_CGROUP", tmp_path)
    require_memory(4e7, "the trace", "take fewer draws")
    with pytest.raises(MemoryError, match=r"The trace needs 60 MB .* 50 MB .* Take fewer draws\."):
        require_memory(6e7, "the trace", "take fewer draws")
