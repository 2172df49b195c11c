"""A rough look at the data, from which NUTS takes its start and its coordinates."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from epgig_pymc._diagnostics.cautions import (
    named,
    warn_before_sampling,
    warn_of_shortfall,
    warn_of_ties,
)
from epgig_pymc._leastsquares.mixed import Mixed
from epgig_pymc._leastsquares.stepwise import Suspects
from epgig_pymc._model.effects import TermModel, conditionals
from epgig_pymc._model.normal import Normal, approximate
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.units import to_working
from epgig_pymc._utils.progress import Progress
from epgig_pymc._utils.types import Floats
from epgig_pymc._utils.warn import warn
from epgig_pymc.em import MAPResult, fit_problem
from epgig_pymc.em._checks import warn_of_misfit
from epgig_pymc.em._find_map import pilot_fit
from epgig_pymc.em._to_result import linear_of, shortfall_of
from epgig_pymc.em._tuning.whitened import pilot

_WIDEST = 30.0  # a shape to start from: its estimate can lie far out on a plateau


class Start(NamedTuple):
    """A point in working units, with an entry of `b` for every column."""

    b: Floats
    intercept: float
    variance: float
    shape: Any = 1.0


class Pilot:
    """A default MAP fit, made at first use so that only NUTS pays for it.

    NUTS cannot cross between modes. Where there may be two, or the prior may hold a fit back, a
    short run of the Gibbs sampler tells where the posterior lies.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        # PyMC runs each transform once while the graph is built, only to learn its type.
        self.building = True

    @property
    def start(self) -> Start:
        """Where the chains start."""
        return (
            Start(np.zeros(self._problem.data.X.shape[1]), 0, 1) if self.building else self._start
        )

    @property
    def normal(self) -> Normal:
        """The likelihood's shape near the start."""
        return Normal.placeholder(self._problem) if self.building else self._normal

    @cached_property
    def _normal(self) -> Normal:
        b, intercept, variance, shape = self._start
        mixed = self._mixed if self._problem.has_terms else None
        return approximate(self._problem.at(shape, variance), b, intercept, variance, mixed)

    @property
    def first_parts(self) -> Floats:
        """Those of the family's own parameter, to start from."""
        own: Any = self._problem.family.own
        return own.parts(own.usual if self.building else self._start.shape).clip(own.floor + 1e-3)

    @cached_property
    def _mixed(self) -> Mixed:
        return pilot(self._problem.for_modes(), Progress("", False))

    @cached_property
    def conditionals(self) -> list[TermModel]:
        """The normal model of each Gaussian term."""
        return conditionals(self._mixed)

    def check_family(self) -> None:
        """Warn of a misfit to counts, which a posterior would hide in small effects."""
        warn_of_misfit(self._problem, lambda: self._fit)

    @cached_property
    def _fit(self) -> MAPResult:
        return pilot_fit(self._problem)

    @cached_property
    def _start(self) -> Start:
        warn_before_sampling(problem := self._problem)
        if problem.has_terms:
            self.check_family()
            mixed, shape = self._mixed, self._mixed.problem.likelihood.shape
            shape = shape if np.ndim(shape) else min(shape, _WIDEST)
            return Start(mixed.b, mixed.intercept, mixed.normal.noise(mixed.ratios), shape)
        suspects, fit = Suspects.of(problem), self._fit
        warn_of_ties(problem, fit.sigma, fit.shape)
        self.check_family()
        own = fit
        if problem.sparse.mixing.alpha or problem.sparse.mixing.beta:  # a scale is given
            own = fit_problem(problem, select="ebic", init=fit, quiet=True)
        start = _start_from_fit(problem, fit)
        if suspects.joint or shortfall_of(own, problem.at(start.shape, start.variance), suspects):
            try:
                return _start_from_gibbs(problem)
            except (MemoryError, FloatingPointError, LinAlgError) as error:  # NUTS may still work
                warn(
                    "The posterior may have several modes, of which NUTS will see one. The short "
                    f"Gibbs run that would tell failed: {error}"
                )
        return start


def _start_from_fit(problem: Problem, fit: MAPResult) -> Start:
    scaling, coef, variance = problem.scaling, fit.coef.to_numpy(), 1.0
    if fit.sigma is not None:
        # An exact fit gives 0, which says nothing unless it has rows to spare.
        spare = problem.sigma or problem.n > np.count_nonzero(coef) + 2
        floor = (1e-7 if spare else 0.5) * scaling.y_spread
        variance = max(fit.sigma / scaling.y_scale, floor) ** 2
    shape, intercept = 1.0 if fit.shape is None else fit.shape, np.asarray(fit.intercept)
    if (own := problem.family.own) and problem.family.has_cutpoints:
        shape, intercept = own.split(shape, intercept)
    elif own and problem.learns_shape:
        # The estimate is arbitrary where the data set no upper limit.
        likelihood = problem.at(shape, variance).likelihood
        rows = problem.y, problem.data.weights, linear_of(fit, problem)
        shape = max(
            own.floor + shape / 2.0 ** np.arange(30),
            key=lambda x: (
                replace(likelihood, shape=x).log_likelihood(*rows) + own.log_prior(np.log(x))
            ),
        )
    return Start(*to_working(problem, coef, intercept), variance, shape)


def _start_from_gibbs(problem: Problem) -> Start:
    from epgig_pymc.gibbs._chains.pilot import pilot_run

    found = pilot_run(problem)
    warn_of_shortfall(problem, found.shortfall, "The posterior")
    if len(found.torn):
        warn(
            f"The columns {named(problem, found.torn)} are nearly collinear, and the posterior has "
            "a mode with their joint effect and a mode without. NUTS cannot move between the two, "
            "and will see only one. Use epgig_pymc.sample_gibbs(), which weighs both."
        )
    return Start(found.b, found.intercept, found.variance, found.shape)
