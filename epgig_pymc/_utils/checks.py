"""Checks of the scalar arguments."""

from __future__ import annotations

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

_RULES = {
    "finite": lambda x: True,
    "positive": lambda x: x > 0,
    "zero or positive": lambda x: x >= 0,
    "between 0 and 1": lambda x: 0 < x < 1,
    "in [0, 1]": lambda x: 0 <= x <= 1,
    "in (0, 2]": lambda x: 0 < x <= 2,
}


class ArgumentTypeError(TypeError, ValueError):
    """An argument of the wrong kind. Callers may catch it as either."""


def check_count(name: str, value: Any, lowest: int = 1) -> int:
    """Return `value` if it is a whole number of at least `lowest`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise ArgumentTypeError(f"{name} must be an integer of at least {lowest}; got {value!r}.")
    if int(value) < lowest:
        raise ValueError(f"{name} must be at least {lowest}; got {value}.")
    return int(value)


def check_number(name: str, value: Any, rule: str, example: float | None = None) -> float:
    """Return `value` as a float if it is a finite number within the rule."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    hint = "" if example is None else f", such as {example}"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ArgumentTypeError(f"{name} must be a number that is {rule}{hint}; got {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite{hint}; got {name}={value}.")
    if not _RULES[rule](float(value)):
        raise ValueError(f"{name} must be {rule}{hint}; got {name}={value}.")
    return float(value)
