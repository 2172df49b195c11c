"""Whether the rows of Dask collections can be paired by position.

After a join or shuffle, the order of the rows depends on timing and on which columns are asked
for. Such rows are paired only with columns of the same table, in one run.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from functools import reduce
from graphlib import TopologicalSorter
from operator import or_
from typing import Any

import numpy as np
import pandas as pd

from epgig_pymc.data.named import names_in
from epgig_pymc.data.tables import library_of


def is_dask(value: Any) -> bool:
    """Tell whether `value` is a Dask array, DataFrame or Series."""
    return library_of(value) in ("dask", "dask_expr") and hasattr(value, "to_delayed")


def is_array(collection: Any) -> bool:
    """Tell a Dask array from a DataFrame or Series."""
    return hasattr(type(collection), "chunks")


def is_table(value: Any) -> bool:
    """Tell whether `value` is a Dask DataFrame or Series."""
    return is_dask(value) and not is_array(value) and value.ndim > 0


def has_rows(value: Any, name: str) -> bool:
    """Tell an argument that brings rows of its own from None, a number or the name of a column."""
    if hasattr(value, "ndim"):
        return value.ndim > 0
    return not (value is None or np.isscalar(value) or names_in(value, name))


def same_table(first: Any, other: Any) -> bool:
    """Tell whether both are made from one Dask table, partition by partition."""
    if not (is_table(first) and is_table(other)):
        return False
    from dask.dataframe.api import are_co_aligned

    return are_co_aligned(first.expr, other.expr)


def check_same_order(**parts: Any) -> bool:
    """Raise unless the rows of all `parts` can be paired. Return whether that takes one run."""
    given = [(name, value) for name, value in parts.items() if has_rows(value, name)]
    if len(given) < 2:
        return False
    (first, X), *others = given
    own = _shuffles(X)
    for name, value in others:
        if not same_table(X, value) and _shuffles(value) != own:
            raise ValueError(
                f"The rows of {first} and {name} cannot be paired: Dask moves rows between "
                "partitions here, as in a join, and their order may then vary. Keep "
                f"{name} in the table that you pass as {first}, and give its name, as in "
                f"{name}='column'. Or .persist() the table before you take either from it."
            )
    return bool(own)


def _shuffles(value: Any) -> set[Any]:
    """Return an identifier for each part of a collection's graph that may reorder rows."""
    if not is_dask(value):
        return set()
    if is_table(value):
        # Optimising can split a shuffle that two tables share, so only `same_table` pairs them.
        return {object() for table in _origins(value) if _reorders(table)}
    # Array operations keep the order. A table that an array was made from is one first layer.
    # It was optimised, so a task with one source may read a second by itself.
    graph = value.__dask_graph__()
    first = [name for name, needs in graph.dependencies.items() if not needs]
    return {name for name in first if _mixes(graph.layers[name], 1)}


def _origins(table: Any) -> list[Any]:
    """Return the tables that this one is made from partition by partition, as by filters."""
    from dask.dataframe.api import are_co_aligned, new_collection

    steps, found = [table.expr], []
    seen = {id(table.expr)}
    for step in steps:  # grows by each step of the query at most once
        inputs = [each for each in step.dependencies() if each.ndim]
        if inputs and are_co_aligned(step, *inputs):
            steps += {id(each): each for each in inputs if id(each) not in seen}.values()
            seen.update(map(id, inputs))
        else:
            found.append(new_collection(step))
    return found


def _reorders(table: Any) -> bool:
    """Tell whether a table's rows may come in another order in each run."""
    from dask.dataframe.api import are_co_aligned

    inputs = ([each for each in step.dependencies() if each.ndim] for step in table.expr.walk())
    joins = any(len(each) > 1 and not are_co_aligned(*each) for each in inputs)
    # With one table, only a shuffle gives two partitions two sources in common.
    return _mixes(table.__dask_graph__(), 2, 1 if joins else 2)


def _mixes(tasks: Mapping[Any, Any], least: int, common: int = 1) -> bool:
    """Tell whether two partitions of some step share `common` sources, of `least` or more each.

    Every join and shuffle does that with two. Reading, stacking or merging partitions never does,
    and splitting them does with one.
    """
    from dask.core import get_dependencies
    from dask.task_spec import DataNode

    tasks = dict(tasks)
    needs = {key: get_dependencies(tasks, key) - {key} for key in tasks}  # a future needs itself
    sources: dict[Any, int] = {}  # a bit for each first partition that a task descends from
    used: dict[Any, list[int]] = defaultdict(list)  # the same for each partition of a step
    for i, key in enumerate(TopologicalSorter(needs).static_order()):
        own = reduce(or_, map(sources.__getitem__, needs.get(key, ())), 0)
        # A partition's key is its step and its position. The values of an `isin` have one too.
        task = tasks.get(key)
        values = isinstance(task, DataNode) and not isinstance(task.value, pd.DataFrame | pd.Series)
        if isinstance(key, tuple) and not values:
            own, step = own or 1 << i, (key[0], len(key))
            if own.bit_count() >= least:
                if any((own & other).bit_count() >= common for other in used[step]):
                    return True
                used[step].append(own)
        sources[key] = own
    return False
