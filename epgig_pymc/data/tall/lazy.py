"""Predictions for a Dask collection, as one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from epgig_pymc.data.tall.order import (
    check_same_order,
    has_rows,
    is_array,
    is_dask,
    is_table,
    same_table,
)
from epgig_pymc.data.tall.partitions import (
    ADDED,
    attach,
    check_partitions,
    known_lengths,
    load,
    load_together,
    no_rows,
    partitions,
)


def by_partition(predict: Callable[[Any, Any], Any], X: Any, offset: Any) -> Any:
    """Return ``predict(X, offset)``, which for a Dask collection is lazy."""
    if not is_dask(X):
        return predict(*load_together(X=X, offset=offset))
    from dask import delayed

    check_same_order(X=X, offset=offset)
    per_row = has_rows(offset, "offset")
    offset = offset if per_row else load(offset, "offset")
    shared = delayed(predict, traverse=False)  # it holds the draws, so it is sent once
    if not is_array(X):
        meta = _for_table(no_rows(X), 0.0 if per_row else offset, predict)
        if per_row:
            return _with_offsets(X, offset, shared, meta)
        return X.map_partitions(_for_table, offset, shared, meta=meta)

    import dask.array as da

    sample = predict(np.empty((0, *X.shape[1:])), 0.0 if per_row else offset)
    meta = np.asarray(sample)
    if per_row:
        if is_table(offset):
            offset = offset.to_dask_array(lengths=bool(known_lengths(X)) or None)
        offset = da.asarray(offset)
        if bool(known_lengths(X)) != bool(known_lengths(offset)):
            raise ValueError(
                "To pair the rows of X and offset, Dask must know the chunk sizes of both. Call "
                ".compute_chunk_sizes() on the one where it does not."
            )
        offset = offset.rechunk(X.chunks[:1]) if known_lengths(X) else offset
        check_partitions(X.numblocks[0], offset.numblocks[0], "offset")
    extra = dict(zip("kl", meta.shape[1:], strict=False))
    arguments = X, "ij", offset, "i" if per_row else None, shared, None
    result = da.blockwise(
        _for_array,
        "i" + "".join(extra),
        *arguments,
        new_axes=extra,
        concatenate=True,
        align_arrays=False,
        meta=meta,
    )
    return result.to_dask_dataframe(list(sample)) if isinstance(sample, pd.DataFrame) else result


def _with_offsets(X: Any, offset: Any, predict: Any, meta: Any) -> Any:
    """Left to itself, Dask would optimise X and the offset apart, into different partitions."""
    import dask
    import dask.dataframe as dd

    if not is_table(offset):
        raise TypeError("With a Dask table, offset must be one number or the name of a column.")
    check_partitions(X.npartitions, offset.npartitions, "offset")
    if same_table(X, offset):
        tied = attach(X, {ADDED: offset if offset.ndim == 1 else offset.sum(axis=1)})
        return tied.map_partitions(_for_tied, offset, predict, meta=meta)
    pairs = zip(partitions(X), partitions(offset), strict=True)
    parts = [dask.delayed(_for_table)(*pair, predict) for pair in pairs]
    with dask.config.set({"dataframe.convert-string": False}):  # labels keep their type
        return dd.from_delayed(parts, meta, X.divisions, verify_meta=False)


def _for_tied(block: Any, offset: Any, predict: Callable[[Any, Any], Any]) -> Any:
    return _for_table(block.drop(columns=ADDED), offset, predict)


def _for_array(block: Any, offset: Any, predict: Callable[[Any, Any], Any]) -> Any:
    return np.asarray(predict(block, offset))


def _for_table(block: Any, offset: Any, predict: Callable[[Any, Any], Any]) -> Any:
    values = predict(block, offset)
    if isinstance(values, pd.DataFrame):
        return values
    if values.ndim == 1:
        return pd.Series(values, block.index, name="y")
    if values.ndim > 2:
        raise TypeError("This prediction has three axes. Pass X.to_dask_array(), not a table.")
    return pd.DataFrame(values, block.index)
