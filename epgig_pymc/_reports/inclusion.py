"""Which features are real: inclusion probabilities, and a list with a false discovery rate."""

from __future__ import annotations

from functools import partial
from html import escape
from typing import Any, NamedTuple

import arviz as az
import numpy as np
import pandas as pd

from epgig_pymc._posterior.prediction import ratio_name
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._reports.effects import largest, term_sizes, terms_by
from epgig_pymc._reports.reading import (
    Sampled,
    as_dataset,
    by_class,
    intervals,
    read_draws,
)
from epgig_pymc._reports.signals import find_signals, is_unpenalized
from epgig_pymc._utils.checks import check_number
from epgig_pymc._utils.types import Bools, Draws, Floats, Ints
from epgig_pymc._utils.warn import warn

_FEWEST_DRAWS = 200
_LARGEST_ERROR = 0.05  # of a probability: that of 100 independent draws, at worst
_CHECKED = 100  # probabilities whose Monte Carlo error is computed


class Evidence(NamedTuple):
    """The draws of a model, read term by term."""

    problem: Problem
    index: pd.Index
    members: list[Ints]
    coef: Floats  # (class, chain, draw, feature), as from `by_class`
    signals: Bools  # (chain * draw, term)

    @property
    def probability(self) -> pd.Series:
        """The share of the draws that need each term."""
        return pd.Series(self.signals.mean(axis=0), self.index, name="probability")

    @property
    def penalized(self) -> Bools:
        """Which terms can be discovered: the user put the others in."""
        return ~is_unpenalized(self.problem, self.members)


def read_evidence(
    idata: Draws, by: str, model: Any, progressbar: bool, caller: str, check: bool = True
) -> Evidence:
    """Check the draws against the model, and find the signals in each."""
    posterior, given = read_draws(idata, model, caller, progressbar)
    index, members = terms_by(problem := given.by_feature, by)
    coef = by_class({"idata": posterior}, problem.data.schema)[2]["idata"]
    sampled = Sampled.of(posterior, given, intercept=problem.has_level)
    signals = find_signals(problem, index, members, sampled, progressbar)
    evidence = Evidence(problem, index, members, coef, signals)
    if check:
        _warn_if_imprecise(evidence)
    return evidence


def _warn_if_imprecise(evidence: Evidence) -> None:
    _, chains, draws, _ = evidence.coef.shape
    cure = "Raise draws, or sweeps in sample_gibbs, and check R-hat."
    if chains * draws < _FEWEST_DRAWS or draws < 4:
        return warn(f"{chains} x {draws} draws are too few for inclusion probabilities. {cure}")
    probability = evidence.signals.mean(axis=0)
    doubt = probability * (1 - probability)
    if not len(doubtful := np.argsort(-doubt)[: min(_CHECKED, np.count_nonzero(doubt))]):
        return None
    series = evidence.signals[:, doubtful].reshape(chains, draws, -1).astype(float)
    errors = np.sqrt(doubt[doubtful] / az.ess(as_dataset(series), method="mean")["v"].to_numpy())
    if errors.max() > _LARGEST_ERROR:
        worst = doubtful[np.argmax(errors)]
        warn(
            f"There are too few effective draws: the inclusion probability of "
            f"{evidence.index[worst]!r} is {probability[worst]:.2f}, with a Monte Carlo error of "
            f"{errors.max():.2f}. {cure}"
        )
    return None


class _Nothing(pd.DataFrame):
    """A table without rows, which prints as an answer and not as a mishap."""

    @property
    def _constructor(self) -> type:
        return _Nothing

    def __repr__(self) -> str:
        return (self.empty and self.attrs.get("message")) or super().__repr__()

    def _repr_html_(self) -> str | None:
        return f"<p>{escape(repr(self))}</p>" if self.empty else super()._repr_html_()


def or_else(table: pd.DataFrame, message: str) -> pd.DataFrame:
    """Return `table`, which prints as `message` if it has no rows."""
    if len(table):
        return table
    nothing = _Nothing(table)
    nothing.attrs = table.attrs | {"message": message}
    return nothing


def inclusion_probability(
    idata: Draws, *, by: str = "feature", model: Any = None, progressbar: bool = True
) -> pd.Series:
    r"""Return the posterior probability of an effect that the data can tell from zero.

    No draw is exactly 0. A draw includes feature :math:`j` if its fitted values cannot be
    matched without it, to within 1.5 standard errors. For uncorrelated columns that is

    .. math:: P\left(|b_j| \operatorname{sd}(x_j) > 1.5\, \sigma / \sqrt{n} \mid y\right),

    or `effect_probability` at a size that the data set. Among correlated columns, one whose part
    the others can take over is not counted. Units do not matter. With clusters or a background,
    the standard error allows for those, and :math:`b` is ``sparse_coef``.

    Parameters
    ----------
    idata : InferenceData or DataTree
        Draws from ``pm.sample`` or `sample_gibbs`.
    by : {"feature", "group"}, default "feature"
        A categorical column is one group. Unpenalized columns are listed after the groups.
    model : model, optional
        The model that was sampled; the default is the open one. It can be your own, with
        `sparse_coefficients`: the standard errors then come from its log density.
    progressbar : bool, default True
        It appears if the work takes over a second.

    Returns
    -------
    pandas.Series

    Warns
    -----
    UserWarning
        If there are under 200 draws, or a probability has a Monte Carlo error above 0.05.

    See Also
    --------
    select_features, credible_sets, plot_inclusion

    Examples
    --------
    >>> import numpy as np, epgig_pymc as eg
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 3))
    >>> with eg.SparseRegression(X, 3 * X[:, 0] + rng.normal(size=200)):
    ...     idata = eg.sample_gibbs(500, chains=1, random_seed=0, progressbar=False)
    ...     eg.inclusion_probability(idata).round().to_dict()
    {'x0': 1.0, 'x1': 0.0, 'x2': 0.0}
    """
    return read_evidence(idata, by, model, progressbar, "inclusion_probability").probability


def select_features(
    idata: Draws,
    fdr: float = 0.1,
    *,
    by: str = "feature",
    exponentiate: bool = False,
    model: Any = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    r"""Return the largest list of features whose expected false share is at most `fdr`.

    With the inclusion probabilities in falling order, it takes the largest :math:`k` for which
    :math:`\frac{1}{k} \sum_{j \le k} (1 - p_j) \le \text{fdr}`. Unpenalized columns are not
    discoveries, and are left out.

    Parameters
    ----------
    idata, by, model, progressbar
        As in `inclusion_probability`.
    fdr : float, default 0.1
    exponentiate : bool, default False
        Give the estimate and its interval as ratios, headed ``odds_ratio``, ``rate_ratio``,
        ``hazard_ratio`` or ``mean_ratio``. By group, the column ``per`` says what each is for: a
        unit of a lone column, or else one sd of the group's term, which has no sign.

    Returns
    -------
    pandas.DataFrame
        A row per selected feature, likeliest first: its ``probability``, its posterior mean
        ``estimate``, and the ``lower`` and ``upper`` ends of the interval that
        ``attrs["interval"]`` names. A group's estimate is the sd of its term over the rows. For
        "multinomial" it is the largest effect on the log odds of any two classes.
        ``attrs["expected_fdr"]`` is the list's own expected false share.

    See Also
    --------
    credible_sets : For signals that could be any of several correlated features.

    Examples
    --------
    >>> import numpy as np, epgig_pymc as eg
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 6))
    >>> with eg.SparseRegression(X, 3 * X[:, 0] - X[:, 4] + rng.normal(size=200)):
    ...     idata = eg.sample_gibbs(500, chains=1, random_seed=0, progressbar=False)
    ...     eg.select_features(idata, fdr=0.05).index.tolist()
    ['x0', 'x4']
    """
    fdr = check_number("fdr", fdr, "between 0 and 1", example=0.1)
    evidence = read_evidence(idata, by, model, progressbar, "select_features")
    probability, problem = evidence.probability.to_numpy(), evidence.problem
    order = np.argsort(-probability, kind="stable")
    order = order[evidence.penalized[order] & (probability[order] > 0)]
    shares = np.cumsum(1 - probability[order]) / np.arange(1, len(order) + 1)
    chosen = order[: np.count_nonzero(shares <= fdr + 1e-12)]
    shown = chosen if len(chosen) else [0]  # ArviZ needs a column, even to name its interval
    members = [evidence.members[k] for k in shown]
    effects = evidence.coef[..., [columns[0] for columns in members]]
    effects = effects[0] if len(effects) == 1 else largest(np.abs, effects)
    per_unit = np.array([exponentiate and len(columns) == 1 for columns in members])
    if by == "group":
        sizes = largest(partial(term_sizes, problem, members), evidence.coef)
        effects = np.where(per_unit, effects, sizes)
    lower, upper, interval = intervals(effects, None)
    columns = {"estimate": effects.mean(axis=(0, 1)), "lower": lower, "upper": upper}
    if exponentiate:
        heads = ratio_name(problem.family), "lower", "upper"
        columns = dict(zip(heads, np.exp(list(columns.values())), strict=True))
        columns |= {"per": np.where(per_unit, "unit", "sd, either way")} if by == "group" else {}
    table = pd.DataFrame({"probability": probability[shown], **columns}, evidence.index[shown])
    table = table.iloc[: len(chosen)].copy()
    expected = float(shares[len(chosen) - 1]) if len(chosen) else 0.0
    table.attrs = {"interval": interval, "expected_fdr": expected}
    message = f"No {by} can be named at a false discovery rate of {fdr:g}."
    if len(order):
        message += (
            f" The likeliest is {evidence.index[order[0]]!r}, at {probability[order[0]]:.2f}."
        )
    if not evidence.penalized.any():
        message = "There is nothing to select: every column is unpenalized."
    return or_else(table, message)
