"""The axes that a plot draws on, and their labels."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABEL_WIDTH = 32


def given_or_new(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    """Return `ax`, or the axes of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def shorten(label: str) -> str:
    """Cut the middle, since a dummy's level and a long name's suffix are at the end."""
    half = _LABEL_WIDTH // 2
    label = " ".join(label.split())
    return label if len(label) <= _LABEL_WIDTH else f"{label[: half - 1]}…{label[-half:]}"
