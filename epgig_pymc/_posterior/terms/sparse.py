"""The penalized columns, in groups under the EP-GIG prior."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from epgig_pymc._utils.types import Ints
from epgig_pymc.priors.mixing import LogNormal, Mixing, hyperpriors

if TYPE_CHECKING:
    from epgig_pymc._posterior.problem import Problem


class SparseTerm:
    """In working units, under the names of the model's free variables.

    ::

        alpha0 ~ LogNormal(*hyperpriors[...])   if learned: alpha = alpha0 * variance
        beta0  ~ LogNormal(*hyperpriors[...])   if learned: beta = beta0 / variance
        eta[l] ~ GIG(gamma[l], beta, alpha)     one per live group
        b[j]   ~ EP(0, variance * eta[group_of[j]], q)

    Attributes
    ----------
    live_groups : ndarray
        Positions in ``data.group_names`` of the groups that have a live column.
    group_sizes : ndarray
        The number of live columns in each of those.
    group_of : ndarray
        For each penalized column, its position in `live_groups`.
    mixing : Mixing
        The prior's GIG form, with one gamma per live group.
    """

    def __init__(self, problem: Problem) -> None:
        groups = problem.data.groups[problem.penalized]
        sizes = np.bincount(groups, minlength=len(problem.data.group_names))
        self.live_groups: Ints = np.flatnonzero(sizes)
        self.group_sizes: Ints = sizes[self.live_groups]
        self.group_of: Ints = (np.cumsum(sizes > 0) - 1)[groups]
        self.mixing: Mixing = problem.prior._mixing(sizes)
        self._spreads = problem.scaling.x_typical[problem.penalized]
        self._large, self._freedom = problem.family.large_effect * problem.scaling.y_spread, 1.0
        if problem.by_class and len(groups):
            # Enough columns separate any classes. The data then set no limit on the effects, so
            # the prior must. A column is 0 in the other classes' rows.
            self._large /= math.sqrt(problem.by_class.count)
            self._freedom = float(np.clip(problem.n / len(groups) - 0.5, 0, 1))

    @cached_property
    def hyperpriors(self) -> dict[str, LogNormal]:
        """The samplers' priors for the learned ones of ``alpha0`` and ``beta0``."""
        if not len(self.group_of):
            return {}
        unit = self._large / math.exp(np.log(self._spreads).mean())
        return hyperpriors(self.mixing, unit, self._freedom)
