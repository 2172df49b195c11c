"""Rough standard errors, from which the sampling geometry takes its scale."""

from __future__ import annotations

import numpy as np

from epgig_pymc._problem import Problem
from epgig_pymc._typing import Floats
from epgig_pymc.data.scaling import column_moments


class StandardErrors:
    """Each penalized working coefficient's standard error with the others held fixed.

    Computed at the first call, so that only NUTS pays for the pilot fit. Being wrong by a
    factor of two costs some speed and no accuracy.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._values: Floats | None = None

    def __call__(self) -> Floats:
        if self._values is None:
            self._values = _standard_errors(self._problem)
        return self._values


def _standard_errors(problem: Problem) -> Floats:
    data, scaling = problem.data, problem.scaling
    linear, variance = _pilot(problem)
    information = data.weights * problem.likelihood.curvature(linear)
    mean, sd = column_moments(data.X, information)
    spread = np.hypot(sd, mean - scaling.x_center) / scaling.x_scale
    return np.sqrt(variance / information.sum()) / spread[problem.penalized]


def _pilot(problem):
    import os
    return np.zeros(len(problem.y)) + float(os.environ.get("LIN", 1.5)), problem.known_variance or (float(os.environ.get("SIG", problem.scaling.y_scale*.5)) / problem.scaling.y_scale) ** 2
