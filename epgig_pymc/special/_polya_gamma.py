r"""Exact Polya-Gamma variates for every shape and tilt.

Of the methods of ``polyagamma`` 2.0, "gamma" and "saddle" are approximations, "alternate" is
biased at shapes above 1, and "devroye" is exact for whole shapes but is wrong at tilts of 200 and
more. So "devroye" draws what it can, and the remainder comes from the Levy measure of PG(h, z),

.. math:: \frac{h}{2\sqrt{2\pi}} x^{-3/2} e^{-z^2 x/2} \vartheta(x), \quad
          \vartheta(x) = \sum_{k=-\infty}^\infty (-1)^k e^{-k^2 / 2x}.

As :math:`e^{-\pi^2 x/2} \le \vartheta(x) \le 1`, the variate is an inverse Gaussian one plus
finitely many jumps, which are drawn by thinning.
"""

import math

import numpy as np
from numpy.random import Generator

from epgig_pymc._utils.types import Floats
from epgig_pymc.special._jit import inner, kernel
from epgig_pymc.special._variates import draw_gig

_SAFE_TILT = 50.0
_DECAY = math.pi**2 / 2


def draw_polya_gamma(rng: Generator, h: Floats, z: Floats) -> Floats:
    """Return one PG(h, z) variate per element; the time is proportional to ``h.sum()``."""
    from polyagamma import random_polyagamma

    if not (np.isfinite(h).all() and np.isfinite(z).all()):
        raise FloatingPointError("A Polya-Gamma variate needs a finite shape and a finite tilt.")
    whole = np.floor(h) * (np.abs(z) < _SAFE_TILT)
    out = np.zeros(len(h))
    if (some := whole > 0).any():
        out[some] = random_polyagamma(
            whole[some], z[some], method="devroye", disable_checks=True, random_state=rng
        )
    if (rest := h - whole).any():
        _add_variates(rng, rest, np.abs(z), out)
    return out


@inner
def _theta(x: float) -> float:
    """Sum whichever of the two series for theta reaches rounding error in four terms."""
    total = 0.0
    if x < 0.3:
        for k in range(4, 0, -1):
            total = math.exp(-k * k / (2 * x)) - total
        return 1 - 2 * total
    for k in range(1, 8, 2):
        total += math.exp(-_DECAY * k * k * x)
    return 2 * math.sqrt(2 * math.pi * x) * total


@kernel
def _add_variates(rng: Generator, h: Floats, z: Floats, out: Floats) -> None:
    for i in range(len(h)):
        if h[i] == 0:
            continue
        top = math.sqrt(math.pi**2 + z[i] ** 2)
        out[i] += draw_gig(rng, -0.5, h[i] * top / 2, h[i] * top / 2) * h[i] / (2 * top)
        # Jumps arrive as if theta were 1, when they are (normal / uniform)**2.
        gap = math.pi**2 / (top + z[i])
        for _ in range(rng.poisson(h[i] * gap / 2)):
            x = (rng.standard_normal() / (top - gap * rng.random())) ** 2
            floor = math.exp(-_DECAY * x)
            if rng.random() * (1 - floor) < _theta(x) - floor:
                out[i] += x
