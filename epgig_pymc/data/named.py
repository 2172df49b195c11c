"""Arguments with a value per row that are given as the names of columns of X."""

from __future__ import annotations

from typing import Any

from epgig_pymc.data.labels import listing
from epgig_pymc.data.tables import as_frame, read_table


def names_in(value: Any, argument: str) -> list[str]:
    """Return the column names that an argument holds; none if it holds values.

    Only text is a name, since ``offset=0`` is a number. A list of text holds labels, unless it is
    an offset for each class, or the columns of a survival time.
    """
    if isinstance(value, str):
        return [value]
    if not isinstance(value, list | tuple):
        return []
    several = argument == "offset" or (argument == "y" and len(value) in (2, 3))
    return list(value) if several and all(isinstance(each, str) for each in value) else []


def look_up(X: Any, value: Any, argument: str) -> Any:
    """Return the column or columns of a table in memory that `value` names, or else `value`."""
    if not (names := names_in(value, argument)):
        return value
    table, labels = read_table(X)
    missing = [name for name in names if name not in (labels or ())]
    if argument == "y" and 1 < len(missing) == len(names) == table.shape[0]:
        return value  # the labels of two or three rows
    if labels is None:
        raise TypeError(
            f"{argument}={value!r} names a column, but X has no column names. Unless X is a "
            f"table, {argument} must be an array with one value per row."
        )
    if missing:
        raise ValueError(
            f"{argument} names {listing(missing)}, but X has no such column. It has "
            f"{listing(labels, 10)}."
        )
    return table[value if isinstance(value, str) else names]


def split_off(X: Any, **arguments: Any) -> list[Any]:
    """Return `X` without the columns that `arguments` name, and then each argument's values."""
    taken = [name for key, value in arguments.items() for name in names_in(value, key)]
    table = as_frame(X) if taken else None
    X = X if table is None else table
    values = [look_up(X, value, key) for key, value in arguments.items()]
    return [X if table is None else table.drop(columns=taken, errors="ignore"), *values]
