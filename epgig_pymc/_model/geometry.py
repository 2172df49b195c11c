"""The coordinates that NUTS moves in.

Both maps are bijections with exact Jacobians, so they change the speed of sampling and never
the posterior. Each reads the distribution's own parameters, the last inputs of its node, and
asks for its hints only when it is used, since they may take a pilot fit.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from epgig_pymc._typing import Bools, Floats, Tensor
from epgig_pymc.distributions._gig import typical_value

_LOG_2 = math.log(2)
# In standard errors. Collinear columns mix slowly below this, and chains diverge at twice it.
_WIDTH = 2.0
_BISECTIONS = 64  # halves any bracket of log u that float64 can hold down to rounding


class Hints(NamedTuple):
    """What the data say, roughly.

    `standard_error` is about each coefficient's with the others held fixed. `clear` marks the
    groups that are clearly nonzero.
    """

    standard_error: Floats | float
    clear: Bools | bool = False


class LocalScale(Transform):
    """Make a GIG variable roughly standard normal whatever its `beta` and `alpha`.

    ``eta = mode * (softplus(side * v) / log 2) ** (side * width)``, with the mode and half-width
    of log eta. Dividing out the mode frees the hyperparameters from the thousands of scales that
    the data say nothing about. The softplus turns the doubly exponential wall on one side of
    log eta, which would set the step size, into a polynomial one.

    The side is that of the sign of `gamma`. A clear signal always takes the upper side: its
    scale lies out by the tail's cut-off ``1 / alpha``, and tying it to `beta` would slow `beta`.
    """

    name = "scaled"
    ndim_supp = 0

    def __init__(self, gamma: Floats | float, hints: Callable[[], Hints]) -> None:
        self.gamma = gamma
        self.hints = hints

    def _frame(self, inputs: tuple[Tensor, ...]) -> tuple[Floats, Tensor, Tensor]:
        beta, alpha = inputs[-2:]
        upper: Tensor = (np.asarray(self.gamma) > 0) | self.hints().clear
        upper = upper.all() if upper.all() or not upper.any() else upper  # a scalar is cheaper
        side = np.where(upper, 1.0, -1.0)
        log_mode = pt.log(typical_value(side * np.abs(self.gamma), beta, alpha))
        return side, log_mode, pt.arccosh(1 + 1 / pt.sqrt(self.gamma**2 + alpha * beta))

    def _log_eta(self, value: Tensor, inputs: tuple[Tensor, ...]) -> Tensor:
        side, log_mode, width = self._frame(inputs)
        return log_mode + side * width * pt.log(pt.softplus(side * value) / _LOG_2)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return eta."""
        return pt.exp(self._log_eta(value, inputs))

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return v."""
        side, log_mode, width = self._frame(inputs)
        soft = _LOG_2 * pt.exp(side * (pt.log(value) - log_mode) / width)
        return side * (soft + pt.log(-pt.expm1(-soft)))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return log d eta / d v."""
        side, _, width = self._frame(inputs)
        soft = pt.softplus(side * value)
        return self._log_eta(value, inputs) + pt.log(width) + side * value - soft - pt.log(soft)


class PartlyCentred(Transform):
    """Scale a coefficient by its prior while that is narrow, and by the data once it is wide.

    ``b = u / (1 / w + 1 / (s * g(u)))``, where ``s = (2 eta) ** (1 / q)`` is the prior's scale
    and `w` is proportional to the coefficient's standard error. The curvature in `u` is then
    about the same for zeros and for signals, so one step size serves both.

    ``g(u) = (1 + a |u| ** q) ** m`` gives the prior normal tails in `u` (that fixes `m`), and
    its Jacobian cancels the kink or cusp that the prior has at 0 (that fixes `a`).
    """

    name = "centred"
    ndim_supp = 0

    def __init__(self, q: float, hints: Callable[[], Hints]) -> None:
        self.q = q
        self.hints = hints

    def _frame(self, inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
        return (2 * inputs[-2]) ** (1 / self.q), _WIDTH * self.hints().standard_error

    def _stretch(self, value: Tensor, s: Tensor, w: Tensor) -> tuple[Tensor, Tensor]:
        """Return b / u, and the derivative of log b in log u."""
        q = self.q
        if q == 2:
            return s * w / (s + w), 1.0
        m = (2 - q) / q**2
        if q == 1:
            bend = pt.abs(value) / 2
            from_prior = 1 / (s * (1 + bend))
        else:
            # The floor keeps the gradient finite at exactly 0, where chains may start.
            bend = (1 + s / w) ** (1 - q) / (m * (1 + q)) * (value**2 + 1e-200) ** (q / 2)
            from_prior = (1 + bend) ** -m / s
        ratio = 1 / (1 / w + from_prior)
        return ratio, 1 + ratio * from_prior * m * q * bend / (1 + bend)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return b."""
        return value * self._stretch(value, *self._frame(inputs))[0]

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return u, by bisection on u / b, which lies between 1 / w and 1 / w + 1 / s."""
        s, w = (pt.broadcast_to(part, value.shape) for part in self._frame(inputs))

        def halve(low: Tensor, high: Tensor, b: Tensor, s: Tensor, w: Tensor) -> list[Tensor]:
            middle = pt.sqrt(low) * pt.sqrt(high)
            short = middle * self._stretch(b * middle, s, w)[0] < 1
            return [pt.switch(short, middle, low), pt.switch(short, high, middle)]

        zero = pt.zeros_like(value)
        low, _ = pytensor.scan(
            halve,
            outputs_info=[zero + 1 / w, zero + 1 / w + 1 / s],
            non_sequences=[value, s, w],
            n_steps=_BISECTIONS,
            return_updates=False,
        )
        return value * low[-1]

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return log d b / d u."""
        ratio, elasticity = self._stretch(value, *self._frame(inputs))
        return pt.broadcast_arrays(pt.log(ratio * elasticity), value)[0]
