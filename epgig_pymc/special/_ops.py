"""PyTensor scalar Ops that call a Numba kernel, from the Python, C and Numba backends alike."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from hashlib import sha256
from importlib import import_module
from typing import Any, ClassVar

import numba
import pytensor.scalar as ps
from numba.core.types import CompileResultWAP
from pytensor.compile.mode import optdb
from pytensor.graph.rewriting.basic import GraphRewriter
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from epgig_pymc.special import _integrals
from epgig_pymc.special._jit import kernel_version


@cache
def kernel_address(name: str) -> int:
    """Return the address of a kernel's C entry point in this process."""
    function = getattr(_integrals, name)
    signature = numba.float64(*[numba.float64] * function.py_func.__code__.co_argcount)
    return CompileResultWAP(function.get_compile_result(signature)).address


# The address differs between processes, so a C module asks for it when it is loaded.
_C_LOOKUP = """
#ifndef EPGIG_ADDRESS
#define EPGIG_ADDRESS
static void* epgig_address(const char* name) {
    PyObject* module = PyImport_ImportModule("epgig_pymc.special._ops");
    PyObject* found = module ? PyObject_CallMethod(module, "kernel_address", "s", name) : NULL;
    void* address = found ? PyLong_AsVoidPtr(found) : NULL;
    Py_XDECREF(found);
    Py_XDECREF(module);
    return address;  // NULL leaves the exception set, which fails the import
}
#endif
"""


class KernelOp(ps.ScalarOp):
    """The kernel of `_integrals` that a subclass names, on float64 inputs."""

    kernel: ClassVar[str]
    output_types_preference = staticmethod(lambda *types: [ps.float64])

    def __init__(self) -> None:
        self.name = self.kernel

    def resolve_dtypes(self, input_dtypes: Any) -> tuple[tuple[str, ...], tuple[str]]:
        return ("float64",) * self.nin, ("float64",)

    def partials(self, out: Any, *inputs: Any) -> list[Any]:
        """Return the derivative in each input. Those that nobody asks for are never compiled."""
        raise NotImplementedError(f"{self.kernel} has no derivative.")

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [cotangents[0] * partial for partial in self.partials(outputs[0], *inputs)]

    if not hasattr(ps.ScalarOp, "pullback"):  # its name before PyTensor 3
        L_op = pullback

    def impl(self, *inputs: Any) -> float:
        return getattr(_integrals, self.kernel)(*map(float, inputs))

    def prepare_node(self, node: Any, storage_map: Any, compute_map: Any, impl: str) -> None:
        if impl == "c":  # compile now rather than under the dynamic loader's lock
            kernel_address(self.kernel)

    def c_support_code(self, **kwargs: Any) -> str:
        name = f"epgig_{self.kernel}"
        return f"""{_C_LOOKUP}
#ifndef HAS_{name}
#define HAS_{name}
typedef double (*{name}_type)({", ".join(["double"] * self.nin)});
static const {name}_type {name} = ({name}_type) epgig_address("{self.kernel}");
#endif
"""

    def c_code(self, node: Any, name: str, inputs: list[str], outputs: list[str], sub: Any) -> str:
        return f"{outputs[0]} = epgig_{self.kernel}({', '.join(inputs)});"

    def c_code_cache_version(self) -> tuple[int, ...]:
        return (1,)


@register_funcify_and_cache_key(KernelOp)
def _funcify(op: KernelOp, node: Any, **kwargs: Any) -> tuple[Callable[..., float], str]:
    key = sha256(f"epgig_pymc {op.kernel} {kernel_version()}".encode()).hexdigest()
    return getattr(_integrals, op.kernel), key


class _Import(GraphRewriter):
    def __init__(self, module: str) -> None:
        self.module = module

    def apply(self, fgraph: Any) -> None:
        import_module(self.module)


def import_with_jax(module: str) -> None:
    """Import `module` when a graph is first compiled for JAX, which registering it would load."""
    optdb.register(module, _Import(module), "jax", position=0, overwrite_existing=True)


import_with_jax("epgig_pymc.special._jax")
