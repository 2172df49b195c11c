"""The paper's grouped hierarchy (its Section 4.2) in plain PyMC, to copy and change.

This states the density; see ``linear.py`` for how to sample a model like it.
"""

import numpy as np
import pymc as pm

from epgig_pymc import GIG, ExponentialPower


def grouped_model(
    X: np.ndarray,
    y: np.ndarray,
    groups: np.ndarray,
    *,
    alpha: float,
    beta: float,
    gamma: float,
    q: float,
) -> pm.Model:
    """Return the model for centred `X` and `y`; `groups` numbers each column's group from 0."""
    sizes = np.bincount(groups)
    with pm.Model() as model:
        variance = pm.HalfFlat("variance")
        eta = GIG("eta", gamma=gamma + (sizes - 1) / q, beta=beta, alpha=alpha)
        b = ExponentialPower("b", mu=0, eta=variance * eta[groups], q=q)
        pm.Normal("y", mu=X @ b, sigma=pm.math.sqrt(variance), observed=y)
    return model
