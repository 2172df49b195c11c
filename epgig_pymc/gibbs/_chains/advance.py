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
from epgig_pymc.gibbs._chains.chain import Chain
from epgig_pymc.gibbs._chains.variables import Draw


def one_thread() -> Any:
    """Return a context that limits BLAS to one thread: its sums depend on their number."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def advance(chain: Chain, length: int, tune: bool) -> tuple[Chain, Floats]:
    """Return the chain after `length` draws, and their rows unless it is tuning."""
    rows = np.empty((0 if tune else length, sum(Draw.widths(chain.state.target))))
    with one_thread():
        for i in range(length):
            statistics = chain.draw(tune)
            if not tune:
                np.concatenate(Draw.of(chain.state, chain.rng, statistics), out=rows[i])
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
