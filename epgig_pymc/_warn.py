"""Warnings that point at the user's own line."""

import sys
import warnings
from types import FrameType

_INSIDE = ("epgig_pymc.", "pymc.", "pytensor.", "nutpie.", "functools")


def warn(message: str, *, convergence: bool = False) -> None:
    """Warn at the first caller outside this package and PyMC's machinery."""
    category: type[Warning] = UserWarning
    if convergence:
        from sklearn.exceptions import ConvergenceWarning

        category = ConvergenceWarning
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def called_from(module: str) -> FrameType | None:
    """Return the nearest frame of this module among the callers."""
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__") != module:
        frame = frame.f_back
    return frame
