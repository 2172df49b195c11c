"""A move of the large coefficients that does without the latents.

Given the latents, a row far from the boundary seems far more informative than it is. With rare
classes or near separation, the coefficients would therefore move in tiny steps.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator
from scipy.linalg import blas

from epgig_pymc._typing import Floats
from epgig_pymc.gibbs._moves.gaussian import triangular_root
from epgig_pymc.gibbs._moves.target import Target
from epgig_pymc.likelihoods.metric import Metric

_MOST_COLUMNS = 100
_MOST_ELEMENTS = 1 << 22
_MOST_STEPS = 12
_ASTRAY = 1e6  # prior sds in one step: a path up an exponential wall would overflow


def propose(
    rng: Generator,
    target: Target,
    b: Floats,
    v: Floats,
    fitted: Floats,
    metric: Metric,
    step: float,
) -> tuple[Floats, Floats, float]:
    """Return new coefficients, their fit and the log acceptance ratio of a Hamiltonian path.

    The mass is the posterior precision under the rows' typical `metric`, which is fixed.
    Which columns move depends on their prior variances `v` alone.
    """
    design, weights, rows = target.design, target.weights, target.rows()
    strength = v * design.squares * target.information
    most = max(8, min(_MOST_COLUMNS, max(_MOST_ELEMENTS, design.n_stored) // len(weights)))
    columns = np.flatnonzero(strength > 1)
    columns = columns[np.argsort(strength[columns])[-most:]]
    if not len(columns):
        return b, fitted, math.nan
    sd = np.sqrt(v[columns])
    Z = design.take(columns) * sd[:, None]
    root = triangular_root(metric.whiten(Z.T), 1.0)

    def force(z: Floats, fit: Floats) -> Floats:
        return blas.dtrsv(root, Z @ rows.score(fit) - z, trans=1)

    def energy(z: Floats, fit: Floats, momentum: Floats) -> float:
        return float(rows.loss(fit) + z @ z + momentum @ momentum) / 2

    z, fit, momentum = b[columns] / sd, fitted, rng.standard_normal(len(sd))
    log_ratio = energy(z, fit, momentum)
    for i in range(min(math.ceil(1.5 / step), _MOST_STEPS)):
        momentum += (step if i else step / 2) * force(z, fit)
        change = step * blas.dtrsv(root, momentum)
        z, fit = z + change, fit + change @ Z
        if not np.abs(change).max() < _ASTRAY:
            return b.copy(), fitted, -math.inf
    momentum += step / 2 * force(z, fit)
    b = b.copy()
    b[columns] = sd * z
    return b, fit, log_ratio - energy(z, fit, momentum)
