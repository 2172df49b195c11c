"""Pictures of coefficients and of priors."""

from __future__ import annotations

from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

from epgig_pymc._reports.effects import feature_sds
from epgig_pymc._reports.fits import coefficients, intervals, is_point, problem_behind
from epgig_pymc._typing import Floats, Ints
from epgig_pymc.priors import Prior
from epgig_pymc.priors.lookup import make_prior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABEL_WIDTH = 32
_POINT_MARKERS = "x+1234"
_GREEK = {
    "gamma": r"\gamma",
    "alpha": r"\alpha",
    "beta": r"\beta",
    "tau": r"\tau",
    "lam": r"\lambda",
}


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

    With more than `max_features` features, the clearest effects get a row each, and one last
    row shows the range of all the others.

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
    if not (isinstance(max_features, Integral) and max_features > 0):
        raise ValueError(f"max_features must be a positive integer; got {max_features!r}.")
    named = _name_fits(fits, named_fits)
    problem = problem_behind(model, "plot_coefficients") if standardized or model else None
    index, values = coefficients(named, problem and problem.data.schema)
    if problem and standardized:
        sds = feature_sds(problem)
        values = {name: array * sds for name, array in values.items()}
    draws = {name: array for name, array in values.items() if array.ndim > 1}
    points = {name: array for name, array in values.items() if array.ndim == 1}
    bounds = {name: intervals(array, prob) for name, array in draws.items()}

    order = np.arange(len(index))
    if len(index) > max_features:
        order = _clearest_first(list(draws.values()), list(points.values()), max_features)
    shown, others = order[:max_features], order[max_features:]
    labels = [_shorten(str(label)) for label in index[shown]]
    labels += [f"{len(others):,} other{'s' * (len(others) > 1)}"] * bool(len(others))
    rows, last = np.arange(len(shown)), len(shown)

    ax = _axes(ax, (6.4, 1.3 + len(labels) * max(0.22, 0.1 * len(draws))))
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
        if is_point(fit):
            base = "MAP" if hasattr(fit, "log_posterior") else "sparse summary"
        names = (
            f"{base} {k}" if k > 1 else base for k in range(1, len(fits) + len(named_fits) + 1)
        )
        named[next(name for name in names if name not in named | named_fits)] = fit
    if not (named := named | named_fits):
        raise TypeError("plot_coefficients needs a fit, as in plot_coefficients(idata, fit).")
    return named


def _clearest_first(draws: list[Floats], points: list[Floats], n_shown: int) -> Ints:
    """Return the features by falling evidence, with those that a sparse fit kept never hidden."""
    if not draws:
        return np.argsort(-np.abs(points).max(axis=0), kind="stable")
    tiny = np.finfo(float).tiny
    score = np.max([np.abs(d.mean(axis=(0, 1))) / (d.std(axis=(0, 1)) + tiny) for d in draws], 0)
    kept = np.any([point != 0 for point in points], axis=0) | (score > 2)
    order = np.lexsort((-score, ~kept))
    order[:n_shown] = sorted(order[:n_shown], key=lambda j: -score[j])
    return order


def _extremes(values: Floats) -> list[float]:
    return [values.min(), values.max()]


def _shorten(label: str) -> str:
    """Cut the middle, since a dummy's level and a long name's suffix are at the end."""
    half = _LABEL_WIDTH // 2
    label = " ".join(label.split())
    return label if len(label) <= _LABEL_WIDTH else f"{label[: half - 1]}…{label[-half:]}"


def _axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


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
    if not (isinstance(limit, Real) and 0 < limit < np.inf):
        raise ValueError(f"limit must be a positive number; got {limit!r}.")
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

    ax = _axes(ax, (5.0, 3.8))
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
