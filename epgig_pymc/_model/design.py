"""The predictors and the offset as graph inputs that ``pm.set_data`` can replace."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise
from scipy import sparse

from epgig_pymc._typing import Floats, Matrix, Tensor
from epgig_pymc.data import check_offset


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


class Offset:
    """The offset as a ``pm.Data``. New rows need a new one, set just before or after them."""

    def __init__(self, values: Floats) -> None:
        self._data = pm.Data("offset", values)
        self._n_rows = len(values)
        self._given: Floats = values
        self._alone: str | None = None  # which of the two was replaced without the other

    def added_to(self, linear: Tensor) -> Tensor:
        """Return ``linear + offset``, which fails with the cure if they do not belong together."""
        check = CheckAndRaise(
            ValueError, "X and offset differ in rows. Give both to pm.set_data; offset may be 0."
        )
        return linear + check(self._data, pt.eq(self._data.shape[0], linear.shape[0]))

    def replace(self, values: Any) -> None:
        """Take a new offset: a value per row, or one number."""
        single = np.ndim(values) == 0
        checked: Any = check_offset(values, 1 if single else len(values), required=True)
        self._given = checked[0] if single else checked
        self._alone = None if self._alone == "X" else "offset"
        self._update()

    def follow_rows(self, n_rows: int) -> None:
        """Note that X was replaced, which voids the offset of the rows before."""
        self._n_rows = n_rows
        self._alone = None if self._alone == "offset" else "X"
        if self._alone:
            self._given = np.empty(0)
        self._update()

    def _update(self) -> None:
        given = self._given
        self._data.set_value(given if given.ndim else np.full(self._n_rows, given))

    def holds(self, values: Floats) -> bool:
        """Tell whether the graph's offset is this one."""
        return np.array_equal(self._data.get_value(borrow=True), values)


def _entries(X: Matrix) -> list[np.ndarray]:
    X = sparse.csc_array(X).tocoo()
    return [X.data, *(np.asarray(part, np.int64) for part in (X.row, X.col, X.shape[0]))]
