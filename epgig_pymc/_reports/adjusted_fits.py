"""The fits of y and of the treatment, and the linear regression that they leave to solve."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from epgig_pymc._diagnostics.dependence import Units
from epgig_pymc._leastsquares.columns import with_intercept
from epgig_pymc._leastsquares.marginal import Marginal
from epgig_pymc._leastsquares.mixed import Mixed
from epgig_pymc._leastsquares.newton import Rows, newton
from epgig_pymc._linalg.metric import Metric
from epgig_pymc._linalg.spectrum import orthonormal_basis
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.terms.gaussian import GaussianTerms
from epgig_pymc._reports.adjusted_clusters import Clusters, level_means, with_cluster_means
from epgig_pymc._reports.adjusted_linear import EXACT, Axes, faint_confounders
from epgig_pymc._utils.progress import Progress
from epgig_pymc._utils.types import Floats, Ints
from epgig_pymc.data.dataset import UNPENALIZED, Dataset
from epgig_pymc.data.grouping import Memberships
from epgig_pymc.data.labels import listing
from epgig_pymc.data.schema import Schema
from epgig_pymc.em._tuning.whitened import pilot
from epgig_pymc.priors import EPGIGPrior

_FIXED = 1e5  # a cluster sd, in noise sds, at which the effects are as good as fixed
_NAMED = 0.05  # of a treatment's sd, for a column to be named as determining it
_STEP = 1e-5  # of finite differences in the linear predictor
_SILENT = Progress("", False)


def _with_background(problem: Problem) -> Problem:
    """Return the flat problem that has a background, if it has a penalized column."""
    problem = replace(problem, background=bool(len(problem.flat.penalized))).flat
    if problem.has_terms:
        GaussianTerms.check(problem)
    return problem.for_modes()


def _selected(mixed: Mixed | None) -> Ints:
    """Return the penalized columns in a fit's sparse part."""
    if mixed is None:
        return np.empty(0, np.intp)
    return np.intersect1d(np.flatnonzero(mixed.b), mixed.problem.penalized)


class Outcome(NamedTuple):
    """The fit of y, and the linear regression that has its score and curvature."""

    problem: Problem
    fitted: Floats
    mixed: Mixed | None

    @staticmethod
    def problem_for(given: Problem, columns: list[int]) -> Problem:
        """Return the user's problem under the default prior, with these `columns` unpenalized."""
        groups = given.data.groups.copy()
        groups[columns] = UNPENALIZED
        # A filled treatment is a function of the controls, and shows only their effects.
        marks = gap_marks(given.data.schema, columns[0])
        weights = given.data.weights * ~np.any([given.data.X[:, j] for j in marks], axis=0)
        # A row is one observation if weights are no counts, or if the columns could fit its copies.
        if (weights % 1).any() or len(groups) + 1 >= np.count_nonzero(weights):
            weights = weights / weights[weights > 0].mean()
        data = replace(given.data, groups=groups, weights=weights)
        data = data if given.family.is_quadratic else with_cluster_means(data, columns)
        problem = Problem(data, EPGIGPrior(), fit_intercept=given.fit_intercept, shape=given.shape)
        return _with_background(problem)

    @classmethod
    def of(cls, problem: Problem) -> Outcome:
        """Fit it."""
        if problem.has_terms:
            mixed = pilot(problem, _SILENT)
            return cls(mixed.problem, mixed.fitted, mixed)
        Z = with_intercept(problem, problem.free)
        return cls(
            problem, newton(Rows.of(problem), Z, np.full(Z.shape[1], 1e-6), 1e-8).fitted, None
        )

    @property
    def selected(self) -> Ints:
        """The penalized columns that clearly predict y."""
        return _selected(self.mixed)

    @property
    def curvature(self) -> Floats:
        """Each row's information."""
        return Rows.of(self.problem).curvature(self.fitted)

    def expansion(self) -> tuple[Metric, Floats]:
        """Return the rows' own information, and the whitened working response.

        For Cox that overstates, and `exact` corrects it. Its other metrics spread a row's residual
        over other rows, which a sandwich cannot undo.
        """
        if self.mixed and self.mixed.terms.clusters:
            return self.mixed.normal.metric, self.mixed.normal.response
        rows = Rows.of(self.problem)
        metric = rows.metric(self.fitted, sparse=True)
        return metric, metric.whiten(self.fitted) + metric.residual(rows.score(self.fitted))

    def beside(self, clusters: Clusters) -> tuple[Metric, Floats]:
        """Return that `expansion` with the clusters integrated out, but not the background."""
        metric, y = self.expansion()
        if not (self.mixed and (count := len(clusters.levels))):
            return metric, y
        ratios, fixed = 0 * self.mixed.ratios, _FIXED / math.sqrt(self.curvature.mean())
        ratios[:count] = np.where(clusters.fixed, fixed, self.mixed.ratios[:count])
        marginal = Marginal(metric, self.mixed.terms, ratios)
        return marginal, marginal.decorrelate(y)

    def exact(self, metric: Metric, Z: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Return whitened columns and a response that have the true information, and this score."""
        rows, curvature = Rows.of(self.problem), self.curvature
        B = orthonormal_basis(Z, math.sqrt(EXACT))
        A = metric.adjoint(B) / np.where(curvature, curvature, 1.0)[:, None]
        excess = A * curvature[:, None]
        for a, column in zip(A.T, excess.T, strict=True):
            step = _STEP / max(np.abs(a).max(), 1e-100)
            low, high = rows.score(self.fitted - step * a), rows.score(self.fitted + step * a)
            column -= (low - high) / (2 * step)
        values, vectors = np.linalg.eigh(np.eye(B.shape[1]) - A.T @ excess)
        roots, B = np.sqrt(values * (values > _STEP)), B @ vectors
        linear = self.fitted
        if self.mixed:
            linear = linear - self.mixed.terms.times(
                self.mixed.effects[: len(self.mixed.terms.clusters)]
            )
        fixed = B.T @ metric.whiten(linear)
        along = roots * fixed + (B.T @ y - fixed) / np.where(roots, roots, np.inf)
        return (B * roots) @ (B.T @ Z), y + B @ (along - B.T @ y)


def _predictors(outcome: Outcome, column: int, clusters: Clusters) -> Ints:
    """Return the penalized columns that clearly predict the treatment in this `column`."""
    problem, data, curvature = outcome.problem, outcome.problem.data, outcome.curvature
    if not len(problem.penalized):
        return problem.penalized
    X = problem.columns(np.arange(data.X.shape[1]))
    d, X[:, column] = X[:, column].copy(), 0.0
    copies = Units.all_of(problem)[0].copies
    # The weights sum to the number of rows that they are worth.
    size = min(
        curvature.sum() ** 2 / (curvature**2 / copies).sum(), clusters.assigned, _distinct(data)
    )
    kept = np.flatnonzero(clusters.varies & (clusters.assigned == math.inf))
    members = data.members
    members = members and Memberships(members.codes[:, kept], members.loadings[:, kept])
    treatment = Dataset(
        X,
        d,
        curvature * (size / curvature.sum()),
        None,
        data.groups,
        data.group_names,
        replace(data.schema, clusters=tuple(data.schema.clusters[k] for k in kept)),
        None,
        "gaussian",
        members=members if len(kept) else None,
    )
    return _selected(pilot(Problem(treatment, EPGIGPrior(), background=True).for_modes(), _SILENT))


class Regression(NamedTuple):
    """`y` on `d` and the controls, in rows that the `metric` has whitened."""

    problem: Problem
    clusters: Clusters
    metric: Metric
    d: Floats
    y: Floats
    controls: Axes
    free: Ints  # the controls that are not shrunk
    shrunk: Ints
    size: float  # the treatment's sum of squares, with no control and no cluster
    dims_d: float  # the dimensions of d and of y, beside the free controls
    dims: float

    @classmethod
    def of(cls, outcome: Outcome, column: int) -> Regression:
        """Return that for the treatment in this `column`, which the outcome left unpenalized."""
        problem, data = outcome.problem, outcome.problem.data
        treatment = problem.columns(np.array([column]))[:, 0]
        clusters = Clusters.of(data, treatment)
        chosen = np.union1d(outcome.selected, _predictors(outcome, column, clusters))
        free = np.union1d(problem.free[problem.free != column], chosen)
        shrunk = np.setdiff1d(problem.penalized, chosen)
        (metric, y), plain = outcome.beside(clusters), outcome.expansion()[0]
        # What the clusters absorb is judged against the columns' sizes without them.
        F = with_intercept(problem, free)
        if (clusters.varies & ~clusters.fixed).any():
            F = np.column_stack([F, *(m for x in F.T for m in clusters.means(data, x).values())])
        F = orthonormal_basis(plain.whiten(F), EXACT)
        X, d = plain.whiten(problem.columns(shrunk)), plain.whiten(treatment)
        squares, size = (X**2).sum(axis=0), float(d @ d)
        if isinstance(metric, Marginal):
            F = orthonormal_basis(metric.decorrelate(F), math.sqrt(EXACT))
            X, d = metric.decorrelate(X), metric.decorrelate(d)
        if problem.family.pools_rows:
            Z, y = outcome.exact(metric, np.column_stack([F, X, d]), y)
            F, X, d = (
                orthonormal_basis(Z[:, : F.shape[1]], math.sqrt(EXACT)),
                Z[:, F.shape[1] : -1],
                Z[:, -1],
            )
        distinct = min(_distinct(data), clusters.assigned + clusters.absorbed)
        dims = np.array([distinct, problem.n]) - clusters.absorbed - F.shape[1]
        faint = np.array(faint_confounders(F, X, d, y, dims, EXACT * squares), np.intp)
        # Were a factor's largest levels alone freed, the others would look harmless.
        kin = np.isin(data.groups[shrunk], data.groups[np.append(chosen, shrunk[faint])])
        faint = np.flatnonzero(kin) if kin.sum() <= dims.min() / 2 else faint
        units = X[:, faint] / np.sqrt(squares[faint] + 1e-300)
        basis = orthonormal_basis(np.hstack([F, units]), math.sqrt(EXACT))
        controls = Axes.of(basis, X, EXACT * squares.sum())
        split = np.append(free, shrunk[faint]), np.delete(shrunk, faint)
        dims -= basis.shape[1] - F.shape[1]
        return cls(problem, clusters, metric, d, y, controls, *split, size, *dims)

    def determinants(self, column: int, columns: Ints) -> str:
        """Name those of the `columns` that matter in the least-squares fit of this `column`."""
        data, Z = self.problem.data, with_intercept(self.problem, np.append(column, columns))
        size = np.linalg.norm(self.metric.whiten(Z[:, 0]))
        if (codes := data.strata) is not None:
            Z -= np.transpose([level_means(codes, data.weights, z) for z in Z.T])
        Z = self.metric.whiten(Z)
        d, Z, owners = Z[:, 0], Z[:, 1:], data.schema.owners
        b = np.linalg.lstsq(Z, d, rcond=math.sqrt(EXACT))[0]
        parts = (np.abs(b) * np.linalg.norm(Z, axis=0))[: len(columns)]
        order = np.argsort(-parts)[: np.count_nonzero(parts > _NAMED * size)]
        names = listing(dict.fromkeys(owners[j] for j in columns[order]), 8)
        clusters, strata = bool(self.clusters.absorbed), codes is not None
        causes = names, "the clusters" * clusters, "the strata" * strata
        return " and ".join(filter(None, causes)) or "the other terms"


def gap_marks(schema: Schema, feature: int) -> list[int]:
    """Return the features that say in which rows this one was filled."""
    owner, names = schema.owners[feature], schema.feature_names
    variables: list[Any] = [schema.columns[j] for j in schema.gaps if schema.columns[j] == owner]
    if formula := schema.formula:
        terms = ([formula.factors[k] for k in term] for term in formula.terms)
        term = next((t for t in terms if ":".join(each.text for each in t) == owner), [])
        variables = [name for each in term for name in each.variables if name in formula.gaps]
    return [names.index(f"{name}[missing]") for name in variables]


def _distinct(data: Dataset) -> int:
    """Return the number of different rows of X: a repeat says nothing new of the treatment."""
    return len(np.unique(data.patterns[data.weights > 0]))
