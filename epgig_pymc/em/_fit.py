"""`find_map`: select the open hyperparameters, then climb to a mode."""

from __future__ import annotations

import math
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from epgig_pymc._problem import Problem, problem_of
from epgig_pymc._typing import Floats, RandomSeed
from epgig_pymc.em._grid import Grid
from epgig_pymc.em._init import check_init, first_point
from epgig_pymc.em._options import Progress, check_count, check_positive, warn
from epgig_pymc.em._select import ROUGH, RULES, choose, survey
from epgig_pymc.em._solver import Solver, Stretch
from epgig_pymc.em._trail import Trail, degrees_of_freedom
from epgig_pymc.em.results import MAPResult, Selection
from epgig_pymc.priors import Prior
from epgig_pymc.special import epgig_penalty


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

    under the flat noise prior. For ``q > 1`` there are no exact zeros, so a coefficient whose
    effect is below :math:`10^{-6}` of the spread of `y` is reported as 0.

    Parameters
    ----------
    model : SparseRegression, GroupSparseRegression or SparseLogisticRegression, optional
        The default is the model of the enclosing ``with`` block.
    select : {"auto", "cv", "cv1se", "bic", "ebic"}, default "auto"
        How to choose open hyperparameters. "cv" takes the smallest cross-validated loss, "cv1se"
        the sparsest fit within one standard error of it, and "bic" and "ebic" need no folds.
        "auto" applies an extended BIC to the fits that cross-validation cannot tell from its best.
    cv : int, scikit-learn splitter or list of (train, test), optional
        By default 5 shuffled folds, stratified for classes, or 10 for a numeric `y` of up to 200
        rows. Scaling is redone in each.
    init : {"auto", "path", "zeros", "ridge"}, array-like or MAPResult, default "auto"
        Where the final fit starts; the posterior can have many modes. "path" lowers the
        threshold step by step from the empty model. "auto" does too, then lets in any column
        that is clearly significant and leads to a higher mode. "ridge" is least squares, or a
        light ridge if there are too few rows. Coefficients are in the user's units.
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
    tol, max_iter = check_positive("tol", tol, 1), check_count("max_iter", max_iter)
    init = check_init(problem, init)
    rng = np.random.default_rng(0 if random_seed is None else random_seed)
    prior, selection, notes = problem.prior, None, []
    with Progress("Finding the MAP", progressbar) as progress:
        grid = Grid(Solver(problem, max_iter))
        if problem.mixing.beta is None or problem.mixing.alpha is None:
            found = survey(grid, select, cv, n_jobs, rng, progress)
            selection = choose(grid, found, select)
            at = selection.chosen
            prior = prior.with_scales(float(found.beta[at]), float(found.alpha[at]))
            if select == "cv1se" and isinstance(init, str) and init == "auto":
                init = "path"  # the rule leaves out significant columns on purpose
        elif (select != "auto" or cv is not None) and not quiet:
            warn(
                "select and cv have no effect, since the prior leaves nothing to select. "
                "Leave a hyperparameter as None to have it chosen."
            )
        stretch = _climb(grid, prior, init, tol, progress)
    fit = report(stretch, prior, selection)
    if problem.known_variance is None:
        if problem.noise_prior == "flat" and _has_collapsed(grid.solver, stretch):
            fit = replace(fit, converged=False)
            notes.append(
                "The noise variance collapsed to 0: under noise_prior='flat' the density has no "
                "finite mode once y is fitted exactly. Use noise_prior='weak', give sigma, or "
                "use a stronger prior."
            )
        elif _is_saturated(stretch, prior):
            notes.append(
                f"The fit is saturated: {len(fit.support)} coefficients leave too little residual to "
                "estimate sigma from. Use a stronger prior, or leave alpha and beta to be selected."
            )
    if not stretch.modes.converged[-1]:
        notes.append(
            f"EM did not converge in {fit.n_iter} steps. Raise max_iter={max_iter} or tol={tol:g}."
        )
    if selection is not None and selection.unconverged.any():
        used = "so did the chosen one" if selection.unconverged[selection.chosen] else None
        notes.append(
            f"{np.count_nonzero(selection.unconverged)} of {len(selection.scores)} candidates did "
            f"not converge in some fold or on all rows, and {used or 'were left out'}. "
            f"See fit.selection.unconverged, and raise max_iter={max_iter}."
        )
    for note in () if quiet else notes:
        warn(note, convergence=True)
    return fit


def _climb(grid: Grid, prior: Prior, init: Any, tol: float, progress: Progress) -> Stretch:
    """Return the mode under `prior`, whose hyperparameters are all set."""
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
    start = None
    if name not in ("auto", "path"):
        start, schedule = first_point(solver, init), schedule.part(last, last + 1)
        if name != "zeros" and not grid.steep:  # plain EM, unless zero is absorbing
            schedule.entry[:] = schedule.evidence[:] = math.inf
    if progress.total is None:
        progress.expect(len(schedule.tol))
    for stretch in solver.walk(schedule, start, final=True):
        progress.advance(len(stretch.modes.b))
    return stretch.take(slice(-1, None))


def _has_collapsed(solver: Solver, stretch: Stretch) -> bool:
    return bool(stretch.modes.variance[-1] < 1e-13 * solver.sample.variance_at(solver.sample.total))


def _is_saturated(stretch: Stretch, prior: Prior) -> bool:
    problem, used = stretch.working_set.sample.problem, np.count_nonzero(stretch.pruned())
    if used < max(0.9 * problem.n - 1, 2) or len(problem.penalized) < problem.n - 1:
        return False
    return _residual_df(stretch, prior) < max(1.5, 0.05 * problem.n)


def _residual_df(stretch: Stretch, prior: Prior) -> float:
    _, beta, alpha, _ = prior.gig_parameters()
    df = degrees_of_freedom(stretch, np.array([beta]), np.array([alpha]))[0]
    return stretch.working_set.sample.problem.n - float(df)


def report(stretch: Stretch, prior: Prior, selection: Selection | None) -> MAPResult:
    """Return the one mode of `stretch` in the user's units."""
    working_set, modes = stretch
    problem = working_set.sample.problem
    data, scale = problem.data, problem.scaling.y_scale
    coefs, intercepts = Trail.of(stretch).in_user_units(problem)
    sigma = mode_variance = None
    if problem.likelihood.has_noise:
        rss = working_set.loss(working_set.linear(stretch.pruned()[0]))
        sigma = problem.sigma or scale * math.sqrt(rss / max(_residual_df(stretch, prior), 1.0))
        sigma, mode_variance = float(sigma), float(modes.variance[0] * scale**2)
    kept = np.unique(data.groups[coefs[0] != 0])
    labels = (*data.group_names, None)
    return MAPResult(
        schema=data.schema,
        classes=data.classes,
        needs_offset=data.offset is not None,
        coef=pd.Series(coefs[0], index=data.schema.index, name="coef"),
        intercept=float(intercepts[0]),
        sigma=sigma,
        mode_variance=mode_variance,
        prior=prior,
        converged=bool(modes.converged[0]),
        n_iter=int(modes.n_iter[0]),
        log_posterior=modes.trace[1:] - _penalty_outside(stretch, prior),
        kept_groups=tuple(labels[group] for group in kept if group >= 0),
        feature_groups=tuple(labels[group] for group in data.groups.tolist()),
        selection=selection,
    )


def _penalty_outside(stretch: Stretch, prior: Prior) -> float:
    """Return the penalty of the groups outside the working set, all of them zero."""
    working_set = stretch.working_set
    problem, d, outside = working_set.sample.problem, working_set.density, ~working_set.chosen
    _, beta, alpha, q = prior.gig_parameters()

    def at_zero(size: Floats, gamma: Floats) -> float:
        return float(np.sum(epgig_penalty(d.floor[0], size, gamma, beta, alpha, q)))

    placeholder = at_zero(d.size, d.gamma) if outside.all() else 0.0
    return at_zero(problem.group_sizes[outside], problem.mixing.gamma[outside]) - placeholder
