"""The paper's prior hierarchy as PyMC random variables."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import log

from epgig_pymc._model.geometry import LocalScale, TypicalScale
from epgig_pymc._model.guided import add_guided
from epgig_pymc._model.whitening import Quadratic, Whitened
from epgig_pymc._utils.compat import look_for_blas_quietly
from epgig_pymc._utils.types import Bools, Floats, Ints, Tensor
from epgig_pymc.distributions import GIG, ExponentialPower
from epgig_pymc.distributions._gig import typical_value
from epgig_pymc.priors.mixing import LogNormal, Mixing, first_scales


class Hints(NamedTuple):
    """What the data say about the coefficients, roughly: a start, the likelihood, the signals."""

    b: Floats
    quadratic: Quadratic
    clear: Bools


def add_hierarchy(
    name: str,
    mixing: Mixing,
    hyperpriors: dict[str, LogNormal],
    group_of: Ints,
    variance: Tensor,
    hints: Callable[[], Hints],
    *,
    noise: Tensor,
    prefix: str = "",
    dims: Any = None,
    group_dims: Any = None,
) -> Tensor:
    """Add the hyperparameters, the scales `eta` and the coefficients to the open model.

    `hints` is called only once a start or a log density is needed, since it may run a pilot fit.
    Its quadratic is to be divided by `noise`.
    """
    look_for_blas_quietly()

    def sums() -> Floats:
        return np.bincount(group_of, np.abs(hints().b) ** mixing.q).astype(float)

    def origins() -> Floats:
        sizes = np.bincount(group_of) / mixing.q
        return (np.bincount(group_of, hints().clear) > 0) * sums() / (2 * sizes)

    def start_scale(key: str, *_: Tensor) -> float:
        return math.exp(first_scales(hyperpriors, sums())[key])

    def start_eta(variance: Tensor, gamma: Tensor, beta: Tensor, alpha: Tensor) -> Tensor:
        shift = (sums() > 0) * np.bincount(group_of) / mixing.q
        return typical_value(gamma - shift, beta + sums() / variance, alpha)

    learned: dict[str, Tensor] = {}
    order = float(np.mean(mixing.gamma)) + 0.5  # that GIG's mode is about this one's mean
    for key in sorted(hyperpriors, reverse=order > 0):
        way, context = TypicalScale(abs(order)) if learned else log, list(learned.values())
        plain = pm.LogNormal.dist(*hyperpriors[key])
        learned[key] = add_guided(prefix + key, plain, way, partial(start_scale, key), context)
    alpha, beta = mixing.alpha, mixing.beta
    if alpha is None:
        alpha = pm.Deterministic(prefix + "alpha", learned["alpha0"] * variance)
    if beta is None:
        beta = pm.Deterministic(prefix + "beta", learned["beta0"] / variance)

    # One gamma for all groups costs one Bessel function per gradient, not one per group.
    gamma = mixing.gamma[0] if np.ptp(mixing.gamma) == 0 else mixing.gamma
    eta = add_guided(
        prefix + "eta",
        GIG.dist(gamma, beta, alpha, shape=len(mixing.gamma)),
        LocalScale(gamma, cut=mixing.alpha != 0 and mixing.beta != 0, origins=origins),
        start_eta,
        [variance],
        group_dims,
    )
    if not np.array_equal(group_of, np.arange(len(group_of))):
        eta = eta[group_of]
    return add_guided(
        name,
        ExponentialPower.dist(0.0, variance * eta, mixing.q, shape=len(group_of)),
        Whitened(mixing.q, len(group_of), lambda: hints().quadratic, lambda: hints().clear),
        lambda *_: hints().b,
        [pt.as_tensor(noise)],
        dims,
    )
