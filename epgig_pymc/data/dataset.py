"""Checked numeric data, in the user's units."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from epgig_pymc._utils.types import Floats, Ints, Matrix
from epgig_pymc.data.extent import Extent, column_ends
from epgig_pymc.data.grouping import Memberships
from epgig_pymc.data.hashing import hash_rows
from epgig_pymc.data.outliers import Outliers, find_outliers
from epgig_pymc.data.scaling import column_moments
from epgig_pymc.data.schema import Schema
from epgig_pymc.likelihoods import Likelihood, make_likelihood

UNPENALIZED = -1


class Reduced(NamedTuple):
    """What is known of `n_rows` that were not kept, and for which a data set stands in."""

    n_rows: int
    origin: Floats  # what was taken off the columns of X and, last, off y
    fold_of: Ints  # each stand-in row's fold
    ends: Floats | None = None  # bounds of each column's values, if those are known


@dataclass(frozen=True, eq=False)
class Dataset:
    """Finite float64 copies of what the user gave, with the names to report under.

    Attributes
    ----------
    X : ndarray or csc_array of shape (n, p)
        Encoded predictors, neither centred nor scaled. Dense is C or Fortran contiguous.
    y : ndarray of shape (n,) or (n, columns)
        The response: a position in `classes`, successes and trials, or times and events.
    weights : ndarray of shape (n,)
        Frequency weights, ones by default. Rows of weight 0 stay in place.
    offset : ndarray of shape (n,) or (n, classes), or None
        Added to the linear predictor.
    groups : ndarray of shape (p,)
        Position in `group_names` of each column's group, or ``UNPENALIZED``.
    group_names : tuple
        Labels in order of first appearance. An ungrouped column is a group named after it.
    schema : Schema
        Feature names, and how to encode new rows.
    classes : ndarray or None
        The labels that 0, 1 and so on stand for; None for a numeric response.
    family : str or None
        The likelihood's name.
    reduced : Reduced or None
        Set if the rows are not the user's, but only have their likelihood.
    index : pandas.Index or None
        The rows' labels, for messages.
    members : Memberships or None
        The clusters that each row is in.
    raw : pandas.DataFrame or None
        The variables of a formula.
    """

    X: Matrix
    y: Floats
    weights: Floats
    offset: Floats | None
    groups: Ints
    group_names: tuple[Hashable, ...]
    schema: Schema
    classes: NDArray[Any] | None
    family: str | None = None
    reduced: Reduced | None = None
    index: pd.Index | None = None
    members: Memberships | None = None
    raw: pd.DataFrame | None = None

    def take(self, rows: Ints, **fields: Any) -> Dataset:
        """Return these rows, with any other `fields` replaced."""
        if "X" not in fields:
            fields["X"] = self.X[rows].sorted_indices() if sparse.issparse(self.X) else self.X[rows]
        own: dict[str, Any] = {"y": self.y[rows], "weights": self.weights[rows], "raw": None}
        own["offset"] = None if self.offset is None else self.offset[rows]
        return replace(self, members=self.members and self.members.take(rows), **own | fields)

    def as_gaussian(self, X: Matrix, y: Floats) -> Dataset:
        """Return a plain linear regression on other values of these rows and columns."""
        return replace(self, X=X, y=y, family="gaussian", offset=None, classes=None, members=None)

    def observed_y(self) -> Floats:
        """Return ``y`` as draws record it: the rows that count, or else one number for all."""
        if self.reduced:
            return np.asarray(np.sqrt(self.weights @ self.y**2))
        return self.likelihood.outcome(self.y)[self.weights > 0]

    @property
    def events(self) -> tuple[float, float] | None:
        """The numbers of events and of censored rows, if `y` holds times."""
        if not self.likelihood.pools_rows:
            return None
        happened = self.likelihood.outcome(self.y)
        return float(self.weights @ happened), float(self.weights @ (1 - happened))

    @property
    def has_periods(self) -> bool:
        """Whether rows enter late or keep to strata, and so are compared with only some others."""
        return self.likelihood.pools_rows and self.y.shape[1] > 2

    @property
    def strata(self) -> Ints | None:
        """Each row's stratum, if `y` holds times and there are any."""
        return self.y[:, 3].astype(np.intp) if self.schema.strata and self.has_periods else None

    @cached_property
    def extent(self) -> Extent:
        """Where the rows lie."""
        mean, sd = column_moments(self.X, self.weights)
        if not self.reduced:
            return Extent.around(column_ends(self.X, self.weights), sd)
        if self.reduced.ends is not None:
            return Extent.around(self.reduced.ends, sd)
        # No row can have been farther out (Samuelson 1968).
        mean, reach = mean + self.reduced.origin[:-1], sd * np.sqrt(self.weights.sum())
        return Extent(sd, mean - reach, mean + reach)

    @cached_property
    def outliers(self) -> list[Outliers]:
        """The far values of each column that owes much of its variance to them."""
        return [] if self.reduced else find_outliers(self.X, self.weights)

    @cached_property
    def patterns(self) -> Ints:
        """A number for each row of `X`, which equal rows of the same clusters share."""
        keys = hash_rows(self.X) + (hash_rows(np.hstack(self.members)) * 3 if self.members else 0)
        return np.unique(keys, return_inverse=True)[1]

    @cached_property
    def likelihood(self) -> Likelihood:
        """The observation model."""
        return make_likelihood(self.family, self.classes).given(self.y, self.weights)
