"""What the two estimators share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from sklearn.base import BaseEstimator, is_classifier
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold
from sklearn.utils.validation import check_is_fitted

from epgig_pymc._estimators.inputs import by_position, check_new_rows, labels_of
from epgig_pymc._model.draws import Linear, flat_draws
from epgig_pymc._posterior.prediction import extent_under, times
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.terms.gaussian import GaussianTerms
from epgig_pymc._utils.types import Draws, Floats
from epgig_pymc._utils.warn import warn
from epgig_pymc.data import NewRows, build_dataset, check_offset
from epgig_pymc.data.hashing import merge_copies
from epgig_pymc.data.labels import listing
from epgig_pymc.data.named import look_up, names_in, split_off
from epgig_pymc.data.tables import as_frame
from epgig_pymc.data.tall.partitions import load_together
from epgig_pymc.em import fit_problem
from epgig_pymc.priors import Prior
from epgig_pymc.priors.lookup import HYPERPARAMETERS, make_prior
from epgig_pymc.regression import SparseLogisticRegression, SparseRegression

_OPTIONS = "select", "cv", "init", "tol", "max_iter", "n_jobs", "progressbar"
_LAYOUT = "clusters", "strata", "missing", "unseen"
_CHAINS = "draws", "tune", "chains"
_SAMPLED = "model_", "idata_", "inclusion_probability_", "_linear_draws", "_short_run"
_SELECTOR_THRESHOLD = 1e-5


@dataclass(repr=False, eq=False)
class Estimator(BaseEstimator):
    prior: str | Prior = "epgig"
    _: KW_ONLY
    gamma: float | Sequence[float] | None = None
    q: float | None = None
    alpha: float | None = None
    beta: float | None = None
    tau: float | None = None
    lam: float | None = None
    groups: Any = None
    unpenalized: Any = ()
    standardize: bool = True
    fit_intercept: bool = True
    clusters: Any = None
    background: bool = False
    missing: str = "raise"
    unseen: str = "raise"
    method: str = "map"
    draws: int = 1000
    tune: int = 500
    chains: int = 4
    select: str = "auto"
    cv: Any = None
    init: Any = "auto"
    tol: float = 1e-8
    max_iter: int = 1000
    n_jobs: int | None = None
    random_state: Any = None
    progressbar: bool = False

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse, tags.input_tags.allow_nan = True, self.missing == "impute"
        return tags

    @property
    def penalty(self) -> str:
        """The name "l1", at which ``SelectFromModel`` by default keeps coefficients above 1e-5.

        It asks only if it has no threshold, so this warns where that default would mislead.
        """
        if hasattr(self, "result_") and self.result_.schema.aside:
            warn(
                "SelectFromModel pairs coef_ with the columns of X by position, but clusters and "
                "strata have no entry in it. Select the columns in result_.support instead."
            )
        elif hasattr(self, "model_"):
            warn(
                "SelectFromModel's default threshold drops little, as no posterior mean is 0. "
                "Pass it importance_getter='inclusion_probability_' and threshold=0.5."
            )
        elif hasattr(self, "result_") and self.result_.sparse_coef is not None:
            warn(
                "SelectFromModel keeps every column, as a background leaves no zeros in coef_. "
                "Pass it importance_getter='result_.sparse_coef.values.T' and threshold=1e-300."
            )
        elif hasattr(self, "result_"):
            sizes = pd.DataFrame(self.result_.coef).abs().sum(axis=1)
            if len(tiny := sizes.index[(sizes != 0) & (sizes < _SELECTOR_THRESHOLD)]):
                warn(
                    f"SelectFromModel will drop {listing(tiny)}, which the fit keeps: its default "
                    "threshold is 1e-5, whatever the units. Pass it threshold=1e-300."
                )
        return "l1"

    def __dir__(self) -> list[str]:
        # Tools that look at every attribute, as metadata routing does, must set off none of these.
        computed = {"penalty", *_SAMPLED}.difference(vars(self))
        return [name for name in super().__dir__() if name not in computed]

    @cached_property
    def idata_(self) -> Draws:
        """The draws. Those of a short run are put in this form when they are first asked for."""
        if not hasattr(self, "_short_run"):
            raise AttributeError("idata_ needs a fit with method='posterior'.")
        return self._short_run.idata(self.model_)

    @cached_property
    def inclusion_probability_(self) -> Floats:
        """That of each column."""
        from epgig_pymc._reports.inclusion import read_evidence

        long = not hasattr(self, "_short_run")
        evidence = read_evidence(self.idata_, "feature", self.model_, self.progressbar, "fit", long)
        return evidence.probability.to_numpy(copy=True)

    def _fit(
        self, X: Any, y: Any, cv_groups: Any, own: dict[str, Any], **rows: Any
    ) -> tuple[Floats, Any]:
        """Fit, and return the coefficients and the intercept. `rows` have a value per row."""
        if not isinstance(self.method, str) or self.method not in ("map", "posterior"):
            raise ValueError(f"method must be 'map' or 'posterior'; got {self.method!r}.")
        changed = [name for name in _CHAINS if getattr(self, name) != getattr(Estimator, name)]
        if changed and self.method == "map":
            warn(f"Setting {listing(changed)} has no effect without method='posterior'.")
        for name in _SAMPLED:
            self.__dict__.pop(name, None)
        prior = make_prior(self.prior, **{name: getattr(self, name) for name in HYPERPARAMETERS})
        rows |= {"y": y, "cv_groups": cv_groups}
        self._named = {key: value for key, value in rows.items() if names_in(value, key)}
        X, *values = load_together(X=X, **rows)
        X, *values = split_off(X, **dict(zip(rows, values, strict=True)))
        rows = dict(zip(rows, values, strict=True))
        y, cv_groups = rows.pop("y"), rows.pop("cv_groups")
        rows = {key: by_position(value) for key, value in rows.items()}
        self._labels = labels = labels_of(X)
        X, y, family = self._validate(X, y, rows["weights"])
        layout: dict[str, Any] = {name: getattr(self, name, None) for name in _LAYOUT}
        data = build_dataset(
            X,
            y,
            groups=self.groups,
            unpenalized=self.unpenalized,
            family=family,
            fit_intercept=self.fit_intercept,
            labels=None if labels == tuple(range(X.shape[1])) else labels,
            **layout,
            **rows,
        )
        if data.offset is not None:
            self._mean_offset = np.average(data.offset, weights=data.weights)
        seed = self.random_state
        if isinstance(seed, np.random.RandomState):
            seed = int(seed.randint(2**31 - 1))
        problem = Problem(
            data, prior, self.standardize, self.fit_intercept, background=self.background, **own
        )
        if problem.has_terms:
            GaussianTerms.check(problem.flat)
        options = {name: getattr(self, name) for name in _OPTIONS}
        if cv_groups is not None:
            options["cv"] = self._split(problem, cv_groups, seed)
        self.result_ = fit = fit_problem(problem, random_seed=seed, **options)
        self.hyperparameters_, self.n_iter_ = fit.hyperparameters, fit.n_iter
        if self.method == "map":
            coef, intercept = fit.coef.to_numpy(copy=True), np.array(fit.intercept)[()]
            self._effects = None if fit.effects is None else fit.effects[0]
        else:
            self._sample(problem, 0 if seed is None else seed, self.background and not changed)
            draws = self._linear_draws
            coef = draws.coef.mean(axis=0)
            intercept = np.mean(draws.intercept + 0 * draws.coef[:, 0], axis=0)
            self._effects = None if draws.effects is None else draws.effects.mean(axis=0)
        self._extent = extent_under(problem, coef[None])
        return coef, intercept

    def _validate(self, X: Any, y: Any, weights: Any) -> tuple[Any, Any, str]:
        """Return the data as scikit-learn accepts them, and their family."""
        raise NotImplementedError

    def _sample(self, problem: Problem, seed: Any, briefly: bool) -> None:
        from epgig_pymc._estimators.posterior import ShortRun, seen_part
        from epgig_pymc.gibbs import sample_gibbs

        # scikit-learn asks for the very same fit from shuffled, repeated or weighted rows.
        data = problem.data
        extra = [*([] if data.offset is None else [data.offset]), *(data.members or ())]
        keys = np.column_stack([data.y, *extra]) if extra else data.y
        rows, weights = merge_copies(data.X, keys, data.weights, keep_order=False)
        data = data.take(rows, weights=weights, index=pd.Index(rows))
        kind = SparseLogisticRegression if data.family == "bernoulli" else SparseRegression
        self.model_ = model = kind._from_problem(problem := replace(problem, data=data))
        if briefly:
            self._short_run = ShortRun(problem, seed, self.progressbar)
            self._linear_draws = self._short_run.linear(problem)
        else:
            options = {name: getattr(self, name) for name in (*_CHAINS, "progressbar")}
            cores = effective_n_jobs(self.n_jobs)
            self.idata_ = sample_gibbs(**options, model=model, cores=cores, random_seed=seed)
            self.inclusion_probability_  # noqa: B018, so that its warnings come from fit
            self._linear_draws = Linear.of(self.idata_.posterior, problem)
        if problem.background:
            dense = self._draws("b_background")
            self._linear_draws = seen_part(self._linear_draws, dense, problem.flat)

    def _draws(self, name: str) -> Floats:
        if hasattr(self, "_short_run"):
            return self._short_run.draws[name]
        return flat_draws(self.idata_.posterior, name)

    def _over_draws(self, rows: NewRows, summary: Callable[[Floats], Floats]) -> Floats:
        """Return a `summary` of the linear predictor, which it gets as (rows, draws, ...)."""
        return np.concatenate([summary(linear) for _, linear in self._linear_draws.blocks(rows)])

    def _split(self, problem: Problem, labels: Any, seed: Any) -> list[Any]:
        """Return folds that keep the rows of each label together."""
        data, cv, labels = problem.data, self.cv, np.asarray(labels)
        if labels.shape != data.weights.shape:
            raise ValueError(
                f"cv_groups needs a label for each of the {len(data.y)} rows; got shape "
                f"{labels.shape}. Groups of columns are the estimator's parameter groups=."
            )
        if cv is None or isinstance(cv, Integral):
            count = (
                min(problem.family.default_folds(problem.n), len(pd.unique(labels)))
                if cv is None
                else cv
            )
            state = int(np.random.default_rng(0 if seed is None else seed).integers(2**31))
            kind = StratifiedGroupKFold if is_classifier(self) else GroupKFold
            cv = kind(count, shuffle=True, random_state=state)
        if not hasattr(cv, "split") or isinstance(cv, str):
            raise ValueError(f"cv_groups needs cv to be None, a number or a splitter; got {cv!r}.")
        return list(cv.split(data.X, problem.family.outcome(data.y), labels))

    def _linear(self, rows: NewRows) -> Floats:
        coef = self.coef_
        linear = times(rows.X, coef.T if len(np.atleast_2d(coef)) > 1 else coef.ravel())
        if rows.members:
            linear += rows.members.matrix(self.result_.schema.clusters) @ self._effects
        return ((linear + self.intercept_).T + rows.offset).T

    def _read(self, X: Any, **rows: Any) -> list[Any]:
        """Return the predictors of new rows in memory, and then the values of each of `rows`.

        An offset or trials that `fit` read from a column are by default read from it again.
        """
        check_is_fitted(self)
        named = self._named
        for key in rows.keys() & named.keys() & {"offset", "trials"}:
            rows[key] = named[key] if rows[key] is None else rows[key]
        X, *values = load_together(X=X, **rows)
        values = [look_up(X, value, key) for key, value in zip(rows, values, strict=True)]
        taken = {name for k, v in (*named.items(), *rows.items()) for name in names_in(v, k)}
        if taken and (table := as_frame(X)) is not None:
            X = table.drop(columns=list(taken.difference(self._labels or ())), errors="ignore")
        return [X, *values]

    def _rows(self, X: Any, offset: Any = None) -> NewRows:
        """Return new rows as numbers, and their offset."""
        return self._encode(*self._read(X, offset=offset))

    def _encode(self, X: Any, offset: Any) -> NewRows:
        rows, needed = check_new_rows(self, X), self.result_.needs_offset
        self._extent.warn_if_far(rows.X, self.result_.schema.feature_names)
        if offset is None and needed and hasattr(self, "_mean_offset"):
            # An error would become a score of NaN in a search.
            warn(
                "The estimator was fitted with an offset but now has none, so every row gets the "
                "mean one. Pass offset=. A scorer such as 'r2' cannot: for that, keep the offset "
                "in a column of X and give fit its name, as in offset='log_exposure'."
            )
            offset = self._mean_offset
        found = check_offset(by_position(offset), len(rows.offset), needed)
        return rows if found is None else rows._replace(offset=found)
