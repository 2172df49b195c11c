"""Advance one chain by a round, and store its draws as rows."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from epgig_pymc._utils.types import Floats
from epgig_pymc.gibbs._chains.chain import STATISTICS, Chain
from epgig_pymc.gibbs._chains.variables import stored_effects
from epgig_pymc.gibbs._target.density import TargetDensity
from epgig_pymc.gibbs._target.state import SHAPE


def one_thread() -> Any:
    """Return a context that limits BLAS to one thread: its sums depend on their number."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def row_widths(target: TargetDensity) -> list[int]:
    """Return the sizes of the scalars, log xi, b, the effects and the statistics of a draw."""
    terms, scalars = target.terms, SHAPE + target.n_shape + len(target.matrices)
    effects = sum(Z.shape[1] for Z in terms.clusters) if terms else 0
    effects += target.n_penalized if terms and terms.background else 0
    return [scalars, len(target.gamma), target.n_columns, effects, len(STATISTICS)]


def split_rows(target: TargetDensity, rows: Floats) -> list[Floats]:
    """Return those parts of stored draws."""
    return np.split(rows, np.cumsum(row_widths(target))[:-1], axis=-1)


def advance(chain: Chain, length: int, tune: bool) -> tuple[Chain, Floats]:
    """Return the chain after `length` draws, and their rows unless it is tuning."""
    rows = np.empty((0 if tune else length, sum(row_widths(chain.state.target))))
    with one_thread():
        for i in range(length):
            statistics, state = chain.draw(tune), chain.state
            if not tune:
                parts = state.scalars, state.log_xi, state.b, stored_effects(state, chain.rng)
                np.concatenate([*parts, statistics], out=rows[i])
    return chain, rows


@contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """Turn a first Ctrl-C into a flag: Numba garbles one that is raised as a kernel starts."""
    flag = threading.Event()
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield flag
        return

    def note(*_: object) -> None:
        flag.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield flag
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
