"""Cross-validation folds, as pairs of row weights."""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np

from epgig_pymc._posterior.problem import Problem
from epgig_pymc._utils.types import Floats, Ints
from epgig_pymc.data import Dataset
from epgig_pymc.data.hashing import hash_response

Fold = tuple[Floats, Floats]  # the weights to fit with, and those to score with


def make_folds(problem: Problem, cv: Any, rng: np.random.Generator) -> list[Fold]:
    """Return the folds that `cv` describes: None, a count, a splitter or its splits."""
    default, stacking = problem.family.default_folds(problem.n), problem.stacking
    # Splits name the user's rows. Our own may part the trials of a row, but never its classes.
    if not stacking or (not stacking.classes and (cv is None or isinstance(cv, Integral))):
        return _folds(problem.data, cv, default, rng)
    folds = _folds(stacking.given, cv, default, rng)
    return [(stacking.weights(train), stacking.weights(test)) for train, test in folds]


def _folds(data: Dataset, cv: Any, default: int, rng: np.random.Generator) -> list[Fold]:
    if data.reduced:
        return _kept_folds(data.weights, data.reduced.fold_of, cv)
    if cv is None or (isinstance(cv, Integral) and not isinstance(cv, bool)):
        return list(_shuffled(data, cv, default, rng))
    if isinstance(cv, str) or not (hasattr(cv, "split") or hasattr(cv, "__iter__")):
        raise TypeError(
            "cv must be a number of folds, a scikit-learn splitter or a list of (train, test) "
            f"row positions; got {cv!r}."
        )
    splits = cv
    if hasattr(cv, "split"):
        splits = cv.split(data.X, data.likelihood.outcome(data.y))
    try:
        folds = [(_weights_of(data, train), _weights_of(data, test)) for train, test in splits]
    except (IndexError, TypeError, ValueError) as error:
        raise ValueError(
            f"cv did not give (train, test) positions among the {len(data.y)} rows: {error} "
            "For a splitter that needs groups, pass cv=list(splitter.split(X, y, groups))."
        ) from error
    folds = [(train, test) for train, test in folds if train.any() and test.any()]
    if not folds:
        raise ValueError("cv has no split with rows of positive weight on both sides.")
    return folds


def _kept_folds(weights: Floats, fold_of: Ints, cv: Any) -> list[Fold]:
    """Return the folds that were made when the rows were reduced."""
    if (count := fold_of.max() + 1) == 1:
        raise ValueError(
            "Summary statistics have no rows to cross-validate on. Leave out cv, and use "
            "select='ebic' or 'bic'."
        )
    if not (cv is None or (isinstance(cv, Integral) and cv == count)):
        raise ValueError(
            f"This model holds no rows, only the cross-products of {count} random folds, so cv "
            "cannot split them anew. Leave out cv, or construct the model from rows in memory."
        )
    return [(weights * (fold_of != k), weights * (fold_of == k)) for k in range(count)]


def _weights_of(data: Dataset, rows: Any) -> Floats:
    positions = np.arange(len(data.y))[np.asarray(rows)] if len(rows) else np.empty(0, int)
    return data.weights * np.bincount(positions, minlength=len(data.y))


def _shuffled(data: Dataset, cv: Any, default: int, rng: np.random.Generator) -> Iterator[Fold]:
    """Deal the distinct rows to folds, class by class.

    Equal rows are dealt as one, so that weight 2 and a repeated row give the same folds, and no
    row is scored against its own copy.
    """
    rows = np.flatnonzero(data.weights)
    y, weights = data.y[rows], data.weights[rows]
    unit = first = np.arange(len(rows))
    discrete = False
    if len(np.unique(keys := hash_response(y))) < len(y) or weights.max() > 1:
        pattern = data.patterns[rows].astype(np.uint64)
        _, first, unit = np.unique(pattern + keys, return_index=True, return_inverse=True)
        order, patterns = np.argsort(first), len(np.unique(pattern))
        if patterns < len(first) and len(np.unique(keys)) == 2:
            # Whether a row's successes or its failures come first must not matter.
            order = order[np.argsort(data.likelihood.strata(y[first[order]]), kind="stable")]
        first, unit = first[order], np.argsort(order)[unit]
        discrete = patterns < 0.9 * len(first)
    if data.members and data.likelihood.pools_rows:  # the intervals of a subject share a fold
        subjects = data.members.codes[rows, data.members.codes.max(axis=0).argmax()]
        if len(np.unique(subjects)) >= (default if cv is None else cv):
            _, first, unit = np.unique(subjects[::-1], return_index=True, return_inverse=True)
            first, unit, discrete = len(rows) - 1 - first, unit[::-1], False
    mass = np.bincount(unit, weights)
    copies = np.ceil(np.minimum(mass, 1e15)).astype(int) if discrete else np.ones(len(mass), int)
    count = min(default, copies.sum()) if cv is None else int(cv)
    if not 2 <= count <= copies.sum():
        raise ValueError(
            f"cv={count} must be between 2 and the number of distinct rows, {copies.sum()}."
        )
    order = rng.permutation(len(mass))
    order = order[np.argsort(data.likelihood.strata(y[first[order]]), kind="stable")]
    home = np.argsort(order) % count
    # Where X takes few values, equal rows are independent observations, and go separate ways.
    left = copies - 1
    for fold in range(count):
        extra = rng.binomial(left, 1 / (count - fold)) if discrete else 0
        left = left - extra
        held = (((home == fold) + extra) / copies)[unit]
        train, test = np.zeros((2, len(data.y)))
        train[rows], test[rows] = weights * (1 - held), weights * held
        if train.any() and test.any():
            yield train, test
