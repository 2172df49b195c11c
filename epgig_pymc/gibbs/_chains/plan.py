"""Draw for as long as a plan asks. This needs no PyMC graph."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from epgig_pymc._posterior.problem import Problem
from epgig_pymc._utils.progress import Progress
from epgig_pymc._utils.types import RandomSeed
from epgig_pymc.data.labels import count
from epgig_pymc.gibbs._chains.advance import one_thread
from epgig_pymc.gibbs._chains.chain import Chain
from epgig_pymc.gibbs._chains.diagnostics import log
from epgig_pymc.gibbs._chains.run import run_rounds
from epgig_pymc.gibbs._chains.stopping import Rule, Verdict
from epgig_pymc.gibbs._chains.trace import Trace
from epgig_pymc.gibbs._target.density import TargetDensity


class Plan(NamedTuple):
    """How many draws to make per chain: the `first`, and up to `most` until the `rule` is met."""

    tune: int
    first: int
    most: int
    rule: Rule | None
    sweeps: int | None = 1
    workers: int = 1
    always_parallel: bool = False


class Run:
    """A chain for each generator, whose `trace` keeps the `names`, or all variables.

    Attributes
    ----------
    verdict : Verdict
        The rule's last, unless the run was interrupted.
    """

    def __init__(
        self,
        problem: Problem,
        plan: Plan,
        rngs: list[np.random.Generator],
        free: list[Any],
        names: list[str] | None,
    ) -> None:
        self._plan, self._rngs, self._started = plan, rngs, time.perf_counter()
        with one_thread():
            self.target = TargetDensity(problem)
            self.trace = Trace(problem, self.target, free, names, (len(rngs), plan.first))
        self.verdict, self.attrs = Verdict(0.0), dict[str, Any]()

    def draw(self, progressbar: bool) -> None:
        """Fill the trace."""
        plan, trace, draws, verdict = self._plan, self.trace, self._plan.first, Verdict(0.0)
        with Progress("Gibbs: starting", progressbar, patience=0) as progress:

            def report(done: int) -> None:
                phase = "sampling" if trace.length else "warming up"
                progress.description = f"Gibbs: {phase} {count(len(chains), 'chain')}"
                progress.total = plan.tune + draws
                progress.done = plan.tune + trace.length if trace.length else done

            # Chains start in both modes, so that R-hat tells if the jumps between them should fail.
            chains = [
                Chain(self.target, rng, plan.sweeps, i % 2 == 0, plan.rule is not None)
                for i, rng in enumerate(self._rngs)
            ]
            how = plan.workers, plan.always_parallel, report, trace.add
            run_rounds(chains, plan.tune, draws, *how)
            with sparing_the_draws("Drawing until there are enough"):
                for _ in range(plan.most):  # each pass but the last adds draws
                    if not plan.rule or trace.length < draws:
                        break
                    verdict = plan.rule(trace.groups()["posterior"])
                    if verdict.factor <= 1 or draws == plan.most:
                        break
                    trace.reserve(draws := min(verdict.next_length(draws), plan.most))
                    run_rounds(chains, 0, draws - trace.length, *how)
        del self.target.design  # what follows makes copies of X of its own
        self.attrs["tuning_steps"] = max(chain.tuned for chain in chains)
        self.attrs["sampling_time"] = time.perf_counter() - self._started
        if trace.length < draws:
            log.warning(f"Interrupted: returning {trace.length} of {draws} draws per chain.")
        else:
            self.verdict = verdict


@contextmanager
def sparing_the_draws(task: str) -> Iterator[None]:
    """Log a failure or Ctrl-C after sampling, which must not cost the draws."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        log.error(f"{task} failed, so the draws are returned without that: {error!r}")


def generators(random_seed: RandomSeed, chains: int) -> list[np.random.Generator]:
    """Return one for each chain."""
    try:
        entropy = np.random.default_rng(random_seed).integers(2**63, size=2)
    except (TypeError, ValueError) as error:
        raise type(error)(
            "random_seed must be a non-negative integer, a numpy.random.Generator or None; "
            f"got {random_seed!r}."
        ) from None
    return np.random.default_rng(entropy).spawn(chains)
