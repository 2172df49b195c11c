"""What a kernel is, how kernels combine, and what Metropolis kernels share."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from numpy.random import Generator

from epgig_pymc.gibbs._target.state import State

# A coefficient's typical standard error. It must not depend on what the kernel that asks moves.
StandardError = Callable[[State], float]


class Kernel(ABC):
    """A transition that leaves ``state.target`` invariant, unless ``state.tune`` lets it adapt.

    Each chain has its own. It is pickled with the chain, so it keeps no reference to the data.
    """

    @abstractmethod
    def step(self, state: State, rng: Generator) -> None:
        """Move `state` in place."""

    @property
    def operations(self) -> float:
        """The mean count per step, for a kernel that can take most of a sweep's time."""
        return 0.0


class Cycle(Kernel):
    """Kernels in turn."""

    def __init__(self, kernels: list[Kernel]) -> None:
        self.kernels = kernels

    def step(self, state: State, rng: Generator) -> None:
        for kernel in self.kernels:
            kernel.step(state, rng)

    @property
    def operations(self) -> float:
        return sum(kernel.operations for kernel in self.kernels)


@dataclass
class StepSize:
    """The length of a Metropolis step, which warm-up adapts to reach an `acceptance` rate."""

    acceptance: float = 0.4
    longest: float = 6.0
    size: float = 0.5
    count: int = 0

    def draw(self, rng: Generator) -> float:
        """Return a step of either sign. Leaving out the short ones saves wasted proposals."""
        u = 2 * rng.random() - 1
        return self.size * (u + math.copysign(0.5, u))

    def adapt(self, log_ratio: float) -> None:
        """Learn from a proposal's log acceptance ratio."""
        self.count += 1
        chance = 0.0 if math.isnan(log_ratio) else math.exp(min(log_ratio, 0.0))
        change = (chance - self.acceptance) * 1.5 / math.sqrt(self.count)
        self.size = min(self.size * math.exp(change), self.longest)


def accepts(rng: Generator, log_ratio: float) -> bool:
    """Make the Metropolis test."""
    return -log_ratio < rng.standard_exponential()


def averaging_rate(count: int) -> float:
    """Return the weight of the next value in a running mean that soon forgets the start."""
    return 0.5 if count < 20 else 0.05


def normal_error(state: State) -> float:
    """Return the `StandardError` under a normal linear model."""
    squares = state.target.design.squares[: max(1, state.target.n_penalized)]
    return math.sqrt(state.variance / squares.mean())
