"""The state of a chain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epgig_pymc._typing import Floats

SHAPE = 3  # the place of log_shape among the scalars


@dataclass
class State:
    """``log(variance, alpha0, beta0)``, the local scales and the coefficients, in working units."""

    theta: Floats
    log_xi: Floats
    log_m: Floats
    b: Floats
    log_shape: float = 0.0  # of the family's own parameter, if that is learned

    @property
    def scalars(self) -> Floats:
        """Theta and then `log_shape`, as draws store them."""
        return np.append(self.theta, self.log_shape)
