"""From Dask collections to a data set: one pass for the categories, if any, and one to reduce."""

from __future__ import annotations

from collections import Counter
from functools import cache, partial, reduce
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from epgig_pymc._utils.memory import require_memory
from epgig_pymc._utils.types import Floats
from epgig_pymc.data import columns as kinds
from epgig_pymc.data import vectors
from epgig_pymc.data.dataset import Dataset
from epgig_pymc.data.extent import column_ends
from epgig_pymc.data.groups import assign_groups
from epgig_pymc.data.named import look_up, names_in, split_off
from epgig_pymc.data.response import USE_CLASSES
from epgig_pymc.data.schema import Schema
from epgig_pymc.data.tables import read_table
from epgig_pymc.data.tall import order
from epgig_pymc.data.tall import partitions as dask_parts
from epgig_pymc.data.tall.moments import Moments
from epgig_pymc.data.tall.stand_ins import stand_in

_FOLDS = 5
_MOST_VALUES = 1000  # a column of objects that has more holds numbers, or is refused
_FACTORS_AT_ONCE = 30  # of p by p: the folds, their stand-in rows, and the work on those


def dataset_from_dask(
    X: Any,
    y: Any,
    *,
    groups: Any,
    unpenalized: Any,
    weights: Any,
    offset: Any,
    fit_intercept: bool,
    average: bool,
    progressbar: bool,
) -> Dataset:
    """Return rows that stand in for a Dask collection's, with a set for each fold."""
    from dask import compute, delayed

    rows = {"y": y, "weights": weights, "offset": offset}
    order.check_same_order(X=X, **rows)
    if order.is_table(X):
        X, rows = _as_computed(X, rows)
    empty = np.empty((0, *X.shape[1:]), X.dtype) if order.is_array(X) else dask_parts.no_rows(X)
    head, labels = read_table(split_off(empty, **rows)[0])
    if not head.shape[1]:
        raise ValueError("X is empty: it has no columns. Check the filter that made it.")
    blocks, found = dask_parts.partitions(X), _Survey([], {}, {})

    @cache
    def lengths() -> Any:
        return dask_parts.known_lengths(X) or found.lengths or compute(*map(delayed(len), blocks))

    def aligned(name: str) -> list[Any]:
        return dask_parts.aligned(rows[name], name, len(blocks), lengths)

    counts, dtypes = aligned("weights"), getattr(head, "dtypes", ())
    if others := [j for j, dtype in enumerate(dtypes) if not kinds.is_numeric(dtype)]:
        pairs = enumerate(zip(blocks, counts, strict=True))
        names = {key: value for key, value in rows.items() if names_in(value, key)}
        survey = partial(_survey, tuple(others), names)
        leaves = [delayed(survey)(i, *pair) for i, pair in pairs]
        found = dask_parts.reduce_tree(leaves, _merge_surveys, "Finding categories", progressbar)
    columns = labels or tuple(f"x{j}" for j in range(head.shape[1]))
    levels = {j: _levels(found, j, columns[j]) for j in others}
    schema = Schema(columns, labels is not None, average=average)
    schema = schema.with_categories(levels, fit_intercept)
    grouping, p = assign_groups(schema, groups, unpenalized), len(schema.feature_names)
    height = min(p, sum(dask_parts.known_lengths(X) or [p]))
    require_memory(
        8 * _FACTORS_AT_ONCE * height * p,
        f"reducing {p:,} columns",
        "Use fewer, or pass a scipy.sparse matrix if most entries are 0",
    )

    shared = delayed(schema, traverse=False)
    parts = zip(blocks, aligned("y"), counts, aligned("offset"), strict=True)
    leaves = [delayed(_reduce)(i, shared, *part) for i, part in enumerate(parts)]
    total = dask_parts.reduce_tree(leaves, _merge, "Reducing the rows", progressbar)
    if not total.folds:
        raise ValueError(
            "X is empty: it has no rows of positive weight. Check the filter that made it."
        )
    for name, values in total.lowest.items():
        with dask_parts.naming(f"Judged by its {len(values)} smallest values"):
            kinds.refuse_identifier(name, pd.Series(values))
    folds = [total.folds[fold] for fold in sorted(total.folds)]
    if weights is not None:
        totals = sum(fold.weight for fold in folds), sum(fold.n_rows for fold in folds)
        vectors.warn_if_not_counts(total.first[:, 0], total.first[:, 1:], totals)
    return stand_in(folds, schema, grouping, offset is not None, fit_intercept, total.ends)


def _as_computed(X: Any, rows: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Return the table as ``compute`` would run it, unless it is paired partition by partition.

    That is the order of anything that the user computed from it. Dask then merges partitions,
    which changes the order within one that is sampled or sorted. It also skips unused columns.
    """
    given = {name: value for name, value in rows.items() if order.has_rows(value, name)}
    lazy = {k for k, v in given.items() if order.is_dask(v) and not dask_parts.known_lengths(v)}
    own = {k for k in lazy if order.same_table(X, given[k]) and given[k].ndim == 1}
    if lazy and (lazy == given.keys() or lazy != own):
        return X, rows
    names = {name: f"{dask_parts.ADDED}{name}" for name in own}
    return dask_parts.attach(X, {names[k]: given[k] for k in own}).optimize(), rows | names


class _Survey(NamedTuple):
    lengths: list[int]
    counts: dict[int, Counter]  # of the values of each column that is not numeric
    declared: dict[int, list[Any]]  # the categories of those that have some


def _survey(
    which: tuple[int, ...], names: dict[str, Any], i: int, block: Any, weights: Any
) -> _Survey:
    with dask_parts.naming(f"In partition {i}"):
        table = read_table(split_off(block, **names)[0])[0]
        weights = look_up(block, weights, "weights")
        used = vectors.read_weights(weights, len(table), table.index) > 0
        found = _Survey([len(table)], {}, {})
        for j in which:
            column = table.iloc[used, j]
            column = column[~kinds.is_blank(column)]
            found.counts[j] = kinds.tally(column, f"Column {table.columns[j]!r} of X")
            if (declared := kinds.declared_order(column)) is not None:
                found.declared[j] = declared
    return _merge_surveys(found)


def _merge_surveys(*parts: _Survey) -> _Survey:
    merged = _Survey([length for part in parts for length in part.lengths], {}, {})
    for j in parts[0].counts:
        counts = sum((part.counts[j] for part in parts), Counter())
        if orders := [part.declared[j] for part in parts if j in part.declared]:
            merged.declared[j] = _merge_orders(orders)
        merged.counts[j] = counts if orders else Counter(dict(counts.most_common(_MOST_VALUES)))
    return merged


def _merge_orders(orders: list[list[Any]]) -> list[Any]:
    """Keep an order that the user chose, since its first level is the reference."""
    longest, every = max(orders, key=len), list(dict.fromkeys(chain(*orders)))
    if len(longest) == len(every):
        return longest
    chosen = any(list(order) != kinds.sort_labels(order) for order in orders)
    return every if chosen else kinds.sort_labels(every)


def _levels(found: _Survey, j: int, label: Any) -> Any:
    cut = j not in found.declared and len(found.counts[j]) == _MOST_VALUES
    with dask_parts.naming(f"Judged by its {_MOST_VALUES} commonest values" if cut else ""):
        return kinds.levels_of(found.counts[j], found.declared.get(j), f"Column {label!r} of X")


class _Part(NamedTuple):
    folds: dict[int, Moments]
    first: Floats  # the weights and columns of the first rows, to tell what the weights are
    lowest: dict[str, Floats]  # the smallest values of each column that is named like an identifier
    ends: Floats


def _reduce(i: int, schema: Schema, block: Any, y: Any, weights: Any, offset: Any) -> _Part:
    with dask_parts.naming(f"In partition {i}"):
        block, y, weights, offset = split_off(block, y=y, weights=weights, offset=offset)
        table, labels = read_table(block)
        n, weighted = table.shape[0], weights is not None
        index = vectors.check_same_index(X=block, y=y, weights=weights, offset=offset)
        weights = vectors.read_weights(weights, n, index)
        used = None if weights.all() else weights > 0
        y = vectors.read_numbers(y, "y", n, index, used, USE_CLASSES)
        if offset is not None:
            y -= vectors.check_offset(offset, n, X=block, used=used)
        if labels is not None:
            table = schema.select(table, labels)
        X = schema.numbers(table, index, used, False)
    suspects = kinds.named_like_identifiers(table, schema.columns, used) if labels else {}
    lowest = {name: np.sort(values.to_numpy())[:_MOST_VALUES] for name, values in suspects.items()}
    X = X.tocsr() if sparse.issparse(X) else X
    rows = np.flatnonzero(weights)
    # The same in a second try, on another worker; and even, however small the partitions.
    fold_of = (np.random.default_rng(i).permutation(len(rows)) + i) % _FOLDS
    folds = {int(k): Moments.of(X, y, weights, rows[fold_of == k]) for k in np.unique(fold_of)}
    rows = rows[: vectors.SAMPLE * weighted]
    first = X[rows][:, : vectors.SAMPLE]
    first = first.toarray() if sparse.issparse(first) else first
    return _Part(folds, np.column_stack([weights[rows], first]), lowest, column_ends(X, weights))


def _merge(*parts: _Part) -> _Part:
    folds = {
        k: reduce(Moments.merge, [part.folds[k] for part in parts if k in part.folds])
        for k in {k for part in parts for k in part.folds}
    }
    lowest = {
        name: np.sort(np.concatenate([part.lowest.get(name, []) for part in parts]))[:_MOST_VALUES]
        for name in {name for part in parts for name in part.lowest}
    }
    first = np.vstack([part.first for part in parts])[: vectors.SAMPLE].copy()
    lows, highs = zip(*(part.ends for part in parts), strict=True)
    return _Part(folds, first, lowest, np.array([np.min(lows, axis=0), np.max(highs, axis=0)]))
