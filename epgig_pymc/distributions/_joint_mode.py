"""The warning for ``pm.find_MAP``, which is one capital letter from ours."""

from __future__ import annotations

import sys
import warnings
from itertools import dropwhile, takewhile
from traceback import walk_stack
from types import FrameType

_MESSAGE = (
    "pm.find_MAP is unsound under this prior: it maximises over the coefficients and their scales "
    "together, which can give all zeros whatever the data. Use epgig_pymc.find_map for the sparse "
    "mode of a SparseRegression or its relatives, or pm.sample() for any model."
)


def warn_under_find_map() -> None:
    """Warn once if ``pm.find_MAP`` is asking for the density of a model with our hierarchy.

    PyMC has no hook for it, and what it asks of a model is what sound uses ask too, so only the
    call stack tells. The coefficients' density is the one piece of our code that it reaches in
    the model classes, in models derived from them and under `sparse_coefficients` alike.
    """
    stack = [frame for frame, _ in walk_stack(sys._getframe())]
    inside = list(takewhile(_is_optimizer, dropwhile(lambda f: not _is_optimizer(f), stack)))
    if not inside or "epgig_warned" in inside[-1].f_locals:
        return
    level = stack.index(inside[-1]) + 1
    if stack[level].f_globals.get("__name__", "").startswith("pymc."):
        return  # pm.sample(init="map") only starts there
    model = next(filter(None, (frame.f_locals.get("model") for frame in inside)), None)
    transforms = getattr(model, "rvs_to_transforms", {}).values()
    if any(type(transform).__module__.startswith("epgig_pymc.") for transform in transforms):
        inside[-1].f_locals["epgig_warned"] = True  # one call builds the density several times
        warnings.warn(_MESSAGE, stacklevel=level + 1)


def _is_optimizer(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__") == "pymc.tuning.starting"
