"""Every difference between PyMC 5 with ArviZ 0.x and PyMC 6 with ArviZ 1."""

from __future__ import annotations

import pymc as pm

PYMC_6 = int(pm.__version__.split(".")[0]) >= 6
