"""The predictors and the offset as graph inputs that ``pm.set_data`` can replace.

A model that PyMC derives, as in ``pm.do``, gets its own copy of named data and of shared dimension
lengths. Anything else that can change would stay tied to the source.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise
from scipy import sparse

from epgig_pymc._utils.types import Floats, Matrix, Tensor
from epgig_pymc.data.grouping import Grouping, Memberships


class _Data:
    """A ``pm.Data`` that keeps its dtype, and whose first dimension has a shared length."""

    def __init__(self, name: str, values: np.ndarray, dims: tuple[str, ...] | None = None) -> None:
        model = pm.modelcontext(None)
        self._length = None
        if dims:
            model.add_coord(dims[0], length=len(values))
            self._length = model.dim_lengths[dims[0]]
        self.variable = pytensor.shared(values, name, borrow=True)
        model.register_data_var(self.variable, dims)

    def replace(self, values: np.ndarray) -> None:
        self.variable.set_value(values)
        if self._length is not None:
            self._length.set_value(len(values))

    def holds(self, values: np.ndarray) -> bool:
        return np.array_equal(self.variable.get_value(borrow=True), values)


class DenseDesign:
    """``X`` as a ``pm.Data``, in the user's units."""

    def __init__(self, X: Floats) -> None:
        self._X = _Data("X", X, ("obs", "feature"))

    def times(self, coef: Tensor) -> Tensor:
        """Return ``X @ coef``."""
        return self._X.variable @ coef

    def replace(self, X: Matrix) -> None:
        """Put new rows in the graph."""
        self._X.replace(X.toarray() if sparse.issparse(X) else X)

    def holds(self, X: Floats) -> bool:
        """Tell whether the graph's rows are these."""
        return self._X.holds(X)


class SparseDesign:
    """``X`` as its stored entries: plain vectors work in every backend."""

    def __init__(self, X: Matrix) -> None:
        names = "X_values", "X_rows", "X_columns", "X_obs"
        self._parts = list(map(_Data, names, _entries(X), [("X_entry",)] * 3 + [("obs",)]))

    def times(self, coef: Tensor) -> Tensor:
        """Return ``X @ coef``."""
        values, rows, columns, obs = (part.variable for part in self._parts)
        # JAX takes a length only from a shape, never from a number that can change.
        empty = pt.zeros((obs.shape[0], *coef.type.shape[1:]))
        return empty[rows].inc((values * coef[columns].T).T)

    def replace(self, X: Matrix) -> None:
        """Put new rows in the graph."""
        for part, values in zip(self._parts, _entries(X), strict=True):
            part.replace(values)

    def holds(self, X: Matrix) -> bool:
        """Tell whether the graph's rows are these."""
        return all(map(_Data.holds, self._parts, _entries(X)))


class ClusterDesign:
    """Each row's place among the levels of all groupings, and its loadings."""

    def __init__(self, groupings: Sequence[Grouping], members: Memberships) -> None:
        self._groupings, names = groupings, ("cluster_level", "cluster_loading")
        self._parts = [
            _Data(name, x) for name, x in zip(names, self._entries(members), strict=True)
        ]

    def _entries(self, members: Memberships) -> list[np.ndarray]:
        sizes = np.array([len(each.levels) for each in self._groupings])
        if (members.codes >= sizes).any():
            raise ValueError(
                "X has clusters that the model has no effects for. For those use model.predict, "
                "predict_interval or predict_draws, which draw new effects."
            )
        return [members.codes + np.cumsum(sizes) - sizes, members.loadings]

    def times(self, effects: Tensor) -> Tensor:
        """Return the sum of each row's effects."""
        levels, loadings = (part.variable for part in self._parts)
        return (effects[levels] * (loadings if effects.ndim == 1 else loadings[..., None])).sum(
            axis=1
        )

    def replace(self, members: Memberships) -> None:
        """Put new rows in the graph."""
        for part, values in zip(self._parts, self._entries(members), strict=True):
            part.replace(values)

    def holds(self, members: Memberships) -> bool:
        """Tell whether the graph's rows are these."""
        return all(map(_Data.holds, self._parts, self._entries(members)))


class PerRow:
    """The offset or trials as a ``pm.Data``. New rows need new ones, set just before or after."""

    def __init__(self, name: str, values: Floats, read: Callable[[Any, int], Floats]) -> None:
        self._data, self._name, self._read = _Data(name, values), name, read
        self._n_rows, self._tail = len(values), values.shape[1:]
        self._given, self._single = values, False
        self._alone: str | None = None  # which of the two was replaced without the other

    @property
    def values(self) -> Floats:
        """The graph's values."""
        return self._data.variable.get_value(borrow=True)

    def beside(self, linear: Tensor) -> Tensor:
        """Return the variable, which fails with the cure if it does not belong to these rows."""
        check = CheckAndRaise(
            ValueError,
            f"X and {self._name} differ in rows. Give both to pm.set_data; one number serves all.",
        )
        return check(self._data.variable, pt.eq(self._data.variable.shape[0], linear.shape[0]))

    def replace(self, values: Any) -> None:
        """Take a value per row, or one number."""
        single = np.ndim(values) == 0
        self._given, self._single = self._read(values, 1 if single else len(values)), single
        self._alone = None if self._alone == "X" else self._name
        self._update()

    def follow_rows(self, n_rows: int) -> None:
        """Note that X was replaced, which voids the values of the rows before."""
        self._n_rows = n_rows
        self._alone = None if self._alone == self._name else "X"
        if self._alone:
            self._given, self._single = np.empty((0, *self._tail)), False
        self._update()

    def _update(self) -> None:
        self._data.replace(np.repeat(self._given, self._n_rows if self._single else 1, axis=0))

    def holds(self, values: Floats) -> bool:
        """Tell whether the graph's values are these."""
        return self._data.holds(values)


def _entries(X: Matrix) -> list[np.ndarray]:
    X = sparse.csc_array(X).tocoo()
    return [X.data, *(np.asarray(part, np.int64) for part in (X.row, X.col)), np.arange(X.shape[0])]
