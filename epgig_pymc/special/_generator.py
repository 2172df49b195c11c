"""A Generator's variates for kernels.

Numba compiles a method anew for each set of options among its callers, at half a second each.
"""

from numpy.random import Generator

from epgig_pymc.special._jit import inner


@inner
def uniform(rng: Generator) -> float:
    """Return a variate on [0, 1)."""
    return rng.random()


@inner
def normal(rng: Generator) -> float:
    """Return a standard normal variate."""
    return rng.standard_normal()


@inner
def exponential(rng: Generator) -> float:
    """Return a standard exponential variate."""
    return rng.standard_exponential()


@inner
def standard_gamma(rng: Generator, shape: float) -> float:
    """Return a gamma variate of scale 1."""
    return rng.standard_gamma(shape)
