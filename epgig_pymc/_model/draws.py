"""Posterior draws as flat arrays, and their linear predictor."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse

from epgig_pymc._posterior.prediction import times
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._utils.types import Floats, Matrix
from epgig_pymc.data import NewRows, Schema, as_coordinates
from epgig_pymc.data.grouping import level_names

_BLOCK = 1 << 22  # rows times draws held at once


def flat_draws(posterior: Any, name: str, *dims: str) -> Floats:
    """Return a variable's draws, chain after chain."""
    if name not in posterior:
        raise ValueError(f"idata has no {name!r}. Sample this model with it in var_names.")
    values = posterior[name].transpose("chain", "draw", *dims, ...).to_numpy()
    return values.reshape(-1, *values.shape[2:])


def check_same_family(posterior: Any, problem: Problem) -> None:
    """Raise if the draws show that they come from another kind of model."""
    classes: Any = problem.data.classes if problem.family.per_class else np.empty(0)
    found = posterior["coef"].coords.get("class", np.empty(0))
    other = list(map(str, np.asarray(found))) != list(map(str, as_coordinates(classes.tolist())))
    other |= "cluster_sd" in posterior and not problem.data.members
    other |= "background_share" in posterior and not problem.background
    if other or posterior.attrs.get("family", problem.family.name) != problem.family.name:
        raise ValueError(
            "idata comes from another model: they differ in their family or classes, or in their "
            "clusters or background. Pass the draws of this model."
        )


class Linear(NamedTuple):
    """The draws that make up the linear predictor, each as (draw, ..., any class)."""

    schema: Schema
    coef: Floats
    intercept: Any
    effects: Any = None
    sds: Any = None

    @classmethod
    def of(cls, posterior: Any, problem: Problem) -> Linear:
        """Read those of this problem."""
        schema, coef = problem.given.schema, flat_draws(posterior, "coef", "feature")
        intercept = flat_draws(posterior, "intercept") if problem.has_intercept else 0.0
        if not schema.clusters:
            return cls(schema, coef, intercept)
        return cls(
            schema,
            coef,
            intercept,
            read_effects(posterior, schema),
            flat_draws(posterior, "cluster_sd"),
        )

    def at_mean(self, rows: NewRows) -> Floats:
        """Return the posterior mean, in which a new cluster has no effect."""
        linear = rows.X @ self.coef.mean(axis=0) + np.mean(self.intercept) + rows.offset
        if rows.members:
            linear += rows.members.matrix(self.schema.clusters) @ self.effects.mean(axis=0)
        return linear

    def new_sds(self, rows: NewRows, block: slice = slice(None)) -> Floats | None:
        """Return the sd that new clusters add, as (row, draw); None if there are none."""
        groupings, members = self.schema.clusters, rows.members and rows.members.take(block)
        if not members or not (new := members.codes >= [len(g.levels) for g in groupings]).any():
            return None
        return np.sqrt((new * members.loadings) ** 2 @ self.sds.T**2)

    def new_effects(self, rows: NewRows, rng: Generator) -> tuple[Matrix, Floats] | None:
        """Return the columns of the new clusters, and draws of their effects."""
        if not rows.members:
            return None
        sds = self.sds.T[rows.members.owners(self.schema.clusters)]
        noise = rng.standard_normal((*sds.shape, *self.coef.shape[2:]))
        return rows.members.matrix(self.schema.clusters, new=True), (noise.T * sds.T).T

    def blocks(
        self, rows: NewRows, new: tuple[Matrix, Floats] | None = None, rng: Generator | None = None
    ) -> Iterator[tuple[slice, Floats]]:
        """Yield it as (rows, draws, any classes), a block of rows at a time.

        With `rng`, it also varies by what is unknown of filled values and unseen categories.
        """
        parts = [(rows.X.tocsr() if sparse.issparse(rows.X) else rows.X, self.coef.swapaxes(0, 1))]
        if rows.members:
            parts.append((rows.members.matrix(self.schema.clusters), self.effects.swapaxes(0, 1)))
        parts = [(X, np.ascontiguousarray(b)) for X, b in [*parts, *filter(None, [new])] if len(b)]
        height = max(1, _BLOCK // self.coef[:, 0].size)
        for start in range(0, len(rows.offset), height):
            block = slice(start, start + height)
            offset = rows.offset[block, None]
            offset = offset[..., None] if offset.ndim < self.coef.ndim else offset
            linear = sum(times(X[block], b) for X, b in parts) + self.intercept + offset
            if rng and (self.schema.filler or self.schema.average):
                linear += np.sqrt(self._unknown(rows, block)) * rng.standard_normal(linear.shape)
            yield block, linear

    def _unknown(self, rows: NewRows, block: slice) -> Any:
        """Return that variance. A category's dummies are the probabilities of its levels."""
        b, starts, total = self.coef.swapaxes(0, 1), self.schema.starts, 0.0
        squares = b**2
        for j in () if sparse.issparse(rows.X) else self.schema.categories:
            span = slice(starts[j], starts[j + 1])
            shares = rows.X[block, span].clip(0, 1)
            total += (times(shares, squares[span]) - times(shares, b[span]) ** 2).clip(0)
            squares[span] = 0.0
        if rows.variances is None:
            return total
        return total + times(rows.variances[block], squares[: rows.variances.shape[1]])


def read_effects(posterior: Any, schema: Schema) -> Floats:
    """Return the draws of the clusters' effects, if their levels are those of this schema."""
    effects = flat_draws(posterior, "cluster_effect", "level")
    if list(map(str, posterior["cluster_effect"]["level"].to_numpy())) != level_names(
        schema.clusters
    ):
        raise ValueError("idata has other clusters than this model. Pass the draws of this model.")
    return effects
