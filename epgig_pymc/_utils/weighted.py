"""Robust statistics under row weights."""

from __future__ import annotations

import numpy as np

from epgig_pymc._utils.types import Floats


def median_and_deviation(values: Floats, weights: Floats) -> tuple[float, float]:
    """Return the median, and the median distance from it of the values that differ from it."""

    def median(values: Floats, weights: Floats) -> float:
        return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))

    centre = median(values, weights)
    apart = weights * (values != centre)
    return centre, median(np.abs(values - centre), apart) if apart.any() else 0.0
