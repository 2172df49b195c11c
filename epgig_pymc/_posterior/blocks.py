"""The positive parameters beside the noise and the sparse prior's, as named blocks.

The PyMC graph, a Gibbs chain's state and its stored draws all loop over them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from epgig_pymc._utils.types import Floats, Tensor


class ParameterBlock(NamedTuple):
    """A free variable of the model. Its elements are independent under the prior."""

    name: str
    shape: tuple[int, ...]
    prior: Callable[[], Tensor]
    log_prior: Callable[[float], float]  # of an element's logarithm, up to a constant
    floor: float = 0.0  # of the prior's support
    dims: tuple[str, ...] | None = None


class ParameterBlocks:
    """Blocks in order. `logs` is the vector of all their logarithms, along a last axis."""

    def __init__(self, blocks: list[ParameterBlock]) -> None:
        self._blocks = blocks
        ends = [0, *accumulate(math.prod(block.shape) for block in blocks)]
        self._places = {block.name: slice(*ends[i : i + 2]) for i, block in enumerate(blocks)}
        self.size = ends[-1]

    def __iter__(self) -> Iterator[ParameterBlock]:
        return iter(self._blocks)

    def place(self, *names: str) -> slice:
        """Return where these adjacent blocks stand in `logs`. Absent ones take no room."""
        found = [self._places[name] for name in names if name in self._places]
        return slice(found[0].start, found[-1].stop) if found else slice(0, 0)

    def values(self, logs: Floats) -> dict[str, Floats]:
        """Return each block by name."""
        return {
            block.name: np.exp(logs[..., place]).reshape(logs.shape[:-1] + block.shape)
            for block, place in zip(self, self._places.values(), strict=True)
        }

    def logs(self, values: Mapping[str, Floats]) -> Floats:
        """Return the inverse of `values`, for one point."""
        return np.log(np.hstack([np.empty(0), *(values[block.name] for block in self)]))

    def log_prior(self, logs: Floats) -> float:
        """Return the log density of `logs`, up to a constant."""
        return sum(block.log_prior(x) for block in self for x in logs[self._places[block.name]])
