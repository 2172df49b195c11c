"""Dask collections as lists of partitions. Dask is imported only when one is met."""

from __future__ import annotations

import itertools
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


def check_same_order(**parts: Any) -> None:
    """Raise unless the rows of all `parts` come in an order that they share with the first."""
    given = {
        name: _shuffles(value)
        for name, value in parts.items()
        if (value.ndim if is_dask(value) else value is not None and not np.isscalar(value))
    }
    for (first, own), (name, other) in itertools.pairwise(given.items()):
        if own != other:
            raise ValueError(
                f"The rows of {first} and {name} cannot be paired: a Dask join or shuffle gives "
                "its rows in another order each time. Pass both as columns of the final table, "
                "without .values or .compute(), or .persist() that table first."
            )


def _shuffles(value: Any) -> set[str]:
    """Return the names of the shuffles, still to be run, whose order depends on timing."""
    keys = value.__dask_graph__() if is_dask(value) else ()
    names = {str(key[0] if isinstance(key, tuple) else key) for key in keys}
    # A persisted result keeps the name of its disk shuffle, but not the store ("zpartd").
    on_disk = any(name.startswith("zpartd") for name in names)
    prefixes = ("shuffle-barrier", "diskshuffle") if on_disk else "shuffle-barrier"
    return {name for name in names if name.startswith(prefixes)}


def aligned(
    values: Any, name: str, n_parts: int, lengths: Callable[[], Sequence[int]]
) -> list[Any]:
    """Return the part of a vector that goes with each partition of X, whose `lengths` may cost."""
    from dask import delayed

    if np.ndim(values) == 0:
        return [load(values, name)] * n_parts
    if is_dask(values) and known_lengths(values) is None:
        check_partitions(n_parts, len(parts := partitions(values)), name)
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


def check_partitions(of_x: int, own: int, name: str) -> None:
    """Raise unless a vector has as many partitions as X."""
    if own != of_x:
        raise ValueError(
            f"X has {of_x} partitions but {name} has {own}. Take both from one Dask table."
        )


@contextmanager
def naming(where: str) -> Iterator[None]:
    """Say which part of the data an error is about."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise type(error)(f"{where}: {error}" if where else error) from None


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
    return load_together(**{name: value})[0]


def load_together(**parts: Any) -> list[Any]:
    """Load those of `parts` that are Dask collections in one run, which keeps their rows paired."""
    lazy = {name: value for name, value in parts.items() if is_dask(value)}
    if lazy:
        import dask

        check_same_order(**parts)
        for name, value in lazy.items():
            if value.ndim:
                _require_room(value, name)
        # Optimising would give each its own copy of a shuffle.
        shared = len(lazy) > 1 and any(map(_shuffles, lazy.values()))
        parts |= dask.compute(lazy, optimize_graph=not shared)[0]
    return list(parts.values())


def _require_room(value: Any, name: str) -> None:
    import dask
    from dask.sizeof import sizeof

    def require(size: float) -> None:
        require_memory(
            _COPIES * size,
            f"loading the Dask collection {name} (about {size / 1e9:,.2f} GB)",
            "Only SparseRegression and GroupSparseRegression with family='gaussian' fit without "
            "the rows; here, take a sample of them",
        )

    if known_lengths(value) and isinstance(value._meta, np.ndarray):
        return require(8 * value.size)
    parts = partitions(value)
    sizes: list[int] = []
    order = np.random.default_rng(0).permutation(len(parts))  # files are often sorted by size
    while len(sizes) < len(parts):  # a few partitions suffice to refuse; to accept takes all
        batch = order[len(sizes) : 4 * len(sizes) + 4]
        sizes += dask.compute(*(dask.delayed(sizeof)(parts[i]) for i in batch))
        require(np.mean(sizes) * len(parts))
