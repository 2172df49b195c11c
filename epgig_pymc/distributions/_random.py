"""The RandomVariable Ops: each draws through NumPy in the C backend, and natively in Numba's."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.random import Generator
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor.random.op import RandomVariable

from epgig_pymc._utils.types import Floats
from epgig_pymc.special import _draws, kernels
from epgig_pymc.special._jit import kernel_version

_BAD_MU = "mu must be finite."
_BAD_TAU = "GeneralizedT needs finite tau > 0 and lam > 0."
_BAD_GAMMA = "EPGamma needs finite alpha > 0 and gamma > 0."


class KernelRV(RandomVariable):
    """A scalar random variable whose `draw_one` is the Numba form of its `rng_fn`."""

    dtype = "floatX"
    draw_one: Callable[..., float]


@numba_core_rv_funcify.register(KernelRV)
def _funcify(op: KernelRV, node: Any) -> tuple[Callable[..., float], int]:
    return numba.njit(op.draw_one, error_model="numpy"), kernel_version(__file__)


def _shape(size: Any, *parameters: Floats) -> Any:
    return np.broadcast(*parameters).shape if size is None else size


def _require(values: Floats, above: float, message: str) -> None:
    if not np.all((above < values) & (values < math.inf)):
        raise ValueError(message)


class ExponentialPowerRV(KernelRV):
    name = "exponential_power"
    signature = "(),(),()->()"
    _print_name = ("ExponentialPower", "\\operatorname{ExponentialPower}")

    @classmethod
    def rng_fn(cls, rng: Generator, mu: Floats, eta: Floats, q: Floats, size: Any) -> Floats:
        _require(mu, -math.inf, _BAD_MU)
        return mu + _draws.draw_exponential_power(rng, eta, q, _shape(size, mu, eta, q))

    @staticmethod
    def draw_one(rng: Generator, mu: float, eta: float, q: float) -> float:
        if not math.isfinite(mu):
            raise ValueError(_BAD_MU)
        return mu + kernels.draw_exponential_power(rng, eta, q)


class GIGRV(KernelRV):
    name = "gig"
    signature = "(),(),()->()"
    _print_name = ("GIG", "\\operatorname{GIG}")

    @classmethod
    def rng_fn(
        cls, rng: Generator, gamma: Floats, beta: Floats, alpha: Floats, size: Any
    ) -> Floats:
        return _draws.draw_gig(rng, gamma, beta, alpha, size)

    @staticmethod
    def draw_one(rng: Generator, gamma: float, beta: float, alpha: float) -> float:
        return kernels.draw_gig(rng, gamma, beta, alpha)


class EPGIGRV(KernelRV):
    name = "epgig"
    signature = "(),(),(),()->()"
    _print_name = ("EPGIG", "\\operatorname{EPGIG}")

    @classmethod
    def rng_fn(
        cls, rng: Generator, alpha: Floats, beta: Floats, gamma: Floats, q: Floats, size: Any
    ) -> Floats:
        return _draws.draw_epgig(rng, gamma, beta, alpha, q, size)

    @staticmethod
    def draw_one(rng: Generator, alpha: float, beta: float, gamma: float, q: float) -> float:
        return kernels.draw_epgig(rng, gamma, beta, alpha, q)


class GeneralizedTRV(KernelRV):
    name = "generalized_t"
    signature = "(),(),(),()->()"
    _print_name = ("GeneralizedT", "\\operatorname{GeneralizedT}")

    @classmethod
    def rng_fn(
        cls, rng: Generator, tau: Floats, lam: Floats, q: Floats, mu: Floats, size: Any
    ) -> Floats:
        _require(tau, 0, _BAD_TAU)
        _require(lam, 0, _BAD_TAU)
        _require(mu, -math.inf, _BAD_MU)
        return mu + _draws.draw_epgig(rng, -tau / 2, tau / lam, 0, q, _shape(size, tau, lam, q, mu))

    @staticmethod
    def draw_one(rng: Generator, tau: float, lam: float, q: float, mu: float) -> float:
        if not (0 < tau < math.inf and 0 < lam < math.inf):
            raise ValueError(_BAD_TAU)
        if not math.isfinite(mu):
            raise ValueError(_BAD_MU)
        return mu + kernels.draw_epgig(rng, -tau / 2, tau / lam, 0.0, q)


class EPGammaRV(KernelRV):
    name = "epgamma"
    signature = "(),(),()->()"
    _print_name = ("EPGamma", "\\operatorname{EPGamma}")

    @classmethod
    def rng_fn(cls, rng: Generator, alpha: Floats, gamma: Floats, q: Floats, size: Any) -> Floats:
        _require(alpha, 0, _BAD_GAMMA)
        _require(gamma, 0, _BAD_GAMMA)
        return _draws.draw_epgig(rng, gamma, 0, alpha, q, size)

    @staticmethod
    def draw_one(rng: Generator, alpha: float, gamma: float, q: float) -> float:
        if not (0 < alpha < math.inf and 0 < gamma < math.inf):
            raise ValueError(_BAD_GAMMA)
        return kernels.draw_epgig(rng, gamma, 0.0, alpha, q)
