"""Drawings of a path and of a selection."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from epgig_pymc._utils.axes import given_or_new
from epgig_pymc._utils.types import Bools, Floats
from epgig_pymc.em._tuning.selection import Selection

_NAMED = 10  # features in the legend, one for each of matplotlib's colours


def _threshold_axes(ax: Axes | None) -> Axes:
    ax = given_or_new(ax)
    ax.set_xscale("log")
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.xaxis.set_inverted(True)
    ax.set_xlabel("threshold")
    return ax


def _lines(thresholds: np.ndarray) -> list[np.ndarray]:
    """Return the positions of each concavity's points: a new one starts at the top again."""
    return np.split(np.arange(len(thresholds)), np.flatnonzero(np.diff(thresholds) >= 0) + 1)


def plot_path(
    thresholds: Floats,
    concavities: Floats,
    coefs: Floats,
    converged: Bools,
    names: tuple,
    ax: Axes | None,
    concavity: float | None,
) -> Axes:
    """Draw one concavity's coefficients, naming those that enter first."""
    lines = _lines(thresholds)
    points = lines[0]
    if concavity is not None:
        known = concavities[[line[0] for line in lines]]
        if not (match := np.isclose(known, concavity, rtol=1e-3, atol=0)).any():
            shown = ", ".join(f"{value:.4g}" for value in known)
            raise ValueError(f"The path has no concavity {concavity}; it has {shown}.")
        points = lines[int(match.argmax())]
    ax = _threshold_axes(ax)
    thresholds, coefs = thresholds[points], coefs[points]
    used = np.flatnonzero(coefs.any(axis=0))
    used = used[np.argsort((coefs[:, used] != 0).argmax(axis=0), kind="stable")]
    ax.axhline(0, color="0.3", linewidth=0.6)
    ax.plot(thresholds, coefs[:, used[_NAMED:]], color="0.75", linewidth=0.6)
    handles = [ax.plot(thresholds, coefs[:, j])[0] for j in used[:_NAMED]]
    labels = [str(names[j]).replace("$", r"\$") for j in used[:_NAMED]]
    if (failed := thresholds[~converged[points]]).size:
        handles += ax.plot(failed, np.zeros_like(failed), "kx")
        labels.append("not converged")
    if handles:
        ax.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    ax.set_ylabel("coefficient")
    if len(lines) > 1:
        ax.set_title(f"concavity {concavities[points[0]]:.3g}")
    return ax


def plot_selection(selection: Selection, ax: Axes | None) -> Axes:
    """Draw a curve per concavity, with a band of one standard error around the chosen one."""
    ax = _threshold_axes(ax)
    x, scores, chosen = selection.thresholds, selection.scores, selection.chosen
    lines = _lines(x)
    for points in lines:
        label = f"concavity {selection.concavities[points[0]]:.3g}" if len(lines) > 1 else None
        (curve,) = ax.plot(x[points], scores[points], ".-", markersize=3, label=label)
        if chosen in points and selection.n_folds:
            error = selection.standard_errors[points]
            low, high = scores[points] - error, scores[points] + error
            ax.fill_between(x[points], low, high, color=curve.get_color(), alpha=0.15, linewidth=0)
    label = f"chosen by {selection.rule!r}: {selection.n_nonzero[chosen]} nonzero"
    ax.plot(x[chosen], scores[chosen], "ko", fillstyle="none", markersize=10, label=label)
    # Overfitted candidates can score far worse than the empty model, and would flatten the rest.
    best, empty = np.nanmin(scores), scores[np.isfinite(scores)][0]
    ceiling = empty + 0.5 * (empty - best) + 2 * selection.standard_errors[chosen]
    if np.nanmax(scores) > ceiling > best:
        ax.set_ylim(best - 0.05 * (ceiling - best) - selection.standard_errors[chosen], ceiling)
    ax.set_ylabel(selection.criterion)
    ax.legend(frameon=False)
    return ax
