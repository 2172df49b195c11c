"""From a problem as the user stated it to the one that the algorithms work on."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from epgig_pymc._posterior.stacking import ByClass, stack
from epgig_pymc.data.outliers import Outliers, with_effect
from epgig_pymc.data.references import References

if TYPE_CHECKING:
    from epgig_pymc._posterior.problem import Problem


def flatten(given: Any) -> Any:
    """Return the flat problem, or None if that is the one `given`."""
    if given.stacking:
        return None
    problem = given.by_feature
    if references := References.of(problem.data, given.fit_intercept):
        problem = replace(problem, data=references.data(), references=references)
    if winsorized := _to_winsorize(problem):
        problem = replace(problem, robust=False, winsorized=winsorized)
    if given.family.per_class:
        classes = ByClass(problem.data, problem.scaling, given.fit_intercept)
        problem = replace(restack(problem, classes), standardize=False, fit_intercept=False)
    return None if problem is given else problem


def restack(problem: Problem, classes: ByClass | None) -> Any:
    """Return the problem in the rows that its family works on, or None if it is in those."""
    found = stack(problem.data, classes)
    return found and replace(problem, data=found[0], stacking=found[1])


def _to_winsorize(problem: Problem) -> list[Outliers]:
    """Return the columns whose sd would hide their effect.

    Unless the loss is quadratic, a far row can cease to count once it is fitted, and the effect
    is then that in the other rows. A column without one keeps its sd: on a smaller scale it
    would enter every fit, to serve its far rows alone.
    """
    data = problem.data
    if not problem.robust or problem.family.is_quadratic or not data.outliers:
        return []
    if problem.family.per_class:
        chosen = data.y[:, None] == np.unique(data.y)
        scores = data.weights[:, None] * (chosen - data.weights @ chosen / problem.n)
    else:
        scores = problem.likelihood.score(problem.prepared, data.weights, problem.offset)[:, None]
    return with_effect(data.outliers, data.X, data.weights, scores)
