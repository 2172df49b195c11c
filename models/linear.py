"""The paper's linear hierarchy (its Section 4.1) in plain PyMC, to copy and change.

This states the density. To sample a model like it, put ``epgig_pymc.sparse_coefficients`` in
place of `eta` and `b`: it is the same prior, in coordinates where NUTS does not diverge.
"""

import numpy as np
import pymc as pm

from epgig_pymc import GIG, ExponentialPower


def linear_model(
    X: np.ndarray, y: np.ndarray, *, alpha: float, beta: float, gamma: float, q: float
) -> pm.Model:
    """Return the model for centred `X` and `y`. The paper calls `variance` sigma."""
    with pm.Model() as model:
        variance = pm.HalfFlat("variance")
        eta = GIG("eta", gamma=gamma, beta=beta, alpha=alpha, shape=X.shape[1])
        b = ExponentialPower("b", mu=0, eta=variance * eta, q=q)
        pm.Normal("y", mu=X @ b, sigma=pm.math.sqrt(variance), observed=y)
    return model
