"""Every difference between PyMC 5 with ArviZ 0.x and PyMC 6 with ArviZ 1."""

from __future__ import annotations

from typing import Any

import pymc as pm

PYMC_6 = int(pm.__version__.split(".")[0]) >= 6


def credible_interval(draws: Any, prob: float) -> tuple[Any, str]:
    """Return the interval that ``az.summary`` reports for a Dataset, and "HDI" or "ETI"."""
    import arviz as az

    kind = az.rcParams["stats.ci_kind"] if hasattr(az, "eti") else "hdi"
    return getattr(az, kind)(draws, prob), kind.upper()
