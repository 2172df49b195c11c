"""The coordinates in which NUTS moves the scales.

Each map is a bijection with its exact Jacobian, so it changes the speed of sampling and never the
posterior. It reads the inputs of its variable, which end with the distribution's parameters.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from epgig_pymc._utils.types import Bools, Floats, Tensor
from epgig_pymc.distributions._gig import typical_value

_LOG_2 = math.log(2)
_BEND = 0.6  # a hyperbola with slopes of 1 less and more than this
_FAR = 35.0  # softplus(-_FAR) is exp(-_FAR) to rounding


def ramp(value: Tensor) -> tuple[Tensor, Tensor]:
    """Return ``log(softplus(value) / log 2)``, and the log of its slope.

    It is linear below 0 and logarithmic above. So it turns the doubly exponential wall of a log
    gamma variable, which would set the step size, into a polynomial one.
    """
    low = pt.minimum(value + _FAR, 0.0)
    soft = pt.softplus(value - low)
    log_soft = pt.log(soft) + low
    return log_soft - math.log(_LOG_2), value - soft - log_soft


def _unramp(height: Tensor) -> Tensor:
    low = pt.minimum(height + _FAR, 0.0)
    soft = _LOG_2 * pt.exp(height - low)
    return soft + pt.log(-pt.expm1(-soft)) + low


def half_width(curvature: Tensor) -> Tensor:
    """Return how far from its mode the log density of a log GIG variable has fallen by 1."""
    return pt.arccosh(1 + 1 / curvature)


class LocalScale(Transform):
    """Make a GIG variable roughly standard normal whatever its `beta` and `alpha`.

    Log eta is measured from its mode in half-widths, which frees the hyperparameters from the
    thousands of scales that the data say nothing about. One `ramp` softens the wall beside the
    mode, on the side of the sign of `gamma`. If the tail on the other side is `cut` off, a second
    one softens that wall. At negative `gamma` it also ties the signals, which lie out there, to
    `alpha` instead of `beta`.

    Under such heavy tails the data hold a clear signal's scale still, whatever `beta` does. So it
    is measured from its origin, a value of ``eta * variance``, along a hyperbola that softens the
    wall below. A `ramp` would put small values out of reach, should the signal not be real.
    """

    name = "scaled"
    ndim_supp = 0

    def __init__(self, gamma: Floats | float, cut: bool, origins: Callable[[], Floats]) -> None:
        self.gamma, self.cut, self.origins = np.asarray(gamma, float), cut, origins
        upper = self.gamma > 0
        # A scalar is cheaper.
        self.side = np.where(upper.all() if upper.all() or not upper.any() else upper, 1.0, -1.0)

    def _frame(self, inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor, Tensor]:
        """Return the mode and half-width before the second ramp, and the wall at which it bends."""
        beta, alpha = inputs[-2:]
        curvature = pt.sqrt(self.gamma**2 + alpha * beta)
        mode = self.side * pt.log(typical_value(self.gamma, beta, alpha))
        if not self.cut:
            return mode, half_width(curvature), None
        reach = pt.sqrt(1 + (np.abs(self.gamma) + curvature) ** 2)
        wall = pt.log(pt.switch(self.side > 0, beta, alpha) / (reach * _LOG_2))
        gap = _unramp(wall - mode)
        return wall - gap, half_width(curvature) / pt.exp(ramp(gap)[1]), wall

    def _log_eta(self, value: Tensor, inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
        mode, width, wall = self._frame(inputs)
        height, log_slope = ramp(self.side * value)
        height, log_slope = mode + width * height, log_slope + pt.log(width)
        if anchored := self._anchored(inputs):
            which, centre, root = *anchored, pt.sqrt(1 + value**2)
            height = pt.switch(which, -(centre + value + _BEND * root), height)
            log_slope = pt.switch(which, pt.log1p(_BEND * value / root), log_slope)
        if self.cut:
            beyond, second = ramp(wall - height)
            height, log_slope = wall - beyond, log_slope + second
        return self.side * height, log_slope

    def _anchored(self, inputs: tuple[Tensor, ...]) -> tuple[Bools, Tensor] | None:
        """Return which variables have an origin, if any, and the centres of their hyperbolas."""
        if not (origins := self.origins() * (self.side < 0)).any():
            return None
        return origins > 0, np.log(origins + (origins == 0)) - _BEND - pt.log(inputs[2])

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return eta."""
        return pt.exp(self._log_eta(value, inputs)[0])

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return v."""
        mode, width, wall = self._frame(inputs)
        height = self.side * pt.log(value)
        if self.cut:
            height = wall - _unramp(wall - height)
        loose = self.side * _unramp((height - mode) / width)
        if not (anchored := self._anchored(inputs)):
            return loose
        x, rest = -height - anchored[1], 1 - _BEND**2
        return pt.switch(anchored[0], (x - _BEND * pt.sqrt(x**2 + rest)) / rest, loose)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return log d eta / d v."""
        return pt.add(*self._log_eta(value, inputs))


class TypicalScale(Transform):
    """Replace one of the GIG's scales by a typical size of the variable, given the other.

    The data fix that size far better than either scale, and the ridge along which it is constant
    bends. With the other scale `c` as the context, the coordinate is log m, and the scale is
    ``(2 * order * m + c) / m**2``. So m is the mode of a GIG of this `order`, or its reciprocal.
    """

    name = "typical"
    ndim_supp = 0

    def __init__(self, order: float) -> None:
        self.order = np.float64(order)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the scale."""
        return (2 * self.order + inputs[2] * pt.exp(-value)) * pt.exp(-value)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return log m."""
        return pt.log(typical_value(self.order, inputs[2], value))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the log of the size of the scale's derivative."""
        return pt.log(2 * (self.order + inputs[2] * pt.exp(-value))) - value
