"""A picture of the inclusion probabilities and the credible sets."""

from __future__ import annotations

from collections.abc import Mapping
from colorsys import hsv_to_rgb
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epgig_pymc._reports.inclusion import read_evidence
from epgig_pymc._reports.sets import find_sets
from epgig_pymc._utils.axes import given_or_new, shorten
from epgig_pymc._utils.types import Draws, Floats
from epgig_pymc.data.labels import listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED = 30  # features whose names fit on the axis
_LISTED = 12  # sets that fit in the legend
_COLORS = [f"C{k}" for k in range(10) if k != 7]  # C7 is grey, like the features in no set
_MARKERS = "osD^v<>PX*"


def plot_inclusion(
    idata: Draws,
    *,
    positions: Any = None,
    model: Any = None,
    ax: Axes | None = None,
    progressbar: bool = True,
) -> Axes:
    """Draw each feature's inclusion probability, with each 95% credible set in its own colour.

    Unpenalized columns are hollow.

    Parameters
    ----------
    idata, model, progressbar
        As in `inclusion_probability`.
    positions : sequence, mapping or Series, optional
        A number for each feature, such as its base pair or wavelength. The default is its order.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, epgig_pymc as eg
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 3))
    >>> with eg.SparseRegression(X, 3 * X[:, 0] + rng.normal(size=200)):
    ...     idata = eg.sample_gibbs(500, chains=1, random_seed=0, progressbar=False)
    ...     ax = eg.plot_inclusion(idata)
    """
    evidence = read_evidence(idata, "feature", model, progressbar, "plot_inclusion")
    index = evidence.index
    x = np.arange(len(index)) if positions is None else _positions(positions, index)
    probability, sets = evidence.probability.to_numpy(), find_sets(evidence)
    few, rest = len(index) <= _NAMED, evidence.penalized

    ax = given_or_new(ax, (8, 3.6))
    handles, texts = [], []
    for k, (columns, _, _) in enumerate(sets):
        rest[columns] = False
        # Steps of the golden ratio keep any number of hues apart.
        color = _COLORS[k] if k < len(_COLORS) else hsv_to_rgb(0.618034 * k % 1, 0.8, 0.75)
        marker = _MARKERS[k // len(_COLORS) % len(_MARKERS)]
        handles += ax.plot(x[columns], probability[columns], marker, color=color, zorder=3)
        others = f" or {len(columns) - 1} other{'s' * (len(columns) > 2)}" * (len(columns) > 1)
        texts.append(shorten(str(index[columns[0]])) + others)
    size, many = 5 if few else 2.5, len(index) > 5000
    ax.plot(x[rest], probability[rest], "o", color="0.55", markersize=size, rasterized=many)
    if (free := ~evidence.penalized).any():
        ax.plot(x[free], probability[free], "o", color="0.55", fillstyle="none")
    if few:
        ax.vlines(x, 0, probability, color="0.85", zorder=0)
    if few and positions is None:
        labels = [shorten(str(label)) for label in index]
        turned: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        crowded = len(labels) * max(map(len, labels)) > 50
        ax.set_xticks(x, labels, parse_math=False, **(turned if crowded else {}))
    else:
        ax.set_xlabel(
            "column" if positions is None else getattr(positions, "name", "") or "position"
        )
    ax.set(ylim=(-0.04, 1.04), ylabel="inclusion probability")
    if sets:
        shown = f" ({_LISTED} of {len(sets)})" * (len(sets) > _LISTED)
        legend = ax.legend(
            handles[:_LISTED],
            texts[:_LISTED],
            title=f"95% sets{shown}",
            loc="upper left",
            bbox_to_anchor=(1, 1),
            fontsize="small",
            frameon=False,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    return ax


def _positions(positions: Any, index: pd.Index) -> Floats:
    unlabelled = isinstance(getattr(positions, "index", None), pd.RangeIndex)
    if isinstance(positions, Mapping | pd.Series) and not unlabelled:
        by_name = dict(positions.items())
        if missing := [label for label in index if label not in by_name]:
            raise ValueError(f"positions lacks {listing(missing)}. Give one for every feature.")
        positions = [by_name[label] for label in index]
    x = np.asarray(positions)
    if x.dtype.kind not in "iuf" or x.shape != (len(index),) or not np.isfinite(x).all():
        raise ValueError(
            f"positions must be a finite number for each of the {len(index)} features."
        )
    return x
