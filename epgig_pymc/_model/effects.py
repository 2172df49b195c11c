"""The Gaussian terms as PyMC variables, in coordinates that leave NUTS no funnel."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from scipy import sparse

from epgig_pymc._leastsquares.mixed import Mixed
from epgig_pymc._linalg.frames import Frame
from epgig_pymc._model.guided import add_guided
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.units import to_user
from epgig_pymc._utils.types import Floats, Matrix, Tensor
from epgig_pymc.distributions import ExponentialPower

_BACKFITS = 30


class TermModel(NamedTuple):
    """The normal model of a term's rotated effects: their residual is ``target - design @ b``."""

    rotation: Matrix
    squares: Floats
    target: Floats
    design: Floats


def conditionals(mixed: Mixed) -> list[TermModel]:
    """Return each term's at a pilot fit, where the other terms take their share of the columns."""
    problem, terms, metric = mixed.problem, mixed.terms, mixed.normal.metric
    frames = [Frame(Z, metric, terms.count) for Z in terms.matrices]
    columns = [problem.columns(np.arange(len(mixed.b))), np.ones(len(problem.y))]
    left = np.column_stack([metric.whiten(np.column_stack(columns)), mixed.normal.response])
    taken = [np.zeros((size, left.shape[1])) for size in terms.sizes]
    found: list[Floats] = list(taken)
    for _ in range(_BACKFITS if len(frames) > 1 else 1):
        for k, (frame, ratio) in enumerate(zip(frames, mixed.ratios, strict=True)):
            found[k] = frame.basis_T @ left + taken[k]
            share = found[k] * (1 - frame.roots(ratio) ** 2)[:, None]
            left, taken[k] = left - frame.basis @ (share - taken[k]), share
    return [
        TermModel(frame.rotation, frame.squares, each[:, -1], np.ascontiguousarray(each[:, :-1]))
        for frame, each in zip(frames, found, strict=True)
    ]


class _Standardised(Transform):
    """Effects as their distances from a normal posterior mean, in its sds (Yu and Meng 2011).

    The context is the noise variance, the ratios of the sds, and the coefficients. The data see
    only the directions of the rotation. In any others, the posterior is the prior.
    """

    name, ndim_supp = "whitened", 1

    def __init__(self, conditional: Callable[[], TermModel | None]) -> None:
        self.conditional = conditional

    def _frame(self, inputs: tuple[Tensor, ...]) -> tuple[Any, Tensor, Tensor, Tensor]:
        (variance, ratios, b), prior, known = inputs[2:5], pt.sqrt(inputs[-2]), self.conditional()
        if known is None:
            return None, 0.0, 1.0, prior
        weights = 1 / (1 + ratios**2 * known.squares)
        mean = ratios * weights * np.sqrt(known.squares) * (known.target - pt.dot(known.design, b))
        return known.rotation, mean / pt.sqrt(variance), pt.sqrt(weights), prior

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the effects."""
        Q, mean, sd, prior = self._frame(inputs)
        return prior * (value + _times(Q, mean + (sd - 1) * _times(Q, value, True)))

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the coordinates."""
        Q, mean, sd, prior = self._frame(inputs)
        seen = _times(Q, value / prior, True)
        return value / prior + _times(Q, (seen - mean) / sd - seen)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the log Jacobian."""
        _, _, sd, prior = self._frame(inputs)
        return pt.sum(pt.log(sd)) + pt.sum(pt.log(prior) + pt.zeros_like(value))


def _times(Q: Any, x: Tensor, transposed: bool = False) -> Tensor:
    if Q is None or (sparse.issparse(Q) and Q.nnz == Q.shape[0]):
        return x
    if not sparse.issparse(Q):
        return pt.dot(np.ascontiguousarray(Q.T if transposed else Q), x)
    Q = (Q.T if transposed else Q).tocoo()
    return pt.zeros_like(x)[Q.row].inc(Q.data * x[Q.col])


def add_effects(
    problem: Problem,
    blocks: dict[str, Tensor],
    variance: Tensor,
    working: Tensor,
    level: Tensor,
    pilot: Any,
) -> tuple[Tensor, Tensor]:
    """Add the terms. Return the whole working coefficients, and the clusters' effects or None."""
    terms, effects = problem.terms, None
    assert terms
    b, count = pt.concatenate([working, pt.atleast_1d(level)]), len(terms.clusters)

    def add(name: str, ratios: Tensor, sd: Tensor, size: int, known: Any, dims: Any) -> Tensor:
        way = _Standardised(lambda: None if pilot.building else known(pilot.conditionals))
        # A normal. Dividing by the sd, as pm.Normal does, sends PyTensor's rewrites into a loop.
        plain = ExponentialPower.dist(mu=0.0, eta=sd**2 * variance, q=2.0, shape=size)

        def start(*inputs: Tensor) -> Tensor:
            return way.backward(pt.zeros(size), None, None, *inputs)

        return add_guided(name, plain, way, start, [variance, ratios, b], dims)

    if count:
        ratios = blocks["cluster_ratio"]
        pm.Deterministic("cluster_sd", terms.cluster_sds(ratios, variance), dims="cluster")
        each = ratios[np.repeat(np.arange(count), terms.sizes[:count])]

        def joined(found: list[TermModel]) -> TermModel:
            rotations, *rest = zip(*found[:count], strict=True)
            return TermModel(sparse.block_diag(rotations, "csr"), *map(np.concatenate, rest))

        u = add("b_cluster", each, each, sum(terms.sizes[:count]), joined, None)
        dims = ("level", "class")[: 1 + (terms.count > 1)]
        effects = pm.Deterministic("cluster_effect", terms.to_user(u), dims=dims)
    if background := terms.background:
        ratio = blocks["background_ratio"]

        def by_column(found: list[TermModel]) -> TermModel:
            return found[-1]._replace(rotation=background.axes @ found[-1].rotation)

        size = len(problem.penalized)
        dense = add("b_background", ratio, background.unit * ratio, size, by_column, "penalized")
        share = background.share(working[problem.penalized], background.variance_of(dense))
        pm.Deterministic("background_share", share)
        dims = ("feature", "class")[: 1 + (terms.count > 1)]
        pm.Deterministic("sparse_coef", to_user(problem, working, level)[0], dims=dims)
        working = working[problem.penalized].inc(dense)
    return working, effects
