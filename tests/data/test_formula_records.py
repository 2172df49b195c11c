"""A formula and its raw rows as JSON and numbers."""

import json

import numpy as np
import pandas as pd
import pytest

import epgig_pymc as eg
from epgig_pymc._storage.formulas import read_formula, read_raw, write_formula, write_raw
from epgig_pymc.data import new_rows


def table(seed, n=80):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.uniform(1, 2 + seed, (n, 4)), columns=["a", "b", "c d", "y"])
    return frame.assign(
        kind=rng.choice(["u", "v", "w"], n), k=rng.integers(3, size=n), flag=rng.random(n) < 0.5
    )


def stored(data):
    return json.loads(json.dumps(write_formula(data.schema.formula), allow_nan=False))


@pytest.mark.parametrize(
    "terms",
    [
        "bs(a, df=5) + cr(b, df=4, constraints='center') + cc(`c d`, df=3)",
        "poly(a, 3) + scale(b) + center(np.log(`c d`)):kind + standardize(a)",
        "bs(a, knots=knots) + I(b * scaled) + np.sin(np.pi * b)",
        "C(k, reference=2) * I(~flag) + I(kind == 'u') + offset(log(a)) + (0 + b | kind)",
    ],
)
def test_new_rows_get_the_same_columns(terms):
    knots, scaled = np.array([1.3, 1.6]), 2.5  # noqa: F841
    data = eg.SparseRegression.from_formula(f"y ~ {terms}", table(0))._problem.data
    before, after = data.schema.formula, read_formula(stored(data))
    pd.testing.assert_frame_equal(after.table(table(1))[0], before.table(table(1))[0])
    record, arrays = write_raw(data.raw)
    assert all(name.startswith("raw_") and a.dtype.kind in "if" for name, a in arrays.items())
    raw = read_raw(json.loads(json.dumps(record)), arrays)
    np.testing.assert_array_equal(new_rows(data.schema, raw, 0.0).X, data.X)


def test_raw_gaps_stay_gaps():
    frame = pd.DataFrame(
        {"a": pd.array([1, None, 3]), "b": ["u", None, "v"], "c": [0.5, np.nan, 1.0]}
    )
    again = read_raw(*write_raw(frame))
    assert again.isna().equals(frame.isna())
    assert again.dropna().to_numpy().tolist() == [[1, "u", 0.5], [3, "v", 1.0]]


@pytest.mark.parametrize(
    ("term", "named"), [("twice(a)", "twice"), ("np.sinc(a)", "np.sinc"), ("a.abs()", "a.abs")]
)
def test_other_functions_are_refused_by_name(term, named):
    def twice(x):
        return 2 * x

    data = eg.SparseRegression.from_formula(f"y ~ I({term}) + b", table(0))._problem.data
    with pytest.raises(ValueError, match=f"Cannot save a formula that uses {named},"):
        stored(data)


@pytest.mark.parametrize(
    "text",
    [
        "open('PATH', 'w')",
        "a.to_csv('PATH')",
        "np.save('PATH', a)",
        "I(np)",
        "I(a.T)",
        "I([b for b in a])",
        "I(lambda: 1)",
        "scale(a, _state=b)",
        "bs(a, df=5)",
        "log(a",
    ],
)
def test_an_edited_formula_is_refused(text, tmp_path):
    record = stored(eg.SparseRegression.from_formula("y ~ log(a) + b", table(0))._problem.data)
    (factor,) = [each for each in record["factors"] if each["is_code"]]
    factor["text"] = text.replace("PATH", (tmp_path / "made").as_posix())
    with pytest.raises(ValueError, match="the formula"):
        read_formula(record)
    assert not list(tmp_path.iterdir())
