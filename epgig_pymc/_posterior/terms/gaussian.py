"""The Gaussian terms of the linear predictor: clusters, and a background.

Each adds ``Z @ u``, with ``u ~ Normal(0, ratio**2 * variance)`` in working units. The columns are
scaled so that `ratio` is the term's sd over the rows, in noise sds.
"""

from __future__ import annotations

import math
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pymc as pm
from scipy import sparse

from epgig_pymc._linalg.spectrum import principal_axes
from epgig_pymc._posterior.blocks import ParameterBlock
from epgig_pymc._utils.memory import require_memory
from epgig_pymc._utils.types import Floats, Ints, Matrix, Tensor

if TYPE_CHECKING:
    from epgig_pymc._posterior.problem import Problem

RATIOS = "cluster_ratio", "background_ratio"
_LEAST_NOISE = 1e-6  # over y's sd: below it, the noise's prior would set sigma
MOST_RANK = 8000  # of a background: the lesser of the rows and the penalized columns


class Background(NamedTuple):
    """The penalized columns' effects are ``unit * e``, of which the data see ``u = e @ axes``.

    The columns of `Z` are uncorrelated, with the root mean squares `sizes`.
    """

    Z: Floats
    axes: Floats
    sizes: Floats
    unit: float

    @classmethod
    def of(cls, X: Floats, weights: Floats, unit: float) -> Background:
        """Return that of these working columns, which it overwrites."""
        root = np.sqrt(weights / weights.sum())
        idle = X[weights == 0] * unit
        X *= unit * root[:, None]
        axes, sizes = principal_axes(X)
        Z = X @ axes / np.where(root, root, 1.0)[:, None]
        Z[weights == 0] = idle @ axes
        return cls(Z, np.ascontiguousarray(axes), sizes, unit)

    def variance_of(self, b: Tensor) -> Tensor:
        """Return the variance over the rows that working coefficients (..., p) explain."""
        return (((b @ self.axes) * (self.sizes / self.unit)) ** 2).sum(axis=-1)

    def share(self, b: Tensor, dense: Tensor) -> Tensor:
        """Return the part of that which is `dense`, beside sparse coefficients `b`."""
        return dense / (dense + self.variance_of(b) + 1e-300)


class GaussianTerms:
    """Those of a flat problem: a term per grouping, and last any background.

    With classes, a grouping has all its levels for one class, and then for the next.
    """

    def __init__(self, problem: Problem) -> None:
        data, groupings = problem.observations, problem.given.schema.clusters
        self._classes, self._y_scale = problem.by_class, problem.scaling.y_scale
        self.count = k = self._classes.count if self._classes else 1
        self.levels, self.units = [len(each.levels) for each in groupings], np.empty(0)
        self.clusters: list[Matrix] = []
        if members := data.members:
            self.units = np.sqrt(data.weights @ members.loadings**2 / data.weights.sum())
            rows = np.arange(len(data.y) * k)
            for codes, values, size in zip(
                members.codes.T, (members.loadings / self.units).T, self.levels, strict=True
            ):
                entries = values[rows // k], (rows, codes[rows // k] + size * (rows % k))
                self.clusters.append(sparse.csc_array(entries, (len(rows), size * k)))
        self.background: Background | None = None
        if problem.background:
            unit = 1 / math.sqrt(np.sum(problem.scaling.x_spread[problem.penalized] ** 2))
            columns = problem.columns(problem.penalized)
            self.background = Background.of(columns, problem.data.weights, unit)
        self.matrices = self.clusters + ([self.background.Z] if self.background else [])
        self.sizes = [Z.shape[1] for Z in self.matrices]
        # A background can separate the data, and then only the prior bounds the sd. Each flat
        # column grows with it, and so takes one degree of freedom from that prior's tail.
        flat = (len(problem.free) + problem.fit_intercept) * problem.background
        self.freedom = 1 if problem.family.has_noise else 3 + flat
        self.scale = problem.family.large_effect

    def __len__(self) -> int:
        return len(self.matrices)

    @staticmethod
    def check(problem: Problem) -> None:
        """Raise unless the terms of this flat problem can be held."""
        n, p = problem.data.X.shape
        if problem.background and not len(problem.penalized):
            raise ValueError(
                "background=True shrinks the penalized columns, but there are none that vary. "
                "Leave it out, or name fewer columns in unpenalized=."
            )
        if problem.background and (rank := min(n, len(problem.penalized))) > MOST_RANK:
            raise ValueError(
                f"background=True needs at most {MOST_RANK:,} rows, or at most so many penalized "
                f"columns, each counted once per class; the lesser is {rank:,}. Use fewer."
            )
        for grouping, codes in _intercepts(problem) if problem.known_variance is None else ():
            if _is_constant_within(problem.y[problem.data.weights > 0], codes):
                raise ValueError(
                    f"y is constant within each level of {grouping!r}, or to a millionth of its "
                    "sd, so there is no noise to learn. Fit one row for each level, without "
                    "clusters=."
                )
        what = "background=True" if problem.background else "clusters="
        require_memory(
            40 * n * p, f"{what}, which works on dense copies of X,", "Use fewer columns"
        )

    @property
    def blocks(self) -> list[ParameterBlock]:
        """The `RATIOS` that there are."""
        prior, blocks = partial(pm.HalfStudentT.dist, self.freedom, self.scale), []
        if count := len(self.clusters):
            each, dims = partial(prior, shape=count), ("cluster",)
            blocks.append(ParameterBlock(RATIOS[0], (count,), each, self.log_prior, dims=dims))
        if self.background:
            blocks.append(ParameterBlock(RATIOS[1], (), prior, self.log_prior))
        return blocks

    def log_prior(self, log_ratio: Any) -> Any:
        """Return the log density of the logarithm of a half-t ratio, up to a constant."""
        spread = np.logaddexp(0, 2 * log_ratio - math.log(self.freedom * self.scale**2))
        return log_ratio - (self.freedom + 1) / 2 * spread

    def times(self, effects: list[Floats]) -> Any:
        """Return the sum of the first terms, as many as there are `effects`."""
        return sum(Z @ u for Z, u in zip(self.matrices, effects, strict=False))

    def split(self, u: Tensor) -> list[Tensor]:
        """Return the part of each term, or of each cluster if that is all, along the last axis."""
        ends = np.cumsum([0, *self.sizes]).tolist()
        return [u[..., a:b] for a, b in pairwise(ends)]

    def cluster_sds(self, ratios: Tensor, variance: Tensor) -> Tensor:
        """Return them in the user's units; `variance` has a last axis of length 1, or none."""
        return ratios[..., : len(self.clusters)] * variance**0.5 * (self._y_scale / self.units)

    def _layout(self) -> tuple[Any, Floats]:
        """Return where each level, and class, stands among all effects; and its unit."""
        places = [
            sum(self.sizes[:t]) + np.arange(self.sizes[t]).reshape(self.count, -1).T
            for t in range(len(self.clusters))
        ]
        units = np.repeat(self._y_scale / self.units, self.levels)
        if self._classes:
            return self._classes.by_label(np.vstack(places)), units[:, None]
        return np.vstack(places)[:, 0], units

    def to_user(self, u: Tensor) -> Tensor:
        """Return the clusters' effects as (..., level, any class), from arrays or tensors."""
        places, units = self._layout()
        return u[..., places] * units

    def to_working(self, effects: Floats) -> list[Floats]:
        """Return the inverse of `to_user`, for one fit and term by term."""
        (places, units), u = self._layout(), np.empty(effects.size)
        u[places] = effects / units
        return self.split(u)[: len(self.clusters)]


def _intercepts(problem: Problem) -> list[tuple[Any, Ints]]:
    """Return the name of each random intercept, and the levels of the rows that count."""
    if not (members := problem.data.members):
        return []
    codes, groupings = members.codes[problem.data.weights > 0], problem.given.schema.clusters
    return [(each.name, codes[:, k]) for k, each in enumerate(groupings) if each.slope is None]


def _is_constant_within(y: Floats, codes: Ints) -> bool:
    sizes = np.bincount(codes)[codes]
    within, shared = y - np.bincount(codes, y)[codes] / sizes, sizes > 1
    return bool(shared.any() and np.std(within[shared]) < _LEAST_NOISE * np.std(y[shared]))
