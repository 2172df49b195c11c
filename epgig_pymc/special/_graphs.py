"""Small graph builders shared by the tensor functions and the distributions."""

from __future__ import annotations

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.tensor.elemwise import DimShuffle, Elemwise

from epgig_pymc._utils.types import Floats, Tensor
from epgig_pymc.special import _derivatives


def as_float64(value: Tensor) -> Tensor:
    """Return a float64 tensor; a constant stays a constant, so that `constant_of` sees it."""
    tensor = pt.as_tensor_variable(value)
    if isinstance(tensor, Constant):
        return pt.constant(np.asarray(tensor.data, dtype=float))
    return tensor.astype("float64")


def constant_of(value: Tensor) -> Floats | None:
    """Return the data of a constant, also if axes were added for broadcasting; else None."""
    if isinstance(value, Constant):
        return value.data
    if value.owner and isinstance(op := value.owner.op, DimShuffle) and op.is_left_expand_dims:
        data = constant_of(value.owner.inputs[0])
        return None if data is None else np.expand_dims(data, tuple(op.augment))
    return None


def single_value(value: Tensor) -> float | None:
    """Return the number that fills a constant tensor, or None if there is no such number."""
    data = constant_of(value)
    if data is None or not data.size or (data != data.flat[0]).any():
        return None
    return float(data.flat[0])


def abs_power(x: Tensor, q: Tensor) -> Tensor:
    """Return ``abs(x)**q``. At x = 0 its gradients are 0 instead of NaN."""
    known = single_value(q)
    if known == 1:
        return pt.abs(x)
    if known == 2:
        return pt.square(x)
    at_zero = pt.eq(x, 0)
    safe = pt.switch(at_zero, 1.0, pt.abs(x))
    return pt.switch(at_zero, 0.0, pt.sqrt(safe) if known == 0.5 else safe**q)


def ep_log_normalizer(q: Tensor) -> Tensor:
    """Return the log of the integral of ``exp(-abs(b)**q / 2)``."""
    return (1 + 1 / q) * np.log(2.0) + pt.gammaln(1 + 1 / q)


def log_scaled_integral(gamma: Tensor, beta: Tensor, alpha: Tensor, scaled: Tensor) -> Tensor:
    """Return the log GIG integral, plus ``sqrt(alpha * beta)`` where `scaled` is true."""
    gamma, *rest = map(as_float64, (gamma, beta, alpha, scaled))
    op = Elemwise(_derivatives.log_scaled_integral)
    orders = constant_of(gamma)
    if orders is not None and all(all(value.type.broadcastable) for value in rest):
        # Thousands of groups have a few orders between them: one Bessel function for each.
        distinct, index = np.unique(orders, return_inverse=True)
        if len(distinct) < orders.size:
            shape = np.broadcast_shapes(orders.shape, *(value.type.shape for value in rest))
            values = op(distinct, *(value.squeeze() for value in rest))
            return values[index.reshape(shape)]
    return op(gamma, *rest)


def log_integral_ratio(
    gamma: Tensor, beta: Tensor, alpha: Tensor, shift: Tensor, t: Tensor
) -> Tensor:
    """Return ``log E(eta**shift * exp(-t / (2 eta)))`` under the GIG distribution."""
    gamma, beta, alpha, shift, t = map(as_float64, (gamma, beta, alpha, shift, t))
    width = Elemwise(_derivatives.log_width)(gamma, beta, alpha)
    return Elemwise(_derivatives.log_integral_ratio)(gamma, beta, alpha, shift, t, width)
