"""From the user's arguments to checked numbers."""

from __future__ import annotations

from typing import Any

import numpy as np

from epgig_pymc._utils.types import Floats, Matrix
from epgig_pymc.data import vectors
from epgig_pymc.data.dataset import Dataset
from epgig_pymc.data.extent import Extent
from epgig_pymc.data.groups import assign_groups
from epgig_pymc.data.labels import Labels
from epgig_pymc.data.matrix import freeze, require_dense
from epgig_pymc.data.named import look_up, split_off
from epgig_pymc.data.response import Response
from epgig_pymc.data.schema import Schema
from epgig_pymc.data.tables import read_table
from epgig_pymc.data.tall.order import is_dask
from epgig_pymc.data.tall.partitions import load_together
from epgig_pymc.data.tall.reading import dataset_from_dask
from epgig_pymc.likelihoods import FAMILIES


def build_dataset(
    X: Any,
    y: Any,
    *,
    groups: Any = None,
    unpenalized: Any = (),
    weights: Any = None,
    offset: Any = None,
    trials: Any = None,
    family: str | None = None,
    classification: bool = False,
    fit_intercept: bool = True,
    progressbar: bool = False,
    labels: Labels | None = None,
) -> Dataset:
    """Check and encode the user's data, as read-only copies.

    Rows of weight 0 stay in place but decide nothing: neither the categories nor the classes,
    and they may hold missing values. `fit_intercept` only says whether the first categorical
    column needs a reference level. A Dask `X` is reduced if the family allows, and else loaded.
    `labels` name the columns of a matrix.
    """
    family = family or ("bernoulli" if classification else "gaussian")
    kind = FAMILIES[family]
    if is_dask(X) and kind.is_quadratic:
        options = {
            "groups": groups,
            "unpenalized": unpenalized,
            "weights": weights,
            "offset": offset,
        }
        return dataset_from_dask(
            X, y, **options, fit_intercept=fit_intercept, progressbar=progressbar
        )
    X, y, weights, offset, trials = load_together(
        X=X, y=y, weights=weights, offset=offset, trials=trials
    )
    X, y, weights, offset, trials = split_off(X, y=y, weights=weights, offset=offset, trials=trials)
    table, own = read_table(X)
    labels = own or labels
    n, p = table.shape
    if n == 0 or p == 0:
        raise ValueError(
            f"X is empty: it has no {'rows' if n == 0 else 'columns'} (shape {table.shape}). "
            "Check the filter that made it, or the separator that it was read with."
        )
    if isinstance(table, np.ndarray):
        require_dense(n, p)  # before p names are made
    index = vectors.check_same_index(X=X, y=y, weights=weights, offset=offset, trials=trials)
    weights = vectors.read_weights(weights, n, index)
    if not weights.any():
        raise ValueError("weights are all zero, which leaves no rows. Some must be positive.")
    used = None if weights.all() else weights > 0
    if not kind.per_class:
        offset = vectors.check_offset(offset, n, X=X, used=used)
    y, classes = kind.read(Response(y, n, index, used, offset, trials))
    if kind.per_class:
        offset = vectors.check_offset(offset, n, X=X, used=used, classes=classes)
    schema = Schema.infer(table, labels, used, fit_intercept or not kind.has_intercept)
    numbers, group_names = assign_groups(schema, groups, unpenalized)
    matrix = schema.convert(table, index, used)
    vectors.warn_if_not_counts(weights, matrix)
    return Dataset(
        X=freeze(matrix),
        y=freeze(y),
        weights=freeze(weights),
        offset=None if offset is None else freeze(offset),
        groups=freeze(numbers),
        group_names=group_names,
        schema=schema,
        classes=classes,
        family=family,
        index=index,
    )


def new_rows(
    schema: Schema,
    X: Any,
    offset: Any,
    needs_offset: bool,
    classes: Any = None,
    extent: Extent | None = None,
) -> tuple[Matrix, Floats]:
    """Check and encode rows to predict. Their offset, for any `classes` too, is 0 by default."""
    X, offset = load_together(X=X, offset=offset)
    rows, offset = schema.encode(X), look_up(X, offset, "offset")
    if extent:
        extent.warn_if_far(rows, schema.feature_names)
    offset = 0.0 if offset is None and not needs_offset else offset
    shift: Any = vectors.check_offset(offset, rows.shape[0], True, X=X, classes=classes)
    return rows, shift
