"""From the user's arguments to checked numbers."""

from __future__ import annotations

from collections.abc import Sized
from dataclasses import replace
from typing import Any

import numpy as np

from epgig_pymc.data import vectors
from epgig_pymc.data.dataset import Dataset
from epgig_pymc.data.formula.design import Expanded
from epgig_pymc.data.grouping import Grouping, Memberships, check_clusters
from epgig_pymc.data.groups import assign_groups, find_columns
from epgig_pymc.data.labels import Labels
from epgig_pymc.data.matrix import freeze, require_dense
from epgig_pymc.data.named import split_off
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
    family: str = "gaussian",
    fit_intercept: bool = True,
    progressbar: bool = False,
    labels: Labels | None = None,
    clusters: Any = None,
    strata: Any = None,
    missing: str = "raise",
    unseen: str = "raise",
) -> Dataset:
    """Check and encode the user's data, as read-only copies.

    Rows of weight 0 stay in place but decide nothing: neither the categories nor the classes,
    and they may hold missing values. `fit_intercept` only says whether the first categorical
    column needs a reference level. A Dask `X` is reduced if the family allows, and else loaded.
    `labels` name the columns of a matrix.
    """
    kind = FAMILIES[family]
    impute, average = _choice("missing", missing, "impute"), _choice("unseen", unseen, "average")
    expanded = X if isinstance(X, Expanded) else None
    X = expanded.table if expanded else X
    if is_dask(X) and kind.is_quadratic:
        if impute or clusters is not None:
            raise ValueError(
                f"{'missing=' + repr(missing) if impute else 'clusters='} needs the rows, and a "
                "Dask collection is reduced to its cross-products. Load it first, with .compute()."
            )
        layout = {"groups": groups, "unpenalized": unpenalized, "fit_intercept": fit_intercept}
        rows = {"weights": weights, "offset": offset}
        return dataset_from_dask(X, y, **rows, **layout, average=average, progressbar=progressbar)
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
    columns = labels or tuple([f"x{j}" for j in range(p)])
    for name, value in {"clusters": clusters, "strata": strata}.items():
        _refuse_values(name, value, n)
    schema = _with_groupings(Schema(columns, labels is not None, average=average), clusters, strata)
    if expanded:
        schema = replace(schema, formula=expanded.formula, terms=tuple(expanded.terms))
    stratum = schema.strata and schema.strata.with_levels(table, index, used)
    codes = stratum.codes(table, index, used) if stratum else None
    y, classes = kind.read(Response(y, n, index, used, offset, trials, codes))
    if kind.per_class:
        offset = vectors.check_offset(offset, n, X=X, used=used, classes=classes)
    schema = schema.learn(table, weights, fit_intercept or kind.has_cutpoints or kind.pools_rows)
    if members := Memberships.of(schema.clusters, table, index, used):
        check_clusters(schema.clusters, members, weights, kind)
    matrix = schema.numbers(table, index, used, impute)
    if impute:
        levels = schema.indicators(table, index, used)
        periods = y if kind.pools_rows and y.shape[1] > 2 else None
        schema = schema.with_filler(matrix, weights, levels, periods)
        matrix = schema.fill(matrix, levels)[0]
    numbers, group_names = assign_groups(schema, groups, unpenalized)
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
        members=members,
        raw=expanded.raw if expanded else None,
    )


def _choice(name: str, value: Any, other: str) -> bool:
    if not isinstance(value, str) or value not in ("raise", other):
        raise ValueError(f"{name} must be 'raise' or {other!r}; got {value!r}.")
    return value == other


def _refuse_values(name: str, value: Any, n: int) -> None:
    """Raise if the argument has a label per row. Small integers would pass for positions."""
    if isinstance(value, Sized) and not isinstance(value, str) and len(value) == n > 2:
        raise ValueError(
            f"{name} takes names of columns of X, but has a value for each of the {n} rows. Add "
            f"those to X as a column, and name it: X.assign(site=...) with {name}='site'."
        )


def _with_groupings(schema: Schema, clusters: Any, strata: Any) -> Schema:
    """Return the schema with the groupings that the arguments name, as yet without levels."""
    if not (isinstance(clusters, list) and all(isinstance(each, Grouping) for each in clusters)):
        positions = find_columns(schema, clusters, "clusters")
        clusters = [Grouping(schema.columns[j], (j,)) for j in positions]
    if positions := find_columns(schema, strata, "strata"):
        name = ":".join(str(schema.columns[j]) for j in positions)
        schema = replace(schema, strata=Grouping(name, tuple(positions)))
    schema = replace(schema, clusters=tuple(clusters))
    if len(schema.aside) == len(schema.columns):
        raise ValueError("X has no columns but those of clusters and strata. Add a predictor.")
    return schema
