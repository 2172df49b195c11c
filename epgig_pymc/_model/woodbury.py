"""The small linear system behind `whitening`, with a gradient that costs one matrix product.

With ``L L' = I + F' diag(v) F``, it gives ``x = L'^-1 (L^-1 g - (L + I)^-1 w)`` and ``log det L``.
`graph` states that in PyTensor, for JAX and for second derivatives. The kernels give the same
value and gradient several times faster.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType, grad, grad_not_implemented
from pytensor.graph import Apply, Op, node_rewriter
from pytensor.graph.rewriting.basic import in2out
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from epgig_pymc._utils.types import Floats, Tensor
from epgig_pymc.special import _jit

_kernel = partial(_jit.kernel, fastmath={"reassoc", "contract"})


def solve(triangle: Tensor, vector: Tensor, lower: bool = True) -> Tensor:
    """Solve a triangular system."""
    return pt.linalg.solve_triangular(triangle, vector, lower=lower, check_finite=False)


def graph(F: Tensor, v: Tensor, g: Tensor, w: Tensor) -> list[Tensor]:
    """Return x, log det L and L."""
    identity = pt.eye(F.type.shape[1], dtype="float64")
    L = pt.linalg.cholesky(identity + (F.T * v) @ F)
    x = solve(L.T, solve(L, g) - solve(L + identity, w), lower=False)
    return [x, pt.log(pt.diagonal(L)).sum(), L]


@_kernel
def _substitute(L: Floats, shift: float, vector: Floats, transposed: bool) -> Floats:
    """Solve ``(L + shift I) x = vector``, or the transposed system."""
    x = np.empty(len(vector))
    for i in range(len(x)):
        x[i] = vector[i]
    for i in range(0 if transposed else len(x)):
        total = x[i]
        for j in range(i):
            total -= L[i, j] * x[j]
        x[i] = total / (L[i, i] + shift)
    for i in range(len(x) - 1 if transposed else -1, -1, -1):
        x[i] = value = x[i] / (L[i, i] + shift)
        for j in range(i):
            x[j] -= value * L[i, j]
    return x


@_kernel
def _value(F: Floats, v: Floats, g: Floats, w: Floats) -> tuple[Floats, Floats, Floats]:
    p, k = F.shape
    Z, log_det = np.empty((p, k)), np.zeros(())
    for j in range(p):
        root = math.sqrt(v[j])
        for i in range(k):
            Z[j, i] = root * F[j, i]
    L = np.dot(Z.T, Z)
    for i in range(k):  # unlike LAPACK's, it gives NaN where it fails, which NUTS rejects
        row = L[i]
        row[i] += 1.0
        for j in range(i + 1):
            total, other = row[j], L[j]
            for m in range(j):
                total -= row[m] * other[m]
            row[j] = total / other[j] if j < i else math.sqrt(total)
        for j in range(i + 1, k):
            row[j] = 0.0
        log_det[()] += math.log(row[i])
    t, c = _substitute(L, 0.0, g, False), _substitute(L, 1.0, w, False)
    for i in range(k):
        t[i] -= c[i]
    return _substitute(L, 0.0, t, True), log_det, L


@_kernel
def _gradient(
    F: Floats, v: Floats, g: Floats, w: Floats, L: Floats, d_x: Floats, d_log_det: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the derivatives in v, g and w.

    That in ``L L'`` is ``L'^-1 P L^-1``, with P the lower half of ``L' dL`` (Murray 2016). Here
    that is the identity plus two outer products, so each ``f' P f`` is a running sum.
    """
    p, k = F.shape
    a, c = _substitute(L, 0.0, g, False), _substitute(L, 1.0, w, False)
    d_t = _substitute(L, 0.0, d_x, False)
    d_w = _substitute(L, 1.0, d_t, True)
    inverse = np.zeros((k, k))
    for i in range(k):
        row = inverse[i]
        row[i] = 1 / L[i, i]
        for m in range(i):
            factor, other = L[i, m] * row[i], inverse[m]
            for j in range(m + 1):
                row[j] -= factor * other[j]
    H, d_v, sums = np.dot(inverse, np.ascontiguousarray(F).T), np.zeros(p), np.zeros((3, p))
    for i in range(k):
        t, e = a[i] - c[i], d_t[i] - d_w[i]
        for j in range(p):
            h = H[i, j]
            first, second, third = h * d_t[i], h * a[i], h * c[i]
            total = e * (sums[2, j] + third / 2) + h * d_log_det[()] / 2
            total -= t * (sums[0, j] + first / 2) + d_t[i] * (sums[1, j] + second / 2)
            d_v[j] += h * total
            sums[0, j] += first
            sums[1, j] += second
            sums[2, j] += third
        d_w[i] = -d_w[i]
    return d_v, _substitute(L, 0.0, d_t, True), d_w


class _KernelOp(Op):
    """Runs `kernel`, which computes what `reference` states."""

    __props__ = ()
    kernel: Any
    reference: Any

    def like_outputs(self, inputs: list[Tensor]) -> list[Tensor]:
        return self.reference(*inputs)

    def make_node(self, *inputs: Tensor) -> Apply:
        given = [pt.as_tensor(value).astype("float64") for value in inputs]
        return Apply(self, given, [output.type() for output in self.like_outputs(given)])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        for cell, value in zip(outputs, self.kernel(*inputs), strict=True):
            cell[0] = value

    def L_op(self, *arguments: Any) -> list[Tensor]:  # its name before PyTensor 3
        return self.pullback(*arguments)


class Woodbury(_KernelOp):
    """From ``F, v, g, w`` to ``x, log det L, L``. No derivative may pass through F or L."""

    kernel, reference = staticmethod(_value), staticmethod(graph)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        known = _or_zeros(outputs[:2], cotangents[:2])
        return [grad_not_implemented(self, 0, inputs[0]), *_Gradient()(*inputs, outputs[2], *known)]


class _Gradient(_KernelOp):
    kernel = staticmethod(_gradient)

    @staticmethod
    def reference(*inputs: Tensor) -> list[Tensor]:
        return _chain_rule(lambda *given: graph(*given)[:2], inputs[:4], inputs[5:])

    def like_outputs(self, inputs: list[Tensor]) -> list[Tensor]:
        return inputs[1:4]  # building the reference would take half a second each time

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        found = _chain_rule(self.reference, inputs, _or_zeros(outputs, cotangents))
        return [grad_not_implemented(self, 0, inputs[0]), *found]


def _chain_rule(function: Any, inputs: Sequence[Tensor], cotangents: Any) -> list[Tensor]:
    """Return the derivatives in all inputs but F, which may depend on each other."""
    copies = [value.copy() for value in inputs[1:]]
    pairs = zip(function(inputs[0], *copies), cotangents, strict=True)
    total = pt.add(*((output * cotangent).sum() for output, cotangent in pairs))
    return grad(total, copies, disconnected_inputs="ignore")


def _or_zeros(outputs: Any, cotangents: Any) -> list[Tensor]:
    return [
        pt.zeros_like(output) if isinstance(given.type, DisconnectedType) else given
        for output, given in zip(outputs, cotangents, strict=True)
    ]


@register_funcify_and_cache_key(_KernelOp)
def _funcify(op: _KernelOp, **_: Any) -> tuple[Callable[..., Any], str]:
    return op.kernel, f"epgig_pymc_{type(op).__name__}_{_jit.kernel_version(__file__):x}"


@node_rewriter([_KernelOp])
def _spell_out(fgraph: Any, node: Apply) -> list[Tensor]:
    return node.op.reference(*node.inputs)


optdb.register("epgig_pymc_woodbury", in2out(_spell_out), "jax", position=0.05)
