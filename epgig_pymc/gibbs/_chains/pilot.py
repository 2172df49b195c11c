"""A short run that tells NUTS which mode to start in."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from epgig_pymc._leastsquares.dense import Shortfall
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._utils.types import Floats, Ints
from epgig_pymc.gibbs._chains.advance import one_thread
from epgig_pymc.gibbs._chains.chain import Chain
from epgig_pymc.gibbs._chains.diagnostics import shortfall_of
from epgig_pymc.gibbs._chains.run import run_chains
from epgig_pymc.gibbs._chains.variables import Draw, by_column
from epgig_pymc.gibbs._kernels.jump import make_blocks
from epgig_pymc.gibbs._loops.hyper import VARIANCE
from epgig_pymc.gibbs._target.density import TargetDensity

_TUNE, _DRAWS = 200, 300
_NOTICEABLE = 0.03  # the share of draws in the lesser mode
_FAR_APART = 60.0  # standard errors between the modes; NUTS crosses shorter gaps


class PilotRun(NamedTuple):
    """The mean of the better mode in working units, and what is amiss."""

    b: Floats  # one for every column of X
    intercept: float
    variance: float
    shape: Any
    torn: Ints  # the columns of blocks that are on in some draws and off in others
    shortfall: Shortfall | None


def pilot_run(problem: Problem) -> PilotRun:
    """Run a chain from each mode, at a fixed seed."""
    with one_thread():
        target = TargetDensity(problem)
        chains = [Chain(target, np.random.default_rng(i), 1, joint=not i) for i in range(2)]
    rows = run_chains(chains, _TUNE, _DRAWS, 1, False, lambda done: None)
    theta, logs, _, b, *_ = Draw.split(target, rows.reshape(-1, rows.shape[-1]))
    typical, torn = np.ones(len(b), bool), np.zeros(target.n_columns)
    for block in make_blocks(target):
        on = np.array([block.state_of(draw).all() for draw in b])
        if (agree := typical & (on == (on.mean() >= 0.5))).any():
            typical = agree
        if (
            _NOTICEABLE < on.mean() < 1 - _NOTICEABLE
            and block.sizes.max() > _FAR_APART * block.error
        ):
            torn[block.columns[: len(block.limits)]] = 1
    mean = by_column(problem, target, b[typical].mean(axis=0))
    variance = np.exp(theta[typical, VARIANCE].mean())
    shape = target.shape_at(logs[typical].mean(axis=0))
    columns = np.flatnonzero(by_column(problem, target, torn)[0])
    return PilotRun(
        *mean, variance, shape, columns, shortfall_of(problem, target, rows.mean(axis=(0, 1)))
    )
