"""How the sampler's kernels are compiled."""

from functools import partial
from pathlib import Path

from epgig_pymc.special import _jit

_MODULES = "_jit", "collapse", "hyper", "local", "mixture", "rounds", "transport"
_FILES = tuple(str(Path(__file__).with_name(f"{name}.py")) for name in _MODULES)

kernel = partial(_jit.kernel, files=_FILES)
inner = _jit.inner
vectorized = partial(inner, fastmath={"reassoc", "contract"})
# For the sweep's inner loop, where a call would copy tuples of arrays of some 70 words each.
inlined = partial(inner, forceinline=True)
inlined_loop = partial(vectorized, forceinline=True)
