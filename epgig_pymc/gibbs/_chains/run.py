"""Run chains side by side, in rounds, so that an interrupt leaves them all equally long."""

from __future__ import annotations

import copy
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from time import perf_counter
from typing import Any

import numpy as np

from epgig_pymc._typing import Floats
from epgig_pymc.gibbs._chains.chain import STATISTICS, Chain
from epgig_pymc.gibbs._chains.sharing import Shared, share
from epgig_pymc.gibbs._moves.target import Target

_MOST_DRAWS = 100  # per round: the time per draw can jump during warm-up
_WORKER_START = 8.0  # seconds of work below which starting processes does not pay
_SURE = 100  # the most rounds that one round's time is trusted to foretell
_ROUND = 0.25, 2.0  # seconds, here and in workers
_THREADED = 4, 5e6  # the fewest columns per row, and entries

Job = Callable[[], tuple[Chain, Floats]]  # returns a chain after its round, and the draws made
Submit = Callable[[Chain, int, bool], Job]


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
    """Give `keep` an array (chain, draw, row) for each round after warm-up, until Ctrl-C.

    Workers get a chain's next round as soon as its last is in, so they are seldom idle.
    """
    done, length, fitting, total = 0, 1, 1, tune + draws
    workers = _threads if _suits_threads(chains[0].target) else _processes
    at_once = always_parallel or workers is _threads
    submit: Submit = _submit_here
    with ExitStack() as stack:
        interrupted = stack.enter_context(_deferred_interrupt())
        try:
            jobs, started = [submit(chain, length, tune > 0) for chain in chains], perf_counter()
            while jobs:
                end, rows, following = done + length, [], []
                coming = min(fitting, (tune if end < tune else total) - end)
                for i, job in enumerate(jobs):
                    chains[i], drawn = job()
                    rows.append(drawn)
                    if coming and not interrupted.is_set():
                        following.append(submit(chains[i], coming, end < tune))
                if done >= tune:
                    keep(np.stack(rows))
                report(done := end)
                if interrupted.is_set():
                    break

                # The first round stays in this process, which thus compiles the kernels once.
                each, started = (perf_counter() - started) / length, perf_counter()
                long = (
                    done > 1 and min(each * (total - done), _SURE * each * length) > _WORKER_START
                )
                if submit is _submit_here and cores > 1 and coming and (at_once or long):
                    submit = stack.enter_context(workers(chains[0].target, cores))
                    following = [submit(chain, coming, done < tune) for chain in chains]
                seconds = _ROUND[submit is not _submit_here]
                fitting = max(1, min(int(seconds / each), 4 * fitting, _MOST_DRAWS))
                jobs, length = following, coming
        except KeyboardInterrupt:
            pass
        except Exception:
            if not interrupted.is_set():  # Ctrl-C at a terminal also kills idle workers
                raise
    if done <= tune:
        raise KeyboardInterrupt("Interrupted during warm-up: there are no draws to return.")


def _submit_here(chain: Chain, length: int, tune: bool) -> Job:
    return partial(_advance, chain, length, tune)


def _suits_threads(target: Target) -> bool:
    """Tell whether a sweep is nearly all in kernels that leave Python free for other threads."""
    rows, design = len(target.design.y), target.design
    wide = design.has_evidence and target.n_columns >= _THREADED[0] * rows
    return target.likelihood.is_quadratic and wide and design.n_stored >= _THREADED[1]


@contextmanager
def _threads(target: Target, cores: int) -> Iterator[Submit]:
    """Yield the like of `_submit_here` for other threads."""
    with one_thread():  # or the first thread to finish would lift the limit for all
        pool = ThreadPoolExecutor(cores)
        try:
            yield lambda *arguments: pool.submit(_advance, *arguments).result
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def _processes(target: Target, cores: int) -> Iterator[Submit]:
    """Yield the like of `_submit_here` for other processes, which share one copy of the data."""
    from joblib import Parallel, delayed

    options = {"backend": "loky", "return_as": "generator", "max_nbytes": None}
    idle: list[Parallel] = []  # each follows one job at a time, and all feed one pool of workers
    pending: set[Any] = set()

    def submit(chain: Chain, length: int, tune: bool) -> Job:
        parallel = idle.pop() if idle else stack.enter_context(Parallel(cores, **options))
        results = parallel([delayed(_advance_elsewhere)(shared, _bare(chain), length, tune)])
        pending.add(results)

        def job() -> tuple[Chain, Floats]:
            ((chain, rows),) = results
            chain.target = target
            pending.remove(results)
            idle.append(parallel)
            return chain, rows

        return job

    with share(target) as shared, ExitStack() as stack:
        try:
            yield submit
        finally:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # joblib's advice on cancelled tasks
                for results in pending:
                    results.close()


def _bare(chain: Chain) -> Chain:
    """Return the chain without its target, which both sides have."""
    chain = copy.copy(chain)
    del chain.target
    return chain


def _advance(chain: Chain, length: int, tune: bool) -> tuple[Chain, Floats]:
    rows = np.empty((0 if tune else length, sum(row_widths(chain.target))))
    with one_thread():
        for i in range(length):
            statistics, state = chain.draw(tune), chain.state
            if not tune:
                np.concatenate([state.scalars, state.log_xi, state.b, statistics], out=rows[i])
    return chain, rows


def _advance_elsewhere(
    shared: Shared, chain: Chain, length: int, tune: bool
) -> tuple[Chain, Floats]:
    with _deferred_interrupt():
        chain.target = shared.load()
        rows = _advance(chain, length, tune)[1]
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
