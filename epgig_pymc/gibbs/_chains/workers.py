"""Where a chain makes its round: here, in a thread, or in another process."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from epgig_pymc._utils.types import Floats
from epgig_pymc.gibbs._chains.advance import advance, deferred_interrupt, one_thread
from epgig_pymc.gibbs._chains.chain import Chain
from epgig_pymc.gibbs._chains.sharing import Shared, share
from epgig_pymc.gibbs._target.density import TargetDensity

_THREADED = 4, 5e6  # the fewest columns per row, and entries

Job = Callable[[], tuple[Chain, Floats]]  # returns a chain after its round, and the draws made
Submit = Callable[[Chain, int, bool], Job]


def submit_here(chain: Chain, length: int, tune: bool) -> Job:
    """Return a job that makes the round when it is called."""
    return partial(advance, chain, length, tune)


def suits_threads(target: TargetDensity) -> bool:
    """Tell whether a sweep is nearly all in kernels that leave Python free for other threads."""
    rows, design = len(target.design.y), target.design
    wide = design.is_dense and target.n_columns >= _THREADED[0] * rows
    return target.likelihood.is_quadratic and wide and design.n_stored >= _THREADED[1]


@contextmanager
def threads(target: TargetDensity, cores: int) -> Iterator[Submit]:
    """Yield the like of `submit_here` for other threads."""
    with one_thread():  # or the first thread to finish would lift the limit for all
        pool = ThreadPoolExecutor(cores)
        try:
            yield lambda *arguments: pool.submit(advance, *arguments).result
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def processes(target: TargetDensity, cores: int) -> Iterator[Submit]:
    """Yield the like of `submit_here` for other processes, which share one copy of the data."""
    from joblib import Parallel, delayed

    options = {"backend": "loky", "return_as": "generator", "max_nbytes": None}
    idle: list[Parallel] = []  # each follows one job at a time, and all feed one pool of workers
    pending: set[Any] = set()

    def submit(chain: Chain, length: int, tune: bool) -> Job:
        parallel = idle.pop() if idle else stack.enter_context(Parallel(cores, **options))
        results = parallel([delayed(_advance_elsewhere)(shared, chain.on(None), length, tune)])
        pending.add(results)

        def job() -> tuple[Chain, Floats]:
            ((chain, rows),) = results
            pending.remove(results)
            idle.append(parallel)
            return chain.on(target), rows

        return job

    with share(target) as shared, ExitStack() as stack:
        try:
            yield submit
        finally:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # joblib's advice on cancelled tasks
                for results in pending:
                    results.close()


def _advance_elsewhere(
    shared: Shared, chain: Chain, length: int, tune: bool
) -> tuple[Chain, Floats]:
    with deferred_interrupt():
        chain, rows = advance(chain.on(shared.load()), length, tune)
    return chain.on(None), rows
