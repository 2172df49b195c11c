"""From raw rows to the table of a formula's terms, which is then read as any X is."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epgig_pymc._utils.memory import require_memory
from epgig_pymc._utils.types import Bools, Floats
from epgig_pymc.data import columns as kinds
from epgig_pymc.data.columns import Categories
from epgig_pymc.data.finite import check_finite, not_finite
from epgig_pymc.data.formula.expressions import Expression
from epgig_pymc.data.labels import count, listing, name_rows
from epgig_pymc.data.tables import as_frame

Named = dict[str, Any]  # columns by name
Terms = Sequence[tuple[int, ...]]


@dataclass(frozen=True, eq=False)
class Formula:
    """The right-hand side of a formula, with what it learned of the training rows.

    Attributes
    ----------
    factors : tuple of Expression
    terms : tuple
        The positions in `factors` that each term multiplies.
    aside : mapping
        The factor of each further column, by its name: those of clusters and strata.
    offsets : tuple
        The factors that add up to the offset.
    categories : mapping
        The levels of each categorical factor that is part of an interaction.
    gaps : tuple
        The variables that have a column which says where they are missing.
    """

    text: str
    factors: tuple[Expression, ...]
    terms: tuple[tuple[int, ...], ...]
    aside: Mapping[str, int]
    offsets: tuple[int, ...]
    categories: Mapping[int, Categories] = field(default_factory=dict)
    gaps: tuple[str, ...] = ()

    @property
    def variables(self) -> list[str]:
        """The columns that new rows must have, but for those of the offset."""
        return _variables(self.factors, [*self.terms, tuple(self.aside.values())])

    def offset(self, X: Any) -> Floats:
        """Return that of these raw rows."""
        parts = [self.factors[k] for k in self.offsets]
        frame = _having(X, [name for part in parts for name in part.variables])
        values = [_single(evaluate(part, frame), part) for part in parts]
        return np.sum([kinds.as_numbers(each, "The offset") for each in values], axis=0)

    def table(
        self, X: Any, used: Bools | None = None, average: bool = False, impute: bool = False
    ) -> tuple[pd.DataFrame, list[Hashable]]:
        """Return the columns of raw rows, and the term of each. `average` serves new levels."""
        frame = _having(X, self.variables)
        for name in () if impute else _variables(self.factors, self.terms):
            if len(rows := np.flatnonzero(kinds.is_blank(frame[name]) & (used is None or used))):
                where = f"column {name!r}, at {name_rows(rows, frame.index)}"
                raise not_finite("X", where, len(rows))
        columns, owners = self.columns(frame, self.terms, used, average)
        aside = {name: self.factors[k] for name, k in self.aside.items()}
        extra = {name: _single(evaluate(each, frame, used), each) for name, each in aside.items()}
        extra |= {f"{name}[missing]": 1.0 * kinds.is_blank(frame[name]) for name in self.gaps}
        if len(columns | extra) < len(owners) + len(extra):
            raise ValueError(f"Two columns of {self.text!r} get one name. Rename a variable.")
        table = pd.DataFrame(columns | extra, pd.RangeIndex(len(frame)))
        return table.set_axis(frame.index), [*owners, *extra]

    def columns(
        self, frame: pd.DataFrame, terms: Terms, used: Bools | None = None, average: bool = False
    ) -> tuple[Named, list[Hashable]]:
        """Return those of some of the `terms`, and the term of each."""
        columns, owners = Named(), list[Hashable]()
        values = {k: evaluate(self.factors[k], frame, used) for k in sorted(set().union(*terms))}
        levels = {k: len(each.levels) for k, each in self.categories.items()}
        width = sum(prod(levels.get(k, len(values[k])) for k in term) for term in terms)
        require_memory(
            24 * len(frame) * width, f"a formula of {width:,} columns", "Use fewer terms"
        )
        present, coded = {frozenset(term) for term in self.terms}, dict[Any, Named]()

        def numbers(k: int, term: tuple[int, ...]) -> Named:
            # As in R, a factor lacks its first level if the term without it is there too.
            key = k, k in levels and frozenset(term) - {k} in present
            if key not in coded:
                coded[key] = self._numbers(k, values[k], key[1], frame.index, used, average)
            return coded[key]

        for term in terms:
            found = values[term[0]]
            if len(term) > 1:
                found = reduce(_products, [numbers(k, term) for k in term])
            columns |= found
            owners += [":".join(self.factors[k].text for k in term)] * len(found)
        return columns, owners

    def _numbers(
        self, k: int, values: Named, reference: bool, index: Any, used: Bools | None, average: bool
    ) -> Named:
        text = self.factors[k].text
        if k not in self.categories:
            matrix = np.array([kinds.as_numbers(each, repr(text)) for each in values.values()])
            check_finite(matrix.T, list(values), index, used, True)  # inf * 0 would pass for a gap
            return dict(zip(values, matrix, strict=True))
        each, (column,) = self.categories[k], values.values()
        column = column if used is None else column.where(used, each.levels[0])
        dummies = each.indicators(column, f"Column {text!r} of X", average).T
        return {f"{text}[{each.levels[i]}]": dummies[i] for i in range(reference, len(dummies))}


def _having(X: Any, names: list[str]) -> pd.DataFrame:
    is_row = isinstance(X, pd.Series) and (names[1:] or X.name not in names)
    frame = X.to_frame().T.infer_objects() if is_row else as_frame(X)
    if frame is None:
        raise TypeError(f"A formula needs a table with named columns; got {type(X).__name__}.")
    frame = frame.rename(columns=str) if frame.columns.inferred_type != "string" else frame
    if missing := [name for name in names if name not in frame.columns]:
        raise ValueError(
            f"X is missing {count(len(missing), 'column')} that the formula uses: "
            f"{listing(missing)}. It has {listing(frame.columns)}."
        )
    if twice := set(frame.columns[frame.columns.duplicated()]).intersection(names):
        raise ValueError(f"X has repeated column names: {listing(twice)}. Drop the duplicates.")
    return frame


def _variables(factors: Sequence[Expression], terms: Terms) -> list[str]:
    return list(dict.fromkeys(name for t in terms for k in t for name in factors[k].variables))


def _products(left: Named, right: Named) -> Named:
    return {f"{a}:{b}": x * y for b, y in right.items() for a, x in left.items()}


def _single(values: Named, factor: Expression) -> pd.Series:
    if len(values) != 1:
        raise ValueError(f"{factor.text} must give one column here, but gives {len(values)}.")
    return next(iter(values.values()))


def evaluate(factor: Expression, frame: pd.DataFrame, used: Bools | None = None) -> Named:
    """Return a factor's columns, with gaps wherever a variable has one or the row is not `used`."""
    if not factor.is_code:
        return {factor.text: frame[factor.text].reset_index(drop=True)}
    blank = [kinds.is_blank(frame[name]) for name in factor.variables]
    absent = np.any([*blank, np.zeros(len(frame), bool) if used is None else ~used], axis=0)
    rows = np.flatnonzero(~absent)
    inputs = frame[factor.variables].iloc[rows].reset_index(drop=True).infer_objects()
    for name, column in inputs.items():  # NumPy computes in the column's own precision
        if column.dtype.kind in "fiu":
            inputs[name] = column.to_numpy(float if column.dtype.kind == "f" else np.int64)
    try:
        found = factor.evaluate(inputs)
        found = np.full(len(rows), found) if np.isscalar(found) else found
        if not isinstance(found, Mapping | pd.Series):
            found = dict(enumerate(np.asarray(found).T, 1)) if np.ndim(found) == 2 else found
        if isinstance(found, Mapping):
            found = {f"{factor.text}[{key}]": column for key, column in found.items()}
        else:
            found = {factor.text: found}
        found = {name: pd.Series(column).set_axis(rows) for name, column in found.items()}
    except Exception as error:
        text = [name for name in inputs if not kinds.is_numeric(inputs[name].dtype)]
        hint = (
            f" Column {text[0]!r} holds text, such as {listing(inputs[text[0]][:1].tolist())}."
            if text
            else ""
        )
        raise ValueError(
            f"The formula's {factor.text} cannot be computed: {str(error).rstrip('.')}.{hint}"
        ) from error
    for column in found.values():
        if kinds.is_numeric(column.dtype):
            values = column.to_numpy(float, na_value=np.nan)
            if len(bad := rows[~np.isfinite(values)]):
                raise ValueError(
                    f"The formula's {factor.text} is not finite in {name_rows(bad, frame.index)}. "
                    "Drop those rows or use another function, such as np.log1p for counts."
                )
    whole = pd.RangeIndex(len(frame))
    return {k: v if len(v) == len(whole) else v.reindex(whole) for k, v in found.items()}


class Expanded(NamedTuple):
    """A formula's columns, in the place of X."""

    formula: Formula
    table: pd.DataFrame
    terms: list[Any]  # of each column
    raw: pd.DataFrame
