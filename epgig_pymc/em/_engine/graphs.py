"""The paper's E-step, M-step and log posterior as PyTensor graphs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import pytensor
import pytensor.tensor as pt
from numba import njit
from pytensor.compile.mode import get_mode
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify

from epgig_pymc._compat import look_for_blas_quietly
from epgig_pymc._typing import Tensor
from epgig_pymc.em._engine.descent import descend
from epgig_pymc.em._engine.state import Density, State
from epgig_pymc.em._engine.tally import tally
from epgig_pymc.em._engine.wide import Factor, descend_wide
from epgig_pymc.special.tensor import epgig_penalty, gig_inverse_mean


class Kernel(Op):
    """A Numba `kernel` that returns vectors of these `dtypes`."""

    __props__ = ("kernel", "dtypes")

    def __init__(self, kernel: Any, *dtypes: str) -> None:
        self.kernel, self.dtypes = kernel, dtypes

    def make_node(self, *inputs: Tensor) -> Apply:
        """Return a node with an output for each dtype."""
        outputs = [pt.vector(dtype=dtype) for dtype in self.dtypes]
        return Apply(self, list(map(pt.as_tensor_variable, inputs)), outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        """Run the kernel from Python, which cannot call it directly."""
        kernel = self.kernel
        for output, value in zip(outputs, njit(lambda x: kernel(*x))(tuple(inputs)), strict=True):
            output[0] = value


@numba_funcify.register(Kernel)
def _funcify(op: Kernel, **_: Any) -> Callable[..., Any]:
    return op.kernel


def _tally(b: Tensor, d: Density) -> Any:
    return Kernel(tally, *["float64"] * 4, "int64")(b, d.group, d.precision, d.gamma, d.size, d.q)


def e_step(b: Tensor, variance: Tensor, beta: Tensor, alpha: Tensor, d: Density) -> Tensor:
    """Return each column's weight: ``E(1 / eta | b, variance)`` of its group."""
    sums, gamma, size, _, entry = _tally(b, d)
    weight = gig_inverse_mean(gamma - size / d.q, beta + sums / variance, alpha)
    return pt.switch(pt.gt(d.precision, 0), 0.0, weight[entry])


def m_step(data: Sequence[Tensor], old: State, weight: Tensor, limit: Tensor, d: Density) -> State:
    """Return the state that maximises the expected log posterior: `b`, then the variance."""
    solver = Kernel(descend_wide if len(data) > 1 else descend, "float64", "float64")
    b, slope = solver(*data, old.b, old.slope, weight, d.precision * old.variance, d.q, limit)
    # Updating the RSS keeps the digits of small changes when the fit is nearly exact.
    rss = old.rss - pt.sum((b - old.b) * (slope + old.slope))
    penalty = pt.sum(pt.switch(pt.eq(b, 0), 0.0, weight * pt.abs(b) ** d.q))
    spread = pt.maximum(rss + penalty + d.scatter, 0.0)
    # The root of rate * v**2 + 2 * power * v = spread. At rate 0 it is the paper's update.
    variance = spread / (d.power + pt.sqrt(d.power**2 + d.rate * spread))
    return State(b, slope, rss, pt.minimum(pt.maximum(variance, d.least), d.most))


def log_posterior(state: State, beta: Tensor, alpha: Tensor, d: Density) -> Tensor:
    """Return the log posterior as `Density` states it."""
    b, _, rss, variance = state
    sums, gamma, size, count, _ = _tally(b, d)
    t = pt.maximum(sums / variance, d.floor)
    penalty = pt.sum(count * epgig_penalty(t, size, gamma, beta, alpha, d.q))
    noise = (rss + d.scatter) / (2 * variance) + d.power * pt.log(variance) + d.rate * variance / 2
    return -noise - penalty - pt.sum(d.precision * b**2) / 2


def _cell() -> Tensor:
    return pt.tensor(dtype="float64", shape=(1,))


def _inputs() -> tuple[State, Tensor, Tensor, Density]:
    cells = [_cell() for _ in Density._fields[4:]]
    density = Density(pt.lvector(), pt.dvector(), pt.dvector(), pt.dvector(), *cells)
    return State(pt.dvector(), pt.dvector(), _cell(), _cell()), _cell(), _cell(), density


def _compile(inputs: list[Tensor], outputs: list[Tensor]) -> Any:
    look_for_blas_quietly()
    # The loop that calls these graphs is cached whole; a cache per node only slows compilation.
    with pytensor.config.change_flags(numba__cache=False, numba__fastmath=False):
        mode = get_mode("NUMBA").excluding("scalarize")  # it makes a function of every scalar read
        return pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore")


@cache
@pytensor.config.change_flags(floatX="float64")  # the loop on disk serves every setting
def compiled_step(wide: bool) -> Any:
    """Return the function from ``*data, *state, limit, beta, alpha, *density`` to a new state."""
    state, beta, alpha, density = _inputs()
    columns = Factor(pt.dvector(), pt.lvector(), pt.lvector(), pt.dvector(), pt.dvector())
    data, limit = list(columns) if wide else [pt.dmatrix()], _cell()
    weight = e_step(state.b, state.variance, beta, alpha, density)
    new = m_step(data, state, weight, limit, density)
    return _compile([*data, *state, limit, beta, alpha, *density], list(new))


@cache
@pytensor.config.change_flags(floatX="float64")
def compiled_log_posterior() -> Any:
    """Return the function from ``*state, beta, alpha, *density`` to the log posterior."""
    state, beta, alpha, density = _inputs()
    return _compile([*state, beta, alpha, *density], [log_posterior(state, beta, alpha, density)])
