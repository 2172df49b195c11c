"""Warnings that point at the user's own line."""

import sys
import warnings
from traceback import walk_stack

_INSIDE = ("epgig_pymc.", "pymc.", "pytensor.", "nutpie.", "functools")


def warn(message: str, *, convergence: bool = False) -> None:
    """Warn at the first caller outside this package and PyMC's machinery."""
    category: type[Warning] = UserWarning
    if convergence:
        from sklearn.exceptions import ConvergenceWarning

        category = ConvergenceWarning
    callers = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(sys._getframe()))
    level = next((i for i, name in enumerate(callers, 1) if not name.startswith(_INSIDE)), 1)
    warnings.warn(message, category, stacklevel=level)
