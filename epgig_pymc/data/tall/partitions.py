"""Dask collections as lists of partitions. Dask is imported only when one is met."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from epgig_pymc._utils.memory import require_memory
from epgig_pymc._utils.progress import Progress
from epgig_pymc.data.tall.order import check_same_order, has_rows, is_array, is_dask, is_table
from epgig_pymc.data.vectors import read_column

ADDED = "_epgig_"  # starts the name of a column that is added to the user's table
_FAN_IN = 8
_COPIES = 3  # the partitions, their concatenation and our own copy


def known_lengths(collection: Any) -> tuple[int, ...] | None:
    """Return the rows in each partition, if that needs no reading."""
    known = is_array(collection) and collection.ndim and not math.isnan(collection.shape[0])
    return collection.chunks[0] if known else None


def no_rows(collection: Any) -> Any:
    """Return an empty block of a collection, with its types."""
    if is_array(collection):
        from dask.array.utils import meta_from_array

        return meta_from_array(collection)
    from dask.dataframe.dispatch import make_meta

    return make_meta(collection)


def partitions(collection: Any) -> list[Any]:
    """Return a delayed block of whole rows for each partition.

    Optimising X and y apart would give each its own copy of the tasks that read their source.
    """
    if not is_array(collection):
        return collection.to_delayed(optimize_graph=False)
    whole = collection.rechunk(dict.fromkeys(range(1, collection.ndim), -1))
    return list(whole.to_delayed(optimize_graph=False).ravel())


def attach(X: Any, columns: dict[str, Any]) -> Any:
    """Return a Dask table or Series with more columns."""
    if not columns:
        return X
    return (X if X.ndim == 2 else X.to_frame("x0" if X.name is None else X.name)).assign(**columns)


def aligned(
    values: Any, name: str, n_parts: int, lengths: Callable[[], Sequence[int]]
) -> list[Any]:
    """Return the part of a vector that goes with each partition of X, whose `lengths` may cost."""
    from dask import delayed

    if not has_rows(values, name):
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
            f"X has {of_x} partitions but {name} has {own}. Keep {name} in the table that you pass "
            f"as X, and give its name, as in {name}='column'."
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
    for _ in range(math.ceil((len(leaves) - 1).bit_length() / math.log2(_FAN_IN))):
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

        one_run = check_same_order(**parts)
        for name, value in lazy.items():
            if value.ndim:
                _require_room(value, name)
        # Optimising would give each its own copy of a shuffle, and tables always are optimised.
        tables = {name for name, value in lazy.items() if one_run and is_table(value)}
        lazy |= {name: _as_one_task(lazy[name]) for name in tables}
        parts |= dask.compute(lazy, optimize_graph=not one_run)[0]
    return list(parts.values())


def _as_one_task(table: Any) -> Any:
    from dask import delayed
    from dask.dataframe.dispatch import concat

    return delayed(concat)(partitions(table))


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

    if known_lengths(value) and isinstance(no_rows(value), np.ndarray):
        return require(8 * value.size)
    parts = partitions(value)
    sizes: list[int] = []
    order = np.random.default_rng(0).permutation(len(parts))  # files are often sorted by size
    # A few partitions suffice to refuse; to accept takes all.
    for batch in np.split(order, [4**k for k in range(1, (len(parts).bit_length() + 1) // 2)]):
        sizes += dask.compute(*(dask.delayed(sizeof)(parts[i]) for i in batch))
        require(np.mean(sizes) * len(parts))
