"""Read MAP results and posterior draws into plain arrays over the same features."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy import sparse

from epgig_pymc._leastsquares.columns import combinations
from epgig_pymc._leastsquares.newton import Rows
from epgig_pymc._model.draws import check_same_family, flat_draws, read_effects
from epgig_pymc._posterior.lookup import problem_of, recorded_settings
from epgig_pymc._posterior.prediction import PointFit
from epgig_pymc._posterior.problem import Problem
from epgig_pymc._posterior.units import to_working
from epgig_pymc._reports.own_model import as_linear_model, sparse_variables
from epgig_pymc._utils.checks import check_number
from epgig_pymc._utils.compat import credible_interval
from epgig_pymc._utils.types import Draws, Floats
from epgig_pymc.data import Dataset, Schema, as_coordinates, as_index
from epgig_pymc.data.labels import listing

_FITS = 20  # whose mean is a typical one
_BLOCK = 1 << 22  # rows times draws held at once


def posterior_of(idata: Draws, name: str) -> Any:
    """Return the posterior group of `idata`, which may be that group already."""
    posterior = getattr(idata, "posterior", idata)
    if not isinstance(posterior, xr.Dataset | xr.DataTree):
        raise TypeError(
            f"{name} must be draws from pm.sample() or sample_gibbs(); got {type(idata).__name__}."
            + " Pass its idata_, and model=its model_." * hasattr(idata, "idata_")
        )
    if "coef" not in posterior or {*posterior["coef"].dims} - {"class"} != {
        "chain",
        "draw",
        "feature",
    }:
        raise ValueError(
            f"{name} has no posterior draws of 'coef' with dims (chain, draw, feature). Sample "
            "one of this package's models, with 'coef' among the var_names. Keep both dims when "
            "selecting, as in idata.sel(chain=[0])."
        )
    return posterior


def coefficients(
    fits: Mapping[str, Any], schema: Schema | None = None
) -> tuple[pd.Index, dict[str, Floats]]:
    """Return the coefficients' labels, and each fit's values: shape (k,) or (chain, draw, k).

    With classes, a label is a feature and a class.
    """
    index, classes, found = by_class(fits, schema)
    if classes:
        index = pd.MultiIndex.from_product([index, classes], names=["feature", "class"])
    flat = {k: np.moveaxis(v, 0, -1).reshape(*v.shape[1:-1], -1) for k, v in found.items()}
    return index, flat


def by_class(
    fits: Mapping[str, Any], schema: Schema | None = None
) -> tuple[pd.Index, list[Any], dict[str, Floats]]:
    """Return the features, any classes, and each fit's values: (class, [chain, draw,] feature).

    Without classes, the first axis has length 1. Fits are matched by name to `schema`, or else to
    the first of them.
    """
    found: dict[str, tuple[list[Any], Floats]] = {}
    classes: dict[str, list[Any]] = {}
    for name, fit in fits.items():
        if isinstance(fit, PointFit):
            schema = schema or fit.schema
            found[name] = list(fit.schema.coordinates), np.atleast_2d(fit.coef.to_numpy().T)
            classes[name] = list(as_coordinates(list(getattr(fit.coef, "columns", []))))
            continue
        coef = posterior_of(fit, name)["coef"].transpose(..., "chain", "draw", "feature")
        values = coef.to_numpy().astype(float, copy=False)
        if not values.size or not np.isfinite(values).all():
            raise ValueError(f"{name} has no draws of 'coef', or ones that are not finite.")
        found[name] = (
            coef["feature"].to_numpy().tolist(),
            values if coef.ndim == 4 else values[None],
        )
        classes[name] = coef["class"].to_numpy().tolist() if coef.ndim == 4 else []
    labels = next(iter(classes.values()))
    if odd := [name for name, own in classes.items() if own != labels]:
        raise ValueError(f"The classes of {odd[0]} differ from the others'. Pass fits of one y.")
    features = list(schema.coordinates) if schema else next(iter(found.values()))[0]
    index = schema.index if schema else as_index(features, "feature")
    return index, labels, {name: _reorder(name, *pair, features) for name, pair in found.items()}


def _reorder(name: str, labels: list[Any], values: Floats, features: list[Any]) -> Floats:
    if labels == features:
        return values
    position = {str(label): j for j, label in enumerate(labels)}
    if odd := sorted(position.keys() ^ set(map(str, features))):
        raise ValueError(
            f"The features of {name} differ from the others' in {listing(odd)}. Pass fits of the "
            "same columns."
        )
    return values[..., [position[str(label)] for label in features]]


def check_same_data(idata: Draws, problem: Problem) -> None:
    """Raise if `idata` shows that it was sampled from another model."""
    data, posterior = problem.data, posterior_of(idata, "idata")
    has = {name for name, value in problem.parameters.items() if value is None}
    has |= {"intercept"} if problem.has_intercept else set()
    differing = [
        k for k in ("sigma", "nu", "dispersion", "intercept") if k in posterior and k not in has
    ]
    for name, stated in recorded_settings(problem).items():
        differing += [name] * bool(posterior.attrs.get(name, stated) != stated)
    flat = problem.flat
    counts = {"b": ("unpenalized", flat.penalized), "eta": ("groups", flat.sparse.live_groups)}
    differing += [
        k for v, (k, of) in counts.items() if v in posterior and posterior[v].shape[-1] != len(of)
    ]
    stored: dict[str, Floats] = {}
    for group in "observed_data", "constant_data":
        stored |= {name: values.to_numpy() for name, values in getattr(idata, group, {}).items()}
    observed = len(getattr(idata, "observed_data", ()))
    if observed and not _same(np.ravel(stored.get("y", [])), data.observed_y().ravel()):
        differing.append("y")
    elif stored and not data.reduced:
        differing += _other_rows(stored, data)
    if differing:
        raise ValueError(
            f"idata comes from another model: they differ in {listing(differing)}. Pass the "
            "model that was sampled, as model=. After pm.set_data, construct one on the new data."
        )


def _other_rows(stored: dict[str, Floats], data: Dataset) -> list[str]:
    counted = slice(None) if data.weights.all() else np.flatnonzero(data.weights)
    X, offset = data.X[counted], None if data.offset is None else data.offset[counted]
    differs = "X" in stored and not sparse.issparse(X) and not np.array_equal(stored["X"], X)
    if "X_values" in stored and sparse.issparse(X):
        entries = stored["X_values"], (stored["X_rows"], stored["X_columns"])
        differs = bool((sparse.csc_array(entries, shape=X.shape) != X).nnz)
    own: Any = {name: values[counted] for name, values in data.likelihood.per_row(data.y).items()}
    own |= {"offset": offset}
    return [name for name in own if not _same(stored.get(name), own[name])] + ["X"] * differs


def _same(a: Any, b: Any) -> bool:
    if a is None or b is None:
        return a is b
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-6, atol=0)  # PyMC may store float32


def as_dataset(values: Floats) -> xr.Dataset:
    """Return draws of shape (chain, draw, k) as the variable ``v``, for ArviZ."""
    return xr.Dataset({"v": (("chain", "draw", "row"), values)})


def intervals(values: Floats, prob: float | None) -> tuple[Floats, Floats, str]:
    """Return the ends of the interval that ``az.summary`` reports, and its name."""
    prob = az.rcParams["stats.ci_prob"] if prob is None else prob
    prob = check_number("prob", prob, "between 0 and 1", example=0.9)
    bounds, kind = credible_interval(as_dataset(values), prob)
    lower, upper = bounds["v"].transpose(..., "row").to_numpy()
    return lower, upper, f"{100 * prob:g}% {kind}"


def problem_behind(model: Any, caller: str) -> Problem:
    """Return the data and settings of `model`, or of the open one, as the user gave them.

    Terms that the user added do not matter here: the draws already reflect them.
    """
    model = pm.Model.get_context(error_if_none=False) if model is None else model
    return model._problem if hasattr(model, "_problem") else problem_of(model, caller)


def read_draws(idata: Draws, model: Any, caller: str, progressbar: bool) -> tuple[Any, Problem]:
    """Return the posterior and the problem, which for a user's own model stand in for theirs."""
    model = pm.Model.get_context(error_if_none=False) if model is None else model
    if sparse_variables(model):
        return as_linear_model(model, idata, progressbar)
    if isinstance(model, pm.Model) and not hasattr(model, "_problem"):
        raise TypeError(
            f"{caller} needs one of this package's models, or one that has sparse_coefficients, "
            "but this model has no such variable. Pass the model that was sampled, as model=."
        )
    posterior, given = posterior_of(idata, "idata"), problem_behind(model, caller)
    # Of two errors, that of other features says more.
    by_class({"idata": posterior.isel(draw=slice(1))}, given.data.schema)
    check_same_data(idata, given)
    return posterior, given


class Sampled(NamedTuple):
    """Draws, chain after chain, and the flat problem at the mean of its family's parameters."""

    problem: Problem
    coef: Floats  # (draw, feature), and then any classes
    intercept: Floats
    sigma: Floats
    sparse: Floats  # `coef` without any background
    effects: Floats | None = None  # of the clusters
    ratios: Floats | None = None  # typical ones, of the Gaussian terms

    @classmethod
    def of(cls, posterior: Any, problem: Problem, intercept: bool = True) -> Sampled:
        """Read and check them. The `intercept` is 0 if it is not needed."""
        check_same_family(posterior, problem)
        _, classes, named = by_class({"idata": posterior}, problem.data.schema)
        coef = named["idata"].reshape(len(named["idata"]), -1, problem.data.X.shape[1])
        coef = np.moveaxis(coef, 0, -1) if classes else coef[0]
        values = {"intercept": np.zeros(coef[:, 0].shape), "sigma": np.ones(len(coef))}
        for name, known in problem.parameters.items():
            values[name] = np.full(len(coef), known) if known else flat_draws(posterior, name)
        if intercept and problem.has_intercept:
            values["intercept"] = flat_draws(posterior, "intercept")
        for name, each in values.items():
            if not (np.isfinite(each) & ((each > 0) | (name in ("intercept", "cutpoints")))).all():
                raise ValueError(f"idata has impossible draws of {name!r}. Sample again.")
        own, flat = problem.family.own, problem.flat
        variance = float(np.mean(values["sigma"]) / flat.scaling.y_scale) ** 2
        shapes, level = (
            own.split(values[own.name], values["intercept"])
            if own
            else ([1.0], values["intercept"])
        )
        found = cls(
            flat.at(np.median(shapes, axis=0), variance), coef, level, values["sigma"], coef
        )
        if terms := flat.terms:
            ratios = []
            if terms.clusters:
                sds = np.median(flat_draws(posterior, "cluster_sd"), axis=0)
                noise = variance if problem.family.has_noise else 1.0
                ratios += list(sds / terms.cluster_sds(np.ones(len(sds)), noise))
                found = found._replace(effects=read_effects(posterior, problem.data.schema))
            if terms.background:
                ratios.append(np.median(flat_draws(posterior, "background_ratio")))
                found = found._replace(sparse=flat_draws(posterior, "sparse_coef", "feature"))
            found = found._replace(ratios=np.array(ratios))
        return found

    def clustered(self, effects: Floats) -> Floats:
        """Return what these effects of the clusters add to the working rows."""
        terms: Any = self.problem.terms
        return terms.times(terms.to_working(effects))

    def within_periods(self) -> Callable[[Floats], Floats]:
        """Return the map of columns to the part that strata and late entry leave to be seen."""
        if not self.problem.data.has_periods:
            return lambda Z: Z
        metric = Rows.of(self.problem).metric(np.mean([*self.fitted(_FITS)], axis=0))
        return lambda Z: metric.contrast(Z - np.average(Z, 0, metric.weights))

    def working(self, most: int) -> tuple[Floats, Floats]:
        """Return up to `most` evenly spaced draws of the working coefficients and intercept."""
        some = slice(None, None, -(-len(self.coef) // most))
        b, level = zip(
            *map(partial(to_working, self.problem), self.coef[some], self.intercept[some]),
            strict=True,
        )
        return np.array(b), np.array(level)

    def fitted(self, most: int) -> Iterator[Floats]:
        """Yield the working fitted values of those draws."""
        b, level = self.working(most)
        step = max(1, _BLOCK // len(self.problem.y))
        spacing = -(-len(self.coef) // most)
        for start in range(0, len(b), step):
            part = slice(start, start + step)
            for i, fitted in enumerate(
                combinations(self.problem, b[part]) + level[part, None], start
            ):
                yield (
                    fitted
                    if self.effects is None
                    else fitted + self.clustered(self.effects[i * spacing])
                )
