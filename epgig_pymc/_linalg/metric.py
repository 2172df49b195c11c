"""The information about a linear predictor, in a form that least squares can use."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from epgig_pymc._utils.types import Floats, Matrix


class Metric:
    """The matrix ``R'R``, where ``R = sqrt(weights) * C`` and C takes contrasts between rows.

    Here C is the identity. Every argument has the data's rows along its first axis.
    """

    is_diagonal = True

    def __init__(self, weights: Floats) -> None:
        self.weights = weights

    @cached_property
    def root(self) -> Floats:
        """The square roots of the weights."""
        return np.sqrt(self.weights)

    def contrast(self, Z: Matrix) -> Matrix:
        """Return ``C @ Z``."""
        return Z

    def whiten(self, Z: Floats) -> Floats:
        """Return ``R @ Z``."""
        return (self.contrast(Z).T * self.root).T

    def adjoint(self, V: Floats) -> Floats:
        """Return ``R' @ V``."""
        return self._transposed((V.T * self.root).T)

    def residual(self, score: Floats) -> Floats:
        """Return the whitened residual whose `adjoint` is this score."""
        return self._untransposed(score) / np.where(self.root, self.root, 1.0)

    def _transposed(self, V: Floats) -> Floats:
        return V

    def _untransposed(self, score: Floats) -> Floats:
        return score
