"""The predictors and the offset as graph inputs that ``pm.set_data`` can replace."""

from __future__ import annotations

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy import sparse

from epgig_pymc._typing import Floats, Matrix, Tensor


class DenseDesign:
    """``X`` as a ``pm.Data``, in the user's units."""

    def __init__(self, X: Floats) -> None:
        self._X = pm.Data("X", X, dims=("obs", "feature"))

    def times(self, coef: Tensor) -> Tensor:
        """Return ``X @ coef``."""
        return self._X @ coef

    def replace(self, X: Matrix) -> None:
        """Put new rows in the graph."""
        self._X.set_value(X.toarray() if sparse.issparse(X) else X)

    def holds(self, X: Floats) -> bool:
        """Tell whether the graph's rows are these."""
        return np.array_equal(self._X.get_value(borrow=True), X)


class SparseDesign:
    """``X`` as its stored entries. Plain vectors work in every backend and stay out of draws."""

    def __init__(self, X: Matrix) -> None:
        names = "X_values", "X_rows", "X_columns", "X_length"
        self._parts = [
            pytensor.shared(part, name=name) for name, part in zip(names, _entries(X), strict=True)
        ]
        pm.modelcontext(None).add_coord("obs", length=self._parts[-1])

    def times(self, coef: Tensor) -> Tensor:
        """Return ``X @ coef``."""
        values, rows, columns, length = self._parts
        return pt.zeros(length)[rows].inc(values * coef[columns])

    def replace(self, X: Matrix) -> None:
        """Put new rows in the graph."""
        for variable, part in zip(self._parts, _entries(X), strict=True):
            variable.set_value(part)

    def holds(self, X: Matrix) -> bool:
        """Tell whether the graph's rows are these."""
        held = (variable.get_value(borrow=True) for variable in self._parts)
        return all(map(np.array_equal, held, _entries(X)))


def _entries(X: Matrix) -> list[np.ndarray]:
    X = sparse.csc_array(X).tocoo()
    return [X.data, *(np.asarray(part, np.int64) for part in (X.row, X.col, X.shape[0]))]
