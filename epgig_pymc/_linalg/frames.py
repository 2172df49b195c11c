"""One Gaussian term under a normal linear model, rotated until its effects are independent."""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse

from epgig_pymc._linalg.metric import Metric
from epgig_pymc._utils.types import Floats, Matrix

_NULL = 1e-13  # a squared size, over the largest, that is rounding error


class Frame:
    """The whitened columns of the term are ``basis * sizes @ rotation.T``.

    `basis` is orthonormal, but for columns of zeros. Sparse columns are those of `count` classes;
    dense ones need no `rotation` if they are `orthogonal` already.
    """

    def __init__(self, Z: Matrix, metric: Metric, count: int, orthogonal: bool = False) -> None:
        self.metric, self.rotation = metric, sparse.eye_array(Z.shape[1], format="csr")
        if sparse.issparse(Z):
            white = sparse.csr_array(sparse.diags_array(metric.root) @ metric.contrast(Z.tocsr()))
            if count > 1:
                self.rotation = _within_levels(white, count)
                white, Z = white @ self.rotation, Z @ self.rotation
        else:
            white = metric.whiten(Z)
            if not orthogonal:
                self.rotation = linalg.eigh(white.T @ white, driver="evd", check_finite=False)[1]
                white, Z = white @ self.rotation, Z @ self.rotation
        self.Z, self.squares = Z, np.asarray((white * white).sum(axis=0))
        self.squares *= orthogonal | (self.squares > _NULL * self.squares.max())
        self.sizes = np.sqrt(self.squares)
        inverse = 1 / np.where(self.squares, self.sizes, np.inf)
        self.basis = sparse.csr_array(white * inverse) if sparse.issparse(Z) else white * inverse
        # SciPy takes longer to transpose a small matrix than to multiply by it.
        self.basis_T, self.Z_T, self.rotation_T = self.basis.T, Z.T, self.rotation.T

    def posterior(self, ratio: float) -> tuple[Floats, Floats]:
        """Return the mean of each effect per unit of its residual, and its sd at unit noise."""
        variances = ratio**2 / (1 + ratio**2 * self.squares)
        return variances * self.sizes, np.sqrt(variances)

    def roots(self, ratio: float) -> Floats:
        """Return the root of the weight that is left to each direction, with its effect out."""
        return 1 / np.sqrt(1 + ratio**2 * self.squares)


def _within_levels(white: Matrix, count: int) -> Matrix:
    """Return the rotation of each level's classes that makes their columns orthogonal."""
    gram, levels = (white.T @ white).tocoo(), white.shape[1] // count
    blocks = np.zeros((levels, count, count))
    blocks[gram.row % levels, gram.row // levels, gram.col // levels] = gram.data
    level, row, column = np.indices(blocks.shape).reshape(3, -1)
    places = row * levels + level, column * levels + level
    return sparse.csr_array((np.linalg.eigh(blocks)[1].ravel(), places))
