"""The scalar Ops in PyTensor's JAX backend.

NumPyro and BlackJAX have JAX differentiate the log density, so each function carries a rule for
that. The rule is the Op's own `partials`, translated.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import pytensor.scalar as ps
from jax.custom_derivatives import SymbolicZero
from pytensor.graph.fg import FunctionGraph
from pytensor.link.jax.dispatch import jax_funcify

from epgig_pymc.special import _jax_kernels
from epgig_pymc.special._ops import KernelOp


@jax_funcify.register(KernelOp)
def _funcify(op: KernelOp, **kwargs: Any) -> Callable[..., Any]:
    function = _differentiable(op)
    return lambda *inputs: function(*(jnp.asarray(value, float) for value in inputs))


@cache
def _differentiable(op: KernelOp) -> Callable[..., Any]:
    function = jax.custom_jvp(jax.jit(getattr(_jax_kernels, op.kernel)))

    def rule(inputs: Any, tangents: Any) -> tuple[Any, Any]:
        # The slope in a fixed input costs a Bessel function, and can be infinite.
        moving = [i for i, tangent in enumerate(tangents) if type(tangent) is not SymbolicZero]
        out = function(*inputs)
        slopes = _partials(op, moving)(out, *inputs)
        terms = (slope * tangents[i] for i, slope in zip(moving, slopes, strict=True))
        return out, sum(terms, jnp.zeros_like(out))

    function.defjvp(rule, symbolic_zeros=True)
    return function


def _partials(op: KernelOp, wanted: list[int]) -> Callable[..., Any]:
    variables = [ps.float64() for _ in range(1 + op.nin)]
    partials = op.partials(*variables)
    return jax_funcify(FunctionGraph(variables, [partials[i] for i in wanted]))
