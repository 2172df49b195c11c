"""`find_map`: select the open hyperparameters, then climb to a mode."""

from __future__ import annotations

import math
from numbers import Integral
from typing import Any

import numpy as np

from epgig_pymc._cautions import warn_of_separation, warn_of_shortfall
from epgig_pymc._checks import check_count, check_number
from epgig_pymc._leastsquares.stepwise import Suspects
from epgig_pymc._problem import Problem, problem_of
from epgig_pymc._progress import Progress
from epgig_pymc._typing import RandomSeed
from epgig_pymc._warn import warn
from epgig_pymc.em._engine.first_point import first_point, joint_point
from epgig_pymc.em._engine.solver import Segment, Solver
from epgig_pymc.em._engine.state import Schedule
from epgig_pymc.em._engine.walk import walk
from epgig_pymc.em._engine.working_set import Point
from epgig_pymc.em._init import check_init
from epgig_pymc.em._to_result import cautions, height, report, shortfall_of
from epgig_pymc.em._tuning.folds import make_folds
from epgig_pymc.em._tuning.grid import Grid
from epgig_pymc.em._tuning.rules import RULES, choose, fits_noise
from epgig_pymc.em._tuning.survey import ROUGH, survey
from epgig_pymc.em.results import MAPResult
from epgig_pymc.priors import Prior


def find_map(
    model: Any = None,
    *,
    select: str = "auto",
    cv: Any = None,
    init: Any = "auto",
    tol: float = 1e-8,
    max_iter: int = 1000,
    n_jobs: int | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
) -> MAPResult:
    r"""Find a sparse posterior mode by EM, selecting the hyperparameters that were left out.

    With :math:`v` the noise variance and :math:`t_l` the sum of :math:`|b_j|^q` over group
    :math:`l`, each step is

    .. math::
        w_l = E(1/\eta_l \mid b, v), \quad
        b = \arg\min \mathrm{RSS}(b) + \sum_l w_l t_l, \quad
        v = \frac{\mathrm{RSS} + \sum_l w_l t_l}{n + 2p/q}

    under the flat noise prior. For ``q > 1`` there are no exact zeros, so a group whose
    effects are below :math:`10^{-6}` of the spread of `y`, and a tenth of a standard error, is
    set to 0.

    Parameters
    ----------
    model : SparseRegression, GroupSparseRegression or SparseLogisticRegression, optional
        The default is the model of the enclosing ``with`` block.
    select : {"auto", "cv", "cv1se", "bic", "ebic"}, default "auto"
        How to choose open hyperparameters. "cv" takes the smallest cross-validated loss, "cv1se"
        the sparsest fit within one standard error of it, and "bic" and "ebic" need no folds.
        "auto" applies an extended BIC to the fits that cross-validation cannot tell from its best.
        For a model made from summary statistics, which has no folds, it is "ebic".
    cv : int, scikit-learn splitter or list of (train, test), optional
        By default 5 shuffled folds, stratified for classes, or 10 for a numeric `y` of up to 200
        rows. Scaling is redone in each.
    init : {"auto", "path", "zeros", "cold", "ridge"}, array-like or MAPResult, default "auto"
        Where the final fit starts; the posterior can have many modes. "path" lowers the
        threshold step by step from the empty model. "auto" does too, and also tries a start at
        columns that matter only together. If nothing is selected, it then lets in any column
        that is clearly significant and leads to a higher mode. "zeros" starts from the empty
        model at once. "cold" does that for every candidate of the selection too, which is slow
        with more columns than rows. "ridge" is least squares, or a light ridge if there are too
        few rows. Coefficients are in the user's units.
    tol : float, default 1e-8
        EM stops when no coefficient moves the fitted values by more than this fraction of the
        noise sd, and the variance changes by less than this fraction.
    max_iter : int, default 1000
        The most EM steps at any one setting of the hyperparameters.
    n_jobs : int, optional
        Workers for the folds, through joblib.
    random_seed : int or Generator, optional
        Shuffles the folds. Without it they are the same in every call.
    progressbar : bool, default True
        Show a bar if the fit takes more than a second.

    Returns
    -------
    MAPResult

    Warns
    -----
    sklearn.exceptions.ConvergenceWarning
        If the fit or a fold did not converge, or if the noise variance collapsed.
    UserWarning
        If a plain dense fit explains far more, or unpenalized columns separate the classes.

    Examples
    --------
    >>> import numpy as np, epgig_pymc as eg
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(100, 20))
    >>> y = 3 * X[:, 0] - 2 * X[:, 4] + rng.normal(size=100)
    >>> eg.find_map(eg.SparseRegression(X, y), progressbar=False).support
    ['x0', 'x4']
    """
    return fit_problem(
        problem_of(model, "find_map"),
        select=select,
        cv=cv,
        init=init,
        tol=tol,
        max_iter=max_iter,
        n_jobs=n_jobs,
        random_seed=random_seed,
        progressbar=progressbar,
    )


def fit_problem(
    problem: Problem,
    *,
    select: str = "auto",
    cv: Any = None,
    init: Any = "auto",
    tol: float = 1e-8,
    max_iter: int = 1000,
    n_jobs: int | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = False,
    quiet: bool = False,
) -> MAPResult:
    """Do the work of `find_map`; with `quiet`, give no warnings."""
    if not isinstance(select, str) or select not in RULES:
        raise ValueError(f"select must be one of {', '.join(map(repr, RULES))}; got {select!r}.")
    if cv is not None and select in ("bic", "ebic"):
        raise ValueError(f"select={select!r} uses no folds. Leave out cv, or use select='cv'.")
    if n_jobs is not None and not (isinstance(n_jobs, Integral) and n_jobs != 0):
        raise ValueError(f"n_jobs must be a nonzero integer or None; got {n_jobs!r}.")
    tol, max_iter = check_number("tol", tol, "between 0 and 1"), check_count("max_iter", max_iter)
    init = check_init(problem, init)
    if cold := isinstance(init, str) and init == "cold":
        init = "zeros"
    rng = np.random.default_rng(0 if random_seed is None else random_seed)
    problem, selection, folds = problem.for_modes(), None, []
    prior, automatic = problem.prior, isinstance(init, str) and init == "auto"
    with Progress("Finding the MAP", progressbar) as progress:
        grid = Grid(solver := Solver(problem, max_iter, afresh=cold))
        contrasts, joint = suspects = Suspects.of(problem)
        start = joint_point(solver, joint) if automatic else None
        if problem.mixing.beta is None or problem.mixing.alpha is None:
            reduced = problem.data.reduced
            if select == "auto" and cv is None and reduced and not reduced.fold_of.any():
                select = "ebic"
            if select not in ("bic", "ebic"):
                folds = make_folds(
                    problem.data, cv, problem.likelihood.default_folds(problem.n), rng
                )
            found = survey(grid, select, folds, start and (start, contrasts), n_jobs, progress)
            selection = choose(grid, found, select)
            at = selection.chosen
            if fits_noise(problem, found)[at] and not quiet:
                warn(
                    f"{select=} chose a fit that pure noise could match, given so many columns, "
                    "and its sigma is likely to be far too low. Use select='auto'."
                )
            prior = prior.with_scales(float(found.beta[at]), float(found.alpha[at]))
            # What was chosen stands: the final fit repeats that candidate's walk.
            start = start if found.is_joint[at] else None
            segment = _climb(grid, prior, "path" if automatic else init, start, tol, progress)
        else:
            if (select != "auto" or cv is not None) and not quiet:
                warn(
                    "select and cv have no effect, since the prior leaves nothing to select. "
                    "Leave a hyperparameter as None to have it chosen."
                )
            segment = _climb(grid, prior, init, None, tol, progress)
            if start:
                other = _climb(grid, prior, "path", start, tol, progress)
                # At a pole, zeros outweigh any fit.
                if solver.sample.pole or height(other, prior) > height(segment, prior):
                    segment = other
        progress.finish()
    fit = report(segment, prior, selection)
    if not quiet:
        for caution in cautions(fit, segment, max_iter, tol):
            warn(caution, convergence=True)
        warn_of_separation(problem)
        missed = shortfall_of(fit, problem, suspects, folds if cv is not None else [])
        warn_of_shortfall(problem, missed, "The MAP")
    return fit


def _climb(
    grid: Grid, prior: Prior, init: Any, start: Point | None, tol: float, progress: Progress
) -> Segment:
    """Return the mode under `prior`, whose hyperparameters are all set.

    The walks "auto" and "path" begin at `start`, or else at the empty model.
    """
    _, beta, alpha, _ = prior.gig_parameters()
    assert beta is not None and alpha is not None
    solver, schedule = grid.solver, grid.approach(beta, alpha, ROUGH).schedule
    schedule.tol[-1], last = tol, len(schedule.tol) - 1
    name = init if isinstance(init, str) else None
    if grid.scaleless:
        schedule.evidence[-1] = grid.chance
    elif name == "auto":
        bar = grid.chance + math.log(max(solver.problem.n, 1.0))
        schedule.evidence[-1] = min(schedule.evidence[-1], bar)
    if name not in ("auto", "path"):
        start, schedule = first_point(solver, init), schedule.part(last, last + 1)
        if name != "zeros" and not grid.steep:  # plain EM, unless zero is absorbing
            schedule.entry[:] = schedule.evidence[:] = math.inf
    alone = progress.total is None  # after a selection, the whole climb is the bar's last step
    if alone:
        progress.total = len(schedule.tol)
    for segment in walk(solver, schedule, start, final=True):
        if alone:
            progress.done += len(segment.modes.b)
    return _without_pruned(solver, segment.take(slice(-1, None)), schedule)


def _without_pruned(solver: Solver, segment: Segment, schedule: Schedule) -> Segment:
    """Climb on without the pruned groups, so that the rest is a mode beside their zeros."""
    problem, modes, members = solver.problem, segment.modes, segment.working_set.members
    if np.array_equal(b := segment.pruned()[0], modes.b[0]) or not modes.converged[0]:
        return segment
    kept = np.zeros(len(problem.group_sizes), bool)
    kept[problem.group_of[members[b[: len(members)] != 0]]] = True
    never, smaller = np.array([math.inf]), solver.working_set(kept)
    last = Schedule(schedule.beta[-1:], schedule.alpha[-1:], never, never, schedule.tol[-1:])
    found = smaller.climb(Point(members, b, modes.variance[0]), last, solver.rules)
    b = segment.working_set.embed(Point(smaller.members, found.b[0], 0.0))
    polished = modes._replace(b=b[None], rss=found.rss, variance=found.variance)
    return segment._replace(modes=polished._replace(converged=found.converged))
