"""`find_path`: modes from the empty model to a dense one."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from epgig_pymc._diagnostics.cautions import warn_of_arbitrary_effects
from epgig_pymc._leastsquares.mixed import Mixed
from epgig_pymc._leastsquares.stepwise import Suspects
from epgig_pymc._posterior.lookup import problem_of
from epgig_pymc._posterior.prediction import describe_rows
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.units import as_reported, noise_in_user_units
from epgig_pymc._utils.checks import check_count, check_number
from epgig_pymc._utils.progress import Progress
from epgig_pymc._utils.types import Floats
from epgig_pymc._utils.warn import warn
from epgig_pymc.em._checks import warn_of_misfit
from epgig_pymc.em._engine.continuation import follow_path
from epgig_pymc.em._engine.path import SolutionPath
from epgig_pymc.em._engine.solver import Segment, Solver
from epgig_pymc.em._engine.state import Schedule
from epgig_pymc.em._find_map import pilot_fit
from epgig_pymc.em._to_result import describe_terms
from epgig_pymc.em._tuning.alternate import at_pilot_values
from epgig_pymc.em._tuning.grid import Grid
from epgig_pymc.em._tuning.search import Found, Options
from epgig_pymc.em._tuning.whitened import pilot, settle, whiten
from epgig_pymc.em.results import PathResult


def find_path(
    model: Any = None,
    *,
    n_points: int = 50,
    min_ratio: float | None = None,
    concavity: Any = None,
    max_support: int | None = None,
    tol: float = 1e-7,
    max_iter: int = 1000,
    progressbar: bool = True,
) -> PathResult:
    r"""Follow the posterior mode as the threshold falls, each point starting from the last.

    The threshold is the size of :math:`x_j^T r / n`, in working units, at which a coefficient
    leaves zero. At ``q=1`` it is :math:`w(0) / 2n`, the lasso's :math:`\lambda`. The concavity is
    :math:`1 / \sqrt{\alpha\beta}`: near 0 the penalty is the lasso's, and large values approach
    best-subset selection. If the prior gives one of `alpha` and `beta`, the path moves the other.
    If it gives both, the path keeps their concavity. A `nu` or `dispersion` that is learned is
    set once for all points, by a fit with ``select="ebic"``. So is the `sigma` of "student", but
    points that leave larger residuals have a larger one. The sds of clusters and of a background
    are set once as well.

    Parameters
    ----------
    model : SparseRegression, GroupSparseRegression or SparseLogisticRegression, optional
        The default is the model of the enclosing ``with`` block.
    n_points : int, default 50
        Thresholds per concavity, evenly spaced on a log scale from that of the empty model.
    min_ratio : float in (0, 1), optional
        The last threshold over the first. By default 0.001, or 0.05 with more columns than rows;
        less for ``q > 1``.
    concavity : float or sequence of float, optional
        For ``prior="epgig"`` with `alpha` and `beta` left out. The default is a moderate one.
    max_support : int, optional
        For ``q <= 1``, stop before more penalized coefficients than this are nonzero. There are
        never more than the rows can determine; for a sparse X the default is also at most 2000,
        or the root of its number of stored values if that is larger.
    tol, max_iter, progressbar
        As in `find_map`.

    Returns
    -------
    PathResult

    Warns
    -----
    UserWarning
        If the path ends early because the model is saturated.
    sklearn.exceptions.ConvergenceWarning
        If a point did not converge.

    Examples
    --------
    >>> import numpy as np, epgig_pymc as eg
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(100, 20))
    >>> y = 3 * X[:, 0] - 2 * X[:, 4] + rng.normal(size=100)
    >>> model = eg.SparseRegression(X, y)
    >>> eg.find_path(model, n_points=4, min_ratio=0.2, progressbar=False).n_nonzero.tolist()
    [0, 2, 2, 2]
    """
    problem = problem_of(model, "find_path").flat.for_modes()
    n_points, max_iter = check_count("n_points", n_points), check_count("max_iter", max_iter)
    tol = check_number("tol", tol, "between 0 and 1")
    depth = None if min_ratio is None else check_number("min_ratio", min_ratio, "between 0 and 1")
    concavities = _check_concavity(problem, concavity)
    if max_support is not None and problem.sparse.mixing.q > 1:
        raise ValueError("max_support needs exact zeros, so q <= 1. Use min_ratio instead.")
    max_support = None if max_support is None else check_count("max_support", max_support)
    warn_of_arbitrary_effects(problem)
    paths: list[SolutionPath] = []
    axes, ends, fits = [], [], list[tuple[Found, Mixed]]()
    with Progress("Following the path", progressbar) as progress:
        mixed = pilot(problem, progress) if problem.has_terms else None
        known = None if mixed else problem.known_variance
        problem = mixed.problem if mixed else at_pilot_values(problem, progress)
        grid = Grid(solver := Solver(whiten(mixed) if mixed else problem, max_iter))
        solver.max_support = max_support
        wide = len(problem.penalized) >= problem.n and problem.sparse.mixing.q <= 1
        depth = depth or grid.depth * (500 if wide else 10)
        values = concavities or [grid.concavities[len(grid.concavities) // 2]]
        lines = [grid.line(value, tol, n_points, depth) for value in values]
        progress.done, progress.total = 0, n_points * len(lines)
        for thresholds, shapes, schedule in lines:
            done = 0
            for segment in follow_path(solver, schedule):
                parts: Any = [segment]
                if known and (segment.modes.variance > known).any():
                    parts = _at_known_scale(solver, segment, schedule.part(done, len(thresholds)))
                if mixed:
                    scales = schedule.part(done, len(thresholds))
                    fits += (new := _with_terms(segment, scales, mixed, tol, max_iter))
                    parts, mixed = [found.segment for found, _ in new], new[-1][1] if new else mixed
                paths.extend(map(SolutionPath.of, parts))
                done += len(segment.modes.b)
                progress.done += len(segment.modes.b)
            axes.append(np.array([thresholds, shapes, schedule.beta, schedule.alpha])[:, :done])
            if done < len(thresholds):
                where = f" at concavity {shapes[0]:.3g}" * (len(lines) > 1)
                ends.append(f"after {done} of {len(thresholds)} points{where}")
        progress.finish()
    if not paths:
        raise ValueError(
            f"The model is saturated at every threshold that {problem.prior} can reach. "
            "Leave alpha and beta out."
        )
    path, message = SolutionPath.join(paths), ""
    if fits:
        path = path._replace(converged=path.converged & [each.converged for _, each in fits])
    if ends:
        message = (
            f"The model is saturated, so the path stopped {' and '.join(ends)}: smaller "
            f"thresholds fit y exactly or keep more than {solver.capacity} coefficients. "
            "Raise min_ratio."
        )
        warn(message)
    if failed := np.count_nonzero(~path.converged):
        warn(
            f"EM did not converge at {failed} of {len(path.converged)} points; see path.converged. "
            f"Raise max_iter={max_iter} or tol={tol:g}.",
            convergence=True,
        )
    warn_of_misfit(problem, lambda: pilot_fit(problem))
    return _to_result(problem, path, np.hstack(axes), [each for _, each in fits], message)


def _to_result(
    problem: Problem, path: SolutionPath, axes: Floats, fits: list[Mixed], message: str
) -> PathResult:
    """Return the path in the user's units. With Gaussian terms, each point has one of `fits`."""
    thresholds, shapes, betas, alphas = axes
    if fits:
        wholes, levels, terms = zip(*(describe_terms(each, 1.0) for each in fits), strict=True)
        coefs, intercepts = np.array(wholes), np.array(levels)
        stacked = {key: np.array([each[key] for each in terms]) for key in terms[0]}
    else:
        (coefs, intercepts), stacked = path.in_user_units(problem), {}
    shape, intercepts = as_reported(problem, problem.shape, intercepts)
    return PathResult(
        **describe_rows(problem, coefs) | {"shape": shape},
        sparse_coefs=stacked.get("sparse"),
        effects=stacked["effects"][:, 0] if "effects" in stacked else None,
        thresholds=thresholds,
        concavities=shapes,
        coefs=coefs,
        intercepts=intercepts,
        mode_variances=noise_in_user_units(problem, path.variance),
        priors=tuple(map(problem.prior.with_scales, betas.tolist(), alphas.tolist())),
        converged=path.converged,
        n_iter=path.n_iter,
        message=message,
    )


def _with_terms(
    segment: Segment, schedule: Schedule, mixed: Mixed, tol: float, max_iter: int
) -> list[tuple[Found, Mixed]]:
    """Return each mode of whitened rows, with the terms fitted beside it at their pilot sds."""
    fits, prior, nothing = [], mixed.problem.prior, Suspects(None, None)
    for i in range(len(segment.modes.b)):
        scaled = prior.with_scales(float(schedule.beta[i]), float(schedule.alpha[i]))
        found = Found(segment.take(slice(i, i + 1)), scaled, nothing)
        fits.append(settle(found, mixed, Options("", [], "", tol, max_iter, None), False))
        mixed = fits[-1][1]
    return fits


def _at_known_scale(solver: Solver, segment: Segment, schedule: Schedule) -> Iterator[Segment]:
    """Yield the modes under a given sigma, which the path had not yet narrowed down to."""
    for i in range(len(segment.modes.b)):
        start = segment.point(i)._replace(variance=solver.sample.bounds[0])
        yield from follow_path(solver, schedule.part(i, i + 1), start, final=True)


def _check_concavity(problem: Problem, concavity: Any) -> list[float | None]:
    if concavity is None:
        return []
    if problem.sparse.mixing.beta is not None or problem.sparse.mixing.alpha is not None:
        raise ValueError(
            f"concavity is 1 / sqrt(alpha * beta), which {problem.prior} does not leave free. "
            "Use prior='epgig' with alpha and beta left out."
        )
    values = np.ravel(concavity).tolist()
    if not values:
        raise ValueError("concavity is empty. Give one value or several, or leave it out.")
    return [min(max(check_number("concavity", x, "positive"), 1e-50), 1e50) for x in values]
