"""The state of a chain."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from epgig_pymc._leastsquares.newton import Rows
from epgig_pymc._utils.types import Floats
from epgig_pymc.gibbs._loops import hyper, local
from epgig_pymc.gibbs._loops.hyper import VARIANCE
from epgig_pymc.gibbs._target.density import TargetDensity
from epgig_pymc.gibbs._target.design import WorkingDesign


@dataclass
class State:
    """A point of the `target`, in working units. Kernels change it in place.

    Attributes
    ----------
    theta : ndarray
        ``log(variance, alpha0, beta0)``.
    logs : ndarray
        The logarithms of ``target.blocks``, of which `log_shape` and `log_ratios` are views.
    log_xi, log_m : ndarray
        The local scale of each group, and the normal mixer of each penalized column.
    b : ndarray
        Every column's coefficient.
    effects, parts : tuple of ndarray
        Of each Gaussian term: its effects, and what they add to each row.
    tune : bool
        Whether this is warm-up, in which alone a kernel may adapt.
    moved, collapsed : float, int
        The share of scales that last moved, and the number of columns then integrated out.
    """

    target: TargetDensity
    theta: Floats
    logs: Floats
    log_xi: Floats
    log_m: Floats
    b: Floats
    effects: tuple[Floats, ...] = ()
    parts: tuple[Floats, ...] = ()
    tune: bool = False
    moved: float = 0.0
    collapsed: int = 0
    known_fit: tuple[Floats, Floats] | None = None  # coefficients, and their fit

    @property
    def log_shape(self) -> Floats:
        """Of the parts of the family's own parameter, if that is learned."""
        return self.logs[self.target.shape_place]

    @property
    def log_ratios(self) -> Floats:
        """Of each Gaussian term's sd over the noise's."""
        return self.logs[self.target.ratio_place]

    @property
    def variance(self) -> float:
        """Of the noise; 1 in a family without any."""
        return math.exp(self.theta[VARIANCE])

    @property
    def fitted(self) -> Floats:
        """``X @ b``. A kernel that has it at hand sets it, which saves a pass over X."""
        if self.known_fit is None or not np.array_equal(self.known_fit[0], self.b):
            self.known_fit = self.b.copy(), self.target.design.predict(self.b)
        return self.known_fit[1]

    @fitted.setter
    def fitted(self, fitted: Floats) -> None:
        self.known_fit = self.b.copy(), fitted

    @property
    def rest(self) -> Any:
        """The sum of the Gaussian terms, unless the target has taken them in."""
        return sum(self.parts) if self.target.terms else 0.0

    def set_effects(self, k: int, u: Floats, part: Floats | None = None) -> None:
        """Replace those of term `k`."""
        part = self.target.matrices[k] @ u if part is None else part
        self.effects = (*self.effects[:k], u, *self.effects[k + 1 :])
        self.parts = (*self.parts[:k], part, *self.parts[k + 1 :])

    def effects_statistics(self, but: int = -1) -> tuple[int, float]:
        """Return the number of effects, `but` for one term's, and their scaled sum of squares."""
        others = [(u, self.log_ratios[k]) for k, u in enumerate(self.effects) if k != but]
        squares = sum(float(u @ u) * math.exp(-2 * x) for u, x in others)
        return sum(len(u) for u, _ in others), squares

    def rows(self, rest: Floats | float = 0.0) -> Rows:
        """Return the likelihood of a fit plus `rest`, at this state's parameters."""
        rows = self.target.rows(rest + self.rest)
        if rows.likelihood.own is None:
            return rows
        return rows._replace(likelihood=self.target.likelihood_at(self.logs, self.variance))

    def prior_variances(self, log_xi: Floats | None = None) -> Floats:
        """Return every column's, at this state's local scales or at others."""
        log_xi = self.log_xi if log_xi is None else log_xi
        log_v = 2 / self.target.q * log_xi[self.target.group_of] + self.log_m
        return np.concatenate([np.exp(log_v.clip(*local.LOG_V_RANGE)), self.target.free_v])

    def scales(self) -> local.Scales:
        """Return the local scales and their prior, for compiled loops to change in place."""
        target = self.target
        beta, alpha = hyper.gig_scales(target.hyper, self.theta)
        log_integral = hyper.log_integrals(target.hyper, beta, alpha)[target.kind_of]
        prior = target.starts, target.gamma, log_integral, beta, alpha, target.q
        return local.Scales(self.log_xi, self.log_m, self.prior_variances(), *prior)

    def move_to(self, rng: Generator, theta: Floats, log_xi: Floats, b: Floats) -> None:
        """Take these values, and draw the scales and mixers to suit them."""
        self.theta, self.log_xi, self.b = theta, log_xi, b
        local.redraw_scales(rng, self.scales(), b, 0.0)

    def copy(self) -> State:
        """Return a state that can change without changing this one."""
        names = "theta", "logs", "log_xi", "log_m", "b"
        return replace(self, **{name: getattr(self, name).copy() for name in names})

    def under(self, design: WorkingDesign) -> State:
        """Return a copy whose target has this normal linear model in place of the likelihood."""
        other = self.copy()
        other.target, other.known_fit = self.target.normal(design), None
        if (root := design.root_over(self.target.design)) is not None:
            other.fitted = root * self.fitted
        return other

    def accept(self, other: State) -> None:
        """Take the values of a state that came from `copy` or `under`."""
        target, root = self.target, other.target.design.root_over(self.target.design)
        vars(self).update(vars(other), target=target, known_fit=None)
        if root is not None and other.known_fit is not None:
            self.known_fit = other.known_fit[0], other.known_fit[1] / root
