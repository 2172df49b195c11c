"""Turn ``groups=`` and ``unpenalized=`` into one group number per feature."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping, Set
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from epgig_pymc._utils.types import Ints
from epgig_pymc._utils.warn import warn
from epgig_pymc.data.dataset import UNPENALIZED
from epgig_pymc.data.labels import Labels, count, listing, plain
from epgig_pymc.data.schema import Schema


class Finder:
    """Looks up the features that a name or a position stands for. Names come first."""

    def __init__(self, schema: Schema) -> None:
        self.schema = schema
        self.ambiguous: dict[str, int] = {}  # by argument, a label that is another's position

    @cached_property
    def _columns(self) -> dict[Hashable, int]:
        return {label: j for j, label in enumerate(self.schema.columns)}

    @cached_property
    def _dummies(self) -> dict[Hashable, int]:
        names = self.schema.feature_names
        marks = {names[k]: k for k in range(self.schema.starts[-1], len(names))}
        return {names[k]: k for j in self.schema.categories for k in self.span(j)} | marks

    @cached_property
    def _terms(self) -> dict[frozenset[str], range]:
        found: dict[frozenset[str], range] = {}
        for j, term in enumerate(self.schema.terms or ()):
            first = found.get(key := _factors(term), span := self.span(j))
            found[key] = range(first.start, span.stop)
        return found

    def span(self, column: int) -> range:
        """Return the features of the column at this position."""
        return range(self.schema.starts[column], self.schema.starts[column + 1])

    def get(self, key: Any) -> range | None:
        """Return the features of `key`, or None if it names none."""
        key, p = plain(key), len(self.schema.columns)
        if not isinstance(key, Hashable):
            return None
        if (self.schema.named or isinstance(key, str)) and key in self._columns:
            return self.span(self._columns[key])
        if isinstance(key, str) and _factors(key) in self._terms:
            return self._terms[_factors(key)]
        if key in self._dummies:
            return range(self._dummies[key], self._dummies[key] + 1)
        return self.span(key % p) if type(key) is int and -p <= key < p else None

    def find(self, keys: Any, argument: str, labels: bool = False) -> list[int]:
        """Return the features of one name or position, or of several; all names if `labels`."""
        if not _is_collection(keys) or (isinstance(keys, tuple) and self.get(keys)):
            keys = [keys]
        features: list[int] = []
        for key in keys:
            if (found := self.get(key)) is None:
                if terms := list(dict.fromkeys(self.schema.terms or ())):
                    raise ValueError(
                        f"{argument} names {plain(key)!r}, which is no term of the formula. Name "
                        f"each one as it is written, in a list: {listing(terms, 10)}."
                    )
                columns = self.schema.columns
                close = get_close_matches(str(key), [c for c in columns if isinstance(c, str)], 1)
                raise ValueError(
                    f"{argument} names {plain(key)!r}, which is neither a column of X nor a "
                    f"position from 0 to {len(columns) - 1}. "
                    + (f"Did you mean {close[0]!r}?" if close else f"X has {listing(columns)}.")
                )
            if not found and argument == "unpenalized":
                raise ValueError(
                    f"unpenalized names {plain(key)!r}, which groups the rows and is no feature."
                )
            features += found
            key, p = plain(key), len(self.schema.columns)
            if not labels and type(key) is int and -p <= key < p and found != self.span(key % p):
                self.ambiguous.setdefault(argument, key)
        return features

    def warn_if_ambiguous(self) -> None:
        """Say how a number was read that is one column's label and another's position."""
        for argument, key in self.ambiguous.items():
            warn(
                f"{argument} names {key}, which is taken as the label of the column at position "
                f"{self._columns[key]}. The column at position {key} is labelled "
                f"{self.schema.columns[key]!r}. Give X text labels, or pass an array, to be clear."
            )


def _factors(term: Any) -> frozenset[str]:
    return frozenset(re.sub(r"""[\s`'"]""", "", str(term)).replace("^", "**").split(":"))


def find_columns(schema: Schema, keys: Any, argument: str) -> list[int]:
    """Return the positions of the columns that `keys` name, in a schema without categories."""
    finder = Finder(schema)
    found = [] if keys is None else finder.find(keys, argument)
    finder.warn_if_ambiguous()
    return list(dict.fromkeys(found))


def assign_groups(schema: Schema, groups: Any, unpenalized: Any) -> tuple[Ints, Labels]:
    """Return each feature's group number, and the groups' labels in order of first appearance."""
    finder = Finder(schema)
    p = len(schema.feature_names)
    penalized = np.ones(p, bool)
    penalized[_unpenalized(finder, unpenalized)] = False
    given = {} if groups is None else _given_labels(finder, groups)
    finder.warn_if_ambiguous()
    numbers = np.full(p, UNPENALIZED, np.intp)
    if groups is None and schema.feature_names is schema.columns and not schema.terms:
        numbers[penalized] = np.arange(penalized.sum())
        kept = schema.columns
        return numbers, kept if penalized.all() else tuple(np.fromiter(kept, object)[penalized])

    owners = schema.owners
    taken = set(given.values())
    number_of: dict[Hashable, int] = {}
    for k in np.flatnonzero(penalized).tolist():
        label = given[k] if k in given else owners[k]
        if pd.isna(label) is True:
            raise ValueError(
                f"groups has a missing label for column {schema.feature_names[k]!r}. Give it a "
                "group, or list it in unpenalized=."
            )
        if k not in given and label in taken:
            raise ValueError(
                f"groups has a group named {label!r} that leaves out the column of that name. "
                "Put the column in a group, or rename the group."
            )
        numbers[k] = number_of.setdefault(label, len(number_of))
    return numbers, tuple(number_of)


def _unpenalized(finder: Finder, unpenalized: Any) -> list[int]:
    if unpenalized is None:
        return []
    if not _is_collection(unpenalized):
        return finder.find(unpenalized, "unpenalized")
    keys = unpenalized if isinstance(unpenalized, tuple) else list(unpenalized)
    if not (keys and all(isinstance(key, bool | np.bool_) for key in keys)):
        return finder.find(keys, "unpenalized")
    if _is_keyed(finder, unpenalized):
        return finder.find(unpenalized.index[keys], "unpenalized", labels=True)
    if len(keys) != (p := len(finder.schema.columns)):
        raise ValueError(
            f"unpenalized is a mask of length {len(keys)}, but X has {count(p, 'column')}."
        )
    return [k for j in np.flatnonzero(keys).tolist() for k in finder.span(j)]


def _given_labels(finder: Finder, groups: Any) -> dict[int, Hashable]:
    """Return the label of each feature that `groups` mentions."""
    labels: dict[int, Hashable] = {}
    for label, features in _members(finder, groups):
        label = plain(label)
        if not isinstance(label, Hashable):
            raise TypeError(f"A label in groups must be hashable, like a string; got {label!r}.")
        for k in features:
            if (labels.setdefault(k, label),) != (label,):
                raise ValueError(
                    f"groups puts column {finder.schema.feature_names[k]!r} in both "
                    f"{labels[k]!r} and {label!r}. Groups cannot overlap."
                )
    return labels


def _members(finder: Finder, groups: Any) -> Iterable[tuple[Any, Iterable[int]]]:
    """Return pairs of a label and features, from any of the forms that `groups` takes."""
    if isinstance(groups, Mapping) or _is_keyed(finder, groups):
        pairs = list(groups.items())
        if _lists_members(finder, pairs):
            pairs = [(label, finder.find(keys, "groups")) for label, keys in pairs]
            if empty := [label for label, features in pairs if not features]:
                raise ValueError(f"groups has empty groups: {listing(empty)}. Remove them.")
            return pairs
        keyed = isinstance(groups, pd.Series)
        return [(label, finder.find([key], "groups", keyed)) for key, label in pairs]
    if not _is_collection(groups) or isinstance(groups, Set):
        raise TypeError(
            "groups must be a sequence with one label per column, or a mapping such as "
            f"{{group: [columns]}} or {{column: group}}; got {groups!r}."
        )
    labels, schema = list(groups), finder.schema
    if any(_is_collection(item) and not isinstance(item, tuple) for item in labels):
        return _members(finder, dict(enumerate(labels)))
    if len(labels) == len(schema.columns):
        return [(label, finder.span(j)) for j, label in enumerate(labels)]
    if len(labels) == len(kept := np.flatnonzero(np.diff(schema.starts))):
        return [(label, finder.span(j)) for j, label in zip(kept.tolist(), labels, strict=True)]
    if len(labels) == len(schema.feature_names):
        return [(label, [k]) for k, label in enumerate(labels)]
    raise ValueError(
        f"groups has {count(len(labels), 'label')} but X has "
        f"{count(len(schema.columns), 'column')}. Give one label per column, or a mapping."
    )


def _lists_members(finder: Finder, pairs: list[tuple[Any, Any]]) -> bool:
    """Return whether a mapping reads {group: columns} rather than {column: group}."""
    for _, value in pairs:
        if _is_collection(value) and (not isinstance(value, tuple) or all(map(finder.get, value))):
            return True
    if any(finder.get(key) for key, _ in pairs):
        return False
    # Integer values are far more often labels, of columns that were misspelt, than positions.
    return any(isinstance(v, tuple) or (isinstance(v, str) and finder.get(v)) for _, v in pairs)


def _is_keyed(finder: Finder, value: Any) -> bool:
    """Return whether `value` is a Series whose index names columns."""
    if not isinstance(value, pd.Series):
        return False
    if value.index.dtype.kind in "iu":  # row numbers of some other table, unless X has them too
        return set(value.index) == set(finder.schema.columns)
    return any(map(finder.get, value.index))


def _is_collection(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)
