"""The paper's logistic hierarchy (its Section 4.3) in plain PyMC, to copy and change.

This states the density; see ``linear.py`` for how to sample a model like it.
"""

import numpy as np
import pymc as pm

from epgig_pymc import GIG, ExponentialPower


def logistic_model(
    X: np.ndarray, y: np.ndarray, *, alpha: float, beta: float, gamma: float, q: float
) -> pm.Model:
    """Return the model for labels `y` of 0 and 1."""
    with pm.Model() as model:
        eta = GIG("eta", gamma=gamma, beta=beta, alpha=alpha, shape=X.shape[1])
        b = ExponentialPower("b", mu=0, eta=eta, q=q)
        pm.Bernoulli("y", logit_p=X @ b, observed=y)
    return model
