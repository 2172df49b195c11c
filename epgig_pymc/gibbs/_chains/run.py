"""Run chains side by side, in rounds, so that an interrupt leaves them all equally long."""

from __future__ import annotations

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
from epgig_pymc.gibbs._moves.target import Target

_MOST_DRAWS = 100  # per round: the time per draw can jump during warm-up
_WORKER_START = 8.0  # seconds of work below which starting processes does not pay


def one_thread() -> Any:
    """Return a context that limits BLAS to one thread: its sums depend on their number."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def row_widths(target: Target) -> list[int]:
    """Return the sizes of theta, log xi, b and the statistics, which make up a stored draw."""
    return [3, len(target.gamma), target.n_columns, len(STATISTICS)]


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
    target = chains[0].target
    rows = np.empty((len(chains), draws, sum(row_widths(target))))
    done, length, parallel = 0, 1, None
    with ExitStack() as stack:
        interrupted = stack.enter_context(_deferred_interrupt())
        try:
            while done < tune + draws and not interrupted.is_set():
                length = min(length, (tune if done < tune else tune + draws) - done)
                started, jobs = time.perf_counter(), [(c, length, done < tune) for c in chains]
                if parallel is None:
                    results = [_advance(*job) for job in jobs]
                else:
                    results = parallel((_advance_elsewhere, job, {}) for job in jobs)
                for i, (chain, new) in enumerate(results):
                    chains[i], chain.target = chain, target
                    if done >= tune:
                        rows[i, done - tune : done - tune + length] = new
                done += length
                report(done)

                # The first round stays in this process, which thus compiles the kernels once.
                each = (time.perf_counter() - started) / length
                long = done > 10 and each * (tune + draws - done) > _WORKER_START
                if parallel is None and cores > 1 and (always_parallel or long):
                    from joblib import Parallel

                    parallel = stack.enter_context(
                        Parallel(cores, backend="loky", batch_size=1, max_nbytes=None)
                    )
                # A round sends the data to the workers, and so must outlast that.
                seconds = 0.25 if parallel is None else 1 + 2e-7 * target.design.n_stored
                length = max(1, min(int(seconds / each), 4 * length, _MOST_DRAWS))
        except KeyboardInterrupt:
            pass
        except Exception:
            if not interrupted.is_set():  # Ctrl-C at a terminal also kills idle workers
                raise
    if done <= tune:
        raise KeyboardInterrupt("Interrupted during warm-up: there are no draws to return.")
    return rows[:, : done - tune]


def _advance(chain: Chain, length: int, tune: bool) -> tuple[Chain, Floats]:
    rows = np.empty((0 if tune else length, sum(row_widths(chain.target))))
    with one_thread():
        for i in range(length):
            statistics, state = chain.draw(tune), chain.state
            if not tune:
                np.concatenate([state.theta, state.log_xi, state.b, statistics], out=rows[i])
    return chain, rows


def _advance_elsewhere(chain: Chain, length: int, tune: bool) -> tuple[Chain, Floats]:
    with _deferred_interrupt():
        _, rows = _advance(chain, length, tune)
    del chain.target  # the caller has it
    return chain, rows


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
