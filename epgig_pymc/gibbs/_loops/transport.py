"""Keep the local scales at their prior quantiles while the hyperparameters move."""

import math

import numpy as np

from epgig_pymc._utils.types import Floats
from epgig_pymc.gibbs._loops._jit import inner, kernel
from epgig_pymc.gibbs._loops.hyper import Hyper, gig_scales, log_gig_kernel
from epgig_pymc.special._bessel import curvature
from epgig_pymc.special._integrals import concentration, log_mode

_LEVELS = 8  # of the binary search
_KNOTS = 1 << _LEVELS


@inner
def _bulk(gamma: float, beta: float, alpha: float, side: float) -> float:
    """Return the log xi, on this side of the peak, where the density has all but vanished."""
    centre = log_mode(gamma, beta, alpha, curvature(gamma, concentration(beta, alpha)))
    floor = log_gig_kernel(centre, gamma, beta, alpha) - 12
    reach = min(1.0, (gamma * gamma + alpha * beta) ** -0.25)
    for _ in range(_KNOTS):  # any answer gives a valid map
        if reach >= 50 or log_gig_kernel(centre + side * reach, gamma, beta, alpha) <= floor:
            break
        reach *= 1.25
    return centre + side * reach


@inner
def _tabulate(
    table: Floats, low: float, step: float, gamma: float, beta: float, alpha: float
) -> None:
    """Fill the rows of `table` with a piecewise linear density and its integral, both to scale."""
    top = -math.inf
    for i in range(_KNOTS + 1):
        table[0, i] = log_gig_kernel(low + i * step, gamma, beta, alpha)
        top = max(top, table[0, i])
    for i in range(_KNOTS + 1):
        table[0, i] = math.exp(table[0, i] - top) + 1e-8  # the floor keeps the map invertible
        table[1, i] = table[1, i - 1] + (table[0, i - 1] + table[0, i]) / 2 if i else 0.0


@kernel
def transport(
    hyper: Hyper, old: Floats, new: Floats, log_xi: Floats, ceiling: float, tables: Floats
) -> float:
    """Move each log xi below `ceiling` to about the same prior quantile under a new theta.

    Scales that the data ignore then no longer pin theta down, and those above the ceiling stay
    where the data want them. Exchanging `old` and `new` gives the exact inverse, so the
    approximation costs only rejections. Works in place, and returns the log Jacobian.
    """
    (beta, alpha), (new_beta, new_alpha) = gig_scales(hyper, old), gig_scales(hyper, new)
    if beta == new_beta and alpha == new_alpha:
        return 0.0
    source, target, total = tables[0], tables[1], 0.0
    for kind in range(len(hyper.gammas)):
        gamma = hyper.gammas[kind]
        low = min(_bulk(gamma, beta, alpha, -1.0), _bulk(gamma, new_beta, new_alpha, -1.0))
        high = max(_bulk(gamma, beta, alpha, 1.0), _bulk(gamma, new_beta, new_alpha, 1.0))
        step = (min(high, ceiling) - low) / _KNOTS
        if not step > 0:
            continue
        _tabulate(source, low, step, gamma, beta, alpha)
        _tabulate(target, low, step, gamma, new_beta, new_alpha)
        ratio = target[1, _KNOTS] / source[1, _KNOTS]
        for member in range(hyper.starts[kind], hyper.starts[kind + 1]):
            group = hyper.groups[member]
            place = (log_xi[group] - low) / step
            if not 0 < place < _KNOTS:
                continue
            i = int(place)
            before = source[0, i] + (place - i) * (source[0, i + 1] - source[0, i])
            mass = ratio * (source[1, i] + (place - i) * (source[0, i] + before) / 2)
            i = 0
            for level in range(_LEVELS - 1, -1, -1):
                i += (target[1, i + (1 << level)] <= mass) << level
            mass -= target[1, i]
            after = math.sqrt(target[0, i] ** 2 + 2 * mass * (target[0, i + 1] - target[0, i]))
            log_xi[group] = low + step * (i + 2 * mass / (target[0, i] + after))
            total += math.log(ratio * before / after)
    return total


def empty_tables() -> Floats:
    """Return scratch space for `transport`."""
    return np.empty((2, 2, _KNOTS + 1))
