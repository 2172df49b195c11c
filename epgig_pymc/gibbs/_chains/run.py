"""Run chains side by side, in rounds, so that an interrupt leaves them all equally long."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from time import perf_counter

import numpy as np

from epgig_pymc._utils.types import Floats
from epgig_pymc.gibbs._chains.advance import deferred_interrupt
from epgig_pymc.gibbs._chains.chain import Chain
from epgig_pymc.gibbs._chains.workers import Submit, processes, submit_here, suits_threads, threads

_MOST_DRAWS = 100  # per round: the time per draw can jump during warm-up
_WORKER_START = 8.0  # seconds of work below which starting processes does not pay
_SURE = 100  # the most rounds that one round's time is trusted to foretell
_ROUND = 0.25, 2.0  # seconds, here and in workers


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
    workers = threads if suits_threads(chains[0].state.target) else processes
    at_once = always_parallel or workers is threads
    submit: Submit = submit_here
    with ExitStack() as stack:
        interrupted = stack.enter_context(deferred_interrupt())
        try:
            jobs, started = [submit(chain, length, tune > 0) for chain in chains], perf_counter()
            for _ in range(total):  # a round makes at least one draw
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
                if interrupted.is_set() or not coming:
                    break

                # The first round stays in this process, which thus compiles the kernels once.
                each, started = (perf_counter() - started) / length, perf_counter()
                long = done > 1 and each * min(total - done, _SURE * length) > _WORKER_START
                if submit is submit_here and cores > 1 and (at_once or long):
                    submit = stack.enter_context(workers(chains[0].state.target, cores))
                    following = [submit(chain, coming, done < tune) for chain in chains]
                seconds = _ROUND[submit is not submit_here]
                fitting = max(1, min(int(seconds / each), 4 * fitting, _MOST_DRAWS))
                jobs, length = following, coming
        except KeyboardInterrupt:
            pass
        except Exception:
            if not interrupted.is_set():  # Ctrl-C at a terminal also kills idle workers
                raise
    if done <= tune:
        raise KeyboardInterrupt("Interrupted during warm-up: there are no draws to return.")
