"""Whether rows say as much as the model takes them to: repeated rows, trials and weights.

Rows with equal X are added up. If they are independent observations, the squares of these sums of
residuals match the sums of their squares. What is beyond that is the design effect of Kish (1965).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from epgig_pymc._problem import Problem
from epgig_pymc._typing import Floats, Ints
from epgig_pymc._warn import warn
from epgig_pymc.data import Dataset

INFLATED = 1.5  # times a variance: a nominal 5% test then errs twice as often
_MANY = 30  # distinct rows; the sums of fewer show a lack of fit, and not a variance
_BEYOND_CHANCE = 3.0  # standard errors


class Units(NamedTuple):
    """What is taken as independent: each row's unit, and how many such units the row holds."""

    of_row: Ints
    copies: Floats

    @classmethod
    def all_of(cls, data: Dataset) -> list[Units]:
        """Return the observations and then, if they differ and are many, the rows of equal X."""
        ones = np.ones(len(data.y))
        counts = ones if (data.weights % 1).any() else np.maximum(data.weights, 1.0)
        found = [cls(np.arange(len(ones)), counts)]
        distinct = np.count_nonzero(np.bincount(data.patterns, data.weights))
        pools = _MANY <= distinct < counts @ (data.weights > 0)
        return found + [cls(data.patterns, ones)] * bool(pools)

    def sums(self, values: Floats) -> Floats:
        """Return each unit's sum."""
        return np.bincount(self.of_row, values).astype(float, copy=False)

    def squares(self, scores: Floats) -> Floats:
        """Return the squared sum of each unit's `scores`, which have a column per class or one."""
        return np.sum([self.sums(each) ** 2 for each in scores.T / np.sqrt(self.copies)], axis=0)


def may_be_dependent(problem: Problem) -> bool:
    """Tell whether the design effect would be large if a unit's rows were all alike."""
    data, stated = problem.observations, problem.given.weights
    # Whole weights are the user's word that a row stands for so many observations.
    if data.reduced or (stated.max() > 1 and not (stated % 1).any()):
        return False
    return bool(Units.all_of(data)[-1].squares(data.weights[:, None]).sum() > INFLATED * problem.n)


def warn_of_dependence(problem: Problem, linear: Floats, df: float) -> None:
    """Warn of a large design effect around a working linear predictor of `df` terms."""
    data = problem.observations
    weights, units = data.weights, Units.all_of(data)[-1]
    scores = problem.likelihood.score(problem.prepared, problem.data.weights, linear)
    scores, count = (
        scores.reshape(len(weights), -1),
        int(np.count_nonzero(units.sums(weights))),
    )
    expected = units.sums((scores**2).sum(axis=1) / np.where(weights, weights, 1.0))
    found = units.squares(scores).sum()
    if count <= df + 1 or not expected.any():
        return
    # A fit takes its degrees of freedom from the units' sums, and hardly from the rows within.
    ratio = found / expected.sum() * (1 - df / max(problem.n, count)) / (1 - df / count)
    error = np.sqrt(2 * expected @ expected) / expected.sum()
    if ratio < max(INFLATED, 1 + _BEYOND_CHANCE * error):
        return
    if (problem.given.weights % 1).any():
        cause = "The weights count rows, but these act like sampling or class-balancing weights"
        cure = f"Leave balancing weights out, and divide sampling weights by {ratio:.3g}"
    elif problem.n > INFLATED * problem.given.weights.sum():
        cause = "y is overdispersed: a row's trials are not independent"
        cure = f"Divide y and trials by {ratio:.3g}, and round them"
    else:
        cause = f"Rows repeat: the {problem.n:g} rows have {count} different values of X, and "
        cause += "equal ones share their noise"
        cure = "Drop copies, such as a join makes, and average repeated measurements"
    warn(
        f"{cause}. The model takes the data for {ratio:.3g} times the information that they hold, "
        f"so intervals will be too narrow, and noise will pass for signal. {cure}."
    )
