"""Graph pieces that several distributions share."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile.mode import optdb
from pytensor.graph.rewriting.basic import in2out, node_rewriter

from epgig_pymc._utils.types import Tensor
from epgig_pymc.special._ops import import_with_jax


class Check(CheckParameterValue):
    """A check that also holds under JAX, which drops PyMC's: improper densities can be finite."""


def check(result: Tensor, *conditions: Tensor, msg: str) -> Tensor:
    """Return the log probability `result`, guarded as by PyMC's ``check_parameters``."""
    return Check(msg, can_be_replaced_by_ninf=True)(result, pt.all(list(map(pt.all, conditions))))


@node_rewriter([pt.abs])
def _level_cusp(fgraph: Any, node: Any) -> list[Tensor] | None:
    """In a graph with our densities, give abs PyTensor's slope at 0, which is 0 and not JAX's 1."""
    [x] = node.inputs
    ours = any(isinstance(other.op, Check) for other in fgraph.apply_nodes)
    return [x * pt.sign(x)] if ours and x.dtype.startswith("float") else None


optdb.register("epgig_level_cusp", in2out(_level_cusp), "jax", position=0, overwrite_existing=True)
import_with_jax("epgig_pymc.distributions._jax")


def is_positive(value: Tensor) -> Tensor:
    """Return where `value` is positive and finite."""
    return (value > 0) & (value < math.inf)


def check_positive(result: Tensor, **parameters: Tensor) -> Tensor:
    """Return `result`, guarded by a check that the named parameters are positive and finite."""
    message = ", ".join(f"{name} > 0" for name in parameters)
    return check(result, *map(is_positive, parameters.values()), msg=message)


def fill(point: Tensor, size: Tensor, *parameters: Tensor) -> Tensor:
    """Broadcast a support point to the variable's shape."""
    if rv_size_is_none(size):
        return pt.broadcast_arrays(point, *parameters)[0]
    return pt.full(size, point)


def symmetric_logcdf(x: Tensor, log_tails: Callable[[Tensor], Tensor], logp0: Tensor) -> Tensor:
    """Return the log CDF of a law symmetric about 0, from ``log_tails(r) = log P(abs(X) > r)``.

    `logp0`, the log density at 0, gives the slope there, which ``abs`` would lose.
    """
    ordinary = pt.neq(x, 0) & ~pt.isinf(x)
    log_tail = log_tails(pt.switch(ordinary, pt.abs(x), 1.0)) - math.log(2)
    at_zero = 2 * pt.exp(logp0) * pt.switch(pt.eq(x, 0), x, 0.0) - math.log(2)
    at_edge = pt.switch(pt.eq(x, 0), at_zero, pt.switch(x < 0, -math.inf, 0.0))
    return pt.switch(ordinary, pt.switch(x < 0, log_tail, pt.log1p(-pt.exp(log_tail))), at_edge)


def log_upper_gamma(a: Tensor, z: Tensor) -> Tensor:
    """Return the log of the regularised upper incomplete gamma function, without underflow."""
    far = z > a + 200 + 20 * pt.sqrt(a)
    z_far = pt.switch(far, z, 2 * a + 200)
    # Legendre's continued fraction: five levels reach rounding error this far out.
    fraction = z_far + 11 - a
    for k in range(5, 0, -1):
        fraction = z_far + (2 * k - 1) - a - k * (k - a) / fraction
    tail = a * pt.log(z_far) - z_far - pt.gammaln(a) - pt.log(fraction)
    return pt.switch(far, tail, pt.log(pt.gammaincc(a, pt.switch(far, a, z))))
