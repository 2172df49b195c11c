"""Columns that sort rows into clusters or strata, and are no features."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from epgig_pymc._utils.types import Bools, Floats, Ints, Matrix
from epgig_pymc._utils.warn import warn
from epgig_pymc.data import columns as kinds
from epgig_pymc.data.finite import finite_vector
from epgig_pymc.data.labels import Labels, as_coordinates, listing, name_rows, plain
from epgig_pymc.data.matrix import dense_column


@dataclass(frozen=True)
class Grouping:
    """The `levels` of the `columns` at these positions; of several, their combinations.

    With the position of a `slope`, a level's effect multiplies that column.
    """

    name: Hashable
    columns: tuple[int, ...]
    slope: int | None = None
    levels: Labels = ()

    def with_levels(self, table: Any, index: pd.Index | None, used: Bools | None) -> Grouping:
        """Return the grouping whose levels are those of the rows `used`."""
        rows = slice(None) if used is None else used
        for column in (_column(table, j)[rows] for j in self.columns):
            if not kinds.is_numeric(column.dtype):
                what, column = f"The grouping column {self.name!r}", column[~kinds.is_blank(column)]
                counts, typed = kinds.tally(column, what), kinds.declared_order(column) is None
                if typed:
                    kinds.refuse_missing_marks(counts, what)
                kinds.refuse_lookalikes(list(counts), what, typed)
        codes, seen = self._factorize(table, index, used)
        levels = [seen[k] for k in np.unique(codes[rows])]
        return replace(self, levels=tuple(kinds.sort_labels(levels)))

    def codes(self, table: Any, index: pd.Index | None, used: Bools | None) -> Ints:
        """Return each row's place among the levels. New ones are numbered on from there."""
        codes, seen = self._factorize(table, index, used)
        place = {level: k for k, level in enumerate(self.levels)}
        places = np.array([place.get(level, -1) for level in seen], np.intp)
        if (new := places < 0).any() and used is None:
            typed = all(kinds.declared_order(_column(table, j)) is None for j in self.columns)
            self._refuse_respelt([seen[k] for k in np.flatnonzero(new)], typed)
        places[new] = len(self.levels) + np.arange(new.sum())
        return places[codes] if used is None else places[codes] * used

    def indicators(self, table: Any, index: pd.Index | None, used: Bools | None) -> Matrix:
        """Return a column per known level."""
        codes = self.codes(table, index, used)
        rows = np.flatnonzero(codes < len(self.levels))
        entries = np.ones(len(rows)), (rows, codes[rows])
        return sparse.csr_array(entries, (len(codes), len(self.levels)))

    def _refuse_respelt(self, new: list[Any], typed: bool) -> None:
        """Raise for a known level that would silently lose its effect."""
        known = {_meaning(level, typed): level for level in self.levels}
        for level in new:
            old = known.get(key := _meaning(level, typed))
            # Among themselves, "1.1" and "1.10" differ, as do two doubles that round alike.
            alike = type(old) is not type(level) or not isinstance(key, int | float)
            if old is not None and (alike or key in (old, level) or old == str(level).strip()):
                raise ValueError(
                    f"The grouping column {self.name!r} has {level!r}, where the fit had "
                    f"{old!r}. Give it the same type and spelling."
                )

    def _factorize(
        self, table: Any, index: pd.Index | None, used: Bools | None
    ) -> tuple[Ints, list[Any]]:
        columns = [_column(table, j) for j in self.columns]
        blank = np.any([kinds.is_blank(column) for column in columns], axis=0)
        if len(rows := np.flatnonzero(blank if used is None else blank & used)):
            raise ValueError(
                f"The grouping column {self.name!r} has a gap in {name_rows(rows, index)}. Drop "
                "those rows, or give them a level of their own."
            )
        parts = [pd.factorize(column, use_na_sentinel=False) for column in columns]
        labels = [[_whole(plain(label)) for label in seen] for _, seen in parts]
        if len(parts) == 1:
            return parts[0][0], labels[0]
        pairs, codes = np.unique([part[0] for part in parts], axis=1, return_inverse=True)
        return codes.ravel(), [tuple(map(list.__getitem__, labels, pair)) for pair in pairs.T]

    def loadings(self, table: Any, index: pd.Index | None, used: Bools | None) -> Floats:
        """Return what the effect is multiplied by in each row."""
        if self.slope is None:
            return np.ones(table.shape[0])
        what, column = f"The slope of {self.name!r}", _column(table, self.slope)
        if kinds.declared_order(column) is not None:
            raise ValueError(
                f"{what} is categorical, and must be a number. For an effect of each category k "
                "in each cluster g, write (1 | g:k)."
            )
        values = np.array(kinds.as_numbers(column, what))
        if len(rows := np.flatnonzero(np.isnan(values) & (used is None or used))):
            raise ValueError(
                f"{what} has a gap in {name_rows(rows, index)}, which missing='impute' does not "
                "fill. Drop those rows, or fill them yourself."
            )
        return finite_vector(values, what, index, used)


def _column(table: Any, j: int) -> pd.Series:
    if isinstance(table, pd.DataFrame):
        return table.iloc[:, j].reset_index(drop=True)
    return pd.Series(dense_column(sparse.csc_array(table) if sparse.issparse(table) else table, j))


def _whole(label: Any) -> Any:
    """Return 7 for 7.0, which an array of numbers makes of it."""
    return int(label) if isinstance(label, float) and label.is_integer() else label


def _meaning(label: Any, typed: bool) -> Any:
    """Return what is left of a label whichever way a file is read, or if `typed`, written."""
    if isinstance(label, tuple):
        return tuple(_meaning(part, typed) for part in label)
    text = str(label).strip()
    if whole := re.fullmatch(r"(-?\d{1,30})(\.0*)?", text):
        return int(whole[1])
    if re.fullmatch(r"-?\d{1,30}\.\d+", text):
        return float(np.float32(text))
    text = re.sub(r"[ T]00:00:00|(?<=:\d\d)[+-]\d\d:\d\d$", "", text)
    return text.casefold() if typed and len(text) > 2 else text


class Memberships(NamedTuple):
    """Each row's level and loading in each grouping, as arrays (row, grouping)."""

    codes: Ints
    loadings: Floats

    @classmethod
    def of(
        cls, groupings: Sequence[Grouping], table: Any, index: pd.Index | None, used: Bools | None
    ) -> Memberships | None:
        """Read them from a table in its schema's order."""
        if not groupings:
            return None
        codes = [each.codes(table, index, used) for each in groupings]
        loadings = [each.loadings(table, index, used) for each in groupings]
        return cls(np.column_stack(codes), np.column_stack(loadings))

    def take(self, rows: Any) -> Memberships:
        """Return those of these rows."""
        return Memberships(self.codes[rows], self.loadings[rows])

    def matrix(self, groupings: Sequence[Grouping], new: bool = False) -> Matrix:
        """Return a column per known level, grouping after grouping; or else per `new` level."""
        blocks = []
        for codes, loadings, each in zip(self.codes.T, self.loadings.T, groupings, strict=True):
            known, rows = len(each.levels), np.arange(len(codes))
            shape = len(codes), max(known, codes.max(initial=0) + 1)
            block = sparse.csc_array((loadings, (rows, codes)), shape)
            blocks.append(block[:, known:] if new else block[:, :known])
        return sparse.hstack(blocks, "csr")

    def owners(self, groupings: Sequence[Grouping]) -> Ints:
        """Return the grouping of each new level."""
        counts = self.codes.max(axis=0, initial=0) + 1 - [len(each.levels) for each in groupings]
        return np.repeat(np.arange(len(groupings)), counts.clip(0))


def level_names(groupings: Sequence[Grouping]) -> list[str]:
    """Return a label such as ``school[a]`` for each level."""
    return [f"{each.name}[{level}]" for each in groupings for level in as_coordinates(each.levels)]


def check_clusters(
    groupings: Sequence[Grouping], members: Memberships, weights: Floats, family: Any
) -> None:
    """Raise if the data cannot tell a cluster's effect from the intercept's, or from the noise."""
    used = members.take(weights > 0)
    for k, each in enumerate(groupings):
        if len(each.levels) < 2:
            raise ValueError(
                f"The grouping column {each.name!r} has only one level, {listing(each.levels)}, "
                "so there is no spread between clusters to learn. Leave it out of clusters=."
            )
        if not used.loadings[:, k].any():
            raise ValueError(f"The slope of {each.name!r} is 0 in every row. Leave that term out.")
        per_row = each.slope is None and len(each.levels) == len(used.codes)
        if per_row and family.has_labels and weights.max() <= 1:
            warn(
                f"{each.name!r} has a level for each row, and one label per level says nothing "
                "of their spread, which then only inflates the effects. Leave it out."
            )
        if per_row and family.has_noise:
            raise ValueError(
                f"The grouping column {each.name!r} has a level for each of the {len(used.codes)} "
                "rows, so its effects cannot be told from the noise. Leave it out of clusters= "
                "and drop it from X, or name the column that rows share."
            )
    for (j, one), (k, other) in combinations(enumerate(groupings), 2):
        same = one.slope == other.slope and len(one.levels) == len(other.levels)
        if same and len(np.unique(used.codes[:, [j, k]], axis=0)) == len(one.levels):
            warn(
                f"{one.name!r} and {other.name!r} sort the rows into the same clusters, so the "
                "data fix only the sum of their variances. Keep one of them."
            )
