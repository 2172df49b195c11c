"""Decide whether a column holds numbers or categories, and refuse what is neither."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from epgig_pymc._utils.types import Bools, Floats, Ints
from epgig_pymc.data.labels import Labels, count, listing, plain, repeated
from epgig_pymc.data.tables import NO_ORDER, NUMERIC_KINDS

_FEW_LEVELS = 10  # up to here a column is never taken for an identifier or a measurement
_MAX_TEXT_LEVELS = 100  # beyond this the user must declare the column categorical
_DECLARE = " If these are real categories, declare that with .astype('category')."
_MISSING_MARK = re.compile(r"\?+|\.|NA|<NA>|(?i:#?n/a|n\.a\.|nan|null)|#[A-Z/0]+[!?]")
_DECORATION = re.compile(r"""</?\w+ ?/?>|&nbsp;|\x1b\[[\d;]*m|\*\*|[`"\0\u200b\ufeff]|[.,;]$""")

_SIGN = r"[-+\u2212\u2013]?"
_MONEY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽]|USD|EUR|GBP|CHF|JPY)?"
_DIGITS = rf"[.,]?\d[\d.,'\u2019\u066b\u066c_\s]*(?:[eEdD]{_SIGN}\d+)?"
_AMOUNT = rf"['=\"(]*[<>≤≥~]?=?\s*{_SIGN}\s*{_MONEY}\s*{_SIGN}{_DIGITS}"
_NUMBER = re.compile(rf"{_AMOUNT}\s*[%‰]?{_MONEY}[-)\"]?")
_WITH_UNIT = re.compile(rf"{_AMOUNT}\s*[^\d\s]{{1,8}}\d?|\d+\s*/\s*\d+")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d\d|\d{4})|(?:19|20)\d\d-(?:0\d|1[012])"
    rf"|\d\d?[-. ]+{_MONTH}[-, ]+\d{{2,4}}|{_MONTH} (?:\d\d?,? )?\d{{4}}|\d{{4}}年\d\d?月\d\d?日)"
    r"(?:[T, ]+\d\d?:\d\d.*)?|\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?",
    re.IGNORECASE,
)
_IDENTIFIER_NAME = re.compile(r"(?i:(?:.*[\W_])?id|unnamed: \d+|row[\W_]?names?)|.*[a-z]I[dD]|")
_TIMES = (datetime.date, datetime.time, datetime.timedelta, pd.Period, np.datetime64)


@dataclass(frozen=True)
class Categories:
    """The levels of a categorical column. If `reference`, the first one has no dummy.

    Unless their order is `declared`, the prior has a reference of its own: see `references`.
    """

    levels: Labels
    reference: bool = True
    declared: bool = field(default=True, compare=False)
    shares: tuple[float, ...] = field(default=(), compare=False, repr=False)  # in training

    @property
    def dummies(self) -> Labels:
        """The levels that have a feature."""
        return self.levels[self.reference :]

    def with_shares(self, column: pd.Series, weights: Floats) -> Categories:
        """Return them with each level's share of the `weights`."""
        codes = self._codes(column)
        totals = np.bincount(codes[codes >= 0], weights[codes >= 0], len(self.levels))
        return replace(self, shares=tuple((totals / totals.sum()).tolist()))

    def _codes(self, column: pd.Series) -> Ints:
        place = {level: k for k, level in enumerate(self.levels)}
        values = column.to_numpy(dtype=object)
        return np.fromiter((place.get(value, -1) for value in values), np.intp, len(values))

    def indicators(self, column: pd.Series, what: str, average: bool) -> Floats:
        """Return a column per level, with NaN at a gap. With `average` a new level has `shares`."""
        codes, blank = self._codes(column), is_blank(column)
        found = (codes[:, None] == np.arange(len(self.levels))).astype(float)
        if (unseen := (codes < 0) & ~blank).any():
            new = list(dict.fromkeys(column.to_numpy(dtype=object)[unseen]))
            if not average:
                raise ValueError(
                    f"{what} has categories unseen in the fit: {listing(new)}, in "
                    f"{count(int(unseen.sum()), 'row')}. The known ones are "
                    f"{listing(self.levels, 10)}. Drop or recode those rows, or construct the "
                    "model with unseen='average'."
                )
            refuse_lookalikes([*self.levels, *new], what, typed=not self.declared)
            if _all_numbers(new) and all(isinstance(level, str) for level in self.levels):
                raise ValueError(
                    f"{what} has the numbers {listing(new)}, but the fit had labels: "
                    f"{listing(self.levels, 10)}. Code it as in the training rows."
                )
            found[unseen] = self.shares
        found[blank] = np.nan
        return found


def is_numeric(dtype: Any) -> bool:
    """Return whether a NumPy, nullable, Arrow or sparse dtype holds real numbers or booleans."""
    return dtype.kind in NUMERIC_KINDS


def as_numbers(column: pd.Series, what: str, cure: str = "") -> Floats:
    """Return `column` as floats, with NaN where a value is missing. Text is never parsed."""
    if is_numeric(column.dtype):
        return column.to_numpy(dtype=float, na_value=np.nan)
    values, missing = column.to_numpy(dtype=object), is_blank(column)
    present = values[~missing]
    if not _all_numbers(present):
        counts = tally(column[~missing], what)
        _refuse_dates(list(counts), what)
        _refuse_numeric_text(counts, what, "")
        raise ValueError(f"{what} must hold numbers, but has {listing(counts, 3)}. {cure}".strip())
    numbers = np.full(len(values), np.nan)
    numbers[~missing] = present
    return numbers


def find_levels(column: pd.Series, label: Hashable) -> Categories | None:
    """Return the categories that occur in `column`, in order, or None if it holds numbers."""
    what = f"Column {label!r} of X"
    column = column[~is_blank(column)]
    declared = declared_order(column)
    if declared is None and _all_numbers(column.to_numpy(dtype=object)):
        return None
    found = levels_of(tally(column, what), declared, what)
    # Polars' Categorical and Arrow's dictionary declare categories, but no first one.
    ordered = (
        isinstance(column.dtype, pd.CategoricalDtype) and column.cat.categories.name != NO_ORDER
    )
    return found and replace(found, declared=ordered)


def levels_of(counts: Counter, declared: list[Any] | None, what: str) -> Categories | None:
    """Do the work of `find_levels`, given how often each value occurs."""
    if declared is None:
        if _all_numbers(counts):
            return None
        _refuse_dates(list(counts), what)
        _refuse_numeric_text(counts, what, _DECLARE)
        refuse_missing_marks(counts, what)
        levels = sort_labels(list(counts))
    else:
        if len(counts) > _FEW_LEVELS and not all(str(level).isdigit() for level in counts):
            _refuse_numeric_text(counts, what, "")
        levels = [level for level in declared if level in counts]
    _refuse_many_levels(len(levels), counts.total(), what, declared is not None)
    refuse_lookalikes(levels, what, typed=declared is None)
    shares = tuple(counts[level] / counts.total() for level in levels)
    return Categories(tuple(levels), True, declared is not None, shares) if levels else None


def is_blank(column: pd.Series) -> Any:
    """Return where `column` is missing or holds only white space."""
    missing = column.isna().to_numpy()
    if is_numeric(column.dtype):
        return missing
    values = column.to_numpy(dtype=object)
    blank = (isinstance(value, str) and not value.strip() for value in values)
    return missing | np.fromiter(blank, bool, len(values))


def sort_labels(labels: list[Any]) -> list[Any]:
    """Return `labels` in order; by their text if they cannot be compared."""
    try:
        return sorted(labels)
    except TypeError:
        return sorted(labels, key=str)


def named_like_identifiers(
    table: pd.DataFrame, labels: Labels, used: Bools | None
) -> dict[str, pd.Series]:
    """Return the rows `used` of the numeric columns with a name such as "patient_id"."""
    return {
        label: table.iloc[slice(None) if used is None else used, j]
        for j, (label, dtype) in enumerate(zip(labels, table.dtypes, strict=True))
        if isinstance(label, str) and is_numeric(dtype) and dtype.kind != "b"
        if _IDENTIFIER_NAME.fullmatch(label.strip())
    }


def refuse_identifier(label: str, column: pd.Series) -> None:
    """Raise if such a column holds another integer in each row."""
    if len(column) > _FEW_LEVELS and column.is_unique and (column.dropna() % 1 == 0).all():
        raise ValueError(
            f"Column {label!r} of X looks like an identifier: {len(column)} different whole "
            f"numbers in {len(column)} rows. Drop it or make it the index; if it is a "
            "measurement, rename it. For a random effect per row, name it in clusters=."
        )


def refuse_lookalikes(levels: list[Any], what: str, typed: bool = False) -> None:
    """Raise if two labels differ only in white space or Unicode form.

    Among `typed` labels, also if they differ only in case, markup or a final full stop.
    """
    keys = [" ".join(unicodedata.normalize("NFC", str(level)).split()) for level in levels]
    if typed:
        keys = [_DECORATION.sub("", unicodedata.normalize("NFKC", key)) for key in keys]
        keys = [key.casefold() if len(key) > 2 else key for key in keys]  # genotypes: AA, Aa
    if twice := repeated(keys):
        same = [level for level, key in zip(levels, keys, strict=True) if key == twice[0]]
        raise ValueError(
            f"{what} spells one category in several ways: {', '.join(map(ascii, same))}. "
            f"Merge them, as with .str.strip() or .replace().{_DECLARE * typed}"
        )


def declared_order(column: pd.Series) -> list[Any] | None:
    """Return the categories that the dtype of `column` declares, if it does."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return [plain(level) for level in column.dtype.categories]
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.name.startswith("dictionary"):
        return sort_labels(list(set(column)))
    return None


def _all_numbers(values: Any) -> bool:
    kinds = set(map(type, values))
    return np.timedelta64 not in kinds and all(
        issubclass(kind, Real | Decimal | np.bool_) for kind in kinds
    )


def tally(column: pd.Series, what: str) -> Counter:
    """Return how often each value occurs, in order of first appearance."""
    try:
        found = Counter(column.to_numpy(dtype=object))
    except TypeError as error:
        raise ValueError(
            f"{what} holds lists or other containers. Give each value a column of its own."
        ) from error
    if any(isinstance(level, complex) for level in found):
        raise ValueError(f"{what} holds complex numbers. Use its real and imaginary parts.")
    return Counter({plain(level): number for level, number in found.items()})


def _text(value: Any) -> str:
    return (value.decode("latin-1") if isinstance(value, bytes) else str(value)).strip()


def _refuse_dates(levels: list[Any], what: str) -> None:
    dates = [v for v in levels if isinstance(v, _TIMES) or _DATE.fullmatch(_text(v))]
    if 2 * len(dates) >= len(levels):
        raise ValueError(
            f"{what} holds dates or times, such as {str(dates[0])!r}. Drop it, or convert it to a "
            "number, such as days since a start: (dates - dates.min()).dt.days."
        )


def _refuse_numeric_text(levels: Counter, what: str, other_cure: str) -> None:
    # "10mg" and "20mg" are categories; dozens of values with a unit are measurements.
    patterns = [_NUMBER, _WITH_UNIT] if len(levels) > _FEW_LEVELS else [_NUMBER]
    numeric = {v for v in levels if any(pattern.fullmatch(_text(v)) for pattern in patterns)}
    texts = [level for level in levels if isinstance(level, str | bytes)]
    # "<=20", "20-50" and ">50" are bins; "<0.1" beside plain numbers is a detection limit.
    signs = {_text(v)[0] for v in numeric}
    bins = signs <= set("<>≤≥") and len(numeric) <= len(signs) and len(levels) <= _FEW_LEVELS
    if bins or not (numeric and texts):
        return
    if 2 * len(numeric) < len(levels) and 2 * sum(levels[v] for v in numeric) < levels.total():
        return
    unreadable = [text for text in texts if np.isnan(pd.to_numeric(_text(text), errors="coerce"))]
    raise ValueError(
        f"{what} holds numbers stored as text, with values such as "
        f"{listing((unreadable or texts)[:3])}. Convert it with pd.to_numeric after removing "
        "units and signs such as %, or read the file with the right decimal=, thousands= and "
        f"na_values=.{other_cure}"
    )


def refuse_missing_marks(levels: Counter, what: str) -> None:
    """Raise if a label is one such as "N/A"."""
    if marks := [level for level in levels if _MISSING_MARK.fullmatch(_text(level))]:
        rows = count(sum(levels[mark] for mark in marks), "row")
        raise ValueError(
            f"{what} has {listing(marks)} in {rows}, which usually marks a missing value. Drop "
            f"those rows or impute the values.{_DECLARE}"
        )


def _refuse_many_levels(n_levels: int, n_rows: int, what: str, declared: bool) -> None:
    found = f"{n_levels} different values in {count(n_rows, 'row')}"
    all_differ = n_levels == n_rows > 4 and not declared
    if all_differ or n_levels > max(_FEW_LEVELS, n_rows / 2):
        raise ValueError(
            f"{what} looks like an identifier or free text: {found}. Drop it, make it the "
            "index, or merge its values into fewer categories. If it says which rows belong "
            "together, name it in clusters=."
        )
    if n_levels > _MAX_TEXT_LEVELS and not declared:
        raise ValueError(
            f"{what} is text with {found}, like an identifier. Drop it, name it in clusters=, or "
            "ask for that many dummies with .astype('category')."
        )
