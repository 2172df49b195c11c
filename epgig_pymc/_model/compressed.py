"""The normal log-likelihood of all rows at once, at a cost that does not grow with them."""

from __future__ import annotations

import math
from typing import Any, NoReturn

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise

from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.reduction import reduced_rows
from epgig_pymc._utils.compat import lacks_transforms
from epgig_pymc._utils.types import Floats, Matrix, Tensor
from epgig_pymc._utils.warn import warn
from epgig_pymc.special._graphs import as_float64

NO_ROWS = "This model holds no rows, only their cross-products"


class Compressed:
    """The likelihood of working coefficients `b`, intercept `level` and noise `variance`."""

    def __init__(self, problem: Problem, b: Tensor, level: Tensor, variance: Tensor) -> None:
        self._problem, self._parameters = problem, (b, level, variance)
        self._root: Any = None

    def total(self) -> Tensor:
        """Return the summed log-likelihood of the problem's rows, which it reduces at first use."""
        if self._root is None:
            self._root = pytensor.shared(reduced_rows(self._problem), "compressed_rows")
        check = CheckAndRaise(ValueError, "The log density needs as many rows in X as y has.")
        return self._total(check(self._root, self._root.shape[0] > 0))

    def follow(self, X: Matrix, offset: Floats) -> None:
        """Keep a function that was compiled from `total` true to data that were replaced."""
        if self._root is not None:
            problem, rows = self._problem, np.flatnonzero(self._problem.data.weights)
            root = np.empty((0, problem.data.X.shape[1] + 2))
            if X.shape[0] == len(offset) == len(rows):
                y, weights = problem.data.y[rows] - offset, problem.data.weights[rows]
                X = problem.references.recode(X) if problem.references else X
                root = reduced_rows(problem, (X, y, weights))
            self._root.set_value(root)

    def observe(self) -> None:
        """Add ``y`` to the open model as one observation, for a problem that has no rows."""
        total = self._total(pt.as_tensor(reduced_rows(self._problem)))
        pm.CustomDist(
            "y",
            total,
            logp=_log_likelihood,
            random=_refuse_to_draw,
            observed=self._problem.data.observed_y(),
            class_name="ReducedRows",
        )

    def _total(self, root: Tensor) -> Tensor:
        b, level, variance = (as_float64(pt.as_tensor(value)) for value in self._parameters)
        squares = pt.sum((root @ pt.concatenate([b, level.reshape((1,)), -np.ones(1)])) ** 2)
        log_unit = math.log(2 * math.pi) + 2 * math.log(self._problem.scaling.y_scale)
        return (
            -(np.float64(self._problem.n) * (pt.log(variance) + log_unit) + squares / variance) / 2
        )


def _log_likelihood(value: Tensor, total: Tensor) -> Tensor:
    if lacks_transforms(total):  # an error at the end of pm.sample would cost the draws
        warn(
            f"{NO_ROWS}, so its log-likelihood is one number for all of them. Pointwise LOO and "
            "WAIC mean nothing here: for those, construct the model from rows in memory."
        )
    return total


def _refuse_to_draw(*_: Any, **__: Any) -> NoReturn:
    raise ValueError(
        f"{NO_ROWS}, so y cannot be drawn for them. Use model.predict_draws(X, idata), or leave "
        "'y' out of var_names."
    )
