"""Joint draws of all coefficients.

With prior variances ``v`` and ``Z = sqrt(v / variance) X'``, the standardised coefficients have
the posterior precision ``I + Z Z'``. It is factorised as it stands if there are more rows than
columns (Rue 2001), through ``I + Z'Z`` if there are fewer (Bhattacharya, Chakraborty and Mallick
2016), and not at all if X is sparse (Nishimura and Suchard 2022).
"""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np
from numpy.random import Generator
from scipy.linalg import blas
from scipy.sparse.linalg import LinearOperator, cg

from epgig_pymc._linalg.roots import cholesky, triangle, triangular_root
from epgig_pymc._utils.types import Floats

_BLOCK = 1 << 21  # elements of a temporary array


def _solve(root: Floats, vector: Floats) -> Floats:
    return blas.dtrsv(root, blas.dtrsv(root, vector, trans=1))


class CholeskyForm:
    """The p x p form. `log_evidence` leaves out the noise's ``-n log(variance) / 2``."""

    def __init__(self, Xt: Floats, y: Floats, gram: Floats, v: Floats, variance: float) -> None:
        self._sd, scale = np.sqrt(v), np.sqrt(v / variance)
        Z, y = Xt * scale[:, None], y / math.sqrt(variance)
        self._root = triangular_root(Z.T, 1.0, (gram * scale * scale[:, None]).T)
        mean = _solve(self._root, Z @ y)
        mean += _solve(self._root, Z @ (y - mean @ Z) - mean)  # refinement, for tiny noise
        self._mean, residual = mean, y - mean @ Z
        misfit = residual @ residual + mean @ mean
        self.log_evidence = -np.log(np.abs(self._root.diagonal())).sum() - misfit / 2

    def draw(self, rng: Generator) -> Floats:
        """Return the coefficients."""
        return self._sd * (self._mean + blas.dtrsv(self._root, rng.standard_normal(len(self._sd))))


class DualForm:
    """The n x n form, with the same `log_evidence`. It forms Z only in blocks.

    Each row of X counts as multiplied by its `weight`.
    """

    def __init__(
        self, Xt: Floats, y: Floats, v: Floats, variance: float, weight: Floats | float = 1.0
    ) -> None:
        self._sd, self._y = np.sqrt(v), y / math.sqrt(variance)
        self._Xt, self._scale, self._weight = Xt, np.sqrt(v / variance), weight
        height = max(len(y), _BLOCK // len(y))
        parts = [slice(first, first + height) for first in range(0, len(v), height)]
        gram = np.zeros((len(y), len(y)))
        for Z in map(self._rows, parts):
            gram += Z.T @ Z
        gram *= np.outer(weight, weight)
        if (root := cholesky(gram.T, 1.0)) is None:
            root = np.eye(len(y))
            for Z in map(self._rows, parts):
                root = np.asfortranarray(triangle(np.vstack([Z * weight, root])))
        self._root = root
        white = blas.dtrsv(self._root, self._y, trans=1)
        self.log_evidence = -np.log(np.abs(self._root.diagonal())).sum() - white @ white / 2

    def _rows(self, part: slice) -> Floats:
        return self._Xt[part] * self._scale[part, None]

    def draw(self, rng: Generator) -> Floats:
        """Return the coefficients."""
        z = rng.standard_normal(len(self._sd))
        gap = self._y - rng.standard_normal(len(self._y))
        # One pass is exact; the others restore the digits that very wide priors cancel.
        for _ in range(3):
            step = _solve(self._root, gap - self._weight * ((self._scale * z) @ self._Xt))
            z += self._scale * (self._Xt @ (self._weight * step))
            gap -= step
        return self._sd * z


class _Products(Protocol):
    y: Floats

    @property
    def squares(self) -> Floats: ...
    def predict(self, b: Floats) -> Floats: ...
    def correlate(self, residual: Floats) -> Floats: ...


class ConjugateGradientForm:
    """Solves for a perturbed right-hand side. It has no determinant, and so no evidence."""

    log_evidence = math.nan

    def __init__(self, design: _Products, v: Floats, variance: float) -> None:
        self._design, self._v, self._variance = design, v, variance

    def draw(self, rng: Generator) -> Floats:
        """Return the coefficients, to within 1e-6 of a posterior sd or to rounding error."""
        design, scale = self._design, np.sqrt(self._v / self._variance)
        p, diagonal = len(scale), 1 + scale**2 * design.squares
        y = design.y / math.sqrt(self._variance) + rng.standard_normal(len(design.y))
        z, failed = cg(
            LinearOperator(
                (p, p),
                lambda z: z + scale * design.correlate(design.predict(scale * z)),
                dtype=float,
            ),
            scale * design.correlate(y) + rng.standard_normal(p),
            M=LinearOperator((p, p), lambda z: z / diagonal, dtype=float),
            atol=1e-6,  # the precision is at least I, so this bounds the error
            rtol=1e-15,
            maxiter=1000 + 20 * min(p, len(y)),
        )
        if failed:
            raise FloatingPointError(
                "Conjugate gradients did not converge: the columns of X are nearly collinear and "
                "the noise is very small. Pass X as a dense array."
            )
        return np.sqrt(self._v) * z
