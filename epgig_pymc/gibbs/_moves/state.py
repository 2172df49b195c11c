"""The state of a chain."""

from __future__ import annotations

from dataclasses import dataclass

from epgig_pymc._typing import Floats


@dataclass
class State:
    """``log(variance, alpha0, beta0)``, the local scales and the coefficients, in working units."""

    theta: Floats
    log_xi: Floats
    log_m: Floats
    b: Floats
