"""The paper's prior hierarchy as PyMC random variables."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from epgig_pymc._compat import look_for_blas_quietly
from epgig_pymc._model.geometry import Hints, LocalScale, PartlyCentred
from epgig_pymc._typing import Ints, Tensor
from epgig_pymc.distributions import GIG, ExponentialPower
from epgig_pymc.priors.mixing import LogNormal, Mixing


def add_hierarchy(
    name: str,
    mixing: Mixing,
    hyperpriors: dict[str, LogNormal],
    group_of: Ints,
    variance: Tensor,
    hints: Callable[[], Hints],
    *,
    prefix: str = "",
    dims: Any = None,
    group_dims: Any = None,
) -> Tensor:
    """Add the hyperparameters, the scales `eta` and the coefficients to the open model."""
    look_for_blas_quietly()
    learned = {key: pm.LogNormal(prefix + key, *law) for key, law in hyperpriors.items()}
    alpha, beta = mixing.alpha, mixing.beta
    if alpha is None:
        alpha = pm.Deterministic(prefix + "alpha", learned["alpha0"] * variance)
    if beta is None:
        beta = pm.Deterministic(prefix + "beta", learned["beta0"] / variance)

    # One gamma for all groups costs one Bessel function per gradient, not one per group.
    gamma = mixing.gamma[0] if np.ptp(mixing.gamma) == 0 else mixing.gamma
    eta = GIG(
        prefix + "eta",
        *(pt.as_tensor(value, dtype="float64") for value in (gamma, beta, alpha)),
        shape=len(mixing.gamma),
        dims=group_dims,
        default_transform=LocalScale(gamma, hints),
    )
    if not np.array_equal(group_of, np.arange(len(group_of))):
        eta = eta[group_of]
    return ExponentialPower(
        name,
        0.0,
        variance * eta,
        np.float64(mixing.q),
        shape=len(group_of),
        dims=dims,
        default_transform=PartlyCentred(mixing.q, hints),
    )
