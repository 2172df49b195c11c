"""A picture of the coefficients of several fits."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epgig_pymc._posterior.prediction import PointFit
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._reports.reading import coefficients, intervals, problem_behind
from epgig_pymc._utils.axes import given_or_new, shorten
from epgig_pymc._utils.checks import check_count
from epgig_pymc._utils.types import Floats, Ints
from epgig_pymc.em import MAPResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINT_MARKERS = "x+1234"


def plot_coefficients(
    *fits: Any,
    ax: Axes | None = None,
    prob: float | None = None,
    max_features: int = 25,
    standardized: bool = False,
    model: Any = None,
    **named_fits: Any,
) -> Axes:
    """Draw each coefficient's posterior mean and interval, with the MAP marked.

    With more than `max_features` features, the clearest and the largest effects get a row each,
    and one last row shows the range of all the others.

    Parameters
    ----------
    *fits, **named_fits : MAPResult, SparseSummary, InferenceData or DataTree
        What to draw. A keyword is the fit's name in the legend.
    ax : matplotlib.axes.Axes, optional
    prob : float, optional
        The intervals' probability, as in `compare_fits`.
    max_features : int, default 25
    standardized : bool, default False
        Multiply each coefficient by its feature's sd, so that all share the units of `y`.
    model : model, optional
        Needed for `standardized`; the default is the open one.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, epgig_pymc as eg
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 3))
    >>> with eg.SparseRegression(X, 3 * X[:, 0] + rng.normal(size=200)):
    ...     fit = eg.find_map(progressbar=False)
    ...     idata = eg.sample_gibbs(200, chains=1, random_seed=0, progressbar=False)
    >>> ax = eg.plot_coefficients(idata, fit)
    """
    max_features = check_count("max_features", max_features)
    named = _name_fits(fits, named_fits)
    problem = problem_behind(model, "plot_coefficients") if standardized or model else None
    index, values = coefficients(named, problem.data.schema if problem else None)
    if problem and standardized:
        sds = problem.by_feature.data.extent.sd
        sds = np.repeat(sds, len(index) // len(sds))
        values = {name: array * sds for name, array in values.items()}
    draws = {name: array for name, array in values.items() if array.ndim > 1}
    points = {name: array for name, array in values.items() if array.ndim == 1}
    bounds = {name: intervals(array, prob) for name, array in draws.items()}

    order = np.arange(len(index))
    if len(index) > max_features:
        units = np.ones(len(index)) if standardized else _sds(named, problem, index)
        order = _clearest_first(list(draws.values()), list(points.values()), units, max_features)
    shown, others = order[:max_features], order[max_features:]
    labels = [
        shorten(": ".join(map(str, x)) if index.nlevels > 1 else str(x)) for x in index[shown]
    ]
    labels += [f"{len(others):,} other{'s' * (len(others) > 1)}"] * bool(len(others))
    rows, last = np.arange(len(shown)), len(shown)

    ax = given_or_new(ax, (6.4, 1.3 + len(labels) * max(0.22, 0.1 * len(draws))))
    ax.axvline(0, color="0.75", linewidth=0.8, zorder=0)
    handles, texts = [], []
    for k, (name, array) in enumerate(draws.items()):
        (lower, upper, interval), mean = bounds[name], array.mean(axis=(0, 1))
        shift, color = 0.6 * ((k + 0.5) / len(draws) - 0.5), f"C{k}"
        ax.hlines(rows + shift, lower[shown], upper[shown], color=color)
        (dots,) = ax.plot(mean[shown], rows + shift, "o", color=color, markersize=4)
        if len(others):
            ends = lower[others].min(), upper[others].max()
            ax.hlines(last + shift, *ends, color=color, alpha=0.3, linewidth=5)
            ax.plot(_extremes(mean[others]), [last + shift] * 2, "|-", color=color, markersize=5)
        handles.append(dots)
        texts.append(f"{name}: mean, {interval}")
    for k, (name, array) in enumerate(points.items()):
        rest = np.unique(array[others])
        x, y = np.r_[array[shown], rest], np.r_[rows, np.full(len(rest), last)]
        handles += ax.plot(x, y, _POINT_MARKERS[k % len(_POINT_MARKERS)], color="black")
        texts.append(name)
    ax.set_yticks(range(len(labels)), labels, parse_math=False)  # a name may hold dollar signs
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.set_xlabel("effect of one sd of the feature" if standardized else "coefficient")
    for text in ax.legend(handles, texts, fontsize="small").get_texts():
        text.set_parse_math(False)
    return ax


def _name_fits(fits: tuple[Any, ...], named_fits: dict[str, Any]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for fit in (fit for fit in fits if fit is not None):
        base = "posterior"
        if isinstance(fit, PointFit):
            base = "MAP" if isinstance(fit, MAPResult) else "sparse summary"
        names = (
            f"{base} {k}" if k > 1 else base for k in range(1, len(fits) + len(named_fits) + 1)
        )
        named[next(name for name in names if name not in named | named_fits)] = fit
    if not (named := named | named_fits):
        raise TypeError("plot_coefficients needs a fit, as in plot_coefficients(idata, fit).")
    return named


def _sds(fits: dict[str, Any], problem: Problem | None, index: pd.Index) -> Floats:
    """Return each coefficient's feature's sd, as far as the model or the fits know it."""
    if problem:
        known = [pd.Series(problem.by_feature.data.extent.sd, problem.data.schema.index)]
    else:
        points = (fit for fit in fits.values() if isinstance(fit, PointFit))
        known = [pd.Series(fit.extent.sd, fit.schema.index) for fit in points if fit.extent]
    features = index.get_level_values(0)
    sds = [each.reindex(features).fillna(0.0).to_numpy() for each in known]
    return np.max(sds, axis=0) if sds else np.ones(len(index))


def _clearest_first(draws: list[Floats], points: list[Floats], sds: Floats, n_shown: int) -> Ints:
    """Return the features by falling evidence, with the largest effects among those shown.

    These are the largest per sd of the feature, and those that reach farthest along the axis.
    """
    means = [each.mean(axis=(0, 1)) for each in draws]
    sizes = np.abs(means + points)
    score = (sizes * sds).max(axis=0)
    if draws:
        errors = [each.std(axis=(0, 1)) + np.finfo(float).tiny for each in draws]
        score = (np.abs(means) / errors).max(axis=0)
    kept = np.any([point != 0 for point in points], axis=0) | (score > 2)
    rank = np.zeros(len(score))
    for level, each in enumerate([sizes, sizes * sds], 1):
        rank[each.argmax(axis=1)[each.any(axis=1)]] = level
    order = np.lexsort((-score, ~kept, -rank))
    order[:n_shown] = sorted(order[:n_shown], key=lambda j: -score[j])
    return order


def _extremes(values: Floats) -> list[float]:
    return [values.min(), values.max()]
