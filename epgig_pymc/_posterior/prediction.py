"""Prediction from point estimates: what a MAP, a path and a sparse summary share."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.score import mean_log_score, pooled_log_score
from epgig_pymc._posterior.survival import check_times, log_hazards, survival, survival_table
from epgig_pymc._posterior.units import as_reported
from epgig_pymc._utils.checks import check_number
from epgig_pymc._utils.types import Bools, Floats, Matrix
from epgig_pymc.data import NewRows, Schema, as_index, new_rows
from epgig_pymc.data.extent import Extent
from epgig_pymc.data.labels import count, name_classes, name_events
from epgig_pymc.data.tall.lazy import by_partition
from epgig_pymc.likelihoods import Likelihood, make_likelihood


def times(X: Matrix, coef: Floats) -> Floats:
    """Return the product with coefficients that have the features along their first axis."""
    return (X @ coef.reshape(len(coef), -1)).reshape(X.shape[0], *coef.shape[1:])


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """How to read new rows, and how to report their linear predictor."""

    schema: Schema
    classes: NDArray[Any] | None
    needs_offset: bool
    family: str | None = field(default=None, kw_only=True)
    shape: Any = field(default=None, kw_only=True)
    extent: Extent | None = field(default=None, kw_only=True)
    events: tuple[float, float] | None = field(default=None, kw_only=True)

    @property
    def _likelihood(self) -> Likelihood:
        return replace(make_likelihood(self.family, self.classes), shape=self.shape)

    @property
    def nu(self) -> float | None:
        """The degrees of freedom of "student"."""
        return self.shape if "nu" in self._likelihood.arguments else None

    @property
    def dispersion(self) -> float | None:
        """That of "negbinomial" or "gamma", whose variance has ``mu**2 / dispersion``."""
        return self.shape if "dispersion" in self._likelihood.arguments else None

    @property
    def cutpoints(self) -> Floats | None:
        """Those of "ordinal": ``P(y <= classes[k]) = expit(cutpoints[k] - X @ coef)``."""
        return self.shape if self._likelihood.has_cutpoints else None

    def _rows(self, X: Any, offset: ArrayLike | None, any_stratum: bool = False) -> NewRows:
        classes = self.classes if self._likelihood.per_class else None
        return new_rows(
            self.schema, X, offset, self.needs_offset, classes, self.extent, any_stratum
        )

    def _describe_y(self) -> list[str]:
        lines = [*name_classes(self.classes), *name_events(self.events)]
        return [*lines, *name_filled(self.schema), *self.schema.notes]

    def _linear(self, X: Any, offset: ArrayLike | None) -> Floats:
        raise NotImplementedError

    def predict(self, X: Any, *, offset: ArrayLike | None = None) -> NDArray[Any]:
        """Return the fitted mean of each row of `X`, or its likeliest label for classes.

        For "binomial" that is the probability, and for "cox" the log relative hazard. A path
        gives one column per point. Pass `offset` if the model had one. For a Dask collection the
        result is one too, and nothing is computed yet.
        """
        return by_partition(self._predict, X, offset)

    def predict_proba(self, X: Any, *, offset: ArrayLike | None = None) -> Floats:
        """Return class probabilities; the last axis follows `classes`, as in scikit-learn."""
        return by_partition(self._probabilities, X, offset)

    def _predict(self, X: Any, offset: ArrayLike | None) -> NDArray[Any]:
        return self._likelihood.predict(self._likelihood.mean(self._linear(X, offset)))

    def _probabilities(self, X: Any, offset: ArrayLike | None) -> Floats:
        return np.exp(self._likelihood.log_probabilities(self._linear(X, offset)))


@dataclass(frozen=True, eq=False, repr=False)
class PointFit(Fit):
    """One set of coefficients, in the user's units."""

    coef: Any
    intercept: Any
    sigma: float | None
    baseline: Floats | None = field(default=None, kw_only=True)  # see `Likelihood.hazard`
    concordance: float | None = field(default=None, kw_only=True)
    sparse_coef: Any = field(default=None, kw_only=True)
    background_share: float | None = field(default=None, kw_only=True)
    cluster_sd: Any = field(default=None, kw_only=True)
    effects: Floats | None = field(default=None, kw_only=True)  # each level's, and then their sds

    @property
    def _sparse(self) -> Any:
        return self.coef if self.sparse_coef is None else self.sparse_coef

    @property
    def _selected(self) -> Bools:
        return self._sparse.to_numpy().reshape(len(self.coef), -1).any(axis=1)

    @property
    def support(self) -> list[Hashable]:
        """Names of the features with a nonzero coefficient, beside any background."""
        return list(self.coef.index[self._selected])

    def _table(self, exponentiate: bool = False) -> pd.DataFrame:
        name = ratio_name(self._likelihood) if exponentiate else "coef"
        columns = {}
        for head, values in {name: self.coef, f"sparse_{name}": self.sparse_coef}.items():
            if values is not None and values.ndim == 1:
                columns[head] = values
            elif values is not None:
                columns |= {f"{head}[{label}]": each for label, each in values.items()}
        return np.exp(pd.DataFrame(columns)) if exponentiate else pd.DataFrame(columns)  # type: ignore[return-value]

    def _describe_terms(self) -> list[str]:
        lines = [] if self.concordance is None else [f"concordance {self.concordance:.3f}"]
        for k, each in enumerate(self.schema.clusters if self.cluster_sd is not None else ()):
            lines.append(
                f"sd of {each.name} {self.cluster_sd.iloc[k]:.4g}, {len(each.levels)} levels"
            )
        if (share := self.background_share) is not None:
            lines.append(f"background: {share:.0%} of the explained variance is dense")
        return lines

    def _linear(self, X: Any, offset: ArrayLike | None) -> Floats:
        return self._linear_at(self._rows(X, offset))

    def _linear_at(self, rows: NewRows) -> Floats:
        linear = rows.X @ self.coef.to_numpy() + np.asarray(self.intercept) + rows.offset
        if rows.members and self.effects is not None:
            linear += rows.members.matrix(self.schema.clusters) @ self.effects[0]
        return linear

    def cluster_effects(self, prob: float = 0.9) -> pd.DataFrame:
        """Return each level's ``estimate`` and ``sd``, and a normal interval, by cluster and level.

        The sd takes the coefficients and `cluster_sd` as known, as lme4's ``ranef`` does.
        """
        prob = check_number("prob", prob, "between 0 and 1", example=0.9)
        if self.effects is None:
            raise ValueError("The model has no clusters. Construct it with clusters=.")
        (mean, sd), reach = self.effects, ndtri((1 + prob) / 2)
        return level_table(
            self.schema, self.classes, mean, sd, mean - reach * sd, mean + reach * sd
        )

    def log_score(
        self, X: Any, y: Any, *, offset: ArrayLike | None = None, trials: ArrayLike | None = None
    ) -> float:
        r"""Return the mean log likelihood of new rows, :math:`\frac1n \sum_i \log p(y_i \mid x_i)`.

        Larger is better. For "cox" it is the log partial likelihood among these rows, per row. A
        new cluster's effect is integrated out: row by row, but for "cox" over all its rows.

        Parameters
        ----------
        X, offset
            As in `predict`, but a Dask collection is loaded.
        y, trials
            As in `SparseRegression`.
        """
        if self._likelihood.has_noise and not self.sigma:
            raise ValueError(
                "log_score needs the noise's sd, but this fit is exact, or holds only a term of "
                "your own model. Compare its predictions instead."
            )
        rows = self._rows(X, offset, any_stratum=True)
        family = replace(self._likelihood, variance=(self.sigma or 1.0) ** 2)
        linear, y = self._linear_at(rows)[None], rows.response(family, X, y, trials)
        if rows.members and (new := rows.members.matrix(self.schema.clusters, new=True)).nnz:
            sds = self.cluster_sd.to_numpy()[rows.members.owners(self.schema.clusters)]
            if family.pools_rows:
                return pooled_log_score(family, y, linear, new * sds)
            return mean_log_score(family, y, linear, np.sqrt(new.power(2) @ sds**2))
        return mean_log_score(family, y, linear)

    def predict_survival(
        self, X: Any, times: ArrayLike, *, offset: ArrayLike | None = None
    ) -> pd.DataFrame:
        r"""Return the probability that each row outlasts each time, for "cox".

        It is :math:`\exp(-H(t) e^{x^\top b})`, with Efron's estimate of the baseline :math:`H`.

        Parameters
        ----------
        X, offset
            As in `predict`, but a Dask collection is loaded.
        times : float or array-like

        Returns
        -------
        pandas.DataFrame
            A row per row of `X`, and a column per time.
        """
        times, rows = check_times(times, self.baseline), self._rows(X, offset)
        logs = log_hazards(self.baseline, times, rows.strata)[
            0 if rows.strata is None else rows.strata
        ]
        return survival_table(survival(self._linear_at(rows)[:, None] + logs), X, times)


def ratio_name(family: Likelihood) -> str:
    """Return what the exponential of a coefficient is called."""
    if not family.ratio:
        raise ValueError(
            f"exponentiate=True is for a log or logit link, and family={family.name!r} has none. "
            "If y is a logarithm, take np.exp of the table."
        )
    return family.ratio


def name_filled(schema: Schema) -> list[str]:
    """Return the line of a repr that says how many gaps were filled, if any could be."""
    if schema.filler is None:
        return []
    columns = len(schema.formula.gaps if schema.formula else schema.gaps)
    return [f"filled {count(schema.filled, 'missing value')} in {count(columns, 'column')}"]


def level_table(schema: Schema, classes: Any, *columns: Floats) -> pd.DataFrame:
    """Return the estimate, sd and interval of each level, and class."""
    keys: list[Any] = [(each.name, level) for each in schema.clusters for level in each.levels]
    if columns[0].ndim == 2:
        keys = [(*key, label) for key in keys for label in classes.tolist()]
    names = ["cluster", "level", "class"][: len(keys[0])]
    index = pd.MultiIndex.from_arrays(
        [as_index(each) for each in zip(*keys, strict=True)], names=names
    )
    table = zip(("estimate", "sd", "lower", "upper"), map(np.ravel, columns), strict=True)
    return pd.DataFrame(dict(table), index)


def labelled(
    schema: Schema,
    classes: Any,
    coef: Floats,
    intercept: Any,
    sparse: Floats | None = None,
    sds: Floats | None = None,
) -> dict[str, Any]:
    """Return the fields of a `PointFit` that have labels."""
    found: dict[str, Any] = {}
    if coef.ndim == 1:
        found = {"coef": pd.Series(coef, schema.index, name="coef"), "intercept": float(intercept)}
    else:
        columns = as_index(classes.tolist(), "class")
        found["intercept"] = pd.Series(intercept, columns, name="intercept")
        found["coef"] = pd.DataFrame(coef, schema.index, columns)
    if sparse is not None:
        found["sparse_coef"] = labelled(schema, classes, sparse, intercept)["coef"]
    if sds is not None:
        index = as_index([each.name for each in schema.clusters], "cluster")
        found["cluster_sd"] = pd.Series(sds, index, name="cluster_sd")
    return found


def extent_under(problem: Problem, coef: Floats) -> Extent:
    """Return where it is safe to predict by these coefficients: (fit, feature, any class)."""
    sizes = np.maximum(coef.max(axis=0), -coef.min(axis=0)).reshape(coef.shape[1], -1).max(axis=1)
    return problem.given.extent.under(sizes / (problem.scaling.y_scale * problem.scaling.y_spread))


def describe_rows(problem: Problem, coef: Floats) -> dict[str, Any]:
    """Return the fields of a `Fit` that has such coefficients."""
    data = problem.given
    fields = {name: getattr(data, name) for name in ("schema", "classes", "family", "events")}
    fields |= {"needs_offset": data.offset is not None, "shape": problem.shape}
    return fields | {"extent": extent_under(problem, coef)}


def describe_fit(
    problem: Problem,
    coef: Floats,
    intercept: Any,
    *,
    sparse: Floats | None = None,
    share: float | None = None,
    sds: Floats | None = None,
    effects: Floats | None = None,
) -> dict[str, Any]:
    """Return all fields of a `PointFit`, from values in the user's units."""
    data, (shape, intercept) = problem.given, as_reported(problem, problem.shape, intercept)
    fields = labelled(data.schema, data.classes, coef, intercept, sparse, sds)
    fields |= {"shape": shape, "background_share": share, "effects": effects}
    if problem.family.pools_rows:
        linear = data.X @ coef + problem.offset - problem.scaling.y_center
        if data.members and effects is not None:
            linear += data.members.matrix(data.schema.clusters) @ effects[0]
        fields["baseline"] = problem.family.hazard(problem.prepared, linear)
        fields["concordance"] = problem.prepared.concordance(linear)
    return describe_rows(problem, coef[None]) | fields


def show_intercept(fit: PointFit) -> str:
    """Return the line of a repr that has the intercept."""
    if fit._likelihood.has_cutpoints or not fit._likelihood.has_intercept:
        return "no intercept"
    return "intercept " + ", ".join(f"{value:.4g}" for value in np.atleast_1d(fit.intercept))
