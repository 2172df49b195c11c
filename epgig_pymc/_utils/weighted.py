"""Robust statistics under row weights."""

from __future__ import annotations

from typing import Any

import numpy as np

from epgig_pymc._utils.types import Floats


def median_and_deviation(values: Floats, weights: Floats) -> tuple[Any, Any]:
    """Return the median, and the median distance from it of the values that differ from it.

    Both are along the last axis.
    """
    centre = _median(values, np.broadcast_to(weights, values.shape))
    apart = weights * (values != centre[..., None])
    deviation = _median(np.abs(values - centre[..., None]), apart)
    return centre[()], (deviation * apart.any(axis=-1))[()]


def _median(values: Floats, weights: Floats) -> Floats:
    order = values.argsort(axis=-1)
    totals = np.take_along_axis(weights, order, -1).cumsum(axis=-1)
    middle = (2 * totals >= totals[..., -1:]).argmax(axis=-1, keepdims=True)
    return np.take_along_axis(values, np.take_along_axis(order, middle, -1), -1)[..., 0]
