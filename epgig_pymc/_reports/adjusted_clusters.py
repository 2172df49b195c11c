"""How clusters enter the adjustment of a treatment's effect."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from epgig_pymc._diagnostics.dependence import Units
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._reports.adjusted_linear import EXACT
from epgig_pymc._utils.types import Bools, Floats, Ints
from epgig_pymc.data.dataset import UNPENALIZED, Dataset
from epgig_pymc.data.matrix import dense_column

_MANY = 20  # clusters, for a sandwich


class Clusters(NamedTuple):
    """Which groupings are `intercepts`, and within which of those the treatment `varies`.

    The `slopes` are the others that give the treatment's effect a value for each level. Clusters
    within which it varies may confound it, so their effects are `fixed`. That would bias a logit,
    in which they stay random, beside their `means` of the columns.
    """

    levels: Ints
    intercepts: Bools
    varies: Bools
    slopes: Bools
    fixed: Bools

    @classmethod
    def of(cls, data: Dataset, d: Floats) -> Clusters:
        """Return them for the treatment `d`."""
        groupings, w, shares, levels = data.schema.clusters, data.weights, [], []
        total = max(w @ (d - w @ d / w.sum()) ** 2, 1e-300)
        for codes, x in zip(*(each.T for each in data.members or ()), strict=True):
            within, x = d - level_means(codes, w, d), x - level_means(codes, w, x)
            products, squares = level_means(codes, w, x * within), level_means(codes, w, x**2)
            left = within - x * products / (squares + 1e-300)
            shares.append([w @ within**2, w @ left**2])
            levels.append(len(np.unique(codes[w > 0])))
        intercepts = np.array([each.slope is None for each in groupings], bool)
        varies, beside = EXACT * total < np.reshape(shares, (-1, 2)).T
        slopes = ~intercepts & varies & ~beside
        fixed = intercepts & varies & (not data.likelihood.is_categorical)
        return cls(np.array(levels, np.intp), intercepts, intercepts & varies, slopes, fixed)

    def means(self, data: Dataset, values: Floats) -> dict[int, Floats]:
        """Return the levels' means in each row, for each grouping within which d varies."""
        groupings = enumerate(data.members.codes.T if data.members else ())
        return {k: level_means(c, data.weights, values) for k, c in groupings if self.varies[k]}

    @property
    def freedom(self) -> float:
        """The degrees of freedom of an effect that is seen only once in each cluster."""
        return min([self.assigned - 2, *(self.levels[self.slopes] - 1).tolist()])

    @property
    def absorbed(self) -> int:
        """The dimensions that fixed effects take; at least so many, if groupings are crossed."""
        return int(self.levels[self.fixed].max(initial=0))

    @property
    def assigned(self) -> float:
        """The number of clusters to which the treatment is given whole; infinite if to rows."""
        return min(self.levels[self.intercepts & ~self.varies].tolist(), default=math.inf)

    def units(self, problem: Problem) -> list[Units]:
        """Return the groupings that have enough clusters for a sandwich."""
        codes = problem.data.members.codes.T if problem.data.members else ()
        many = [each for each, size in zip(codes, self.levels, strict=True) if size >= _MANY]
        return [Units(each, np.ones(len(each))) for each in many]


def with_cluster_means(data: Dataset, columns: list[int]) -> Dataset:
    """Add the clusters' means of these columns, unpenalized (Mundlak 1978).

    Clusters that confound would otherwise bias the fit at which the likelihood is expanded.
    """
    means, schema = {}, data.schema
    for j in columns:
        d, name = dense_column(data.X, j), schema.feature_names[j]
        for k, mean in Clusters.of(data, d).means(data, d).items():
            if mean[data.weights > 0].var() > EXACT * d.var():
                means[f"the mean of {name} by {schema.clusters[k].name}"] = mean
    if not means:
        return data
    X = np.column_stack([data.X.toarray() if sparse.issparse(data.X) else data.X, *means.values()])
    groups = np.append(data.groups, [UNPENALIZED] * len(means))
    return replace(data, X=X, groups=groups, schema=replace(schema, added=tuple(means)))


def level_means(codes: Ints, weights: Floats, values: Floats) -> Floats:
    """Return, for each row, that of its level."""
    totals = np.maximum(np.bincount(codes, weights), 1e-300)
    return (np.bincount(codes, weights * values) / totals)[codes]
