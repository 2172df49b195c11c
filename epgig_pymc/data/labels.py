"""The user's labels as pandas indexes, as coordinates and in messages."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

Labels = tuple[Hashable, ...]


def plain(label: Any) -> Any:
    """Return a NumPy scalar as the Python value that it stands for."""
    if isinstance(label, np.datetime64):
        return pd.Timestamp(label)
    if isinstance(label, tuple):
        return tuple(map(plain, label))
    return label.item() if isinstance(label, np.generic) else label


def as_index(labels: Sequence[Hashable], name: str | None = None) -> pd.Index:
    """Return a flat index of `labels` that keeps each one's type."""
    mixed = len(set(map(type, labels))) > 1
    return pd.Index(list(labels), dtype=object if mixed else None, name=name, tupleize_cols=False)


def as_coordinates(labels: Sequence[Hashable]) -> Labels:
    """Return distinct labels that PyMC, xarray and netCDF all accept.

    Strings, integers and floats stay as they are if all labels are of one of those types.
    Anything else becomes text.
    """
    kinds = set(map(type, labels))
    if kinds == {float} or (kinds == {int} and np.asarray(labels).dtype.kind == "i"):
        return tuple(labels)
    texts = tuple(str(label).replace("\0", "\\0") for label in labels)  # NUL ends a C string
    if texts == tuple(labels) or len(set(texts)) == len(texts):
        return texts
    return tuple(map(ascii, labels))


def repeated(labels: Sequence[Hashable]) -> list[Hashable]:
    """Return the labels that occur more than once."""
    if len(set(labels)) == len(labels):
        return []
    return [label for label, count in Counter(labels).items() if count > 1]


def listing(items: Iterable[Any], limit: int = 5) -> str:
    """Return the first few of `items` for a message, and how many more there are."""
    items = items if isinstance(items, Sequence | np.ndarray | pd.Index) else list(items)
    texts = (repr(plain(item)) for item in items[:limit])
    shown = ", ".join(text if len(text) <= 60 else text[:57] + "..." for text in texts)
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit} more"


def count(number: int, noun: str) -> str:
    """Return "1 row" or "3 rows"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def name_classes(classes: Any) -> list[str]:
    """Return the line of a repr that says which class is which; none for a numeric response."""
    if classes is None:
        return []
    if len(classes) > 2:
        return [f"classes {listing(classes, 10)}"]
    return [f"classes {classes[0]} and {classes[1]}; class 1 is {classes[1]}"]


def name_events(events: tuple[float, float] | None) -> list[str]:
    """Return the line of a repr that shows how the event was read; none without times."""
    return [] if events is None else ["events {:.10g}, censored {:.10g}".format(*events)]


def name_rows(positions: Any, index: pd.Index | None) -> str:
    """Return "row 3" or "rows 3, 8", under the table's own labels if it has any."""
    rows = positions if index is None else index[positions]
    return f"row{'' if len(rows) == 1 else 's'} {listing(rows)}"
