"""Refuse missing, infinite and huge values, and say where they are."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from epgig_pymc._utils.types import Bools, Floats, Matrix
from epgig_pymc.data.labels import count, listing, name_rows

_BLOCK = 1 << 18  # elements examined at a time
_LARGEST = 1e150  # sums of squares overflow beyond this


def check_finite(
    X: Matrix,
    names: Sequence[Hashable],
    index: pd.Index | None,
    used: Bools | None,
    gaps: bool = False,
) -> None:
    """Raise unless `X` is finite in the rows `used`, but for any `gaps` that are allowed.

    Bad entries in other rows are set to 0.
    """
    values = X.data if sparse.issparse(X) else X.ravel(order="K")
    with np.errstate(all="ignore"):
        if values @ values < _LARGEST**2:
            return
    bad_rows, bad_columns = np.zeros(X.shape[0], bool), np.zeros(X.shape[1], bool)
    n_missing = n_infinite = n_huge = 0
    for start in range(0, len(values), _BLOCK):
        at = start + np.flatnonzero(~(np.abs(values[start : start + _BLOCK]) < _LARGEST))
        at = at[~np.isnan(values[at])] if gaps else at
        if sparse.issparse(X):
            rows, columns = X.indices[at], np.searchsorted(X.indptr, at, side="right") - 1
        else:
            rows, columns = np.unravel_index(at, X.shape, "C" if X.flags.c_contiguous else "F")
        if used is not None:
            counts = used[rows]
            values[at[~counts]] = 0.0
            at, rows, columns = at[counts], rows[counts], columns[counts]
        bad_rows[rows] = bad_columns[columns] = True
        n_missing += int(np.isnan(values[at]).sum())
        n_infinite += int(np.isinf(values[at]).sum())
        n_huge += int(np.isfinite(values[at]).sum())
    if bad_rows.any():
        labels = [names[j] for j in np.flatnonzero(bad_columns).tolist()]
        where = f"column{'s' * (len(labels) > 1)} {listing(labels)}, at "
        where += name_rows(np.flatnonzero(bad_rows), index)
        raise not_finite("X", where, n_missing, n_infinite, n_huge)


def finite_vector(values: Floats, name: str, index: pd.Index | None, used: Bools | None) -> Floats:
    """Return `values` if finite in the rows `used`; bad entries in other rows are set to 0."""
    bad = ~(np.abs(values) < _LARGEST)
    if used is not None:
        values[bad & ~used] = 0.0
        bad &= used
    if bad.any():
        found = (int(test(values[bad]).sum()) for test in (np.isnan, np.isinf, np.isfinite))
        raise not_finite(name, name_rows(np.flatnonzero(bad), index), *found)
    return values


def not_finite(
    name: str, where: str, n_missing: int, n_infinite: int = 0, n_huge: int = 0
) -> ValueError:
    """Return the error for values that cannot be computed with."""
    kinds = (
        (n_missing, f"{count(n_missing, 'missing value')} (NaN)"),
        (n_infinite, f"{count(n_infinite, 'infinite value')} (inf)"),
        (n_huge, f"{count(n_huge, 'value')} too large to square (over {_LARGEST:g})"),
    )
    found = " and ".join(text for number, text in kinds if number)
    cure = "Drop those rows or impute the values" if n_missing or n_infinite else "Rescale them"
    cure += ", as missing='impute' does" * bool(n_missing and name == "X")
    if n_missing and name == "y":
        cure = "Drop those rows: a response is never imputed"
    return ValueError(f"{name} has {found} in {where}. {cure}.")
