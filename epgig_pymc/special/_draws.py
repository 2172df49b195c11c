"""Random variates on NumPy arrays."""

from __future__ import annotations

import math
from collections.abc import Callable

from numpy.random import Generator
from numpy.typing import ArrayLike

from epgig_pymc._utils.types import Floats
from epgig_pymc.special import _variates
from epgig_pymc.special._broadcast import Size, at, run
from epgig_pymc.special._integrals import diverges, in_domain
from epgig_pymc.special._jit import kernel


def draw_gig(
    rng: Generator, gamma: ArrayLike, beta: ArrayLike, alpha: ArrayLike, size: Size = None
) -> Floats:
    r"""Draw from the generalized inverse Gaussian distribution.

    .. math:: p(\eta) \propto \eta^{\gamma - 1} e^{-(\alpha\eta + \beta/\eta) / 2}

    The expected time per draw is bounded over all parameters. A draw beyond the range of
    float64 is rounded to the nearest positive, finite, normal float.

    Parameters
    ----------
    rng : numpy.random.Generator
    gamma, beta, alpha : array_like
        They broadcast. `beta` may be 0 where ``gamma > 0``, and `alpha` where ``gamma < 0``.
    size : int or tuple of int, optional
        The shape of the result; by default that of the parameters.

    Examples
    --------
    >>> import numpy as np
    >>> draw_gig(np.random.default_rng(0), [-0.5, 250], 1e-8, 1.0, size=(3, 2)).shape
    (3, 2)
    """
    return _draw(_gig_loop, rng, size, gamma=gamma, beta=beta, alpha=alpha)


def draw_exponential_power(
    rng: Generator, eta: ArrayLike, q: ArrayLike, size: Size = None
) -> Floats:
    r"""Draw from the exponential power distribution centred at 0.

    .. math:: p(b) \propto e^{-|b|^q / (2\eta)}

    Parameters
    ----------
    rng : numpy.random.Generator
    eta, q : array_like
        Positive. They broadcast.
    size : int or tuple of int, optional
        The shape of the result; by default that of the parameters.

    Examples
    --------
    >>> import numpy as np
    >>> draws = draw_exponential_power(np.random.default_rng(0), 9.0, 2, size=10_000)
    >>> round(draws.std())
    3
    """
    return _draw(_exponential_power_loop, rng, size, eta=eta, q=q)


def draw_epgig(
    rng: Generator,
    gamma: ArrayLike,
    beta: ArrayLike,
    alpha: ArrayLike,
    q: ArrayLike,
    size: Size = None,
) -> Floats:
    """Draw from the exponential power distribution whose eta is a GIG variate."""
    return _draw(_epgig_loop, rng, size, gamma=gamma, beta=beta, alpha=alpha, q=q)


def _draw(loop: Callable[..., None], rng: Generator, size: Size, **parameters: ArrayLike) -> Floats:
    if not isinstance(rng, Generator):
        raise TypeError(f"rng must come from numpy.random.default_rng(); got {rng!r}.")
    with rng.bit_generator.lock:  # the loops release the GIL
        return run(loop, rng, shape=size, **parameters)


@kernel
def _gig_loop(rng: Generator, out: Floats, gamma: Floats, beta: Floats, alpha: Floats) -> None:
    for i in range(len(out)):
        g, b, a = at(gamma, i), at(beta, i), at(alpha, i)
        valid = in_domain(g, b, a) and not diverges(g, b, a)
        out[i] = _variates.draw_gig(rng, g, b, a) if valid else math.nan


@kernel
def _exponential_power_loop(rng: Generator, out: Floats, eta: Floats, q: Floats) -> None:
    for i in range(len(out)):
        e, p = at(eta, i), at(q, i)
        valid = 0.0 < e < math.inf and 0.0 < p < math.inf
        out[i] = _variates.draw_exponential_power(rng, e, p) if valid else math.nan


@kernel
def _epgig_loop(
    rng: Generator, out: Floats, gamma: Floats, beta: Floats, alpha: Floats, q: Floats
) -> None:
    for i in range(len(out)):
        g, b, a, p = at(gamma, i), at(beta, i), at(alpha, i), at(q, i)
        valid = in_domain(g, b, a) and not diverges(g, b, a) and 0.0 < p < math.inf
        out[i] = _variates.draw_epgig(rng, g, b, a, p) if valid else math.nan
