"""The draws to return, converted as they arrive so that they are never held twice."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from epgig_pymc._posterior.problem import Problem
from epgig_pymc._utils.memory import require_memory
from epgig_pymc._utils.types import Floats
from epgig_pymc.gibbs._chains.advance import one_thread
from epgig_pymc.gibbs._chains.chain import STATISTICS
from epgig_pymc.gibbs._chains.diagnostics import small_variables
from epgig_pymc.gibbs._chains.variables import (
    Draw,
    free_variables,
    in_precision,
    reported_variables,
)
from epgig_pymc.gibbs._target.density import TargetDensity


class Trace:
    """Draws of the variables in `names`, or of all; and of the scalars, for the diagnostics.

    `free` are the model's free variables. `mean` is the mean of every row that was added.
    """

    def __init__(
        self,
        problem: Problem,
        target: TargetDensity,
        free: list[Any],
        names: Collection[str] | None,
        shape: tuple[int, int],
    ) -> None:
        self._problem, self._target, self._free = problem, target, free
        self.length, self.mean = 0, np.zeros(sum(Draw.widths(target)))
        examples = self._convert(self.mean)
        names = list(examples) if names is None else names
        if any(name not in examples for name in names):  # a deterministic that the user added
            names = [*names, *(variable.name for variable in free)]
        if any(name not in examples or examples[name].ndim for name in names):
            names = [*names, "coef"]  # it stands for them in the diagnostics
        names = [*names, *small_variables(problem)]
        kept = {name: one for name, one in examples.items() if name in names or not one.ndim}
        self._arrays = {
            k: np.empty((shape[0], 0, *one.shape), one.dtype) for k, one in kept.items()
        }
        self._bytes, self._chains = shape[0] * sum(one.nbytes for one in kept.values()), shape[0]
        self.reserve(shape[1])

    def reserve(self, draws: int) -> None:
        """Make room for so many draws per chain."""
        require_memory(
            (draws - self.length) * self._bytes,
            f"a trace of {self._chains} x {draws:,} draws",
            "lower draws or chains, or keep fewer variables with var_names; raising sweeps makes "
            "each draw worth more",
        )
        for name, old in self._arrays.items():
            self._arrays[name] = np.empty((len(old), draws, *old.shape[2:]), old.dtype)
            self._arrays[name][:, : self.length] = old[:, : self.length]

    def add(self, rows: Floats) -> None:
        """Append the rows (chain, draw, row) of a round."""
        end = self.length + rows.shape[1]
        # The extra axis gives each draw its own product, whatever the length of the round.
        with one_thread():
            values = self._convert(rows[:, :, None])
        for name, array in self._arrays.items():
            array[:, self.length : end] = values[name][:, :, 0]
        self.mean += (rows.mean(axis=(0, 1)) - self.mean) * rows.shape[1] / end
        self.length = end

    def groups(self) -> dict[str, dict[str, Floats]]:
        """Return the arrays of ``posterior`` and ``sample_stats``."""
        arrays = {name: array[:, : self.length] for name, array in self._arrays.items()}
        statistics = {name: arrays.pop(name) for name in STATISTICS}
        return {"posterior": arrays, "sample_stats": statistics}

    def _convert(self, rows: Floats) -> dict[str, Floats]:
        draws = Draw.split(self._target, rows)
        values = free_variables(self._target, draws)
        values |= reported_variables(self._problem, values, rows.shape[:-1])
        for rv in self._free:  # PyMC's functions take them only in the model's own precision
            values[rv.name] = in_precision(values[rv.name], rv)
        for i, (name, kind) in enumerate(STATISTICS.items()):
            values[name] = draws.statistics[..., i].astype(kind)
        return values
