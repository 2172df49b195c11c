"""Dask collections as lists of partitions. Dask is imported only when one is met."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from epgig_pymc._progress import Progress
from epgig_pymc.data.memory import require_memory
from epgig_pymc.data.tables import library_of
from epgig_pymc.data.vectors import read_column

_FAN_IN = 8
_COPIES = 3  # the partitions, their concatenation and our own copy


def is_dask(value: Any) -> bool:
    """Tell whether `value` is a Dask array, DataFrame or Series."""
    return library_of(value) in ("dask", "dask_expr") and hasattr(value, "to_delayed")


def is_array(collection: Any) -> bool:
    """Tell a Dask array from a DataFrame or Series."""
    return hasattr(type(collection), "chunks")


def known_lengths(collection: Any) -> tuple[int, ...] | None:
    """Return the rows in each partition, if that needs no reading."""
    known = is_array(collection) and collection.ndim and not math.isnan(collection.shape[0])
    return collection.chunks[0] if known else None


def partitions(collection: Any) -> list[Any]:
    """Return a delayed block of whole rows for each partition.

    Optimising X and y apart would give each its own copy of the tasks that read their source.
    """
    if not is_array(collection):
        return collection.to_delayed(optimize_graph=False)
    whole = collection.rechunk(dict.fromkeys(range(1, collection.ndim), -1))
    return list(whole.to_delayed(optimize_graph=False).ravel())


def aligned(
    values: Any, name: str, n_parts: int, lengths: Callable[[], Sequence[int]]
) -> list[Any]:
    """Return the part of a vector that goes with each partition of X, whose `lengths` may cost."""
    from dask import delayed

    if not is_dask(values) and np.ndim(values) == 0:
        return [values] * n_parts
    if is_dask(values) and known_lengths(values) is None:
        if len(parts := partitions(values)) != n_parts:
            raise ValueError(
                f"X has {n_parts} partitions but {name} has {len(parts)}. Take both from one Dask "
                f"table, or pass {name}.compute()."
            )
        return parts
    ends = np.cumsum([0, *lengths()]).tolist()
    if is_dask(values):
        if len(values) != ends[-1]:
            raise ValueError(
                f"X has {ends[-1]} rows but {name} has {len(values)}. Their lengths must match."
            )
        return partitions(values.rechunk({0: tuple(lengths())}))
    column = values if isinstance(values, pd.Series) else np.asarray(values)
    read_column(column, name, ends[-1])
    rows = getattr(column, "iloc", column)
    return [delayed(rows[ends[i] : ends[i + 1]], traverse=False) for i in range(n_parts)]


@contextmanager
def naming(partition: int) -> Iterator[None]:
    """Add the partition to an error about its contents."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise type(error)(f"In partition {partition}: {error}") from None


def reduce_tree(leaves: list[Any], merge: Callable[..., Any], task: str, show: bool) -> Any:
    """Compute the `merge` of delayed results, in their order, on the user's scheduler."""
    from dask import delayed
    from dask.base import get_scheduler
    from dask.callbacks import Callback

    level = leaves
    while len(level) > 1:
        level = [delayed(merge)(*level[i : i + _FAN_IN]) for i in range(0, len(level), _FAN_IN)]
    client = getattr(get_scheduler(collections=level), "__self__", None)
    with Progress(task, show, compiles=False) as progress:
        progress.total, keys = len(leaves), {leaf.key for leaf in leaves}

        def tick(key: Any, *_: Any) -> None:
            progress.done += key in keys

        if not (show and hasattr(client, "gather")):
            with Callback(posttask=tick):
                result = level[0].compute()
        else:
            result = _watch(client, level[0], leaves, progress)
        progress.finish()
    return result


def _watch(client: Any, root: Any, leaves: list[Any], progress: Progress) -> Any:
    from dask import delayed
    from distributed import as_completed

    # Futures of the leaves themselves would keep their results on the workers.
    futures = client.compute([root, *map(delayed(bool), leaves)], optimize_graph=False)
    try:
        for future in as_completed(futures):
            if future is futures[0] or future.status != "finished":
                break
            progress.done += 1
            future.release()
        return futures[0].result()
    finally:
        client.cancel([future for future in futures if not future.done()])


def load(value: Any, name: str) -> Any:
    """Return a Dask collection in memory, or raise if it will not fit. Leave the rest alone."""
    if not is_dask(value):
        return value
    import dask
    from dask.sizeof import sizeof

    def require(size: float) -> None:
        require_memory(
            _COPIES * size,
            f"loading the Dask collection {name} (about {size / 1e9:,.2f} GB)",
            "Only SparseRegression and GroupSparseRegression fit without the rows; here, take a "
            "sample of them",
        )

    if known_lengths(value) and isinstance(value._meta, np.ndarray):
        require(8 * value.size)
        return value.compute()
    parts = partitions(value)
    sizes: list[int] = []
    order = np.random.default_rng(0).permutation(len(parts))  # files are often sorted by size
    while len(sizes) < len(parts):  # a few partitions suffice to refuse; to accept takes all
        batch = order[len(sizes) : 4 * len(sizes) + 4]
        sizes += dask.compute(*(dask.delayed(sizeof)(parts[i]) for i in batch))
        require(np.mean(sizes) * len(parts))
    return value.compute()
