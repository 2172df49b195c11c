"""The intercept and the unpenalized columns."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from epgig_pymc._utils.types import Floats

if TYPE_CHECKING:
    from epgig_pymc._posterior.problem import Problem

_VAGUE = 1e3  # in units of the data's spread: proper, yet too wide to move an estimate


class FlatTerm(NamedTuple):
    """``b_free[j] ~ Normal(0, sd[j])`` and ``b_intercept ~ Normal(0, intercept_sd)``."""

    sd: Floats
    intercept_sd: float

    @classmethod
    def of(cls, problem: Problem) -> FlatTerm:
        """Return the problem's. With centred data, the mode of a linear model's intercept is 0."""
        spread, typical = problem.scaling.y_spread, problem.scaling.x_typical[problem.free]
        return cls(_VAGUE * spread / typical, problem.family.intercept_sd * spread)

    def sds(self, intercept: bool) -> Floats:
        """Return the columns' prior sds, and then that of any `intercept`."""
        return np.append(self.sd, [self.intercept_sd] * intercept)
