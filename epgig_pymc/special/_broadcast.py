"""Running a compiled loop over arguments that broadcast."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from epgig_pymc._utils.types import Floats
from epgig_pymc.special._jit import inner

Size: TypeAlias = int | Sequence[int] | None


@inner
def at(values: Floats, i: int) -> float:
    """Return element `i` of an argument that has either every element or just one."""
    return values[min(i, len(values) - 1)]


def run(
    loop: Callable[..., None], *leading: Any, shape: Size = None, **arguments: ArrayLike
) -> Any:
    """Call ``loop(*leading, out, *arguments)`` on flat arrays and return `out` in its shape.

    The loop always sees the same types, so it is compiled once. It marks bad input with NaN.
    """
    arrays = [np.asarray(value, dtype=float) for value in arguments.values()]
    out = np.empty(np.broadcast(*arrays).shape if shape is None else shape)
    flat = []
    for name, array in zip(arguments, arrays, strict=True):
        if array.ndim and array.shape != out.shape:
            try:
                spread = np.broadcast_to(array, out.shape)
            except ValueError:
                raise ValueError(
                    f"{name} has shape {array.shape}, which does not broadcast to size={shape}."
                ) from None
            array = array if array.size == 1 else spread
        array = array.ravel()
        flat.append(array if array.flags.writeable else array.copy())
    if out.size:
        loop(*leading, out.reshape(-1), *flat)
    if (bad := np.isnan(out)).any():
        first = int(bad.argmax())
        found = ", ".join(
            f"{name}={values[min(first, len(values) - 1)]}"
            for name, values in zip(arguments, flat, strict=True)
        )
        where = f" at index {list(map(int, np.unravel_index(first, out.shape)))}" * (out.ndim > 0)
        rules = "; ".join(f"{name} {_RULES[name]}" for name in arguments)
        raise ValueError(f"Invalid arguments{where}: {found}. Required: {rules}.")
    return out[()]


_RULES = {
    "nu": "finite",
    "x": ">= 0",
    "t": ">= 0",
    "size": "finite and >= 0",
    "gamma": "finite",
    "beta": "finite and >= 0 (to draw with beta = 0, gamma > 0)",
    "alpha": "finite and >= 0 (to draw with alpha = 0, gamma < 0)",
    "eta": "finite and > 0",
    "q": "finite and > 0",
}
