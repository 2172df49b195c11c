"""`find_map`: select the open hyperparameters, then find a mode."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from epgig_pymc._diagnostics.cautions import (
    warn_of_arbitrary_effects,
)
from epgig_pymc._diagnostics.confounding import confounding_notes
from epgig_pymc._posterior.lookup import problem_of
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._utils.checks import check_count, check_number
from epgig_pymc._utils.progress import Progress
from epgig_pymc._utils.types import RandomSeed
from epgig_pymc._utils.warn import warn
from epgig_pymc.em._checks import warn_of_fit, warn_of_search
from epgig_pymc.em._init import check_init
from epgig_pymc.em._to_result import report
from epgig_pymc.em._tuning.alternate import learn
from epgig_pymc.em._tuning.folds import make_folds
from epgig_pymc.em._tuning.rules import RULES
from epgig_pymc.em._tuning.search import Options
from epgig_pymc.em._tuning.whitened import learn_mixed
from epgig_pymc.em.results import MAPResult
from epgig_pymc.priors import EPGIGPrior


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
    set to 0. In other families the deviance stands for the RSS. Their own parameters are
    estimated by maximum likelihood, in turns with the coefficients. Clusters and a background are
    integrated out, and their sds maximise the restricted likelihood, or Laplace's approximation.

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
        By default 5 shuffled folds, stratified for classes, counts and events, or 10 for up to
        200 rows of "gaussian". Scaling is redone in each.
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
        If a plain dense fit explains far more, the data do not fix an effect, far values decide a
        feature's fate, or the rows say less than the model takes them to.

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
    problem, folds = problem.flat.for_modes(), []
    init, rng = (
        check_init(problem, init),
        np.random.default_rng(0 if random_seed is None else random_seed),
    )
    if problem.sparse.mixing.beta is None or problem.sparse.mixing.alpha is None:
        reduced = problem.data.reduced
        if select == "auto" and cv is None and reduced and not reduced.fold_of.any():
            select = "ebic"
        if select not in ("bic", "ebic"):
            folds = make_folds(problem, cv, rng)
    elif (select != "auto" or cv is not None) and not quiet:
        warn(
            "select and cv have no effect, since the prior leaves nothing to select. "
            "Leave a hyperparameter as None to have it chosen."
        )
    if not quiet:  # before a fit that such columns make slow
        warn_of_arbitrary_effects(problem)
    with Progress("Finding the MAP", progressbar) as progress:
        options, mixed = Options(select, folds, init, tol, max_iter, n_jobs), None
        if problem.has_terms:
            found, mixed = learn_mixed(problem, options, progress)
            settled = mixed.converged
        else:
            found, settled = learn(problem, options, progress)
        progress.finish()
    fit = report(found.segment, found.prior, found.selection, mixed)
    if not quiet:
        warn_of_search(problem, found, fit, options, settled)
        warn_of_fit(problem, found, fit, folds if cv is not None else [])
        if notes := confounding_notes(problem):
            fit = replace(fit, schema=replace(fit.schema, notes=fit.schema.notes + notes))
    return fit if settled else replace(fit, converged=False)


def pilot_fit(problem: Problem) -> MAPResult:
    """Return a quiet fit under the default prior."""
    return fit_problem(problem.but(prior=EPGIGPrior(), noise_prior="weak"), quiet=True)
