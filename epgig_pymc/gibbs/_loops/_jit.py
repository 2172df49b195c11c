"""How the sampler's loops are compiled."""

from functools import partial

from epgig_pymc.special._jit import inner, kernel

__all__ = ["inlined", "inlined_loop", "inner", "kernel", "vectorized"]

vectorized = partial(inner, fastmath={"reassoc", "contract"})
# For the scan's inner loop, where a call would copy tuples of arrays of some 70 words each.
inlined = partial(inner, forceinline=True)
inlined_loop = partial(vectorized, forceinline=True)
