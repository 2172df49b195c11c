"""scikit-learn's checks of X and y, which give way to the models' where X holds text."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import validate_data

from epgig_pymc.data import NewRows, new_rows
from epgig_pymc.data.columns import is_numeric
from epgig_pymc.data.labels import Labels, plain
from epgig_pymc.data.tables import as_array, as_frame

# The models' own check of finite values names the row, the column and the cure.
_NUMBERS: dict[str, Any] = {
    "accept_sparse": ("csc", "csr"),
    "dtype": (np.float64, np.float32),
    "ensure_all_finite": False,
}


def check_rows(estimator: Any, X: Any) -> Any:
    """Return the `X` of a fit, and record its columns in the estimator."""
    if not _is_table(estimator, X):
        return validate_data(estimator, X, **_NUMBERS)
    validate_data(estimator, X, skip_check_array=True)
    if (table := as_frame(X)) is None:
        return as_array(X, "X") if isinstance(X, list) else X
    return table.reset_index(drop=True)


def check_rows_and_y(estimator: Any, X: Any, y: Any, **options: Any) -> tuple[Any, Any]:
    """Do the work of `check_rows`, and check a `y` with one column."""
    if not _is_table(estimator, X):
        return validate_data(estimator, X, y, **options, **_NUMBERS)
    y = validate_data(estimator, y=y, **options)
    return check_rows(estimator, X), y


def check_new_rows(estimator: Any, X: Any) -> NewRows:
    """Return rows to predict, with a column for each coefficient."""
    # scikit-learn itself checks only labels that are text.
    fitted = estimator._labels
    unchecked = not hasattr(estimator, "feature_names_in_")
    if fitted and unchecked and set(fitted) == set(labels_of(X) or ()):
        X = X[list(fitted)]
    schema = estimator.result_.schema
    if schema.categories or schema.aside:
        X = validate_data(estimator, X, reset=False, skip_check_array=True)
    else:
        X = validate_data(estimator, X, reset=False, **_NUMBERS)
    return new_rows(schema, X, 0.0, False)


def by_position(values: Any) -> Any:
    """Drop a pandas index, since scikit-learn pairs rows by position."""
    return values.to_numpy() if isinstance(values, pd.Series) else values


def labels_of(X: Any) -> Labels | None:
    """Return the names of a table's columns, if they are distinct."""
    labels = getattr(X, "column_names", getattr(X, "columns", None))
    return None if labels is None or len(set(labels)) < len(labels) else tuple(map(plain, labels))


def _is_table(estimator: Any, X: Any) -> bool:
    """Tell whether some column holds labels, which must not be made numbers."""
    grouped = estimator.clusters is not None or getattr(estimator, "strata", None) is not None
    mixed = isinstance(X, list) or getattr(X, "dtype", None) == np.dtype(object)
    return (grouped and (mixed or labels_of(X) is not None)) or _has_text(X)


def _has_text(X: Any) -> bool:
    """Tell whether some column holds labels that scikit-learn cannot read as numbers."""
    if isinstance(X, np.ndarray):
        table = pd.DataFrame(X) if X.ndim == 2 and X.dtype.kind in "OU" else None
    else:
        table = None if labels_of(X) is None else as_frame(X)
    if table is None:
        return False
    for j in np.flatnonzero([not is_numeric(dtype) for dtype in table.dtypes]):
        column = table.iloc[:, j].dropna()
        try:
            column.astype(float)
        except (TypeError, ValueError) as error:
            if isinstance(error, ValueError) or isinstance(column.dtype, pd.CategoricalDtype):
                return True
    return False
