"""Whether rows say as much as the model takes them to: repeated rows, trials and weights.

A row's trials, or its copies, are added up. If they are independent observations, the squares of
these sums of residuals match the sums of their squares. The ratio is Kish's (1965) design effect.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.units import source_rows
from epgig_pymc._utils.types import Floats, Ints
from epgig_pymc._utils.warn import warn
from epgig_pymc.data.hashing import hash_response

INFLATED = 1.5  # times a variance: a nominal 5% test then errs twice as often
_MANY = 10  # units, or twice that of copies, a few of which can be a design
_COPIES = 0.9  # distinct rows of X, over those of X and y
_BEYOND_CHANCE = 3.0  # standard errors


class Units(NamedTuple):
    """What is taken as independent: each row's unit, and how many such units the row holds."""

    of_row: Ints
    copies: Floats

    @classmethod
    def all_of(cls, problem: Problem) -> list[Units]:
        """Return the observations and then, if they are many, each row's trials or copies as one.

        Equal rows of X are copies if their y is nearly always equal too. If it is not, their sums
        would take a missing interaction for dependence.
        """
        data, given, source = problem.observations, problem.given, source_rows(problem)
        found, used = [cls(np.arange(len(data.y)), _counts(data.weights))], given.weights > 0
        keys = given.patterns.astype(np.uint64) + hash_response(given.y)
        patterns = len(np.unique(given.patterns[used]))
        if patterns >= _COPIES * len(np.unique(keys[used])):
            pooled = cls(given.patterns[source], np.ones(len(source)))
        else:
            pooled = cls(source, _counts(given.weights)[source])
        count = pooled.number(data.weights)
        fewest = _MANY if len(source) > len(given.y) else 2 * _MANY
        return found + [pooled] * (fewest <= count < found[0].number(data.weights))

    def number(self, weights: Floats) -> float:
        """Return the number of units."""
        used = weights > 0
        return float(self.copies[used][np.unique(self.of_row[used], return_index=True)[1]].sum())

    def sums(self, values: Floats) -> Floats:
        """Return each unit's sum."""
        return np.bincount(self.of_row, values).astype(float, copy=False)

    def squares(self, scores: Floats) -> Floats:
        """Return the squared sum of each unit's `scores`, which have a column per class or one."""
        return np.sum([self.sums(each) ** 2 for each in scores.T / np.sqrt(self.copies)], axis=0)


def _counts(weights: Floats) -> Floats:
    """Return how many observations each row is: one, unless all weights are whole."""
    return np.ones(len(weights)) if (weights % 1).any() else np.maximum(weights, 1.0)


def _stated_once(problem: Problem) -> tuple[Units, Floats]:
    """Return the largest units, and the factor that takes whole weights off each row.

    Those are the user's word that a row stands for so many observations.
    """
    units, counts = Units.all_of(problem)[-1], _counts(problem.given.weights)[source_rows(problem)]
    return units._replace(copies=np.maximum(units.copies / counts, 1.0)), 1 / counts


def may_be_dependent(problem: Problem) -> bool:
    """Tell whether the design effect would be large if a unit's rows were all alike."""
    data = problem.observations
    if data.reduced or (data.weights.max() <= 1 and len(np.unique(data.y)) >= data.y.size):
        return False
    units, once = _stated_once(problem)
    weights = data.weights * once
    return bool(units.squares(weights[:, None]).sum() > INFLATED * weights.sum())


def warn_of_dependence(problem: Problem, linear: Floats, df: float) -> None:
    """Warn of a large design effect around a working linear predictor of `df` terms."""
    units, once = _stated_once(problem)
    weights = problem.observations.weights * once
    scores = problem.likelihood.score(problem.prepared, problem.data.weights, linear)
    scores, count = scores.reshape(len(weights), -1) * once[:, None], units.number(weights)
    expected = units.sums((scores**2).sum(axis=1) / np.where(weights, weights, 1.0))
    found = units.squares(scores).sum()
    if count <= df + 1 or not expected.any():
        return
    # A fit takes its degrees of freedom from the units' sums, and hardly from the rows within.
    ratio = found / expected.sum() * (1 - df / max(weights.sum(), count)) / (1 - df / count)
    error = np.sqrt(2 * expected @ expected) / expected.sum()
    if ratio < max(INFLATED, 1 + _BEYOND_CHANCE * error):
        return
    if (problem.given.weights % 1).any():
        cause = "The weights count rows, but these act like sampling or class-balancing weights"
        cure = f"Leave balancing weights out, and divide sampling weights by {ratio:.3g}"
    elif count * INFLATED > (n_rows := np.count_nonzero(problem.given.weights)):
        cause = "y is overdispersed: a row's trials are not independent"
        cure = "Give X a column with a level per row, and name it in clusters="
    else:
        cause = f"Rows repeat: only {count:g} of {n_rows} differ"
        cure = "Drop the copies, which a join or a resample may have made"
    warn(
        f"{cause}. The model takes the data for {ratio:.3g} times the information that they hold, "
        f"so intervals will be too narrow, and noise will pass for signal. {cure}."
    )
