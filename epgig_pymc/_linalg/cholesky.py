"""The Cholesky factor of the precision of random effects, which keeps its zeros."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse

from epgig_pymc._utils.memory import require_memory
from epgig_pymc._utils.types import Floats, Matrix

_FULL = 0.05  # the share of stored entries from which a dense product is faster
_BLOCK = 1 << 21


class BlockCholesky:
    """The lower triangle L with ``L L' = I + gram``.

    Blocks of these `sizes` are eliminated in turn while they are diagonal, as those of nested
    groupings are. What crossed ones leave is dense, so the largest should come first.
    """

    def __init__(self, gram: Matrix, sizes: Sequence[int] = ()) -> None:
        self._rest: BlockCholesky | None = None
        if not (sizes and sparse.issparse(gram) and _is_diagonal(gram[: sizes[0], : sizes[0]])):
            what = f"a fit of {gram.shape[0]:,} levels that are crossed with more numerous ones"
            require_memory(24 * gram.shape[0] ** 2, what, "Merge rare levels")
            gram = gram.toarray() if sparse.issparse(gram) else gram.copy()
            np.fill_diagonal(gram, gram.diagonal() + 1)
            self._root = linalg.cholesky(gram, lower=True, overwrite_a=True, check_finite=False)
            self.log_determinant = 2 * float(np.log(self._root.diagonal()).sum())
            return
        self._root, k = np.sqrt(1 + gram.diagonal()[: sizes[0]]), sizes[0]
        self.log_determinant = 2 * float(np.log(self._root).sum())
        if len(sizes) > 1:
            self._below = below = sparse.csr_array(gram[k:, :k] / self._root)
            below = below.toarray() if below.nnz > _FULL * np.prod(below.shape) else below
            self._rest = BlockCholesky(gram[k:, k:] - below @ below.T, sizes[1:])
            self.log_determinant += self._rest.log_determinant

    def solve(self, B: Floats, transposed: bool = False, shift: float = 0.0) -> Floats:
        """Return the solution with ``L + shift * I``, or with its transpose."""
        if self._root.ndim == 2:
            root = self._root + shift * np.eye(len(B)) if shift else self._root
            options = {"lower": True, "check_finite": False}
            return linalg.solve_triangular(root, B, int(transposed), **options)
        k, root = len(self._root), self._root + shift
        if self._rest is None:
            return (B.T / root).T
        if transposed:
            rest = self._rest.solve(B[k:], True, shift)
            return np.concatenate([((B[:k] - self._below.T @ rest).T / root).T, rest])
        first = (B[:k].T / root).T
        return np.concatenate([first, self._rest.solve(B[k:] - self._below @ first, False, shift)])

    def variances(self, Z: Any) -> Floats:
        """Return the diagonal of ``Z (L L')^-1 Z'``, for a sparse Z."""
        Z, k = sparse.csr_array(Z), len(self._root)
        if self._root.ndim == 2:
            inverse, height = np.ascontiguousarray(self.solve(np.eye(k)).T), 1 + _BLOCK // k
            parts = (Z[i : i + height] @ inverse for i in range(0, Z.shape[0], height))
            return np.concatenate([np.einsum("ij,ij->i", part, part) for part in parts])
        first = sparse.csr_array(Z[:, :k] / self._root)
        own = first.power(2).sum(axis=1)
        return own + self._rest.variances(Z[:, k:] - first @ self._below.T) if self._rest else own


def _is_diagonal(block: Matrix) -> bool:
    return bool(block.count_nonzero() == np.count_nonzero(block.diagonal()))
