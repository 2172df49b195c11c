"""The posterior that EM, NUTS and Gibbs all work on, stated without a PyMC graph."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import issparse

from epgig_pymc._posterior.blocks import ParameterBlock, ParameterBlocks
from epgig_pymc._posterior.flatten import flatten, restack
from epgig_pymc._posterior.stacking import ByClass, Stacking
from epgig_pymc._posterior.terms.flat import FlatTerm
from epgig_pymc._posterior.terms.gaussian import GaussianTerms
from epgig_pymc._posterior.terms.sparse import SparseTerm
from epgig_pymc._utils.checks import check_number
from epgig_pymc._utils.types import Floats, Ints
from epgig_pymc._utils.warn import warn
from epgig_pymc.data.dataset import UNPENALIZED, Dataset
from epgig_pymc.data.outliers import Outliers
from epgig_pymc.data.references import References
from epgig_pymc.data.scaling import Scaling
from epgig_pymc.likelihoods import Likelihood, make_likelihood
from epgig_pymc.likelihoods.estimation import estimate
from epgig_pymc.likelihoods.loss import Loss
from epgig_pymc.priors.base import Prior

QUADRATIC = make_likelihood(None, None)  # what any likelihood is, expanded to second order


@dataclass(frozen=True, eq=False)
class Problem:
    """Data, prior and settings.

    In working units (see `Scaling`), under the names of the model's free variables::

        variance    ~ GIG(*variance_prior)           unless known; 1 for classes
        linear      = unpenalized + sparse + terms   each of them a term with its own prior

    Row i's log-likelihood counts ``weights[i]`` times.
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
        if self.family.has_cutpoints and not self.fit_intercept:
            warn("Leaving out the intercept has no effect: the cutpoints of 'ordinal' hold one.")
        if self.family.has_cutpoints or not self.family.has_intercept:
            object.__setattr__(self, "fit_intercept", True)

    @property
    def flat(self) -> Problem:
        """The same posterior with one linear predictor per row, and one coefficient per column."""
        return self._flat or self

    @cached_property
    def _flat(self) -> Problem | None:
        return flatten(self)

    @property
    def by_feature(self) -> Problem:
        """The problem that has a column per reported feature, and rows that count their trials."""
        return self._by_trial or self

    @cached_property
    def _by_trial(self) -> Problem | None:
        return None if self.stacking or self.family.per_class else restack(self, None)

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
        if not (self.prior._is_open_default and (self.sparse.group_sizes > 1).any()):
            return self
        gamma = {"gamma": self.sparse.mixing.index}
        return self.but(prior=replace(self.prior, **gamma))

    @cached_property
    def family(self) -> Likelihood:
        """The observation model, without values for its parameters."""
        return self.data.likelihood

    @cached_property
    def likelihood(self) -> Loss:
        """Its loss. A parameter that is learned has its value in the empty model."""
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
            family.typical(self.response, data.weights) if family.has_noise else None,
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

    @property
    def response(self) -> Floats:
        """`y` in the user's units, less the offset if the family has noise."""
        y, offset = self.data.y, self.data.offset
        return y if offset is None or not self.family.has_noise else y - offset

    @cached_property
    def y(self) -> Floats:
        """The working response. The linear model's offset is already taken off."""
        if not self.family.has_noise:
            return self.data.y
        return (self.response - self.scaling.y_center) / self.scaling.y_scale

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
        block = block.toarray() if issparse(block) else block
        block -= self.scaling.x_center[which]
        block /= self.scaling.x_scale[which]
        return block

    @cached_property
    def penalized(self) -> Ints:
        """Positions of the live columns under the sparse prior."""
        return np.flatnonzero(self.scaling.live & (self.data.groups != UNPENALIZED))

    @cached_property
    def free(self) -> Ints:
        """Positions of the live unpenalized columns."""
        return np.flatnonzero(self.scaling.live & (self.data.groups == UNPENALIZED))

    @cached_property
    def sparse(self) -> SparseTerm:
        """The term of the `penalized` columns."""
        return SparseTerm(self)

    @cached_property
    def unpenalized(self) -> FlatTerm:
        """The term of the `free` columns and the intercept."""
        return FlatTerm.of(self)

    @property
    def has_terms(self) -> bool:
        """Whether there are clusters or a background."""
        return bool(self.background or self.data.members)

    @cached_property
    def terms(self) -> GaussianTerms | None:
        """The Gaussian terms of a flat problem."""
        return GaussianTerms(self) if self.has_terms else None

    @property
    def blocks(self) -> ParameterBlocks:
        """A flat problem's: the family's own parameter if it is learned, and the terms' sds."""
        blocks = []
        if (own := self.family.own) and self.learns_shape and own.size:
            shape = (own.size,) if np.ndim(own.usual) else ()
            blocks.append(ParameterBlock(own.variable, shape, own.prior, own.log_prior, own.floor))
        return ParameterBlocks(blocks + (self.terms.blocks if self.terms else []))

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
    def has_level(self) -> bool:
        """Whether the working intercept depends on the coefficients; in least squares, never."""
        return bool(self.fit_intercept) and (
            not self.family.is_quadratic or bool(self.data.members)
        )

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
