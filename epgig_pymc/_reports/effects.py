"""The posterior probability that an effect is large enough to matter."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial, reduce
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from epgig_pymc._linalg.roots import triangle
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._reports.reading import by_class, posterior_of, problem_behind
from epgig_pymc._utils.memory import require_memory
from epgig_pymc._utils.types import Draws, Floats, Ints
from epgig_pymc.data import UNPENALIZED, as_index
from epgig_pymc.data.labels import listing
from epgig_pymc.data.scaling import column_moments


def effect_probability(
    idata: Draws,
    size: Any,
    *,
    by: str = "feature",
    standardized: bool = False,
    model: Any = None,
) -> pd.Series:
    r"""Return the posterior probability that each effect exceeds `size`.

    No draw is exactly 0, so the question to ask is :math:`P(|b_j| > \text{size} \mid y)`. For
    "multinomial", the effect is the largest on the log odds of any two classes.

    Parameters
    ----------
    idata : InferenceData or DataTree
        Draws from ``pm.sample`` or `sample_gibbs`.
    size : float, sequence or mapping
        The smallest effect that matters: one for all, or one per feature or group.
    by : {"feature", "group"}, default "feature"
        A group exceeds `size` when any of its coefficients does. Unpenalized columns are
        listed after the groups.
    standardized : bool, default False
        Measure an effect as the sd over the rows of its term :math:`X_l b_l`, in the units of
        `y` or in log odds. For one feature that is :math:`|b_j| \operatorname{sd}(x_j)`.
    model : model, optional
        Needed for groups and for `standardized`; the default is the open one.

    Examples
    --------
    >>> import numpy as np, epgig_pymc as eg
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 3))
    >>> with eg.SparseRegression(X, 3 * X[:, 0] + rng.normal(size=200)):
    ...     idata = eg.sample_gibbs(200, chains=1, random_seed=0, progressbar=False)
    >>> eg.effect_probability(idata, 0.5).round(2).to_dict()
    {'x0': 1.0, 'x1': 0.0, 'x2': 0.0}
    """
    fits = {"idata": posterior_of(idata, "idata")}
    if _checked(by) == "feature" and not standardized and model is None:
        index, _, found = by_class(fits)
        effects = largest(np.abs, found["idata"])
    else:
        problem = problem_behind(model, "effect_probability").by_feature
        coef = by_class(fits, problem.data.schema)[2]["idata"]
        index, members = terms_by(problem, by)
        if standardized:
            effects = largest(partial(term_sizes, problem, members), coef)
        else:
            starts = np.cumsum([0, *map(len, members[:-1])])
            effects = largest(np.abs, coef)[..., np.concatenate(members)]
            effects = np.maximum.reduceat(effects, starts, -1)
    return pd.Series((effects > _sizes(size, index)).mean(axis=(0, 1)), index, name="probability")


def largest(measure: Callable[[Floats], Floats], coef: Floats) -> Floats:
    """Return the `measure` of `by_class` values: with classes, its largest between any two."""
    if len(coef) == 1:
        return measure(coef[0])
    return reduce(np.maximum, (measure(a - b) for a, b in combinations(coef, 2)))


def _checked(by: str) -> str:
    if by not in ("feature", "group"):
        raise ValueError(f"by must be 'feature' or 'group'; got {by!r}.")
    return by


def terms_by(problem: Problem, by: str) -> tuple[pd.Index, list[Ints]]:
    """Return the label and the features of each term. Unpenalized columns follow the groups."""
    data, schema = problem.data, problem.data.schema
    if _checked(by) == "feature":
        return schema.index, list(np.arange(len(schema.index))[:, None])
    numbers, labels = data.groups.copy(), list(data.group_names)
    free = np.flatnonzero(numbers == UNPENALIZED)
    place: dict[Any, int] = {}
    numbers[free] = [len(labels) + place.setdefault(schema.owners[j], len(place)) for j in free]
    labels += place
    members = np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])
    return as_index(labels, "group"), members


def term_sizes(
    problem: Problem,
    members: list[Ints],
    coef: Floats,
    weights: Floats | None = None,
    centred: bool = True,
) -> Floats:
    """Return each term's weighted sd over the rows, or its root mean square, in each draw."""
    weights = problem.data.weights if weights is None else weights
    first, share = [columns[0] for columns in members], weights / weights.sum()
    mean, sd = column_moments(problem.data.X, weights)
    sizes = coef[..., first]
    np.abs(sizes, out=sizes)
    sizes *= (sd if centred else np.hypot(mean, sd))[first]
    for k, columns in enumerate(members):
        if len(columns) > 1:
            working = coef[..., columns] * problem.scaling.x_scale[columns]
            root = term_root(problem, columns, share, centred)
            sizes[..., k] = np.linalg.norm(working @ root.T, axis=-1)
    return sizes


def term_root(problem: Problem, columns: Ints, share: Floats, centred: bool) -> Floats:
    """Return a triangular root of the covariance of these working columns."""
    require_memory(
        24 * len(share) * len(columns),
        f"the covariance of a group of {len(columns):,} columns",
        "Use by='feature'",
    )
    block = problem.columns(columns)
    block -= centred * (share @ block)
    return triangle(block * np.sqrt(share)[:, None])


def _sizes(size: Any, index: pd.Index) -> Floats:
    if isinstance(size, Mapping | pd.Series):
        size = dict(size.items())
        if odd := [label for label in index if label not in size] + list(size.keys() - set(index)):
            raise ValueError(
                f"size must name every {index.name} and nothing else; it differs in {listing(odd)}."
            )
        size = [size[label] for label in index]
    sizes = np.asarray(size)
    if sizes.dtype.kind not in "iuf" or sizes.shape not in ((), (len(index),)):
        raise ValueError(
            f"size must be a number, or one for each of the {len(index)} {index.name}s."
        )
    if not (np.isfinite(sizes) & (sizes > 0)).all():
        raise ValueError(
            "size must be positive and finite: the smallest effect that matters. Every draw "
            "exceeds 0."
        )
    return sizes
