"""The posterior that EM, NUTS and Gibbs all work on, stated without a PyMC graph."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from epgig_pymc._posterior.stacking import ByClass, Stacking, stack
from epgig_pymc._posterior.terms import Terms
from epgig_pymc._utils.checks import check_number
from epgig_pymc._utils.types import Floats, Ints, Matrix, Tensor
from epgig_pymc.data.dataset import UNPENALIZED, Dataset
from epgig_pymc.data.labels import name_rows
from epgig_pymc.data.outliers import Outliers, with_effect
from epgig_pymc.data.references import References
from epgig_pymc.data.scaling import Scaling
from epgig_pymc.data.tall.moments import Moments
from epgig_pymc.likelihoods import Likelihood, make_likelihood
from epgig_pymc.likelihoods.estimation import estimate
from epgig_pymc.priors.base import Prior
from epgig_pymc.priors.mixing import LogNormal, Mixing, hyperpriors

# In units of the data's spread: proper, yet too wide to move an estimate.
_VAGUE = 1e3
# Reducing the rows must shrink them, and cost far less than the passes over X that it saves.
_TALL, _WIDEST, _LEAST_GAIN, _WORK_PER_ENTRY = 1000, 2000, 4, 1e5
QUADRATIC = make_likelihood(None, None)  # what any likelihood is, expanded to second order


@dataclass(frozen=True, eq=False)
class Problem:
    """Data, prior and settings.

    In working units (see `Scaling`), under the names of the model's free variables::

        variance    ~ GIG(*variance_prior)           unless known; 1 for classes
        alpha0      ~ LogNormal(*hyperpriors[...])   if learned: alpha = alpha0 * variance
        beta0       ~ LogNormal(*hyperpriors[...])   if learned: beta = beta0 / variance
        eta[l]      ~ GIG(gamma[l], beta, alpha)     one per live group
        b[j]        ~ EP(0, variance * eta[group_of[j]], q)    the columns `penalized`
        b_free[j]   ~ Normal(0, free_sd[j])                    the columns `free`
        b_intercept ~ Normal(0, intercept_sd)                  if fit_intercept

    with any Gaussian `terms` beside them. Row i's log-likelihood counts ``weights[i]`` times.
    The family's own parameter, such as `nu`, is learned unless `shape` gives it.

    A model holds the problem as the user stated it. The algorithms work on its `flat` form.
    """

    data: Dataset
    prior: Prior
    standardize: bool = True
    fit_intercept: bool = True
    sigma: float | None = None
    noise_prior: str = "weak"
    shape: Any = None
    background: bool = False
    robust: bool = True  # whether far values may be kept from setting a column's scale
    stacking: Stacking | None = None
    references: References | None = None
    winsorized: Sequence[Outliers] = ()

    def __post_init__(self) -> None:
        for name in "standardize", "fit_intercept", "background":
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise TypeError(f"{name} must be True or False; got {value!r}.")
        if self.noise_prior not in ("weak", "flat"):
            raise ValueError(f"noise_prior must be 'weak' or 'flat'; got {self.noise_prior!r}.")
        if self.sigma is not None:
            object.__setattr__(self, "sigma", check_number("sigma", self.sigma, "positive"))
        if self.shape is not None and (own := self.family.own) and not np.ndim(own.usual):
            object.__setattr__(self, "shape", check_number(own.name, self.shape, "positive"))
        if self.family.has_cutpoints or not self.family.has_intercept:
            object.__setattr__(self, "fit_intercept", True)

    @property
    def flat(self) -> Problem:
        """The same posterior with one linear predictor per row, and one coefficient per column."""
        return self._flat or self

    @cached_property
    def _flat(self) -> Problem | None:
        if self.stacking:
            return None
        problem = self.by_feature
        if references := References.of(problem.data, self.fit_intercept):
            problem = replace(problem, data=references.data(), references=references)
        if winsorized := problem._to_winsorize():
            problem = replace(problem, robust=False, winsorized=winsorized)
        if self.family.per_class:
            classes = ByClass(problem.data, problem.scaling, self.fit_intercept)
            plain: Any = {"standardize": False, "fit_intercept": False}
            problem = replace(problem._stack(classes) or problem, **plain)
        return None if problem is self else problem

    @property
    def by_feature(self) -> Problem:
        """The problem that has a column per reported feature, and rows that count their trials."""
        return self._by_trial or self

    @cached_property
    def _by_trial(self) -> Problem | None:
        return None if self.stacking or self.family.per_class else self._stack(None)

    def _stack(self, classes: ByClass | None) -> Problem | None:
        found = stack(self.data, classes)
        return found and replace(self, data=found[0], stacking=found[1])

    def _to_winsorize(self) -> list[Outliers]:
        """Return the columns whose sd would hide their effect.

        Unless the loss is quadratic, a far row can cease to count once it is fitted, and the effect
        is then that in the other rows. A column without one keeps its sd: on a smaller scale it
        would enter every fit, to serve its far rows alone.
        """
        data = self.data
        if not self.robust or self.family.is_quadratic or not data.outliers:
            return []
        if self.family.per_class:
            chosen = data.y[:, None] == np.unique(data.y)
            scores = data.weights[:, None] * (chosen - data.weights @ chosen / self.n)
        else:
            scores = self.likelihood.score(self.prepared, data.weights, self.offset)[:, None]
        return with_effect(data.outliers, data.X, data.weights, scores)

    @property
    def by_class(self) -> ByClass | None:
        """How a flat problem's columns stand for features and classes, if they do."""
        return self.stacking.classes if self.stacking else None

    @property
    def given(self) -> Dataset:
        """The data as the user gave them."""
        if self.references and (self.by_class or not self.stacking):
            return self.references.given
        return self.stacking.given if self.stacking else self.data

    @property
    def observations(self) -> Dataset:
        """The data with a row per observation: `data`, unless that has one per class."""
        return self.stacking.given if self.stacking and self.by_class else self.data

    @property
    def source_rows(self) -> Ints:
        """The user's row that each of the `observations` comes from."""
        if self.stacking and not self.by_class:
            return self.stacking.rows
        return np.arange(len(self.given.y))

    def name_rows(self, rows: Ints) -> str:
        """Return the user's names for these rows of `observations`."""
        return name_rows(list(dict.fromkeys(self.source_rows[rows].tolist())), self.given.index)

    def at(self, shape: Any, variance: float) -> Problem:
        """Return the problem in which the parameters that the loss depends on have these values."""
        if not (self.learns_scale or self.learns_shape):
            return self
        sigma = self.scaling.y_scale * math.sqrt(variance) if self.learns_scale else self.sigma
        return self.but(sigma=sigma, shape=shape if self.learns_shape else self.shape)

    def but(self, **settings: Any) -> Problem:
        """Return the problem with another prior or noise. It shares the `terms`, which are dear."""
        other = replace(self, **settings)
        vars(other)["terms"] = self.terms
        return other

    @property
    def has_terms(self) -> bool:
        """Whether there are clusters or a background."""
        return bool(self.background or self.data.members)

    @cached_property
    def terms(self) -> Terms | None:
        """The Gaussian terms of a flat problem."""
        return Terms(self) if self.has_terms else None

    @property
    def learns_shape(self) -> bool:
        """Whether the family has a parameter of its own that is not given."""
        return self.family.own is not None and self.shape is None

    @property
    def learns_scale(self) -> bool:
        """Whether the loss depends on a noise variance that is not given."""
        return self.known_variance is None and not self.family.is_quadratic

    def reweighted(self, weights: Floats) -> Problem:
        """Return the problem under other row weights, such as a fold's. X is shared."""
        return replace(self, data=replace(self.data, weights=weights))

    def for_modes(self) -> Problem:
        """Return the problem that EM searches: a `gamma` that was left out counts as given."""
        if not (self.prior._is_open_default and (self.group_sizes > 1).any()):
            return self
        gamma = {"gamma": self.mixing.index}
        return self.but(prior=replace(self.prior, **gamma))

    @cached_property
    def family(self) -> Likelihood:
        """The observation model, without values for its parameters."""
        return self.data.likelihood

    @cached_property
    def likelihood(self) -> Likelihood:
        """The observation model; a parameter that is learned has its value in the empty model."""
        if not (own := self.family.own):
            return self.family
        variance = self.known_variance or self.scaling.y_spread**2
        shape = own.split(own.usual, 0.0)[0] if self.shape is None else self.shape
        start = replace(self.family, shape=shape, variance=variance)
        rows = self.y, self.data.weights, self.offset
        return estimate(start, *rows, 0.0, self.learns_shape, self.learns_scale)[0]

    @cached_property
    def information(self) -> float:
        """A generous guess of an observation's information about its linear predictor."""
        return self.likelihood.typical_curvature(self.prepared, self.data.weights)

    @cached_property
    def n(self) -> float:
        """The number of observations: the sum of the weights."""
        return float(self.data.weights.sum())

    @cached_property
    def scaling(self) -> Scaling:
        """The map to working units."""
        data, family = self.data, self.family
        scaling = Scaling.fit(
            data.X,
            family.typical(self._response, data.weights) if family.has_noise else None,
            data.weights,
            data.schema.feature_names,
            center=self.fit_intercept,
            scale=self.standardize,
            winsorized=() if self.by_class else self.winsorized,
        )
        if self.background and self.standardize and not data.reduced:
            scaling = scaling.bounded(data.X, data.weights, self.winsorized)
        if self.by_class:
            spread, typical = self.by_class.spread, self.by_class.typical
            return replace(scaling, x_spread=spread * scaling.live, x_typical=typical)
        if self.fit_intercept and not family.has_noise:  # so that every search can start from 0
            offset = np.zeros(len(data.y)) if data.offset is None else data.offset
            return replace(scaling, y_center=family.level(self.prepared, data.weights, offset))
        return replace(scaling, origin=data.reduced.origin) if data.reduced else scaling

    def to_user(self, b: Tensor, level: Tensor) -> tuple[Tensor, Tensor]:
        """Return the user's coefficients and intercept, from working arrays or tensors."""
        if self.by_class:
            coef, intercept = self.by_class.to_user(b)
        else:
            coef, intercept = self.scaling.to_user(b, level)
        if self.references:
            coef, intercept = self.references.swap(coef, intercept)
        return coef, intercept if self.family.has_intercept else 0 * intercept + 0.0

    def reported(self, shape: Tensor, intercept: Tensor) -> tuple[Tensor, Tensor]:
        """Return the family's own parameter and the user's intercept, as they are reported."""
        return self.family.own.join(shape, intercept) if self.family.own else (shape, intercept)

    def to_working(self, coef: Floats, intercept: Any) -> tuple[Floats, float]:
        """Return the inverse of `to_user`, for one fit."""
        if self.references:
            coef, intercept = self.references.swap(coef, intercept)
        if self.by_class:
            return self.by_class.to_working(coef, intercept), 0.0
        scaling = self.scaling
        if not self.family.has_intercept:
            linear = self.data.X @ coef + self.offset
            intercept = self.family.level(self.prepared, self.data.weights, linear)
            intercept += scaling.y_center
        level = intercept + scaling.at_origin(coef) + coef @ scaling.x_center - scaling.y_center
        return scaling.to_working(coef), float(level / scaling.y_scale)

    def features_of(self, columns: Ints) -> Ints:
        """Return the feature that each column belongs to; the number of features for none."""
        return columns // self.by_class.count if self.by_class else columns

    @property
    def _response(self) -> Floats:
        y, offset = self.data.y, self.data.offset
        return y if offset is None or not self.family.has_noise else y - offset

    @cached_property
    def y(self) -> Floats:
        """The working response. The linear model's offset is already taken off."""
        if not self.family.has_noise:
            return self.data.y
        return (self._response - self.scaling.y_center) / self.scaling.y_scale

    @cached_property
    def prepared(self) -> Any:
        """`y` as the loss takes it."""
        return self.family.prepare(self.y, self.data.weights)

    @cached_property
    def offset(self) -> Floats:
        """What is left to add to the working linear predictor: zeros in the linear model."""
        if self.family.has_noise:
            return np.zeros(len(self.data.y))
        offset = np.zeros(len(self.data.y)) if self.data.offset is None else self.data.offset
        return offset + self.scaling.y_center

    def columns(self, which: Ints) -> Floats:
        """Return these working columns as a new dense array."""
        block = self.data.X[:, which]
        block = block.toarray() if sparse.issparse(block) else block
        block -= self.scaling.x_center[which]
        block /= self.scaling.x_scale[which]
        return block

    @cached_property
    def is_tall(self) -> bool:
        """Whether the samplers should work on `root`, and not on the rows."""
        X, n = self.data.X, np.count_nonzero(self.data.weights)
        stored, width = X.size * n / X.shape[0], X.shape[1] + 2
        pays = _LEAST_GAIN * width**2 <= stored and n * width**2 <= _WORK_PER_ENTRY * stored
        plain = self.family.is_quadratic and not self.data.members
        return bool(plain and n >= _TALL and width <= _WIDEST and pays)

    @cached_property
    def root(self) -> Floats:
        """At most p + 2 rows with the weighted cross-products of the working ``[X, 1, y]``."""
        return self.working_root(self.data.X, self._response, self.data.weights)

    def working_root(self, X: Matrix, y: Floats, weights: Floats) -> Floats:
        """Return the `root` of other rows, under this problem's scaling."""
        found, scaling = Moments.of(X, y, weights, np.flatnonzero(weights)), self.scaling
        mean = found.mean_from(np.append(scaling.x_center, scaling.y_center))
        rows = np.vstack([math.sqrt(found.weight) * mean, found.root])
        ones = math.sqrt(found.weight) * (np.arange(len(rows)) == 0)
        return np.insert(rows / np.append(scaling.x_scale, scaling.y_scale), -1, ones, axis=1)

    @cached_property
    def penalized(self) -> Ints:
        """Positions of the live columns under the sparse prior."""
        return np.flatnonzero(self.scaling.live & (self.data.groups != UNPENALIZED))

    @cached_property
    def free(self) -> Ints:
        """Positions of the live unpenalized columns."""
        return np.flatnonzero(self.scaling.live & (self.data.groups == UNPENALIZED))

    @cached_property
    def _all_sizes(self) -> Ints:
        return np.bincount(self.data.groups[self.penalized], minlength=len(self.data.group_names))

    @cached_property
    def live_groups(self) -> Ints:
        """Positions in ``data.group_names`` of the groups that have a live column."""
        return np.flatnonzero(self._all_sizes)

    @cached_property
    def group_sizes(self) -> Ints:
        """The number of live columns in each live group."""
        return self._all_sizes[self.live_groups]

    @cached_property
    def group_of(self) -> Ints:
        """For each column of `penalized`, its position in `live_groups`."""
        return (np.cumsum(self._all_sizes > 0) - 1)[self.data.groups[self.penalized]]

    @cached_property
    def mixing(self) -> Mixing:
        """The prior's GIG form, with one gamma per live group."""
        return self.prior._mixing(self._all_sizes)

    @cached_property
    def hyperpriors(self) -> dict[str, LogNormal]:
        """The samplers' priors for the learned ones of ``alpha0`` and ``beta0``."""
        if not len(self.penalized):
            return {}
        spread = math.exp(np.log(self.scaling.x_typical[self.penalized]).mean())
        unit = self.family.large_effect * self.scaling.y_spread / spread
        if not self.by_class:
            return hyperpriors(self.mixing, unit)
        # Enough columns separate any classes. The data then set no limit on the effects, so the
        # prior must. A column is 0 in the other classes' rows.
        freedom = float(np.clip(self.n / len(self.penalized) - 0.5, 0, 1))
        return hyperpriors(self.mixing, unit / math.sqrt(self.by_class.count), freedom)

    @property
    def known_variance(self) -> float | None:
        """The working noise variance, or None if it is learned."""
        if not self.family.has_noise:
            return 1.0
        if self.sigma is None:
            return None
        if not 1e-150 <= (working := self.sigma / self.scaling.y_scale) <= 1e150:
            raise ValueError(
                f"sigma={self.sigma:g} is so far from the scale of y that its square cannot be "
                "computed with. Give it in the units of y, or leave it out to have it learned."
            )
        return working**2

    @property
    def variance_prior(self) -> tuple[float, float, float]:
        """``gamma, beta, alpha`` of the GIG prior on the working noise variance.

        "weak" is the paper's flat prior, tapered above the variance of y so that it is proper
        and below 1e-12 of it so that the joint density is bounded.
        """
        if self.noise_prior == "flat":
            return 1.0, 0.0, 0.0
        total = self.scaling.y_spread**2
        return 1.0, 1e-12 * total, 1 / total

    @property
    def free_sd(self) -> Floats:
        """Prior sd of each working coefficient of `free`."""
        return _VAGUE * self.scaling.y_spread / self.scaling.x_typical[self.free]

    @property
    def intercept_sd(self) -> float:
        """Prior sd of the working intercept. With centred data the linear one's mode is 0."""
        return self.family.intercept_sd * self.scaling.y_spread

    @property
    def has_level(self) -> bool:
        """Whether the working intercept depends on the coefficients; in least squares, never."""
        return bool(self.fit_intercept) and (
            not self.family.is_quadratic or bool(self.data.members)
        )

    def noise_in_user_units(self, variance: Any) -> Any:
        """Return a working noise variance as it is reported: None for a family without noise."""
        return variance * self.scaling.y_scale**2 if self.family.has_noise else None

    @property
    def has_intercept(self) -> bool:
        """Whether an intercept is reported."""
        if self.by_class:
            return self.by_class.has_intercept
        return (
            bool(self.fit_intercept) and self.family.has_intercept and not self.family.has_cutpoints
        )

    @property
    def parameters(self) -> dict[str, float | None]:
        """The family's sigma and its own parameter, by name; None where one is learned."""
        found = {"sigma": self.sigma} if self.family.has_noise else {}
        return found | ({self.family.own.name: self.shape} if self.family.own else {})

    @property
    def settings(self) -> dict[str, Any]:
        """What draws depend on and do not show, for their attributes. A learned value is 0."""
        known = {f"known_{name}": value or 0.0 for name, value in self.parameters.items()}
        return {"family": self.family.name, "sum_of_weights": self.n, "known_sigma": 1.0} | known
