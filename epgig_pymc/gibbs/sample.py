"""The sampler as one call."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import pymc as pm

from epgig_pymc._diagnostics.cautions import warn_before_sampling, warn_of_shortfall, warn_of_ties
from epgig_pymc._posterior.lookup import problem_of, recorded_settings
from epgig_pymc._utils.checks import check_count, check_number
from epgig_pymc._utils.compat import add_model_data, build_draws, posterior_dataset
from epgig_pymc._utils.types import Draws, RandomSeed
from epgig_pymc._utils.warn import warn
from epgig_pymc.data.labels import listing
from epgig_pymc.gibbs._chains.diagnostics import (
    LARGE,
    shortfall_of,
    small_variables,
    warn_if_unconverged,
)
from epgig_pymc.gibbs._chains.plan import Plan, Run, generators, sparing_the_draws
from epgig_pymc.gibbs._chains.stopping import enough_for
from epgig_pymc.gibbs._chains.variables import Draw
from epgig_pymc.gibbs._loops.hyper import VARIANCE

CAP = 10  # times `draws`
_FEWEST = 100  # draws per chain from which an effective sample size can be trusted


def sample_gibbs(
    draws: int = 1000,
    *,
    tune: int = 500,
    chains: int = 4,
    cores: int | None = None,
    sweeps: int | None = None,
    target_ess: float | None = None,
    var_names: Iterable[str] | str | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    model: pm.Model | None = None,
) -> Draws:
    r"""Draw from the posterior of a sparse regression with a Gibbs sampler.

    It samples the same posterior as ``pm.sample()`` and returns the same container. The prior is
    written as a normal mixture, :math:`b_j \sim N(0, (\sigma^2 \eta_j)^{2/q} m_j)`, so that the
    coefficients can be integrated out while the scales move. Logistic and Student models become
    linear given latents. For the other families a linear model proposes, and the exact likelihood
    decides.

    Parameters
    ----------
    draws : int, default 1000
        Draws to keep per chain.
    tune : int, default 500
        Warm-up draws per chain, which are dropped. With `target_ess` this is the most.
    chains : int, default 4
    cores : int, optional
        Chains to run at once. By default, as many as help. The draws do not depend on it.
    sweeps : int, optional
        Passes over all variables per draw. By default warm-up raises it from 1 to at most 32
        where the chain mixes slowly.
    target_ess : float, optional
        Draw until every reported quantity that is kept has this bulk effective sample size, and an
        R-hat of at most 1.01. There may be fewer draws than `draws`, or up to ten times as many. At
        that cap it warns.
    var_names : list of str, optional
        The variables to keep, by default all. ``["coef", "intercept", "sigma"]`` takes a third of
        the memory, and is enough for ``predict`` and the reports of a linear model without clusters
        or a background.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool, default True
    model : SparseRegression, GroupSparseRegression or SparseLogisticRegression, optional
        By default, the model of the enclosing ``with`` block.

    Returns
    -------
    InferenceData or DataTree
        As from ``pm.sample()``. ``posterior`` has ``coef``, ``intercept`` and ``sigma`` in the
        user's units. After Ctrl-C it holds the draws so far.

    Raises
    ------
    ValueError
        If the prior is improper, or terms were added to the model or its data replaced.
    MemoryError
        If the draws cannot fit in memory.

    See Also
    --------
    Gibbs : The same transition as a step method for ``pm.sample``.

    Notes
    -----
    An R-hat above 1.01, or an effective sample size below 100 per chain, is reported through
    PyMC's logger.

    Examples
    --------
    >>> import numpy as np, epgig_pymc as eg
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(50, 200))
    >>> with eg.SparseRegression(X, 3 * X[:, 0] + rng.normal(size=50)):
    ...     idata = eg.sample_gibbs(200, tune=100, random_seed=1, progressbar=False)
    >>> idata.posterior["coef"].mean(("chain", "draw"))[:3].values.round().astype(int)
    array([3, 0, 0])
    """
    if isinstance(draws, pm.Model):
        raise TypeError("The first argument of sample_gibbs is draws. Pass the model as model=.")
    problem, model = problem_of(model, "sample_gibbs").flat, pm.modelcontext(model)
    draws, length, rule = check_count("draws", draws), draws, None
    if target_ess is not None:
        target_ess = check_number("target_ess", target_ess, "positive", example=400)
        length = max(math.ceil(target_ess / check_count("chains", chains)), _FEWEST)
        rule, draws = enough_for(target_ess, [*small_variables(problem), *LARGE]), CAP * draws
    tune, chains = check_count("tune", tune, 0), check_count("chains", chains)
    sweeps = None if sweeps is None else check_count("sweeps", sweeps)
    workers = min(chains, _cpu_count() if cores is None else check_count("cores", cores))
    plan = Plan(tune, min(length, draws), draws, rule, sweeps, workers, cores is not None)
    rngs, names = generators(random_seed, chains), chosen(model, var_names)
    run = Run(problem, plan, rngs, model.free_RVs, names)
    warn_before_sampling(problem)
    model._graph.pilot.check_family()
    run.draw(progressbar)
    if run.verdict.factor > 1:
        warn(
            f"The sampler reached its cap of {draws:,} draws per chain short of its target: "
            f"{run.verdict.reason}. Raise draws, of which the cap is {CAP} times, or sweeps.",
            convergence=True,
        )
    missed = None
    with sparing_the_draws("Comparing with a dense fit"):
        missed = shortfall_of(problem, run.target, run.trace.mean)
    idata = package(model, run.trace.groups(), run.attrs, names, rule is None)
    warn_of_shortfall(problem, missed, "The posterior")
    mean = Draw.split(run.target, run.trace.mean)
    sigma = problem.scaling.y_scale * math.exp(mean.theta[VARIANCE] / 2)
    warn_of_ties(problem, sigma, run.target.shape_at(mean.logs))
    return idata


def _cpu_count() -> int:
    from joblib import cpu_count

    return cpu_count()


def chosen(model: pm.Model, var_names: Iterable[str] | str | None) -> list[str]:
    """Return the names of the variables to return, in the model's order."""
    # This builds the graph, so that any failure comes before the sampling.
    names = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
    if var_names is None:
        return names
    single = isinstance(var_names, str) or not isinstance(var_names, Iterable)
    wanted = [var_names] if single else list(var_names)
    unknown = [name for name in wanted if not isinstance(name, str) or name not in names]
    if unknown or not wanted:
        raise ValueError(
            f"var_names must name some of {listing(names, len(names))}; "
            f"got {listing(unknown) or 'none'}."
        )
    return [name for name in names if name in wanted]


def package(
    model: Any, groups: dict[str, Any], attrs: dict[str, Any], names: list[str], check: bool
) -> Draws:
    """Return the draws of `names` in PyMC's container, with a warning if they have not mixed."""
    traced = groups["posterior"]
    ordered = {name: traced[name] for name in names if name in traced} | traced
    idata = build_draws(
        model, groups | {"posterior": ordered}, attrs | recorded_settings(model._problem)
    )
    with sparing_the_draws("Copying the model's data"):
        add_model_data(model, idata)
    if check:
        with sparing_the_draws("Checking the draws"):
            warn_if_unconverged(posterior_dataset(idata), small_variables(model._problem))
    if added := [name for name in names if name not in traced]:
        with sparing_the_draws(f"Computing {listing(added)}"):
            computed = pm.compute_deterministics(
                posterior_dataset(idata), var_names=added, model=model, progressbar=False
            )
            for name in added:
                idata["posterior"][name] = computed[name]
    if all(name in idata["posterior"] for name in names):  # else they are needed to try again
        for name in traced.keys() - names:
            del idata["posterior"][name]
    return idata
