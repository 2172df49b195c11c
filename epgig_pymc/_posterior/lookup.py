"""From a model, or the open one, to its problem."""

from __future__ import annotations

from typing import Any

import pymc as pm

from epgig_pymc._posterior.problem import Problem


def problem_of(model: Any, caller: str) -> Problem:
    """Return the problem of `model`, or of the enclosing ``with`` block if it is None.

    Raises if the user changed the model in a way that only NUTS would honour.
    """
    if model is None:
        model = pm.Model.get_context(error_if_none=False)
    if not hasattr(model, "_unchanged_problem"):
        found = "no model is open" if model is None else f"got {type(model).__name__}"
        raise TypeError(
            f"{caller} needs a SparseRegression, GroupSparseRegression or "
            f"SparseLogisticRegression, but {found}. Pass one as model=, or call it inside the "
            "model's `with` block. Sample other PyMC models with pm.sample()."
        )
    return model._unchanged_problem(caller)


def recorded_settings(problem: Problem) -> dict[str, Any]:
    """Return what draws depend on and do not show, for their attributes. A learned value is 0."""
    known = {f"known_{name}": value or 0.0 for name, value in problem.parameters.items()}
    return {"family": problem.family.name, "sum_of_weights": problem.n, "known_sigma": 1.0} | known
