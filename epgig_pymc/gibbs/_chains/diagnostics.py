"""Convergence warnings, by PyMC's criteria and through its logger."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from epgig_pymc._leastsquares.columns import combinations
from epgig_pymc._leastsquares.dense import Shortfall, shortfall
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._utils.compat import arviz_statistics
from epgig_pymc._utils.types import Floats, Ints
from epgig_pymc.gibbs._chains.variables import Draw, by_column
from epgig_pymc.gibbs._loops.hyper import VARIANCE
from epgig_pymc.gibbs._target.density import TargetDensity

log = logging.getLogger("pymc").getChild("epgig_pymc")

LARGE = "coef", "sparse_coef", "cluster_effect"  # the reported variables of many elements
_SUSPECTS = 40
_BATCHES = 10


def small_variables(problem: Problem) -> list[str]:
    """Return the names that the reported variables of a few elements can have."""
    return ["intercept", *problem.parameters, "alpha0", "beta0", "cluster_sd", "background_share"]


def warn_if_unconverged(posterior: Any, small: Sequence[str]) -> None:
    """Log a warning if R-hat exceeds 1.01 or the bulk ESS is below 100 per chain."""
    az = arviz_statistics()
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    if draws < 100:
        log.warning(f"Only {draws} draws per chain: too few to check rhat or the effective size.")
        return
    checked = posterior[[name for name in ("coef", *small) if name in posterior]]
    if "coef" in checked:
        coef = checked["coef"].values
        suspects = np.unique(_suspects(coef.reshape(chains, draws, -1)) // coef[0, 0, 0].size)
        checked = checked.isel(feature=suspects) if len(suspects) else checked.drop_vars("coef")
    if not checked.data_vars:
        return
    if chains > 1 and (rhat := _extreme(az.rhat(checked), 1))[0] > 1.01:
        log.warning(
            f"The rhat statistic is larger than 1.01 ({rhat[0]:.4f} for {rhat[1]}): the chains "
            "have not converged. Raise draws and tune, or sweeps."
        )
    if (ess := _extreme(az.ess(checked), -1))[0] < 100 * chains:
        log.warning(
            f"The effective sample size per chain is smaller than 100 ({ess[0] / chains:.0f} for "
            f"{ess[1]}): too low for reliable estimates. Raise draws or sweeps."
        )


def shortfall_of(problem: Problem, target: TargetDensity, mean: Floats) -> Shortfall | None:
    """Return what a dense fit explains beyond this mean of stored draws, if that is much."""
    theta, logs, _, b, effects, _ = Draw.split(target, mean)
    working, intercept = by_column(problem, target, b)
    linear = combinations(problem, working[None])[0] + intercept + problem.offset
    if terms := problem.terms:
        linear += terms.times(terms.split(effects)[: len(terms.clusters)])
    variance = math.exp(theta[VARIANCE])
    problem = problem.at(target.shape_at(logs), variance)
    return shortfall(problem, linear, variance, target.suspects)


def _suspects(coef: Floats) -> Ints:
    """Return the coefficients whose sign or size drifts most.

    Rank statistics of thousands of coefficients would take longer than sampling them.
    """
    length = coef.shape[1] // _BATCHES
    drift = np.zeros(coef.shape[2])
    for first in range(0, len(drift), 256):
        block = coef[:, : length * _BATCHES, first : first + 256]
        block = block.reshape(-1, length, block.shape[2])
        centred = block - np.median(block[:, :: 1 + length // 10], axis=(0, 1))
        distance = np.abs(centred)
        typical = np.median(distance[:, :: 1 + length // 10], axis=(0, 1))
        bounded = centred / (distance + typical + 1e-300)  # resists outliers, as ranks do
        for series in bounded, np.abs(bounded):
            ratio = series.mean(axis=1).var(axis=0) / (series.var(axis=(0, 1)) + 1e-300)
            drift[first : first + 256] = np.maximum(drift[first : first + 256], ratio)
    worst = np.argsort(drift)[-_SUSPECTS:]
    return worst[drift[worst] > 0]  # a constant column's coefficient is always 0


def _extreme(statistic: Any, sign: int) -> tuple[float, str]:
    """Return the largest or smallest value, and whose it is."""
    found = []
    for name, values in statistic.data_vars.items():
        values = values.isel((sign * values).argmax(values.dims)) if values.dims else values
        dims = [dim for dim in ("feature", "class", "cluster") if dim in values.coords]
        name += f"[{', '.join(str(values[dim].item()) for dim in dims)}]" * bool(dims)
        found.append((float(values), name))
    return max(found, key=lambda pair: sign * pair[0])
