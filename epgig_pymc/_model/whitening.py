"""The coordinates in which NUTS moves the coefficients.

Given their prior variances, the coefficients have a nearly normal posterior. NUTS moves their
standardised deviations from its mean. These are independent of the scales and the noise, which
therefore move as if the coefficients were integrated out, and no funnel is left. The normal law
comes from a pilot fit and may be rough: the Jacobians are exact, and so is the posterior.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.logprob.transforms import Transform

from epgig_pymc._model import woodbury
from epgig_pymc._model.geometry import half_width, ramp
from epgig_pymc._utils.types import Bools, Floats, Tensor
from epgig_pymc.distributions import ExponentialPower
from epgig_pymc.priors.mixing import ep_log_variance

_TRIALS = 64  # of importance resampling; the samplers that start from it go on to correct it


class Quadratic(NamedTuple):
    """Minus twice the log-likelihood of `b`, roughly, at unit noise variance.

    It is ``sum(diagonal * b**2 - 2 * slope * b) + sum((target - b @ factor)**2)``.
    """

    diagonal: Floats
    slope: Floats
    factor: Floats
    target: Floats

    @classmethod
    def independent(cls, diagonal: Floats) -> Quadratic:
        """Return the one that knows only each coefficient's precision."""
        return cls(diagonal, np.zeros_like(diagonal), np.zeros((len(diagonal), 0)), np.zeros(0))


class Conditional(NamedTuple):
    """The normal posterior of unpenalized coefficients, given the noise variance and `others`.

    The mean is ``centre - slopes @ others``. Along each of the `axes`, which have the prior's
    length, the precision is ``1 + information / variance``.
    """

    centre: Floats
    slopes: Floats
    axes: Floats
    information: Floats


def _mixers(coordinates: Tensor, q: float) -> tuple[Tensor, Tensor]:
    """Return log m, for ``N(0, m)`` that mixes to ``EP(0, 1, q)``, and the coordinates' density.

    The leading axis holds a gamma variable and an angle, as in the Gibbs sampler. At ``q=1`` the
    first alone will do, and at ``q=2`` there is none.
    """
    if q == 2:
        return pt.zeros(coordinates.shape[1:]), pt.zeros(coordinates.shape[1:])
    shape = np.float64(1 if q == 1 else 0.5 + 1 / q)
    height, log_slope = ramp(coordinates[0])
    log_e = math.log(shape) + (width := half_width(shape)) * height
    density = shape * log_e - pt.exp(log_e) - math.lgamma(shape) + log_slope + pt.log(width)
    if q == 1:
        return math.log(8) + log_e, density
    a, angle = q / 2, math.pi * pt.sigmoid(coordinates[1])
    log_b = a * pt.log(pt.sin(a * angle) / a) + (1 - a) * pt.log(pt.sin((1 - a) * angle) / (1 - a))
    log_b -= pt.log(pt.sin(angle))
    log_unit = math.log(a) + (1 / a - 1) * math.log(1 - a)
    log_mean = math.lgamma(1 + 1 / q) - math.lgamma(1.5) + log_unit / 2 - math.lgamma(shape)
    density -= log_b / q + log_mean + pt.softplus(coordinates[1]) + pt.softplus(-coordinates[1])
    return (1 / a - 1) * (math.log(2) + log_e) - log_unit - log_b / a, density


class Whitened(Transform):
    """For the penalized coefficients, whose context is the noise variance.

    The exponential power prior has a kink or cusp at 0, and is a mixture of normals. The mixing
    variables are further coordinates, so that NUTS sees the smooth normal prior alone. Their
    conditional density is a part of the "Jacobian", and integrates to 1 for every `b`.
    A `clear` signal stays away from the kink, so its mixing variables are tied to nothing.

    With `d` the sds under the prior and the `diagonal`, ``Z = d * factor / sigma`` and
    ``L L' = I + Z'Z``, the matrix ``d * (I - Z L'^-1 (L + I)^-1 Z')`` is a root of the covariance.
    """

    name = "whitened"
    ndim_supp = 1

    def __init__(
        self, q: float, p: int, quadratic: Callable[[], Quadratic], clear: Callable[[], Bools]
    ) -> None:
        self.q, self.quadratic, self.clear = q, quadratic, clear
        self.shape = {2: 1, 1: 2}.get(q, 3), p  # type: ignore[call-overload]

    def _frame(self, coordinates: Tensor, inputs: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
        """Return the log prior variances, log d, the mean under the diagonal, and sigma."""
        variance, known = inputs[2], self.quadratic()
        log_m = pt.switch(self.clear(), ep_log_variance(self.q), _mixers(coordinates, self.q)[0])
        log_v = 2 / self.q * pt.log(inputs[-2]) + log_m
        log_d = (log_v - pt.softplus(log_v + np.log(known.diagonal) - pt.log(variance))) / 2
        return log_v, log_d, pt.exp(2 * log_d) * known.slope / variance, pt.sqrt(variance)

    def _unfold(self, value: Tensor, inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
        """Return `b` and the log Jacobian."""
        rows = value.reshape(self.shape)
        log_v, log_d, mean, sigma = self._frame(rows[1:], inputs)
        _, _, F, target = self.quadratic()
        z, log_volume, s = rows[0], log_d, pt.exp(log_d) / sigma
        if len(target):
            x, log_det, _ = woodbury.Woodbury()(F, s**2, (target - mean @ F) / sigma, (s * z) @ F)
            z, log_volume = z + s * pt.dot(F, x), log_d - log_det / len(F)
        b = mean + pt.exp(log_d) * z
        mixed = _log_normal(b, log_v) - pm.logp(ExponentialPower.dist(*inputs[-3:]), b)
        return b, log_volume + _mixers(rows[1:], self.q)[1] + pt.switch(self.clear(), 0, mixed)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return b."""
        return self._unfold(value, inputs)[0]

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the log Jacobian, with the density of the mixing variables given b."""
        return self._unfold(value, inputs)[1]

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return coordinates that give these coefficients."""
        coordinates = pt.zeros((self.shape[0] - 1, self.shape[1]), "float64")
        source = value.owner.inputs[0] if value.owner and value.owner.nin == 1 else value  # a cast
        if self.q != 2 and source.owner and isinstance(source.owner.op, SymbolicRandomVariable):
            coordinates = self._draw_mixers(value, inputs)  # SMC starts from the whole prior
        _, log_d, mean, sigma = self._frame(coordinates, inputs)
        _, _, F, target = self.quadratic()
        z, s = (value - mean) / pt.exp(log_d), pt.exp(log_d) / sigma
        if len(target):
            x, _, L = woodbury.Woodbury()(F, s**2, (target - mean @ F) / sigma, 0 * target)
            z -= s * pt.dot(F, x)
            z += s * pt.dot(F, woodbury.solve(L.T + np.eye(len(target)), (s * z) @ F, lower=False))
        flat = pt.concatenate([z, coordinates.ravel()])
        return pt.specify_shape(flat, math.prod(self.shape))

    def _draw_mixers(self, b: Tensor, inputs: tuple[Tensor, ...]) -> Tensor:
        rows, p = self.shape
        trials = pm.Logistic.dist(size=(rows - 1, _TRIALS, p))
        log_m, density = _mixers(trials, self.q)
        density += ~self.clear() * _log_normal(b, 2 / self.q * pt.log(inputs[-2]) + log_m)
        density -= pm.logp(pm.Logistic.dist(), trials).sum(axis=0)
        best = pt.argmax(density + pm.Gumbel.dist(0, 1, size=(_TRIALS, p)), axis=0)
        return trials[:, best, np.arange(p)]


def _log_normal(b: Tensor, log_v: Tensor) -> Tensor:
    return -((b * pt.exp(-log_v / 2)) ** 2 + log_v + math.log(2 * math.pi)) / 2


class Standardised(Transform):
    """For unpenalized coefficients, whose context is the noise variance and other coefficients."""

    name = "whitened"

    def __init__(self, conditional: Callable[[], Conditional]) -> None:
        self.conditional = conditional

    def _frame(self, inputs: tuple[Tensor, ...]) -> tuple[Tensor, Floats, Tensor]:
        known, (variance, *others) = self.conditional(), inputs[2:-2]
        mean = known.centre
        if others and known.slopes.any():
            mean = mean - known.slopes @ pt.concatenate(others)
        return mean, known.axes, (1 + known.information / variance) ** -0.5

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the coefficients."""
        mean, axes, sd = self._frame(inputs)
        return _like(value, mean + (axes * (sd * value)).sum(axis=1))

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the coordinates."""
        mean, axes, sd = self._frame(inputs)
        return _like(value, (np.linalg.inv(axes) * (value - mean)).sum(axis=1) / sd)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the log Jacobian, shared out among the coefficients."""
        _, axes, sd = self._frame(inputs)
        return _like(value, pt.log(sd) + np.linalg.slogdet(axes)[1] / len(axes))


def _like(value: Tensor, vector: Tensor) -> Tensor:
    return vector if value.ndim else vector[0]
