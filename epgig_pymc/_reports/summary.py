"""A few coefficients that predict almost as well as the whole posterior."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from epgig_pymc._model.draws import flat_draws
from epgig_pymc._posterior.prediction import PointFit, describe_fit, show_intercept
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.units import features_of
from epgig_pymc._reports.own_model import STANDS_IN
from epgig_pymc._reports.projection import Predictions, Projection
from epgig_pymc._reports.reading import Sampled, read_draws
from epgig_pymc._utils.checks import check_number
from epgig_pymc._utils.types import Draws, Ints
from epgig_pymc._utils.warn import warn
from epgig_pymc.em import find_path
from epgig_pymc.priors import EPGIGPrior
from epgig_pymc.regression import SparseRegression

_CONCAVITIES = 0.01, 1.0, 30.0  # from the lasso's order of entry to nearly best subsets
_DEPTHS = 1e-2, 1e-4, 1e-8


@dataclass(frozen=True, eq=False, repr=False)
class SparseSummary(PointFit):
    """What `sparse_summary` returns. It predicts as a MAP result does.

    Attributes
    ----------
    coef : pandas.Series
        Coefficients in the user's units, with exact zeros.
    intercept : float
    sigma : float or None
        The posterior mean of the noise's sd.
    excess_loss : float
        How much the expected loss exceeds the whole posterior's, as a fraction of that.
    tradeoff : pandas.Series
        The least `excess_loss` found at each number of features, up to the chosen one.
    """

    excess_loss: float
    tradeoff: pd.Series

    def __repr__(self) -> str:
        kept = self._table()[self._selected]
        head = (
            f"SparseSummary: {len(kept)} of {len(self.coef)} features, expected loss "
            f"{self.excess_loss:.2%} above the posterior's\n{show_intercept(self)}"
        )
        body = [kept.to_string(max_rows=20)] if len(kept) else []
        return "\n".join([head, *self._describe_y(), *body])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def sparse_summary(
    idata: Draws, *, tolerance: float = 0.02, model: Any = None, progressbar: bool = True
) -> SparseSummary:
    r"""Return a fit on few features that predicts nearly as well as the whole posterior.

    The posterior's fitted values are regressed on the subsets of features that `find_path`
    visits, without shrinking them again. The result is the smallest subset with

    .. math:: E\,L(\tilde y, \text{summary}) \le (1 + \text{tolerance})\,
              E\,L(\tilde y, \text{posterior}),

    where :math:`\tilde y` are posterior predictive responses at the training rows and L is the
    squared error, or the log loss for classes. For the other families it is the squared error of
    the linear predictor, weighted by each row's information. Groups stay whole, and unpenalized
    columns stay.

    Parameters
    ----------
    idata : InferenceData or DataTree
        Draws from ``pm.sample`` or `sample_gibbs`.
    tolerance : float, default 0.02
        The fraction by which the expected loss may rise; 0.02 is 1% of the RMSE.
    model : model, optional
        The model that was sampled; the default is the open one. For your own, with
        `sparse_coefficients`, the summary holds and predicts that term alone.
    progressbar : bool, default True

    Returns
    -------
    SparseSummary
        It keeps every feature if no smaller subset is within the tolerance.

    Warns
    -----
    UserWarning
        If even all features fall short, as they can for nearly separable classes.

    Examples
    --------
    >>> import numpy as np, epgig_pymc as eg
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 10))
    >>> with eg.SparseRegression(X, 3 * X[:, 0] - X[:, 4] + rng.normal(size=200)):
    ...     idata = eg.sample_gibbs(200, chains=1, random_seed=0, progressbar=False)
    ...     eg.sparse_summary(idata, tolerance=0.1, progressbar=False).support
    ['x0', 'x4']
    """
    tolerance = check_number("tolerance", tolerance, "positive", example=0.02)
    posterior, given = read_draws(idata, model, "sparse_summary", progressbar)
    predictions = Predictions(sampled := Sampled.of(posterior, given))
    noisy = given.family.has_noise and not posterior.attrs.get(STANDS_IN)
    sds = None if predictions.effects is None else flat_draws(posterior, "cluster_sd").mean(axis=0)
    fits = _search(problem := predictions.problem, predictions, tolerance, progressbar)
    tradeoff = pd.Series({size: fit.excess for size, fit in sorted(fits.items())})
    if (floor := tradeoff.min()) > tolerance:
        warn(
            f"No one set of coefficients comes within tolerance={tolerance:g} of the posterior, "
            f"which averages over many: the best has an excess loss of {floor:.3g}. The summary "
            "is within the tolerance of that one."
        )
        tolerance += floor
    size = tradeoff.index[tradeoff <= tolerance][0]
    return SparseSummary(
        **describe_fit(
            problem, fits[size].coef, fits[size].intercept, sds=sds, effects=predictions.effects
        ),
        sigma=float(sampled.sigma.mean()) if noisy else None,
        excess_loss=fits[size].excess,
        tradeoff=tradeoff.loc[:size].rename("excess_loss").rename_axis("n_features"),
    )


def _search(
    problem: Problem, predictions: Predictions, tolerance: float, progressbar: bool
) -> dict[int, Projection]:
    """Return the best fit found at each size, trying none larger than one that is good enough."""

    def size_of(columns: Ints) -> int:
        return int(
            np.count_nonzero(np.unique(features_of(problem, columns)) < problem.given.X.shape[1])
        )

    enough = size_of(np.append(problem.penalized, problem.free))
    fits = {enough: predictions.posterior_mean()}
    for supports in _candidates(problem, predictions, progressbar):
        found = False
        for support in sorted(supports, key=len):
            if (size := size_of(support)) > enough:
                break
            fit = predictions.project(support)
            if size not in fits or fit.excess < fits[size].excess:
                fits[size] = fit
            if fit.excess <= tolerance:
                enough, found = size, True
        if found:
            break
    return fits


def _candidates(
    problem: Problem, predictions: Predictions, progressbar: bool
) -> Iterator[list[Ints]]:
    """Yield supports from ever longer paths on the posterior's fitted values."""
    yield [problem.free]
    if not len(problem.penalized):
        return
    weights, y = predictions.weights * problem.n / predictions.weights.sum(), predictions.fitted
    data = replace(problem.data.as_gaussian(problem.data.X, y), weights=weights)
    surrogate = Problem(data, EPGIGPrior(gamma=-0.5, q=1), fit_intercept=problem.fit_intercept)
    # Fitted values have no noise to learn, so fix its level.
    model = SparseRegression._from_problem(replace(surrogate, sigma=surrogate.scaling.y_scale))
    seen = {problem.free.tobytes()}
    for depth in _DEPTHS:
        # An unfinished path only proposes fewer subsets; each one's loss is computed exactly.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            path = find_path(
                model, min_ratio=depth, concavity=_CONCAVITIES, tol=1e-5, progressbar=progressbar
            )
        supports, groups = [], data.groups[problem.penalized]
        for coef in path.coefs:
            whole = problem.penalized[np.isin(groups, groups[coef[problem.penalized] != 0])]
            if (key := (support := np.union1d(whole, problem.free)).tobytes()) not in seen:
                seen.add(key)
                supports.append(support)
        yield supports
