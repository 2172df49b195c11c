"""The sampler as one call."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from epgig_pymc._diagnostics.cautions import warn_before_sampling, warn_of_shortfall, warn_of_ties
from epgig_pymc._posterior.lookup import problem_of
from epgig_pymc._utils.checks import check_count, check_number
from epgig_pymc._utils.compat import add_model_data, build_draws, posterior_dataset
from epgig_pymc._utils.progress import Progress
from epgig_pymc._utils.types import Draws, RandomSeed
from epgig_pymc._utils.warn import warn
from epgig_pymc.data.labels import count, listing
from epgig_pymc.gibbs._chains.advance import one_thread
from epgig_pymc.gibbs._chains.chain import Chain
from epgig_pymc.gibbs._chains.diagnostics import (
    LARGE,
    SMALL,
    log,
    shortfall_of,
    warn_if_unconverged,
)
from epgig_pymc.gibbs._chains.run import run_rounds
from epgig_pymc.gibbs._chains.stopping import Rule, Verdict, enough_for
from epgig_pymc.gibbs._chains.trace import Trace
from epgig_pymc.gibbs._loops.hyper import VARIANCE
from epgig_pymc.gibbs._target.density import TargetDensity
from epgig_pymc.gibbs._target.state import SHAPE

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
        Warm-up draws per chain, which are dropped.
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
        the memory, and is enough for a linear model's ``predict`` and reports.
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
    draws, length, rule = check_count("draws", draws), draws, None
    if target_ess is not None:
        target_ess = check_number("target_ess", target_ess, "positive", example=400)
        length = max(math.ceil(target_ess / check_count("chains", chains)), _FEWEST)
        rule, draws = enough_for(target_ess, [*SMALL, *LARGE]), CAP * draws
    plan = Plan(tune, min(length, draws), draws, rule)
    return sample(model, plan, chains, cores, sweeps, var_names, random_seed, progressbar)


class Plan(NamedTuple):
    """How many draws to make per chain: the `first`, and up to `most` until the `rule` is met."""

    tune: int
    first: int
    most: int
    rule: Rule | None


def sample(
    model: Any,
    plan: Plan,
    chains: int,
    cores: int | None,
    sweeps: int | None,
    var_names: Iterable[str] | str | None,
    random_seed: RandomSeed,
    progressbar: bool,
) -> Draws:
    """Do the work of `sample_gibbs`."""
    given = problem_of(model, "sample_gibbs")
    problem = given.flat
    model = pm.modelcontext(model)
    draws, tune, chains = (
        plan.first,
        check_count("tune", plan.tune, 0),
        check_count("chains", chains),
    )
    sweeps = None if sweeps is None else check_count("sweeps", sweeps)
    workers = min(chains, _cpu_count() if cores is None else check_count("cores", cores))
    rngs = _generators(random_seed, chains)
    names = _chosen(model, var_names)

    started, verdict = time.perf_counter(), Verdict(0.0)
    with one_thread():
        target = TargetDensity(problem)
        trace = Trace(problem, target, model.free_RVs, names, (chains, draws))
    warn_before_sampling(problem)
    model._graph.pilot.check_family()
    with Progress("Gibbs: starting", progressbar, patience=0) as progress:

        def report(done: int) -> None:
            phase = "sampling" if trace.length else "warming up"
            progress.description = f"Gibbs: {phase} {count(chains, 'chain')}"
            progress.total = tune + draws
            progress.done = tune + trace.length if trace.length else done

        # Chains start in both modes, so that R-hat tells if the jumps between them should fail.
        brief = plan.rule is not None
        runners = [Chain(target, rng, sweeps, i % 2 == 0, brief) for i, rng in enumerate(rngs)]
        how = workers, cores is not None, report, trace.add
        run_rounds(runners, tune, draws, *how)
        with _sparing_the_draws("Drawing until there are enough"):
            for _ in range(plan.most):  # each pass but the last adds draws
                if not plan.rule or trace.length < draws:
                    break
                verdict = plan.rule(trace.groups()["posterior"])
                if verdict.factor <= 1 or draws == plan.most:
                    break
                trace.reserve(draws := min(verdict.next_length(draws), plan.most))
                run_rounds(runners, 0, draws - trace.length, *how)
    # The dense fit and then the container each make a copy of X of their own.
    del runners, target.design
    attrs = {"sampling_time": time.perf_counter() - started, "tuning_steps": tune}
    if trace.length < draws:
        log.warning(f"Interrupted: returning {trace.length} of {draws} draws per chain.")
    elif verdict.factor > 1:
        warn(
            f"The sampler reached its cap of {draws:,} draws per chain short of its target: "
            f"{verdict.reason}. Raise draws, of which the cap is {CAP} times, or sweeps.",
            convergence=True,
        )
    missed = None
    with _sparing_the_draws("Comparing with a dense fit"):
        missed = shortfall_of(problem, target, trace.mean)
    idata = _package(model, trace, attrs | given.settings, names, plan.rule is None)
    warn_of_shortfall(problem, missed, "The posterior")
    sigma = problem.scaling.y_scale * math.exp(trace.mean[VARIANCE] / 2)
    warn_of_ties(problem, sigma, target.shape_at(trace.mean[SHAPE:]))
    return idata


@contextmanager
def _sparing_the_draws(task: str) -> Iterator[None]:
    """Log a failure or Ctrl-C after sampling, which must not cost the draws."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        log.error(f"{task} failed, so the draws are returned without that: {error!r}")


def _cpu_count() -> int:
    from joblib import cpu_count

    return cpu_count()


def _generators(random_seed: RandomSeed, chains: int) -> list[np.random.Generator]:
    try:
        entropy = np.random.default_rng(random_seed).integers(2**63, size=2)
    except (TypeError, ValueError) as error:
        raise type(error)(
            "random_seed must be a non-negative integer, a numpy.random.Generator or None; "
            f"got {random_seed!r}."
        ) from None
    return np.random.default_rng(entropy).spawn(chains)


def _chosen(model: pm.Model, var_names: Iterable[str] | str | None) -> list[str]:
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


def _package(
    model: pm.Model, trace: Trace, attrs: dict[str, Any], names: list[str], check: bool
) -> Draws:
    """Return the draws of `names` in PyMC's container, with a warning if they have not mixed."""
    groups = trace.groups()
    traced = groups["posterior"]
    groups["posterior"] = {name: traced[name] for name in names if name in traced} | traced
    idata = build_draws(model, groups, attrs)
    with _sparing_the_draws("Copying the model's data"):
        add_model_data(model, idata)
    if check:
        with _sparing_the_draws("Checking the draws"):
            warn_if_unconverged(posterior_dataset(idata))
    if added := [name for name in names if name not in traced]:
        with _sparing_the_draws(f"Computing {listing(added)}"):
            computed = pm.compute_deterministics(
                posterior_dataset(idata), var_names=added, model=model, progressbar=False
            )
            for name in added:
                idata["posterior"][name] = computed[name]
    if all(name in idata["posterior"] for name in names):  # else they are needed to try again
        for name in traced.keys() - names:
            del idata["posterior"][name]
    return idata
