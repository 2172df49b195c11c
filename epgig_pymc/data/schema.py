"""The columns that a model was fitted on, and how they become numbers."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from epgig_pymc._utils.types import Bools, Floats, Ints, Matrix
from epgig_pymc.data import columns as kinds
from epgig_pymc.data.columns import Categories
from epgig_pymc.data.finite import check_finite, not_finite
from epgig_pymc.data.labels import (
    Labels,
    as_coordinates,
    as_index,
    count,
    listing,
    name_rows,
    repeated,
)
from epgig_pymc.data.matrix import copy_matrix, require_dense
from epgig_pymc.data.tables import read_table, row_index

_BLOCK = 1 << 18  # elements converted at a time


@dataclass(frozen=True, repr=False)
class Schema:
    """The columns of the user's X, and the features that they are encoded as.

    Attributes
    ----------
    columns : tuple
        The user's labels, or ``x0, x1, ...`` if X had none.
    named : bool
        Whether X had labels.
    categories : mapping
        The `Categories` of each categorical column, by position in `columns`.
    """

    columns: Labels
    named: bool = True
    categories: Mapping[int, Categories] = field(default_factory=dict)

    @classmethod
    def infer(
        cls, table: Any, labels: Labels | None, used: Bools | None, fit_intercept: bool
    ) -> Schema:
        """Return the schema of the rows `used` of what `read_table` returned."""
        columns = labels or tuple([f"x{j}" for j in range(table.shape[1])])
        levels = {}
        if isinstance(table, pd.DataFrame):
            for label, column in kinds.named_like_identifiers(table, columns, used).items():
                kinds.refuse_identifier(label, column)
            rows = slice(None) if used is None else used
            for j, dtype in enumerate(table.dtypes):
                if not kinds.is_numeric(dtype):
                    levels[j] = kinds.find_levels(table.iloc[rows, j], columns[j])
        return cls.of(columns, labels is not None, levels, fit_intercept)

    @classmethod
    def of(
        cls,
        columns: Labels,
        named: bool,
        levels: Mapping[int, Categories | None],
        fit_intercept: bool,
    ) -> Schema:
        """Return the schema in which the columns that have `levels` are categorical."""
        categories: dict[int, Categories] = {}
        for j, found in levels.items():
            if found:
                # Without an intercept, the first categorical column stands in for one.
                reference = len(found.levels) > 1 and bool(fit_intercept or categories)
                categories[j] = replace(found, reference=reference)
        schema = cls(columns, named, categories)
        if categories and (twice := repeated(schema.feature_names)):
            raise ValueError(
                f"The dummies {listing(twice)} have the names of other columns of X. Rename those."
            )
        return schema

    def __repr__(self) -> str:
        return f"Schema({listing(self.columns)})"

    @cached_property
    def feature_names(self) -> Labels:
        """One label per encoded column; a dummy is named ``column[level]``."""
        if not self.categories:
            return self.columns
        names: list[Hashable] = []
        for j, label in enumerate(self.columns):
            if j in self.categories:
                names += (f"{label}[{level}]" for level in self.categories[j].dummies)
            else:
                names.append(label)
        return tuple(names)

    @cached_property
    def coordinates(self) -> Labels:
        """`feature_names` in a form that is safe in PyMC, xarray and netCDF."""
        return as_coordinates(self.feature_names) if self.named else self.feature_names

    @property
    def index(self) -> pd.Index:
        """`feature_names` as a pandas index named "feature"."""
        return as_index(self.feature_names, "feature")

    @cached_property
    def starts(self) -> Ints:
        """Column j is encoded as the features ``starts[j]:starts[j + 1]``."""
        widths = np.ones(len(self.columns), np.intp)
        for j, categories in self.categories.items():
            widths[j] = len(categories.dummies)
        return np.concatenate([[0], np.cumsum(widths)])

    def encode(self, X: Any) -> Matrix:
        """Return new rows as a checked float64 matrix, in the user's units.

        Tables are matched by name, and their other columns are ignored. Arrays are matched by
        position, and a numeric one may have its dummies made already.
        """
        if isinstance(X, pd.Series) and self.named and set(self.columns) <= set(X.index):
            X = X.to_frame().T  # one row of a table
        table, labels = read_table(X)
        if labels is not None and (self.named or set(self.columns) <= set(labels)):
            table = self.select(table, labels)
        else:
            table = self._by_position(table)
        return self.convert(table, row_index(X), None)

    def convert(self, table: Any, index: pd.Index | None, used: Bools | None) -> Matrix:
        """Return a new matrix from a table whose columns are in this schema's order."""
        if not isinstance(table, pd.DataFrame):
            matrix = copy_matrix(table)
        elif not self.categories and all(map(_is_sparse, set(table.dtypes))):
            matrix = copy_matrix(table.sparse.to_coo())
        else:
            matrix = self._convert_frame(table, index, used)
        check_finite(matrix, self.feature_names, index, used)
        return matrix

    def select(self, frame: pd.DataFrame, labels: Labels) -> pd.DataFrame:
        """Return this schema's columns of a table that has these `labels`."""
        if labels == self.columns:
            return frame
        position = {label: j for j, label in enumerate(labels)}
        if missing := [label for label in self.columns if label not in position]:
            raise ValueError(
                f"X is missing {count(len(missing), 'column')} that the model was fitted on: "
                f"{listing(missing)}. Columns are matched by name, and X has {listing(labels)}."
            )
        return frame.iloc[:, [position[label] for label in self.columns]]

    def _by_position(self, table: Any) -> Any:
        levels = [level for each in self.categories.values() for level in each.levels]
        codes = levels and all(isinstance(level, Real) for level in levels)
        if codes and isinstance(table, np.ndarray) and table.shape[1] == len(self.columns):
            return pd.DataFrame(table)
        encoded = not isinstance(table, pd.DataFrame)
        expected = self.feature_names if encoded else self.columns
        if table.shape[1] != len(expected):
            cure = " Pass a DataFrame to have its categories encoded." * bool(self.categories)
            raise ValueError(
                f"X has {count(table.shape[1], 'column')}, but the model was fitted on "
                f"{len(expected)}: {listing(expected)}.{cure}"
            )
        return table

    def _convert_frame(
        self, frame: pd.DataFrame, index: pd.Index | None, used: Bools | None
    ) -> Floats:
        n, starts = len(frame), self.starts
        require_dense(n, int(starts[-1]))
        simple = np.array([isinstance(d, np.dtype) and kinds.is_numeric(d) for d in frame.dtypes])
        simple[list(self.categories)] = False
        if simple.all():
            return frame.to_numpy(dtype=float, copy=True)
        matrix = np.zeros((n, starts[-1]), order="F")
        together, width = np.flatnonzero(simple), max(_BLOCK // max(n, 1), 1)
        for first in range(0, len(together), width):
            block = together[first : first + width]
            matrix[:, starts[block]] = frame.iloc[:, block].to_numpy(dtype=float)
        rows = np.arange(n) if used is None else np.flatnonzero(used)
        for j in np.flatnonzero(~simple).tolist():
            what = f"Column {self.columns[j]!r} of X"
            column = frame.iloc[:, j] if used is None else frame.iloc[rows, j]
            if j not in self.categories:
                matrix[rows, starts[j]] = kinds.as_numbers(column, what)
                continue
            if (blank := kinds.is_blank(column)).any():
                where = f"column {self.columns[j]!r}, at {name_rows(rows[blank], index)}"
                raise not_finite("X", where, int(blank.sum()))
            dummy = _codes(column, self.categories[j].levels, what) - self.categories[j].reference
            matrix[rows[dummy >= 0], starts[j] + dummy[dummy >= 0]] = 1.0
        return matrix


def _codes(column: pd.Series, levels: Labels, what: str) -> Ints:
    position = {level: k for k, level in enumerate(levels)}
    values = column.to_numpy(dtype=object)
    codes = np.fromiter((position.get(value, -1) for value in values), np.intp, len(values))
    if (unseen := codes < 0).any():
        raise ValueError(
            f"{what} has categories unseen in the fit: {listing(dict.fromkeys(values[unseen]))}, "
            f"in {count(int(unseen.sum()), 'row')}. The known ones are {listing(levels, 10)}. "
            "Drop or recode those rows."
        )
    return codes


def _is_sparse(dtype: Any) -> bool:
    return isinstance(dtype, pd.SparseDtype) and kinds.is_numeric(dtype) and dtype.fill_value == 0
