"""Posterior draws as flat arrays, and their linear predictor."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from epgig_pymc._typing import Floats, Matrix

_BLOCK = 1 << 22  # rows times draws held at once


def flat_draws(posterior: Any, name: str, *dims: str) -> Floats:
    """Return a variable's draws, chain after chain."""
    if name not in posterior:
        raise ValueError(f"idata has no {name!r}. Sample this model with it in var_names.")
    values = posterior[name].transpose("chain", "draw", *dims).to_numpy()
    return values.reshape(-1, *values.shape[2:])


def linear_blocks(
    X: Matrix, offset: Floats, coef: Floats, intercept: Floats | float
) -> Iterator[tuple[slice, Floats]]:
    """Yield the linear predictor (rows, draws), a block of rows at a time."""
    X, columns = (X.tocsr(), np.ascontiguousarray(coef.T)) if sparse.issparse(X) else (X, coef.T)
    height = max(1, _BLOCK // len(coef))
    for start in range(0, X.shape[0], height):
        block = slice(start, start + height)
        yield block, X[block] @ columns + intercept + offset[block, None]
