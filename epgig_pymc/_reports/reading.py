"""Read MAP results and posterior draws into plain arrays over the same features."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from epgig_pymc._checks import check_number
from epgig_pymc._compat import credible_interval
from epgig_pymc._prediction import PointFit
from epgig_pymc._problem import Problem, problem_of
from epgig_pymc._typing import Draws, Floats
from epgig_pymc.data import Schema, as_index
from epgig_pymc.data.labels import listing


def posterior_of(idata: Draws, name: str) -> Any:
    """Return the posterior group of `idata`, which may be that group already."""
    posterior = getattr(idata, "posterior", idata)
    if not isinstance(posterior, xr.Dataset | xr.DataTree):
        raise TypeError(
            f"{name} must be draws from pm.sample() or sample_gibbs(); got {type(idata).__name__}."
        )
    if "coef" not in posterior or set(posterior["coef"].dims) != {"chain", "draw", "feature"}:
        raise ValueError(
            f"{name} has no posterior draws of 'coef' with dims (chain, draw, feature). Sample "
            "one of this package's models, with 'coef' among the var_names."
        )
    return posterior


def coefficients(
    fits: Mapping[str, Any], schema: Schema | None = None
) -> tuple[pd.Index, dict[str, Floats]]:
    """Return the features, and each fit's coefficients: shape (p,) or (chain, draw, p).

    Fits are matched by name to `schema`, or else to the first of them.
    """
    found: dict[str, tuple[list[Any], Floats]] = {}
    for name, fit in fits.items():
        if isinstance(fit, PointFit):
            schema = schema or fit.schema
            found[name] = list(fit.schema.coordinates), fit.coef.to_numpy()
            continue
        coef = posterior_of(fit, name)["coef"].transpose("chain", "draw", "feature")
        values = coef.to_numpy().astype(float, copy=False)
        if not values.size or not np.isfinite(values).all():
            raise ValueError(f"{name} has no draws of 'coef', or ones that are not finite.")
        found[name] = coef["feature"].to_numpy().tolist(), values
    features = list(schema.coordinates) if schema else next(iter(found.values()))[0]
    index = schema.index if schema else as_index(features, "feature")
    return index, {name: _reorder(name, *pair, features) for name, pair in found.items()}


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
    """Raise if `idata` shows that it was sampled from a model with other data."""
    data, counted = problem.data, np.flatnonzero(problem.data.weights)
    posterior = posterior_of(idata, "idata")
    has = {"sigma": problem.known_variance is None, "intercept": problem.fit_intercept}
    differing = [name for name in has if name in posterior and not has[name]]
    observed, constant = getattr(idata, "observed_data", {}), getattr(idata, "constant_data", {})
    if "y" in observed and not _same(observed["y"].to_numpy(), data.y[counted]):
        differing.append("y")
    X = data.X if len(counted) == len(data.y) else data.X[counted]
    if "X" in constant and not _same(constant["X"].to_numpy().sum(axis=1), X.sum(axis=1)):
        differing.append("X")
    if "X_values" in constant and not _same(constant["X_values"].to_numpy().sum(), X.sum()):
        differing.append("X")
    if differing:
        raise ValueError(
            f"idata comes from another model: they differ in {listing(differing)}. Pass the "
            "model that was sampled, as model=."
        )


def _same(a: Floats, b: Floats) -> bool:
    # To single precision, in which PyMC may store data.
    return a.shape == b.shape and np.allclose(a, b, rtol=0, atol=1e-6 * (np.abs(b).max() + 1))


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
    """Return the data and settings of `model`, or of the open one.

    Terms that the user added do not matter here: the draws already reflect them.
    """
    model = pm.Model.get_context(error_if_none=False) if model is None else model
    return model._problem if hasattr(model, "_problem") else problem_of(model, caller)
