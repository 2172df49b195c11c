"""Run chains side by side, in rounds, so that an interrupt leaves them all equally long."""

from __future__ import annotations

import copy
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import numpy as np

from epgig_pymc._typing import Floats
from epgig_pymc.gibbs._chains.chain import STATISTICS, Chain
from epgig_pymc.gibbs._chains.sharing import Shared, share
from epgig_pymc.gibbs._moves.target import Target

_MOST_DRAWS = 100  # per round: the time per draw can jump during warm-up
_WORKER_START = 8.0  # seconds of work below which starting processes does not pay
_ROUND = 0.25, 3.0  # seconds, here and in workers, who wait for each other at the end of each

Advance = Callable[[list[Chain], int, bool], Floats]


def one_thread() -> Any:
    """Return a context that limits BLAS to one thread: its sums depend on their number."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def row_widths(target: Target) -> list[int]:
    """Return the sizes of the scalars, log xi, b and the statistics, the parts of a stored draw."""
    return [4, len(target.gamma), target.n_columns, len(STATISTICS)]


def split_rows(target: Target, rows: Floats) -> list[Floats]:
    """Return those parts of stored draws."""
    return np.split(rows, np.cumsum(row_widths(target))[:-1], axis=-1)


def run_chains(
    chains: list[Chain],
    tune: int,
    draws: int,
    cores: int,
    always_parallel: bool,
    report: Callable[[int], None],
) -> Floats:
    """Return an array (chain, draw, row); it has fewer draws than asked after Ctrl-C."""
    rounds: list[Floats] = []
    run_rounds(chains, tune, draws, cores, always_parallel, report, rounds.append)
    return np.hstack(rounds)


def run_rounds(
    chains: list[Chain],
    tune: int,
    draws: int,
    cores: int,
    always_parallel: bool,
    report: Callable[[int], None],
    keep: Callable[[Floats], None],
) -> None:
    """Give `keep` an array (chain, draw, row) for each round after warm-up, until Ctrl-C."""
    target = chains[0].target
    done, length, is_parallel = 0, 1, False
    advance: Advance = _advance_here
    with ExitStack() as stack:
        interrupted = stack.enter_context(_deferred_interrupt())
        try:
            while done < tune + draws and not interrupted.is_set():
                length = min(length, (tune if done < tune else tune + draws) - done)
                started = time.perf_counter()
                rows = advance(chains, length, done < tune)
                if done >= tune:
                    keep(rows)
                done += length
                report(done)

                # The first round stays in this process, which thus compiles the kernels once.
                each = (time.perf_counter() - started) / length
                long = done > 10 and each * (tune + draws - done) > _WORKER_START
                if not is_parallel and cores > 1 and (always_parallel or long):
                    advance, is_parallel = stack.enter_context(_workers(target, cores)), True
                length = max(1, min(int(_ROUND[is_parallel] / each), 4 * length, _MOST_DRAWS))
        except KeyboardInterrupt:
            pass
        except Exception:
            if not interrupted.is_set():  # Ctrl-C at a terminal also kills idle workers
                raise
    if done <= tune:
        raise KeyboardInterrupt("Interrupted during warm-up: there are no draws to return.")


def _advance_here(chains: list[Chain], length: int, tune: bool) -> Floats:
    return np.stack([_advance(chain, length, tune) for chain in chains])


@contextmanager
def _workers(target: Target, cores: int) -> Iterator[Advance]:
    """Yield the like of `_advance_here` for other processes, which share one copy of the data."""
    from joblib import Parallel, delayed

    def advance(chains: list[Chain], length: int, tune: bool) -> Floats:
        # The slowest go first, so that the workers finish together.
        order = sorted(range(len(chains)), key=lambda i: -chains[i].tuning.sweeps)
        jobs = (delayed(_advance_elsewhere)(shared, _bare(chains[i]), length, tune) for i in order)
        rows = {}
        for i, (chain, rows[i]) in zip(order, parallel(jobs), strict=True):
            chains[i], chain.target = chain, target
        return np.stack([rows[i] for i in range(len(chains))])

    with (
        share(target) as shared,
        Parallel(cores, backend="loky", batch_size=1, max_nbytes=None) as parallel,
    ):
        yield advance


def _bare(chain: Chain) -> Chain:
    """Return the chain without its target, which both sides have."""
    chain = copy.copy(chain)
    del chain.target
    return chain


def _advance(chain: Chain, length: int, tune: bool) -> Floats:
    rows = np.empty((0 if tune else length, sum(row_widths(chain.target))))
    with one_thread():
        for i in range(length):
            statistics, state = chain.draw(tune), chain.state
            if not tune:
                np.concatenate([state.scalars, state.log_xi, state.b, statistics], out=rows[i])
    return rows


def _advance_elsewhere(
    shared: Shared, chain: Chain, length: int, tune: bool
) -> tuple[Chain, Floats]:
    with _deferred_interrupt():
        chain.target = shared.load()
        rows = _advance(chain, length, tune)
    return _bare(chain), rows


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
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
