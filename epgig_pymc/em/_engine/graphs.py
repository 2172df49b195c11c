"""The paper's E-step and M-step as a PyTensor graph."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.compile.mode import get_mode
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify

from epgig_pymc._utils.compat import look_for_blas_quietly
from epgig_pymc._utils.types import Tensor
from epgig_pymc.em._engine.descent import as_vector, descend, rss_after
from epgig_pymc.em._engine.state import Density, Iterate
from epgig_pymc.em._engine.tally import tally
from epgig_pymc.em._engine.wide import Factor, descend_wide
from epgig_pymc.special.tensor import gig_inverse_mean


class NumbaOp(Op):
    """A Numba `kernel` with outputs of these `types`."""

    __props__ = ("kernel", "types")

    def __init__(self, kernel: Any, *types: Any) -> None:
        self.kernel, self.types = kernel, types

    def make_node(self, *inputs: Tensor) -> Apply:
        """Return a node with an output for each type."""
        return Apply(self, inputs, [each() for each in self.types])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        """Run the kernel."""
        values = self.kernel(*inputs)
        for output, value in zip(outputs, values if len(outputs) > 1 else [values], strict=True):
            output[0] = value


@numba_funcify.register(NumbaOp)
def _funcify(op: NumbaOp, **_: Any) -> Callable[..., Any]:
    return op.kernel


# Numbers travel as PyTensor scalars: a function of arrays takes several times as long to compile.
_spread = NumbaOp(as_vector, pt.TensorType("float64", (1,)))


def e_step(b: Tensor, variance: Tensor, beta: Tensor, alpha: Tensor, d: Density) -> Tensor:
    """Return each column's weight: ``E(1 / eta | b, variance)`` of its group."""
    distinct = NumbaOp(tally, *[pt.dvector] * 4, pt.lvector)
    sums, gamma, size, _, entry = distinct(b, d.group, d.precision, d.gamma, d.size, d.q)
    variance, beta, alpha, q = map(_spread, (variance, beta, alpha, d.q))
    weight = gig_inverse_mean(gamma - size / q, beta + sums / variance, alpha)
    return pt.switch(pt.gt(d.precision, 0), 0.0, weight[entry])


def m_step(
    data: Sequence[Tensor], old: Iterate, weight: Tensor, limit: Tensor, d: Density
) -> Iterate:
    """Return the state that maximises the expected log posterior: `b`, then the variance."""
    solver = NumbaOp(descend_wide if len(data) > 1 else descend, pt.dvector, pt.dvector)
    ridge = d.precision * _spread(old.variance)
    b, slope = solver(*data, old.b, old.slope, weight, ridge, d.q, limit)
    rss = NumbaOp(rss_after, ps.float64)(old.rss, old.b, old.slope, b, slope)
    penalty = pt.sum(pt.switch(pt.eq(b, 0), 0.0, weight * pt.abs(b) ** _spread(d.q)))
    spread = ps.maximum(rss + pt.scalar_from_tensor(penalty) + d.scatter, 0.0)
    # The root of rate * v**2 + 2 * power * v = spread. At rate 0 it is the paper's update.
    variance = spread / (d.power + ps.sqrt(d.power * d.power + d.rate * spread))
    return Iterate(b, slope, rss, ps.minimum(ps.maximum(variance, d.least), d.most))


@cache
@pytensor.config.change_flags(floatX="float64")  # the loop on disk serves every setting
def compiled_step(wide: bool) -> Any:
    """Return the function from ``*data, *state, limit, beta, alpha, *density`` to a new state."""
    columns = Factor(pt.dvector(), pt.lvector(), pt.lvector(), pt.dvector(), pt.dvector())
    data = list(columns) if wide else [pt.dmatrix()]
    rss, variance, limit, beta, alpha = (ps.float64() for _ in range(5))
    state = Iterate(pt.dvector(), pt.dvector(), rss, variance)
    scalars = (ps.float64() for _ in Density._fields[4:])
    density = Density(pt.lvector(), pt.dvector(), pt.dvector(), pt.dvector(), *scalars)
    new = m_step(data, state, e_step(state.b, variance, beta, alpha, density), limit, density)
    inputs = [*data, *state, limit, beta, alpha, *density]
    look_for_blas_quietly()
    # The loop that calls this graph is cached whole; a cache per node only slows compilation.
    with pytensor.config.change_flags(numba__cache=False, numba__fastmath=False):
        mode = get_mode("NUMBA").excluding("scalarize")  # it makes a function of every scalar read
        return pytensor.function(inputs, list(new), mode=mode, on_unused_input="ignore")
