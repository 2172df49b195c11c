"""The distributions' draws and parameter checks in PyTensor's JAX backend."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from pytensor.link.jax.dispatch import jax_funcify
from pytensor.link.jax.dispatch.random import jax_sample_fn

from epgig_pymc.distributions._common import Check
from epgig_pymc.distributions._random import KernelRV


@jax_funcify.register(Check)
def _funcify(op: Check, **kwargs: Any) -> Callable[..., Any]:
    return lambda result, valid: jnp.where(valid, result, -jnp.inf)


@jax_sample_fn.register(KernelRV)
def _sample_fn(op: KernelRV, node: Any) -> Callable[..., Any]:
    """Draw with the Numba kernels, on the host: no sampler's inner loop draws from these."""

    def sample(key: Any, size: Any, dtype: str, *parameters: Any) -> Any:
        shape = np.broadcast_shapes(*map(np.shape, parameters)) if size is None else size
        out = jax.ShapeDtypeStruct(tuple(map(int, shape)), jax.dtypes.canonicalize_dtype(dtype))

        def draw(*arguments: Any) -> np.ndarray:
            seed, *values = map(np.asarray, arguments)
            return np.asarray(op.rng_fn(np.random.default_rng(seed), *values, out.shape), out.dtype)

        seed = jax.random.bits(key, (4,), "uint32")
        return jax.pure_callback(draw, out, seed, *parameters, vmap_method="sequential")

    return sample
