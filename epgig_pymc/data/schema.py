"""The columns that a model was fitted on, and how they become numbers."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from epgig_pymc._utils.types import Bools, Floats, Ints, Matrix
from epgig_pymc.data import columns as kinds
from epgig_pymc.data.columns import Categories
from epgig_pymc.data.finite import check_finite, not_finite
from epgig_pymc.data.formula.design import Formula
from epgig_pymc.data.gaps import Filler
from epgig_pymc.data.grouping import Grouping
from epgig_pymc.data.labels import (
    Labels,
    as_coordinates,
    as_index,
    count,
    listing,
    name_rows,
    repeated,
)
from epgig_pymc.data.level_gaps import LevelFiller, follows_subjects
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
    clusters, strata
        The groupings, whose columns are no features.
    average : bool
        Whether a new level of a category gets the average effect.
    filler : Filler or None
        Set if gaps are filled.
    level_filler : LevelFiller or None
        Takes its place in the rows of known clusters and strata.
    gaps : tuple
        The positions of the columns that have a last feature, which says where they are missing.
    added : tuple
        The names of further features, which an analysis has made of the others.
    filled : int
        The number of values that were filled in the training rows.
    formula : Formula or None
        What makes these columns from raw rows.
    terms : tuple or None
        The formula's term that each column belongs to.
    notes : tuple
        Lines that a model and its fits print.
    """

    columns: Labels
    named: bool = True
    categories: Mapping[int, Categories] = field(default_factory=dict)
    clusters: tuple[Grouping, ...] = ()
    strata: Grouping | None = None
    average: bool = False
    filler: Filler | None = field(default=None, compare=False)
    level_filler: LevelFiller | None = field(default=None, compare=False)
    gaps: tuple[int, ...] = ()
    added: Labels = ()
    filled: int = 0
    formula: Formula | None = field(default=None, compare=False)
    terms: Labels | None = None
    notes: tuple[str, ...] = field(default=(), compare=False)

    def learn(self, table: Any, weights: Floats, fit_intercept: bool) -> Schema:
        """Return the schema with the levels that the rows of positive weight have."""
        used, index, levels = None if weights.all() else weights > 0, row_index(table), {}
        if isinstance(table, pd.DataFrame):
            aside = {self.columns[j] for j in self.aside}
            for label, column in kinds.named_like_identifiers(table, self.columns, used).items():
                if label not in aside:
                    kinds.refuse_identifier(label, column)
            rows = slice(None) if used is None else used
            for j, dtype in enumerate(table.dtypes):
                if not (kinds.is_numeric(dtype) or j in self.aside):
                    found = kinds.find_levels(table.iloc[rows, j], self.columns[j])
                    weighted = found and self.average
                    levels[j] = found.with_shares(table.iloc[:, j], weights) if weighted else found  # type: ignore[union-attr]
        return replace(
            self.with_categories(levels, fit_intercept),
            clusters=tuple(each.with_levels(table, index, used) for each in self.clusters),
            strata=self.strata and self.strata.with_levels(table, index, used),
        )

    def with_categories(
        self, levels: Mapping[int, Categories | None], fit_intercept: bool
    ) -> Schema:
        """Return the schema in which the columns that have `levels` are categorical."""
        categories: dict[int, Categories] = {}
        for j, found in levels.items():
            if found:
                # Without an intercept, the first categorical column stands in for one.
                reference = len(found.levels) > 1 and bool(fit_intercept or categories)
                categories[j] = replace(found, reference=reference)
        schema = replace(self, categories=categories)
        if categories and (twice := repeated(schema.feature_names)):
            raise ValueError(
                f"The dummies {listing(twice)} have the names of other columns of X. Rename those."
            )
        return schema

    def with_filler(
        self, matrix: Floats, weights: Floats, levels: list[Matrix], periods: Floats | None
    ) -> Schema:
        """Return the schema that fills gaps as the training `numbers` and `indicators` suggest.

        `periods` are the survival times, if those have starts.
        """
        absent = np.isnan(matrix if weights.all() else matrix[weights > 0])
        if len(empty := np.flatnonzero(absent.all(axis=0))):
            raise ValueError(
                f"X has no values at all in {listing([self.feature_names[j] for j in empty])}, so "
                "there is nothing to fill the gaps from. Drop that column."
            )
        counts = np.append(absent.sum(axis=0), 0)[self.starts[:-1]] * (np.diff(self.starts) > 0)
        gaps, filled = tuple(np.flatnonzero(counts).tolist()), int(counts.sum())
        if self.formula:  # it marks the gaps of each raw variable itself
            matrix, marks = np.hsplit(matrix, [matrix.shape[1] - len(self.formula.gaps)])
            gaps, filled = (), int(marks[weights > 0].sum())
        filler = Filler.fit(matrix, weights)
        sound = [periods is None or not follows_subjects(Z, periods, weights) for Z in levels]
        which = np.flatnonzero(sound)
        by_level = LevelFiller.fit(matrix, weights, levels, which, filler) if len(which) else None
        schema = replace(self, filler=filler, level_filler=by_level, gaps=gaps, filled=filled)
        if twice := repeated(schema.feature_names):
            raise ValueError(f"{listing(twice)} would mark gaps, but is a name in X. Rename it.")
        return schema

    @cached_property
    def aside(self) -> frozenset[int]:
        """The positions of the columns that are no features."""
        groupings = [*self.clusters, *filter(None, [self.strata])]
        slopes = [each.slope for each in groupings if each.slope is not None]
        return frozenset([*slopes, *(j for each in groupings for j in each.columns)])

    def __repr__(self) -> str:
        return f"Schema({listing(self.columns)})"

    @cached_property
    def feature_names(self) -> Labels:
        """One label per encoded column; a dummy is named ``column[level]``."""
        if not (self.categories or self.aside or self.gaps or self.added):
            return self.columns
        names: list[Hashable] = []
        for j, label in enumerate(self.columns):
            if j in self.categories:
                names += (f"{label}[{level}]" for level in self.categories[j].dummies)
            elif j not in self.aside:
                names.append(label)
        return (*names, *(f"{self.columns[j]}[missing]" for j in self.gaps), *self.added)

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
        widths[list(self.aside)] = 0
        return np.concatenate([[0], np.cumsum(widths)])

    @cached_property
    def owners(self) -> Labels:
        """The column, or the formula's term, that each feature belongs to."""
        sources = np.repeat(np.arange(len(self.columns)), np.diff(self.starts))
        labels = self.terms or self.columns
        return (*(labels[j] for j in sources.tolist()), *self.feature_names[len(sources) :])

    def align(self, X: Any) -> Any:
        """Return new rows as a table with this schema's columns, in its order.

        Tables are matched by name, and their other columns are ignored. Arrays are matched by
        position, and a numeric one may have its dummies made already.
        """
        if self.formula:
            X = self.formula.table(X, None, self.average, self.filler is not None)[0]
        if isinstance(X, pd.Series) and self.named and set(self.columns) <= set(X.index):
            X = X.to_frame().T  # one row of a table
        table, labels = read_table(X)
        if labels is not None and (self.named or set(self.columns) <= set(labels)):
            return self.select(table, labels)
        return self._by_position(table)

    def indicators(self, table: Any, index: pd.Index | None, used: Bools | None) -> list[Matrix]:
        """Return those of the levels of each way in which the rows are grouped."""
        ways = {each.columns: each for each in filter(None, [*self.clusters, self.strata])}
        return [each.indicators(table, index, used) for each in ways.values()]

    def numbers(self, table: Any, index: pd.Index | None, used: Bools | None, gaps: bool) -> Matrix:
        """Return the columns as checked numbers, in which `gaps` may be left as NaN."""
        if not isinstance(table, pd.DataFrame):
            matrix = self._without_aside(copy_matrix(table))
        elif not self.categories and all(map(_is_sparse, set(table.dtypes))):
            matrix = self._without_aside(copy_matrix(table.sparse.to_coo()))
        else:
            matrix = self._convert_frame(table, index, used, gaps)
        check_finite(matrix, self.feature_names, index, used, gaps)
        if gaps and sparse.issparse(matrix):
            require_dense(*matrix.shape)
            return matrix.toarray()
        return matrix

    def _without_aside(self, matrix: Matrix) -> Matrix:
        return matrix[:, np.flatnonzero(np.diff(self.starts))] if self.aside else matrix

    def fill(self, matrix: Floats, levels: list[Matrix]) -> tuple[Floats, Matrix]:
        """Return `numbers` with their gaps filled and marked, and the variances of the fills."""
        assert self.filler
        marks = np.isnan(matrix[:, self.starts[list(self.gaps)]])
        features = matrix[:, : len(self.filler.mean)]  # a formula's marks come after
        variances = self.level_filler.fill(features, levels) if self.level_filler else 0
        variances = sparse.csr_array(variances + self.filler.fill(features))
        return np.hstack([matrix, marks]) if self.gaps else matrix, variances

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
        encoded = not (isinstance(table, pd.DataFrame) or self.aside)
        if self.aside and self.categories:
            table = pd.DataFrame(table)
        expected = self.feature_names[: self.starts[-1]] if encoded else self.columns
        if table.shape[1] != len(expected):
            cure = " Pass a DataFrame to have its categories encoded." * bool(self.categories)
            raise ValueError(
                f"X has {count(table.shape[1], 'column')}, but the model was fitted on "
                f"{len(expected)}: {listing(expected)}.{cure}"
            )
        return table

    def _convert_frame(
        self, frame: pd.DataFrame, index: pd.Index | None, used: Bools | None, gaps: bool
    ) -> Floats:
        n, starts = len(frame), self.starts
        require_dense(n, int(starts[-1]))
        simple = np.array([isinstance(d, np.dtype) and kinds.is_numeric(d) for d in frame.dtypes])
        simple[[*self.categories, *self.aside]] = False
        if simple.all():
            return frame.to_numpy(dtype=float, copy=True)
        matrix = np.zeros((n, starts[-1]), order="F")
        together, width = np.flatnonzero(simple), max(_BLOCK // max(n, 1), 1)
        for first in range(0, len(together), width):
            block = together[first : first + width]
            matrix[:, starts[block]] = frame.iloc[:, block].to_numpy(dtype=float)
        rows = np.arange(n) if used is None else np.flatnonzero(used)
        for j in np.flatnonzero(~simple & (np.diff(starts) > 0)).tolist():
            what = f"Column {self.columns[j]!r} of X"
            column = frame.iloc[:, j] if used is None else frame.iloc[rows, j]
            if j not in self.categories:
                matrix[rows, starts[j]] = kinds.as_numbers(column, what)
                continue
            if not gaps and (blank := kinds.is_blank(column)).any():
                where = f"column {self.columns[j]!r}, at {name_rows(rows[blank], index)}"
                raise not_finite("X", where, int(blank.sum()))
            each = self.categories[j]
            dummies = each.indicators(column, what, self.average)[:, each.reference :]
            matrix[rows, starts[j] : starts[j + 1]] = dummies
        return matrix


def _is_sparse(dtype: Any) -> bool:
    return isinstance(dtype, pd.SparseDtype) and kinds.is_numeric(dtype) and dtype.fill_value == 0
