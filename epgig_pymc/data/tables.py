"""Recognise the containers that predictors come in."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from epgig_pymc.data.labels import Labels, listing, plain, repeated

NUMERIC_KINDS = "biuf"
NO_ORDER = "no declared order"  # the name of categories that only our sorting has put in order


def library_of(value: Any) -> str:
    """Return the package that defines the type of `value`, so that none need be imported."""
    return type(value).__module__.partition(".")[0]


def row_index(value: Any) -> pd.Index | None:
    """Return the row labels of a pandas object, and None for anything else."""
    return value.index if isinstance(value, pd.DataFrame | pd.Series) else None


def read_table(X: Any) -> tuple[Any, Labels | None]:
    """Return `X` as a numeric array, a sparse matrix or a DataFrame, and its column labels.

    The result may share memory with `X`. The labels are None if `X` has none.
    """
    if (frame := as_frame(X)) is not None:
        labels = tuple(frame.columns.tolist())
        if not set(map(type, labels)) <= {str, int, float}:
            labels = tuple(map(plain, labels))
        if twice := repeated(labels):
            raise ValueError(
                f"X has repeated column names: {listing(twice)}. Rename or drop the duplicates."
            )
        if frame.columns.nlevels == 1 and frame.columns.hasnans:
            raise ValueError("X has a column whose name is missing (None or NaN). Name it.")
        return frame, labels
    array = X if sparse.issparse(X) else as_array(X, "X")
    if array.ndim == 0:
        raise TypeError(
            f"X must be an array, a DataFrame or a sparse matrix; got {type(X).__name__}."
        )
    if array.ndim != 2:
        raise ValueError(
            f"X must be 2-dimensional, rows by columns; got shape {array.shape}. Use "
            "X.reshape(-1, 1) for a single column, or X.reshape(1, -1) for a single row."
        )
    if array.dtype.kind == "c":
        raise ValueError("X holds complex numbers. Use X.real and X.imag as separate columns.")
    return (array if array.dtype.kind in NUMERIC_KINDS else pd.DataFrame(array)), None


def as_array(values: Any, name: str) -> np.ndarray:
    """Return `values` as an array in which masked entries are missing and numbers stay numbers."""
    if np.ma.is_masked(values):
        kind = float if values.dtype.kind in NUMERIC_KINDS else object
        return values.astype(kind).filled(np.nan)
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"The rows of {name} must all have the same length.") from error
    if array.dtype.kind in "US" and not isinstance(values, np.ndarray):
        return np.asarray(values, dtype=object)  # NumPy turned [1.5, "a"] into text
    return array


def as_frame(X: Any) -> pd.DataFrame | None:
    """Return `X` as a pandas DataFrame if it is a table with named columns."""
    if isinstance(X, pd.DataFrame):
        return X
    if isinstance(X, np.ndarray):
        return pd.DataFrame(X) if X.dtype.names else None
    library = library_of(X)
    if isinstance(X, pd.Series):
        return X.to_frame("x0" if X.name is None else X.name)
    if library == "polars":
        table = X.to_frame() if hasattr(X, "to_frame") else X.lazy().collect()
        return pd.DataFrame({column.name: _from_polars(column) for column in table}, copy=False)
    if library == "pyarrow":
        return as_frame(X.to_pandas())
    if library == "xarray" and getattr(X, "ndim", 0) == 2 and X.dims[1] in X.coords:
        return X.to_pandas()
    if isinstance(X, Mapping) and not sparse.issparse(X):  # a dok_array is a dict
        return pd.DataFrame([X] if all(map(pd.api.types.is_scalar, X.values())) else dict(X))
    if isinstance(X, list) and X and isinstance(X[0], Mapping):
        return pd.DataFrame(X)
    return None


def _from_polars(column: Any) -> Any:
    """Convert without pyarrow, which Polars does not require."""
    kind = type(column.dtype).__name__
    if kind in ("Enum", "Categorical"):
        if kind == "Enum":
            return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), True)
        found = pd.Categorical(column.to_list())
        return found.rename_categories(found.categories.rename(NO_ORDER))
    if column.dtype.is_nested():
        return pd.Series(column.to_list(), dtype=object)
    return (
        column.cast(float) if column.dtype.is_numeric() and "128" in kind else column
    ).to_numpy()
