"""Random variables that say where NUTS starts, and that show their transform other variables.

PyMC hands a transform the inputs of its own variable and nothing else, and refuses to clone a model
that has initial values. So a variable is wrapped in one of the same distribution, which has its own
support point, and further inputs that only its transform reads.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logcdf, _logprob
from pymc.logprob.transforms import Transform
from pytensor.tensor.random.utils import normalize_size_param

from epgig_pymc._utils.types import Tensor
from epgig_pymc.special._graphs import as_float64

Start = Callable[..., Tensor]  # a function of the context and the distribution's parameters


def add_guided(
    name: str,
    plain: Tensor,
    transform: Transform,
    start: Start,
    context: Sequence[Tensor] = (),
    dims: Any = None,
) -> Tensor:
    """Add the unnamed variable `plain` to the open model."""
    rng, size, *parameters = plain.owner.inputs
    context = [pt.as_tensor(other) for other in context]
    rv = GuidedRV.build(plain.owner.op, start, rng, size, context, parameters)
    if rv.dtype != "float64":
        transform = _InFloat64(transform)
    dims = (dims,) if isinstance(dims, str) else dims
    return pm.modelcontext(None).register_rv(rv, name, dims=dims, default_transform=transform)


class _InFloat64(Transform):
    """Runs a transform in float64, between variables of ``floatX``, which PyMC's samplers need."""

    def __init__(self, inner: Transform) -> None:
        self.inner, self.name, self.ndim_supp = inner, inner.name, getattr(inner, "ndim_supp", 0)

    def _run(self, method: Any, value: Tensor, inputs: tuple[Tensor, ...]) -> Tensor:
        return method(as_float64(value), *inputs[:2], *map(as_float64, inputs[2:]))

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self._run(self.inner.forward, value, inputs).astype(value.dtype)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self._run(self.inner.backward, value, inputs).astype(value.dtype)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self._run(self.inner.log_jac_det, value, inputs)


class GuidedRV(SymbolicRandomVariable):
    """The variable of the Op `base`, with the inputs ``rng, size, *context, *parameters``."""

    base: Any
    start: Start
    n_context: int

    @classmethod
    def build(
        cls, base: Any, start: Start, rng: Any, size: Any, context: list, parameters: list
    ) -> Tensor:
        """Return the random variable."""
        inputs = [rng, size, *context, *parameters]
        inner = [given.type() for given in inputs]
        outputs = base.make_node(*inner[:2], *inner[2 + len(context) :]).outputs
        if shape := base.make_node(rng, size, *parameters).outputs[1].type.shape:
            outputs = [outputs[0], pt.specify_shape(outputs[1], shape)]
        shapes = [f"(c{i})" if other.ndim else "()" for i, other in enumerate(context)]
        signature = f"[rng],[size],{','.join(shapes + ['()'] * len(parameters))}->[rng],()"
        op = cls(inner, outputs, extended_signature=signature.replace(",->", "->"))
        op.base, op.start, op.n_context = base, start, len(context)
        op.name, op._print_name = base.name, base._print_name
        return op(*inputs)

    def rebuild_rv(self, *inputs: Tensor, size: Any = None, rng: Any = None) -> Tensor:
        """Return the same distribution on other inputs."""
        rng = pm.Normal.dist().owner.inputs[0] if rng is None else rng
        context, parameters = list(inputs[: self.n_context]), list(inputs[self.n_context :])
        size = normalize_size_param(size)
        return self.build(self.base, self.start, rng, size, context, parameters)


@_logprob.register(GuidedRV)
def _guided_logprob(op: GuidedRV, values: Any, *inputs: Tensor, **options: Any) -> Tensor:
    return _logprob(op.base, values, *inputs[:2], *inputs[2 + op.n_context :], **options)


@_logcdf.register(GuidedRV)
def _guided_logcdf(op: GuidedRV, value: Tensor, *inputs: Tensor, **options: Any) -> Tensor:
    return _logcdf(op.base, value, *inputs[:2], *inputs[2 + op.n_context :], **options)


@_support_point.register(GuidedRV)
def _guided_support_point(op: GuidedRV, rv: Tensor, rng: Any, size: Any, *inputs: Tensor) -> Tensor:
    point = pt.as_tensor(op.start(*inputs)).astype(rv.dtype)
    return pt.full(size, point, dtype=rv.dtype) if rv.ndim else point.reshape(())
