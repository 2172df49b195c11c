"""A few coefficients that predict almost as well as the whole posterior."""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from html import escape
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg, sparse
from scipy.special import entr, logit

from epgig_pymc._problem import Problem
from epgig_pymc._reports.fits import coefficients, posterior_of, problem_behind
from epgig_pymc._typing import Draws, Floats, Ints
from epgig_pymc.data import require_memory
from epgig_pymc.em import find_path
from epgig_pymc.em.results import _Predictor
from epgig_pymc.priors import EPGIGPrior
from epgig_pymc.regression import SparseRegression

_BLOCK = 1 << 22  # rows times draws held at once
_MAX_DRAWS = 1000  # ample for the mean and variance of a fitted value
_CONCAVITIES = 0.01, 1.0, 30.0  # from the lasso's order of entry to nearly best subsets
_DEPTHS = 1e-2, 1e-4, 1e-8
_EDGE = 1e-9  # keeps the log odds of a certain class finite


@dataclass(frozen=True, eq=False, repr=False)
class SparseSummary(_Predictor):
    """What `sparse_summary` returns. It predicts as a MAP result does.

    Attributes
    ----------
    coef : pandas.Series
        Coefficients in the user's units, with exact zeros.
    intercept : float
    excess_loss : float
        How much the expected loss exceeds the whole posterior's, as a fraction of that.
    tradeoff : pandas.Series
        The least `excess_loss` found at each number of features, up to the chosen one.
    """

    coef: pd.Series
    intercept: float
    excess_loss: float
    tradeoff: pd.Series

    @property
    def support(self) -> list[Hashable]:
        """Names of the features with a nonzero coefficient."""
        return list(self.coef.index[self.coef.to_numpy() != 0])

    def _linear(self, X: Any, offset: ArrayLike | None) -> Floats:
        rows, shift = self._rows(X, offset)
        return rows @ self.coef.to_numpy() + self.intercept + shift

    def __repr__(self) -> str:
        kept = self.coef[self.coef != 0]
        head = (
            f"SparseSummary: {len(kept)} of {len(self.coef)} features, expected loss "
            f"{self.excess_loss:.2%} above the posterior's\nintercept {self.intercept:.4g}"
        )
        return f"{head}\n{kept.to_frame().to_string(max_rows=20)}" if len(kept) else head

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
    squared error, or the log loss for classes. Groups stay whole, and unpenalized columns stay.

    Parameters
    ----------
    idata : InferenceData or DataTree
        Draws from ``pm.sample`` or `sample_gibbs`.
    tolerance : float, default 0.02
        The fraction by which the expected loss may rise; 0.02 is 1% of the RMSE.
    model : model, optional
        The model that was sampled; the default is the open one.
    progressbar : bool, default True

    Returns
    -------
    SparseSummary
        It keeps every feature if no smaller subset is within the tolerance.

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
    if not (isinstance(tolerance, Real) and 0 < tolerance < math.inf):
        raise ValueError(f"tolerance must be a positive fraction, such as 0.02; got {tolerance!r}.")
    problem = problem_behind(model, "sparse_summary")
    target = _Target(problem, posterior_of(idata, "idata"))
    best: dict[int, float] = {}
    chosen, most = None, len(problem.penalized) + len(problem.free)
    for supports in _candidates(problem, target, progressbar):
        for support in sorted(supports, key=len):
            if len(support) > most:
                break
            coef, intercept, excess = target.project(support)
            if excess < best.get(len(support), math.inf):
                best[len(support)] = excess
                if excess <= tolerance:
                    chosen, most = (coef, intercept, excess), len(support)
        if chosen:
            break
    if chosen is None:
        chosen = target.coef, target.intercept, target.excess(target.fitted(target.coef))
        best[most] = chosen[2]
    data = problem.data
    tradeoff = pd.Series(best, name="excess_loss").sort_index().loc[:most]
    return SparseSummary(
        schema=data.schema,
        classes=data.classes,
        needs_offset=data.offset is not None,
        coef=pd.Series(chosen[0], data.schema.index, name="coef"),
        intercept=chosen[1],
        excess_loss=chosen[2],
        tradeoff=tradeoff.rename_axis("n_features"),
    )


class _Target:
    """The posterior's prediction of each training row, and its expected loss there."""

    def __init__(self, problem: Problem, posterior: Any) -> None:
        self.problem, data = problem, problem.data
        self.share = data.weights / problem.n
        self.offset = np.zeros(len(data.y)) if data.offset is None else data.offset
        coef = coefficients({"idata": posterior}, data.schema)[1]["idata"]
        coef = coef.reshape(-1, coef.shape[-1])
        intercept = _flat(posterior, "intercept") if problem.fit_intercept else np.zeros(len(coef))
        self.coef, self.intercept = coef.mean(axis=0), float(intercept.mean())

        step = math.ceil(len(coef) / _MAX_DRAWS)
        mean, variance = self._moments(coef[::step], intercept[::step])
        if problem.likelihood.has_noise:
            self.mean = self.linear = self.fitted(self.coef)
            noise = np.mean(np.square(problem.sigma or _flat(posterior, "sigma")))
            self.loss = noise + self.share @ variance
        else:
            self.mean = mean.clip(_EDGE, 1 - _EDGE)
            self.linear = logit(self.mean)
            self.loss = self.share @ (entr(self.mean) + entr(1 - self.mean))

    def _moments(self, coef: Floats, intercept: Floats) -> Floats:
        X = self.problem.data.X
        X = X.tocsr() if sparse.issparse(X) else X
        moments, height = np.empty((2, X.shape[0])), _BLOCK // len(coef)
        columns = np.ascontiguousarray(coef.T)
        for start in range(0, X.shape[0], height):
            rows = slice(start, start + height)
            linear = X[rows] @ columns + intercept + self.offset[rows, None]
            means = self.problem.likelihood.mean(linear)
            moments[:, rows] = means.mean(axis=1), means.var(axis=1)
        return moments

    def fitted(self, coef: Floats) -> Floats:
        """Return the linear predictor of `coef` with the posterior mean intercept."""
        return self.problem.data.X @ coef + self.intercept + self.offset

    def excess(self, linear: Floats) -> float:
        """Return the relative rise in expected loss from predicting with `linear`."""
        if self.problem.likelihood.has_noise:
            return float(self.share @ (linear - self.mean) ** 2 / self.loss)
        loss = self.share @ (np.logaddexp(0, linear) - self.mean * linear)
        return max(float(loss / self.loss - 1), 0.0)

    def project(self, support: Ints) -> tuple[Floats, float, float]:
        """Return the coefficients, intercept and excess loss of the best fit on `support`."""
        problem, likelihood, scaling = self.problem, self.problem.likelihood, self.problem.scaling
        require_memory(
            32 * len(self.share) * len(support),
            f"a summary on {len(support):,} features",
            "Raise tolerance",
        )
        spread = scaling.x_spread[support]
        ones = np.ones((len(self.share), int(problem.fit_intercept)))
        Z = np.hstack([problem.columns(support) / spread, ones])
        base = self.offset + scaling.y_center
        b, excess = np.zeros(Z.shape[1]), self.excess(base)
        # Newton's method, with halved steps. For squared error one step is exact.
        for _ in range(0 if not b.size else 1 if likelihood.has_noise else 50):
            linear = base + Z @ b
            root = np.sqrt(likelihood.curvature(linear).clip(_EDGE) * self.share)
            pull = self.share * (self.mean - likelihood.mean(linear)) / np.where(root, root, 1)
            step = linalg.lstsq(Z * root[:, None], pull, 1e-10, lapack_driver="gelsy")[0]
            trials = (b + step / 2**k for k in range(40))
            b = next((new for new in trials if self.excess(base + Z @ new) <= excess), b)
            previous, excess = excess, self.excess(base + Z @ b)
            if previous - excess < 1e-10:
                break
        working = np.zeros(len(self.coef))
        working[support] = b[: len(support)] / spread
        coef, intercept = scaling.to_user(
            working / scaling.y_scale, b[len(support) :].sum() / scaling.y_scale
        )
        return coef, float(intercept), excess


def _flat(posterior: Any, name: str) -> Floats:
    if name not in posterior:
        raise ValueError(f"idata has no {name!r}. Sample this model with it in var_names.")
    return posterior[name].transpose("chain", "draw").to_numpy().ravel()


def _candidates(problem: Problem, target: _Target, progressbar: bool) -> Iterator[list[Ints]]:
    """Yield supports from ever longer paths on the posterior's fitted values."""
    yield [problem.free]
    if not len(problem.penalized):
        return
    weights = problem.data.weights * problem.likelihood.curvature(target.linear)
    weights *= problem.n / weights.sum()
    data = replace(problem.data, y=target.linear, weights=weights, classes=None)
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
        supports = []
        for coef in path.coefs:
            groups = data.groups[problem.penalized]
            whole = problem.penalized[np.isin(groups, groups[coef[problem.penalized] != 0])]
            if (key := (support := np.union1d(whole, problem.free)).tobytes()) not in seen:
                seen.add(key)
                supports.append(support)
        yield supports
