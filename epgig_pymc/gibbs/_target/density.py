"""A problem as the plain numbers that a chain needs.

Columns are in the sampler's order: the penalized ones group by group, the unpenalized ones, and
the intercept.
"""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from epgig_pymc._leastsquares.collinear import correlated_pairs
from epgig_pymc._leastsquares.mixed import Mixed, fit_mixed
from epgig_pymc._leastsquares.newton import Rows
from epgig_pymc._leastsquares.stepwise import Joint, Suspects, plain_fit
from epgig_pymc._linalg.metric import Metric
from epgig_pymc._linalg.roots import triangle
from epgig_pymc._posterior.problem import QUADRATIC, Problem
from epgig_pymc._posterior.reduction import is_tall, reduced_rows
from epgig_pymc._posterior.terms.gaussian import RATIOS
from epgig_pymc._utils.memory import require_memory
from epgig_pymc._utils.types import Floats, Ints
from epgig_pymc.gibbs._loops.hyper import ALPHA, BETA, VARIANCE, Hyper
from epgig_pymc.gibbs._loops.local import list_steps
from epgig_pymc.gibbs._target.collapsed import Decomposition
from epgig_pymc.gibbs._target.design import (
    ByClassDesign,
    DenseWorkingDesign,
    SparseWorkingDesign,
    WorkingDesign,
)
from epgig_pymc.gibbs._target.operations import INDEXED, INTERPRETED, VARIATE
from epgig_pymc.likelihoods.augmentation import has_latents
from epgig_pymc.priors.mixing import ep_log_variance

SMALL_SPARSE = 1 << 21  # a sparse X with no more elements than this is faster dense
_FLATTEST = 1e-6  # of a row's weight: the least curvature, which keeps its working response modest
_ROUGH = 0.1  # a change of the linear predictor at which a start is good enough
_MANY_CLASSES = 12  # beyond it no normal model is formed, since its size grows with their square
_BLOCK = 1 << 20  # elements of a temporary array


class TargetDensity:
    """The posterior to sample. All chains share it, and no kernel changes it."""

    def __init__(self, problem: Problem) -> None:
        _check(problem)
        self.likelihood, self.known_variance = problem.likelihood, problem.known_variance
        self.n, self.has_level = problem.n, problem.has_level
        self.learns_shape, own = problem.learns_shape, problem.family.own
        self.blocks = problem.blocks
        self.shape_place = self.blocks.place(own.variable) if own else self.blocks.place()
        self.ratio_place = self.blocks.place(*RATIOS)
        self.terms: Any = problem.terms
        self.q, self.gamma = problem.sparse.mixing.q, np.array(problem.sparse.mixing.gamma, float)
        self.order = np.argsort(problem.sparse.group_of, kind="stable")
        self.group_of = problem.sparse.group_of[self.order]
        self.starts = np.append(0, np.cumsum(problem.sparse.group_sizes)).astype(np.intp)
        self.n_penalized, self.has_intercept = len(self.order), problem.fit_intercept
        self.free_v = problem.unpenalized.sds(self.has_intercept) ** 2
        self.n_columns = self.n_penalized + len(self.free_v)
        self.steps = list_steps(self.starts, self.gamma, self.q, self.n_columns)
        whole = self.steps[self.steps[:, 1] < 0, 0]
        if self.likelihood.per_class:  # a step of one class alone is held back by the others
            self.steps = self.steps[(self.steps[:, 1] < 0) | ~np.isin(self.steps[:, 0], whole)]
        self.n_whole, self.has_many_classes = len(whole), _has_many_classes(problem)
        self.n_classes = problem.by_class.count if problem.by_class else 1
        self.y_spread = problem.scaling.y_spread

        self.hyper = _hyper(problem)
        self.kind_of = np.searchsorted(self.hyper.gammas, self.gamma)
        learned = [self.known_variance is None, *np.isfinite(self.hyper.sd[1:])]
        self.learned = np.flatnonzero(learned)

        rows = np.flatnonzero(problem.data.weights > 0)
        self.weights, self.offset = problem.data.weights[rows], problem.offset[rows]
        columns = np.append(problem.penalized[self.order], problem.free)
        self._weights, self._offset = self.weights, self.offset
        self.design = (
            _reduced(problem, columns) if is_tall(problem) else _design(problem, columns, rows)
        )
        if self.likelihood.is_quadratic:  # its weights never change, so the design takes them in
            self._weights, self._offset = np.ones(len(self.design.y)), np.zeros(len(self.design.y))
        self.information = self._weights.mean() * problem.information  # per row
        self._pooled: Any = None
        if self.likelihood.pools_rows:
            self._pooled = self.likelihood.prepare(problem.y[rows], self.weights)
        pairs = np.empty((0, 2), np.intp)
        if isinstance(self.design, DenseWorkingDesign):
            pairs = self.group_of[correlated_pairs(self.design.Xt[: self.n_penalized], len(rows))]
        # A feature's classes are collinear, which is no matter if its group moves as a whole.
        apart = self.likelihood.per_class and self.n_whole < len(self.gamma)
        self.is_correlated = len(pairs) > 0 or apart
        # Only groups of one column can swap.
        self.pairs = pairs[(problem.sparse.group_sizes[pairs] == 1).all(axis=1)]
        self.hyperpriors = problem.sparse.hyperpriors
        self.joint: Joint | None = None
        self.start: Joint | None = None
        self.surrogate: Any = None
        self.first_shape = self.likelihood.shape
        self.first_terms: tuple[Floats, list[Floats]] | None = None
        self._add_terms(problem, rows)
        self.suspects = Suspects(sparse.csr_array((0, problem.data.X.shape[1])), None)
        if self.has_many_classes:  # stepwise fits would cost far more than the sampling
            self.start = self._newton_step()
        elif self.terms and not self.likelihood.has_noise:
            self._start_at_laplace(problem)
        elif not (problem.background and self.likelihood.is_quadratic):
            self._find_starts(problem)

    def _add_terms(self, problem: Problem, rows: Ints) -> None:
        """Restate the Gaussian terms for the rows of the design."""
        self.matrices: list[Any] = []
        if not (terms := self.terms):
            return
        design: Any = self.design
        root = np.sqrt(self.weights) if self.likelihood.is_quadratic else np.ones(len(rows))
        self.matrices = [
            sparse.csr_array(sparse.diags_array(root) @ Z[rows]) for Z in terms.clusters
        ]
        groupings = problem.given.schema.clusters
        self.intercept_terms = [k for k, each in enumerate(groupings) if each.slope is None]
        if background := terms.background:
            if len(design.y) == len(rows) and not is_tall(problem):
                self.matrices.append(background.Z[rows] * root[:, None])
            else:
                axes = background.unit * background.axes[self.order]
                self.matrices.append(design.Xt[: self.n_penalized].T @ axes)
        if self.likelihood.is_quadratic:
            plain = Metric(self._weights)
            self.decompositions = [self.decompose(k, plain) for k in range(len(terms))]

    def decompose(self, k: int, metric: Metric) -> Decomposition:
        """Return the design as term `k` sees it, under this information."""
        design: Any = self.design
        layout = self.terms.count, design.Xt, self.n_penalized, self.likelihood.is_quadratic
        return Decomposition(self.matrices[k], metric, *layout)

    def _start_at_laplace(self, problem: Problem) -> None:
        """Start the terms at their mode, beside the columns that a stepwise fit is sure of."""
        plain = None if problem.background else plain_fit(problem)
        columns = plain.columns if plain else np.empty(0, np.intp)
        mixed, ridges = Mixed.empty(problem, self.terms), np.ones(len(columns))
        mixed = fit_mixed(mixed, mixed.b, columns, ridges, _ROUGH)
        self.start = self._reordered(problem, Joint(columns, mixed.b, mixed.intercept, 1.0, [], 0))
        self.first_terms = mixed.ratios, mixed.effects
        self.first_shape = mixed.problem.likelihood.shape

    def _newton_step(self) -> Joint:
        """Return the best of some lengths of one diagonal Newton step from 0.

        It starts every group active. Scales fall quickly, but rise from near 0 only by chance.
        """
        design, rows, zero = self.design, self.rows(), np.zeros(len(self.weights))
        b = design.correlate(rows.score(zero)) / design.weighted(rows.curvature(zero), zero).squares
        fitted = design.predict(b)
        length = min(0.5 ** np.arange(12), key=lambda length: rows.loss(length * fitted))
        return Joint(np.arange(self.n_penalized), length * b, 0.0, 1.0, [], 0)

    def _find_starts(self, problem: Problem) -> None:
        self.suspects = Suspects.of(problem)
        self.joint = self._reordered(problem, self.suspects.joint)
        # Other chains find their way from 0, since their noise or their latents temper the misfit;
        # but the latent of a far row would hold its column there.
        far = bool(problem.winsorized)
        lost = not (self.likelihood.is_quadratic or has_latents(self.likelihood, self.weights))
        self.start = self._reordered(problem, plain_fit(problem)) if lost or far else None
        if self.likelihood.convex() is not self.likelihood and self.joint and self.joint.n_kept:
            self.start = self._reordered(problem, plain_fit(problem))

    @property
    def scan_operations(self) -> float:
        """The count for one scan of all columns."""
        return INTERPRETED + self.design.operations + VARIATE * (self.n_columns + self.n_whole)

    @property
    def reweighting_operations(self) -> float:
        """The count for new weights on the rows, and the design under them."""
        return VARIATE * len(self.weights) + INDEXED * self.design.n_stored

    def log_scale_at(self, sd: float) -> float:
        """Return the log xi at which a coefficient has this prior sd."""
        return self.q * (math.log(sd) - ep_log_variance(self.q) / 2)

    def rows(self, rest: Floats | float = 0.0) -> Rows:
        """Return the likelihood of ``design.predict(b)``, with `rest` added to that."""
        y = self.design.y if self._pooled is None else self._pooled
        return Rows(self.likelihood, y, self._weights, self._offset + rest)

    def likelihood_at(self, logs: Floats, variance: float) -> Any:
        """Return the likelihood with these values of the parameters that are learned."""
        return replace(self.likelihood, shape=self.shape_at(logs), variance=variance)

    def shape_at(self, logs: Floats) -> Any:
        """Return the family's own parameter, given the logarithms of all blocks."""
        if not (self.learns_shape and self.likelihood.own):
            return self.likelihood.shape
        return self.likelihood.own.value(np.exp(logs[..., self.shape_place]))

    def floored(self, curvature: Floats) -> Floats:
        """Return a curvature that keeps every working response modest."""
        return np.maximum(curvature, _FLATTEST * self.weights * min(self.information, 1.0))

    def quadratic(self, fitted: Floats, curvature: Floats, score: Floats) -> WorkingDesign:
        """Return the normal linear model that has this curvature and score at this fit."""
        if self.surrogate:
            return self.surrogate
        metric = self.rows().metric(fitted, self.floored(curvature), not self.design.is_dense)
        response = metric.contrast(fitted) + metric.residual(score) / metric.root
        return self.design.contrasted(metric).weighted(metric.weights, response)

    def normal(self, design: WorkingDesign) -> TargetDensity:
        """Return the posterior under a normal linear model in place of the likelihood."""
        normal = copy.copy(self)
        normal.design, normal.likelihood, normal._pooled = design, QUADRATIC, None
        normal.weights = normal._weights = np.ones(len(design.y))
        normal.offset = normal._offset = np.zeros(len(design.y))
        normal.terms = None
        return normal

    def sheared(self, likelihood: Any, surrogate: WorkingDesign) -> TargetDensity:
        """Return the posterior under a `likelihood` that has taken in the offset and the terms."""
        view = copy.copy(self)
        view.likelihood, view.surrogate, view.terms = likelihood, surrogate, None
        view._pooled, view._offset = object(), 0 * self._offset  # a new y voids what kernels keep
        return view

    def _reordered(self, problem: Problem, joint: Joint | None) -> Joint | None:
        """Return the joint fit in the sampler's order, with the intercept as the last of `b`."""
        if joint is None:
            return None
        columns = np.append(problem.penalized[self.order], problem.free)
        place = np.zeros(len(joint.b), np.intp)
        place[columns] = np.arange(len(columns))
        b = np.append(joint.b[columns], [joint.intercept] * self.has_intercept)
        blocks = [place[block] for block in joint.blocks]
        return joint._replace(columns=place[joint.columns], b=b, blocks=blocks)


def _check(problem: Problem) -> None:
    problem.prior._require_proper()
    if problem.known_variance is None and problem.noise_prior == "flat" and problem.n <= 2:
        raise ValueError(
            f"With noise_prior='flat' and {problem.n:g} observations the posterior is improper. "
            "Use noise_prior='weak', or give sigma."
        )


def _hyper(problem: Problem) -> Hyper:
    mixing, mu, sd = problem.sparse.mixing, np.zeros(3), np.full(3, math.inf)
    for i, name in (ALPHA, "alpha0"), (BETA, "beta0"):
        if name in problem.sparse.hyperpriors:
            mu[i], sd[i] = problem.sparse.hyperpriors[name]
    known = problem.known_variance
    mu[VARIANCE] = math.log(known or problem.scaling.y_spread**2)
    gammas, counts = np.unique(np.asarray(mixing.gamma, float), return_counts=True)
    gamma, beta, alpha = problem.variance_prior if known is None else (0.0, 0.0, 0.0)
    return Hyper(
        gammas,
        np.argsort(mixing.gamma, kind="stable"),
        np.append(0, np.cumsum(counts)).astype(np.intp),
        math.nan if mixing.alpha is None else float(mixing.alpha),
        math.nan if mixing.beta is None else float(mixing.beta),
        mu,
        sd,
        (float(gamma), float(beta), float(alpha)),
        float(mu[VARIANCE] - 70),
    )


def _reduced(problem: Problem, columns: Ints) -> WorkingDesign:
    ones = np.full(int(problem.fit_intercept), -2)
    both = np.ascontiguousarray(
        triangle(reduced_rows(problem)[:, np.concatenate([columns, ones, [-1]])]).T
    )
    return DenseWorkingDesign(both[:-1], both[-1])


def _has_many_classes(problem: Problem) -> bool:
    many = problem.by_class is not None and problem.by_class.count > _MANY_CLASSES
    return many and not problem.has_terms


def _design(problem: Problem, columns: Ints, rows: Ints) -> WorkingDesign:
    """Return the design of these columns and rows; weighted, if the loss is quadratic."""
    X, scaling, quadratic = problem.data.X, problem.scaling, problem.likelihood.is_quadratic
    y = np.zeros(len(rows)) if problem.family.pools_rows else np.array(problem.y[rows], float)
    size, weights = X.shape[0] * len(columns), problem.data.weights[rows]
    many, what = _has_many_classes(problem), "the Gibbs sampler's work on X"
    if (
        sparse.issparse(X)
        and not problem.has_terms
        and (many or size > max(SMALL_SPARSE, 3 * X.nnz))
    ):
        # The contrasts between classes fill each column's entries in for every class.
        copies = problem.by_class.count if problem.by_class and not many else 1
        require_memory(48 * copies * X.nnz, what, "use fewer rows, columns or classes")
        scale = scaling.x_scale[columns]
        raw = X[:, columns][rows] @ sparse.diags_array(1 / scale)
        centre = scaling.x_center[columns] / scale
        design = SparseWorkingDesign.build(raw, centre, problem.fit_intercept, y)
        return design.weighted(weights, y) if quadratic else design
    require_memory(
        8 * ((2 if quadratic else 4) * size + 3 * min(len(rows), len(columns)) ** 2),
        what,
        "pass X as a scipy.sparse matrix if it is mostly zeros, or use find_map",
    )
    both = np.ones((len(columns) + problem.fit_intercept + 1, len(rows)))
    width = max(8, _BLOCK // X.shape[0])
    for first in range(0, len(columns), width):
        block = problem.columns(columns[first : first + width])
        both[first : first + block.shape[1]] = (block if len(rows) == len(block) else block[rows]).T
    both[-1] = y
    if quadratic:
        both *= np.sqrt(weights)
        dense = DenseWorkingDesign(both[:-1], both[-1])
        return dense if problem.data.members else dense.reduced()
    if problem.by_class and len(problem.penalized):
        return ByClassDesign(both[:-1], y, len(problem.penalized), problem.by_class.count)
    return DenseWorkingDesign(both[:-1], y)
