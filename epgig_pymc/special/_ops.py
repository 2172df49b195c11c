"""PyTensor scalar Ops that call a Numba kernel, from the Python, C and Numba backends alike."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from hashlib import sha256
from importlib.resources import files
from typing import Any, ClassVar

import numba
from numba.core.types import CompileResultWAP
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.scalar.basic import ScalarOp, as_scalar, float64

from epgig_pymc.special import _integrals


@cache
def kernel_version() -> int:
    """Return a hash of the kernels' source. PyTensor's Numba cache never expires by itself."""
    folder = files(__package__)
    names = "_bessel.py", "_integrals.py", "_jit.py", "_ops.py", "_variates.py"
    return int(sha256(b"".join((folder / name).read_bytes() for name in names)).hexdigest(), 16)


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


class KernelOp(ScalarOp):
    """The kernel of `_integrals` that a subclass names, on float64 inputs."""

    kernel: ClassVar[str]

    def __init__(self) -> None:
        self.name = self.kernel

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, [as_scalar(value) for value in inputs], [float64()])

    def output_types(self, types: Any) -> list[Any]:
        return [float64]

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
