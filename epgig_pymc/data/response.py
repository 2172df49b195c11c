"""The ways to read `y`, among which a likelihood chooses."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epgig_pymc._typing import Bools, Floats
from epgig_pymc.data.columns import is_blank, refuse_lookalikes, sort_labels
from epgig_pymc.data.finite import finite_vector, not_finite
from epgig_pymc.data.labels import count, listing, name_rows, plain
from epgig_pymc.data.scaling import ROUNDING
from epgig_pymc.data.tables import NUMERIC_KINDS
from epgig_pymc.data.vectors import read_column, read_numbers

USE_CLASSES = "For two classes use SparseLogisticRegression."
_SMALLEST = 1e-150


class Response(NamedTuple):
    """What the user gave as `y`, with the rows' labels and those of positive weight."""

    y: Any
    n_rows: int
    labels: pd.Index | None
    used: Bools | None
    offset: Floats | None

    def varying_numbers(self) -> Floats:
        """Return a numeric response that varies."""
        y, n_rows, index, used, offset = self
        values = read_numbers(y, "y", n_rows, index, used, USE_CLASSES)
        net = values if offset is None else values - offset
        net = net if used is None else net[used]
        low, high = net.min(), net.max()
        if high - low <= ROUNDING * abs(high):
            raise ValueError(
                f"{'y' if offset is None else 'y - offset'} is constant: {high:g} in "
                f"{count(len(net), 'sample')}{'' if used is None else ' of positive weight'}. "
                "There is nothing to explain; check that y is the right column."
            )
        if high - low < _SMALLEST:
            raise ValueError(f"y varies by only {high - low:g}, too little to square. Rescale it.")
        return values

    def two_classes(self) -> tuple[Floats, NDArray[Any]]:
        """Return `y` as 0 and 1, and the labels that those stand for: in its order, or sorted."""
        y, n_rows, index, used, _ = self
        column = read_column(pd.Series(y) if isinstance(y, pd.Categorical) else y, "y", n_rows)
        rows = np.arange(n_rows) if used is None else np.flatnonzero(used)
        if isinstance(column, pd.Series):
            if (blank := is_blank(column)[rows]).any():
                raise not_finite("y", name_rows(rows[blank], index), int(blank.sum()))
            labels = column.iloc[rows].to_numpy()
        else:
            labels = column[rows]
        if labels.dtype.kind == "f":
            full = np.zeros(n_rows)
            full[rows] = labels
            finite_vector(full, "y", index, None)
        found = sort_labels([plain(label) for label in pd.unique(labels)])
        if getattr(column.dtype, "ordered", False):
            found.sort(key=column.dtype.categories.get_loc)
        among = "" if used is None else " among the rows of positive weight"
        if len(found) == 1:
            raise ValueError(
                f"y has only one class{among}, {found[0]!r}. Logistic regression needs two classes."
            )
        if labels.dtype.kind == "O":
            refuse_lookalikes(found, "y")
        if len(found) > 2:
            raise ValueError(
                f"y has {len(found)} classes{among}: {listing(found)}. Only binary classification "
                "is supported: merge them into two classes, or use SparseRegression for a "
                "numeric y."
            )
        values = np.zeros(n_rows)
        values[rows] = labels == found[1]
        if labels.dtype.kind in NUMERIC_KINDS:
            return values, np.array(found, dtype=labels.dtype)
        kinds = set(map(type, found))
        return values, np.array(found, dtype=None if kinds in ({bool}, {int}, {float}) else object)
