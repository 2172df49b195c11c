"""Checks of the arguments that have one value per row: y, weights and offset."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from epgig_pymc._utils.types import Bools, Floats, Matrix
from epgig_pymc._utils.warn import warn
from epgig_pymc.data.columns import as_numbers
from epgig_pymc.data.finite import finite_vector
from epgig_pymc.data.hashing import hash_rows
from epgig_pymc.data.labels import count, listing, name_rows, plain
from epgig_pymc.data.tables import NUMERIC_KINDS, as_array, as_frame, row_index

SAMPLE = 1000  # the rows and columns that are looked at to tell what weights are
_USUAL_MEANS = 0.1, 2.0  # of fractional weights that were meant as shares of a row
_MANY_COPIES = 50  # on average, of each of
_MANY_ROWS = 30  # distinct rows: that is no table of counts


def check_same_index(**arguments: Any) -> pd.Index | None:
    """Return the row labels that the pandas objects among `arguments` share."""
    indexes = [(k, index) for k, v in arguments.items() if (index := row_index(v)) is not None]
    if not indexes:
        return None
    first, expected = indexes[0]
    for name, index in indexes[1:]:
        # Unequal lengths have a message of their own.
        if len(index) != len(expected) or index.equals(expected):
            continue
        # Equal labels get equal codes, whatever the dtypes, and missing ones too.
        codes = pd.factorize(np.concatenate([x.to_numpy(dtype=object) for x in (expected, index)]))
        if len(differ := np.flatnonzero(np.not_equal(*codes[0].reshape(2, -1)))):
            i = differ[0]
            raise ValueError(
                f"{first} and {name} have different indexes in {count(len(differ), 'row')}: at "
                f"position {i}, {plain(expected[i])!r} against {plain(index[i])!r}. Align them "
                f"with {name}.loc[{first}.index], or pass {name}.to_numpy() to pair rows by "
                "position."
            )
    return expected


def read_weights(weights: Any, n_rows: int, index: pd.Index | None) -> Floats:
    """Return frequency weights, ones if `weights` is None."""
    if weights is None:
        return np.ones(n_rows)
    values = read_numbers(weights, "weights", n_rows, index, None)
    if (values < 0).any():
        rows = name_rows(np.flatnonzero(values < 0), index)
        raise ValueError(f"weights must be 0 or more, but are negative in {rows}.")
    return values


def warn_if_not_counts(weights: Floats, X: Matrix, totals: tuple[float, int] | None = None) -> None:
    """Warn of weights that look like a survey's, which would make the data seem far more.

    If these are only a sample of the rows, `totals` are the weight and the number of them all.
    """
    positive = weights[weights > 0]
    total, n_rows = totals or (positive.sum(), len(positive))
    mean = total / n_rows
    if total < 2 < n_rows:
        effect = f"only {total:.3g} observations, so the prior will outweigh the data"
    else:
        if (positive % 1).any():
            suspect = not _USUAL_MEANS[0] <= mean <= _USUAL_MEANS[1]
        else:
            suspect = mean >= _MANY_COPIES and _are_individuals(X, weights > 0)
        if not suspect:
            return
        effect = (
            f"{total:,.0f} observations from {n_rows:,} rows. They look like sampling "
            f"weights, and then the fit will be far too {'sure' if mean > 1 else 'unsure'}"
        )
    warn(
        f"weights count rows, and these add up to {effect}. For relative weights pass "
        "weights / weights.mean()."
    )


def _are_individuals(X: Matrix, used: Bools) -> bool:
    """Tell whether most of many rows have an X of their own. A table of counts repeats each."""
    rows = np.flatnonzero(used)[:SAMPLE]
    distinct = len(np.unique(hash_rows(X[:, :SAMPLE][rows])))
    return len(rows) >= _MANY_ROWS and distinct > 0.6 * len(rows)


def check_offset(
    offset: Any,
    n_rows: int,
    required: bool = False,
    *,
    X: Any = None,
    used: Bools | None = None,
    classes: Any = None,
) -> Floats | None:
    """Return the offset of `n_rows` rows, or None if there is none. A number serves all rows.

    Pass `X` to have its pandas index compared with the offset's. With `classes`, each has a column.
    """
    if offset is None:
        if required:
            raise ValueError(
                "The model was fitted with an offset, so new rows need one too. Pass offset=, "
                "with one value per row, or offset=0 to leave it out."
            )
        return None
    if np.isscalar(offset) or getattr(offset, "shape", None) == ():
        offset = np.full(n_rows if classes is None else (n_rows, len(classes)), offset)
    index = check_same_index(X=X, offset=offset)
    if classes is None:
        return read_numbers(offset, "offset", n_rows, index, used)
    parts = [read_numbers(x, "offset", n_rows, index, used) for x in _by_class(offset, classes)]
    return np.column_stack(parts)


def _by_class(offset: Any, classes: Any) -> list[Any]:
    if (table := as_frame(offset)) is None:
        table = pd.DataFrame(as_array(offset, "offset"))
    labels = list(map(plain, classes))
    if table.shape[1] == len(labels):
        if isinstance(table.columns, pd.RangeIndex):
            return [table[k] for k in table]
        if set(table.columns) == set(labels):
            return [table[label] for label in labels]
    raise ValueError(
        f"offset needs a column for each of the classes {listing(labels)}, in that order or "
        "under those names. One value for all classes of a row would change nothing."
    )


def read_numbers(
    values: Any, name: str, n_rows: int, index: pd.Index | None, used: Bools | None, cure: str = ""
) -> Floats:
    """Return a finite number for each row."""
    column = read_column(values, name, n_rows)
    if isinstance(column, pd.Series):
        column = as_numbers(column, name, cure)
    return finite_vector(np.array(column, dtype=float), name, index, used)


def read_column(values: Any, name: str, n_rows: int) -> Any:
    """Return a numeric array, or else a Series, of length `n_rows`."""
    column = values if isinstance(values, pd.Series) else as_frame(values)
    if column is None:
        narrow = sparse.issparse(values) and values.shape[1:] in ((), (1,))
        column = as_array(values.toarray() if narrow else values, name)
    if column.ndim == 0:
        got = repr(values) if values is None or np.isscalar(values) else type(values).__name__
        raise TypeError(f"{name} must be an array with one value per row of X; got {got}.")
    if column.shape[1:] not in ((), (1,)):
        raise ValueError(
            f"{name} must be 1-dimensional or have one column; got shape {column.shape}."
        )
    if len(column) != n_rows:
        raise ValueError(
            f"X has {count(n_rows, 'row')} but {name} has {len(column)}. Their lengths must match."
        )
    if column.ndim == 2:
        column = column.iloc[:, 0] if isinstance(column, pd.DataFrame) else column[:, 0]
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in NUMERIC_KINDS:
        return np.asarray(column)
    return pd.Series(column)
