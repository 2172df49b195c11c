"""From summary statistics to a data set, if any data could have produced them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from epgig_pymc._utils.checks import check_number
from epgig_pymc._utils.memory import require_memory
from epgig_pymc._utils.types import Floats
from epgig_pymc._utils.warn import warn
from epgig_pymc.data.dataset import Dataset
from epgig_pymc.data.groups import assign_groups
from epgig_pymc.data.labels import Labels, listing
from epgig_pymc.data.schema import Schema
from epgig_pymc.data.tables import as_frame, read_table
from epgig_pymc.data.tall.moments import Moments
from epgig_pymc.data.tall.stand_ins import stand_in

_WRITTEN = 1e-6  # the error of a correlation that was stored as float32, or to six digits
_CLEAR = 30  # times its error, for a sum of squares to count as known
_CAUSE = (
    "No data could have produced that. The likely cause is parts that come from different samples, "
    "such as a reference panel or pairwise deletion; or parts that are centred or scaled unlike "
    "each other. Compute all of them from the same centred rows. For z-scores and an LD matrix, "
    "even a rounded one or a panel's, use SparseRegression.from_zscores."
)


def dataset_from_statistics(
    XtX: Any,
    Xty: Any,
    yty: Any,
    n: Any,
    x_mean: Any,
    y_mean: Any,
    *,
    groups: Any,
    unpenalized: Any,
    fit_intercept: bool,
) -> Dataset:
    """Check the statistics, and return rows that stand in for the data."""
    n, yty = check_number("n", n, "positive"), check_number("yty", yty, "positive")
    if n < 2:
        raise ValueError(f"n must be the number of observations, at least 2; got {n:g}.")
    if (x_mean is None) != (y_mean is None):
        raise ValueError("The intercept needs both x_mean and y_mean. Give both, or neither.")
    gram, labels = _read_matrix(XtX)
    p = len(gram)
    schema = Schema(labels or tuple(f"x{j}" for j in range(p)), labels is not None)
    cross, mean = _read_vector(Xty, "Xty", schema), np.zeros(p + 1)
    named = [tuple(each.index) for each in (Xty, x_mean) if isinstance(each, pd.Series)]
    if not schema.named and len(set(named) - {tuple(range(p))}) > 1:
        raise ValueError(
            "Xty and x_mean have different labels, or another order, and XtX has none. Label XtX, "
            "or put both in the order of its columns."
        )
    if x_mean is not None:
        if (level := _finite(y_mean, "y_mean")).size != 1:
            raise ValueError(f"y_mean must be one number; got shape {level.shape}.")
        mean = np.append(_read_vector(x_mean, "x_mean", schema), level)
    grouping = assign_groups(schema, groups, unpenalized)
    root = _root(np.block([[gram, cross[:, None]], [cross, yty]]), schema.columns, int(n))
    moments = Moments(int(n), n, mean, np.zeros(p + 1), root)
    return stand_in([moments], schema, grouping, False, fit_intercept)


def numbers(values: Any, name: str) -> Floats:
    """Return a new array."""
    try:
        return np.array(values.toarray() if sparse.issparse(values) else values, float)
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must hold only numbers. If a column holds the names, make it the index."
        ) from None


def _finite(values: Any, name: str) -> Floats:
    array = numbers(values, name)
    if not (finite := np.isfinite(array)).all():
        at = f" at position {np.argwhere(~finite)[0].tolist()}" if array.ndim else ""
        raise ValueError(f"{name} has a missing or infinite value{at}. Compute it again.")
    return array


def _read_matrix(XtX: Any) -> tuple[Floats, Labels | None]:
    frame, labels = as_frame(XtX), None
    shape = np.shape(XtX if frame is None else frame)
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ValueError(
            f"XtX must be a square matrix; got shape {shape}. If a column holds the names, make "
            "it the index."
        )
    require_memory(80 * shape[0] ** 2, f"factorising XtX ({shape[0]:,} columns)", "Use fewer")
    if frame is not None:
        XtX, labels = read_table(frame)
        XtX = by_name(XtX, labels, "The rows of XtX")
    return _finite(XtX, "XtX"), labels


def _read_vector(values: Any, name: str, schema: Schema) -> Floats:
    if schema.named and isinstance(values, pd.Series | pd.DataFrame):
        values = by_name(values, schema.columns, f"The labels of {name}")
    vector, p = _finite(values, name), len(schema.columns)
    if vector.shape not in ((p,), (p, 1)):
        raise ValueError(f"{name} needs a value per column of XtX, {p}; got shape {vector.shape}.")
    return vector.ravel()


def by_name(values: Any, labels: Any, what: str, matrix: str = "XtX") -> Any:
    """Return a pandas object in the order of `labels`, unless its rows have no names."""
    index = values.index.tolist()
    if index == list(labels):
        return values
    if len(index) == len(labels) and set(index) == set(labels):
        return values.iloc[pd.Index(index).get_indexer(list(labels))]
    if index == list(range(len(index))):
        return values
    odd = listing(sorted(set(index) ^ set(labels), key=str)) or "a repeated name"
    raise ValueError(f"{what} and the columns of {matrix} differ in {odd}. Use the same names.")


def _root(joint: Floats, names: Labels, n: int) -> Floats:
    """Return a root of the products of ``[X, y]``, with fewer than `n` rows."""
    if (negative := joint.diagonal() < 0).any():
        raise ValueError(
            f"XtX is not positive semi-definite: {names[negative.argmax()]!r} has a negative sum "
            f"of squares. {_CAUSE}"
        )
    size = np.sqrt(joint.diagonal())
    if (stray := (size == 0) & (joint.any(axis=0) | joint.any(axis=1))).any():
        raise ValueError(
            f"XtX is not positive semi-definite: {names[stray.argmax()]!r} has no variance, but "
            f"has products with others. {_CAUSE}"
        )
    unit = np.where(size > 0, size, 1.0)
    correlation = joint / unit / unit[:, None]
    if (skew := np.abs(correlation - correlation.T)).max() > 10 * _WRITTEN:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise ValueError(
            f"XtX is not symmetric: for {names[i]!r} and {names[j]!r} it has {joint[i, j]:g} and "
            f"{joint[j, i]:g}. If it is one triangle, fill in the other. Otherwise its parts may "
            "come from different samples: compute all of them from the same centred rows."
        )
    correlation = (correlation + correlation.T) / 2
    values = np.linalg.eigvalsh(correlation)
    slack = 4 * _WRITTEN * math.sqrt(len(values))
    if values[0] < -slack:
        if (least := np.linalg.eigvalsh(correlation[:-1, :-1])[0]) < -slack:
            raise ValueError(
                f"XtX is not positive semi-definite: its correlations have the eigenvalue "
                f"{least:.2g}. Keep at least six digits. {_CAUSE}"
            )
        raise ValueError(f"XtX and Xty explain more than yty, the whole variation of y. {_CAUSE}")
    if (rank := np.count_nonzero(values > slack)) >= n:
        raise ValueError(
            f"The statistics have rank {rank}, but n={n} centred rows give at most {n - 1}. "
            f"Check n. {_CAUSE}"
        )
    # Exact dependencies show how far rounding has moved the eigenvalues.
    noise = max(-values[0], np.finfo(float).eps * values[-1])
    rounding = max(noise, _rounding(joint[-1, :-1]), _rounding(joint[0, :-1]))
    return _factorise(correlation, n, noise, rounding, slack) * size


def _factorise(correlation: Floats, n: int, noise: float, rounding: float, slack: float) -> Floats:
    """Factorise X's part first: a root of the whole could leak y into its null directions."""
    values, vectors = np.linalg.eigh(correlation[:-1, :-1])
    cross, kept = correlation[-1, :-1] @ vectors, values > noise
    kept[: -(n - 1)] = False
    # A direction lost in rounding can still have had a chance correlation with y.
    if (cross[~kept] ** 2 > _CLEAR * (noise / n + slack**2)).any():
        raise ValueError(
            "Xty tells apart columns that XtX shows to be collinear. If they are only nearly so, "
            f"keep all digits of the statistics. Otherwise: {_CAUSE}"
        )
    roots = np.sqrt(values[kept])
    explained = cross[kept] / roots
    left = 1 - explained @ explained
    if n > len(correlation) and left < _CLEAR * rounding * (1 + np.sum((explained / roots) ** 2)):
        warn(
            "X explains yty to within the rounding of these statistics, so sigma and the "
            "intervals cannot be trusted. Give sigma, or construct the model from the rows."
        )
    root = np.column_stack([(vectors[:, kept] * roots).T, explained])
    last = np.append(np.zeros(len(values)), math.sqrt(max(left, 0.0)))
    return np.vstack([root, last])[: n - 1]


def _rounding(values: Floats) -> float:
    """Return the relative error of numbers that were stored as float32 or to few digits."""
    values = values[values != 0][:50]
    if not len(values):
        return 0.0
    for digits in range(6, 15):
        if all(float(f"{value:.{digits}g}") == value for value in values):
            return 10.0**-digits
    return 1e-7 if (np.frexp(values)[0] * 2**24 % 1 == 0).all() else 0.0
