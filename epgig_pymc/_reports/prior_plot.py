"""A picture of a prior's density, penalty or thresholding rule."""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from epgig_pymc._utils.axes import given_or_new
from epgig_pymc._utils.checks import check_number
from epgig_pymc._utils.types import Floats
from epgig_pymc.priors import Prior
from epgig_pymc.priors.lookup import make_prior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GREEK = {
    "gamma": r"\gamma",
    "alpha": r"\alpha",
    "beta": r"\beta",
    "tau": r"\tau",
    "lam": r"\lambda",
}


def plot_prior(
    prior: Prior | str,
    kind: str = "density",
    *,
    ax: Axes | None = None,
    limit: float = 5.0,
    label: str | None = None,
    **hyperparameters: float,
) -> Axes:
    r"""Draw a prior's density, penalty or thresholding rule, at noise variance 1.

    The penalty is :math:`-\log p(b)`, shifted to be 0 at :math:`b = 0` if it is finite there.
    The thresholding rule is the MAP of one coefficient whose least-squares estimate is z,

    .. math:: \arg\min_b \tfrac12 (z - b)^2 - \log p(b).

    If the density has a pole at 0, it is the local minimum nearest to z, which EM finds from z.

    Parameters
    ----------
    prior : Prior or str
        A prior object, such as a MAP result's ``prior``, or a name as in `SparseRegression`.
    kind : {"density", "penalty", "threshold"}, default "density"
    ax : matplotlib.axes.Axes, optional
        Draw on the same axes again to compare priors.
    limit : float, default 5
        The horizontal axis runs from ``-limit`` to `limit`.
    label : str, optional
        The legend's entry. The default lists the hyperparameters.
    **hyperparameters
        For a prior given by name. None may be left open.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import epgig_pymc as eg
    >>> ax = eg.plot_prior("epgig", "penalty", gamma=0.5, q=1, alpha=1, beta=0.1)
    >>> ax = eg.plot_prior("gdp", "penalty", tau=1, lam=1, ax=ax)
    """
    prior = make_prior(prior, **hyperparameters)
    if kind not in ("density", "penalty", "threshold"):
        raise ValueError(f"kind must be 'density', 'penalty' or 'threshold'; got {kind!r}.")
    limit = check_number("limit", limit, "positive")
    prior._fixed("plot_prior")
    x = np.linspace(0, limit, 501)
    if kind == "threshold":
        y, y_label = _thresholding_rule(prior, x), "MAP estimate"
    elif kind == "penalty":
        y, y_label = prior.penalty(x), "penalty"
        y = y - y[0] if np.isfinite(y[0]) else y
    else:
        y = np.exp(-prior.penalty(x))
        y_label = "density" if prior.is_proper else "density, up to a constant"
    y = np.where(np.isfinite(y), y, np.nan)  # the curve is open at a pole

    ax = given_or_new(ax, (5.0, 3.8))
    mirror = -1 if kind == "threshold" else 1
    ax.plot(np.r_[-x[:0:-1], x], np.r_[mirror * y[:0:-1], y], label=label or _describe(prior))
    if kind == "threshold":
        ax.axline((0, 0), slope=1, color="0.75", linewidth=0.8, linestyle=":", zorder=0)
    ax.set(xlabel="least-squares estimate" if kind == "threshold" else "b", ylabel=y_label)
    entries = ax.legend(loc="upper left", fontsize="small", frameon=False).get_texts()
    if kind != "threshold" and ax.get_autoscaley_on():
        _frame_curves(ax, headroom=0.05 + 0.1 * len(entries))
    return ax


def _frame_curves(ax: Axes, headroom: float) -> None:
    """Leave room for the legend, and let a pole run off the axes rather than flatten the rest."""
    heights = []
    for line in ax.lines:
        x, y = np.asarray(line.get_xydata()).T
        heights.append(y[np.abs(x) > 0.02 * x.max()] if np.isnan(y).any() else y)
    low, high = np.nanmin(np.concatenate(heights)), np.nanmax(np.concatenate(heights))
    span = high - low or 1.0
    ax.set_ylim(low - 0.05 * span, high + headroom * span, auto=None)


def _thresholding_rule(prior: Prior, z: Floats) -> Floats:
    """Minimise over a grid, which unlike a local solver sees both minima of a concave penalty."""
    b = np.union1d(np.linspace(0, z[-1], 5001), np.geomspace(1e-9 * z[-1], z[-1], 500))
    penalty = prior.penalty(b)
    objective = 0.5 * (z[:, None] - b) ** 2 + penalty
    if np.isfinite(penalty[0]):
        return b[objective.argmin(axis=1)]
    falls = np.diff(objective, axis=1) < 0
    return (falls * b[1:]).max(axis=1)


def _describe(prior: Prior) -> str:
    values = (
        f"${_GREEK.get(k, k)}$={v:.3g}" for k, v in prior.parameters.items() if isinstance(v, Real)
    )
    return f"{prior.name}: {', '.join(values)}"
